"""Pictures of overlap and balance, in the population that was asked about."""

from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.results.diagnostics.balance import BALANCED
from edfsemi.results.report.canvas import GREY, WEAK, Axes, axes, legend, plain, ratio_ticks
from edfsemi.results.report.overlap import Overlap
from edfsemi.results.words import label_text

_BINS = 30
_MOST_COVARIATES = 25
_MOST_POINTS = 5000


def mark_weak(weak: pd.Series, ax: Axes) -> None:
    """Hatch the doses at which overlap is weak."""
    if weak.any():
        style: dict[str, Any] = {"facecolor": "none", "edgecolor": WEAK, "hatch": "//", "linewidth": 0, "alpha": 0.35}
        ax.fill_between(weak.index, 0, 1, where=weak, transform=ax.get_xaxis_transform(), label="weak overlap", **style)


def weights_plot(groups: list[tuple[str, pd.DataFrame]], weak: pd.Series, ax: Axes | None) -> Axes:
    """Each row's weight against its dose, from each group's name and its ``row_weights``."""
    ax = axes(ax)
    for name, rows in groups:
        rows = rows[rows["a"].between(*weak.index[[0, -1]])]
        weights = rows["inverse"].to_numpy() / np.average(rows["inverse"], weights=rows["weight"])
        # The largest weights are the point of the picture, so thinning spares them.
        order = np.argsort(-weights)
        shown = np.union1d(order[:100], order[:: 1 + len(order) * len(groups) // _MOST_POINTS])
        style: dict[str, Any] = {"markersize": 4, "alpha": 0.4, "clip_on": False}
        ax.plot(rows["a"].iloc[shown], weights[shown], ".", label=plain(name or "rows"), **style)
    ax.axhline(1, color=GREY, linewidth=1, linestyle="--", label="mean weight")
    mark_weak(weak, ax)
    ax.set(yscale="log", xlabel=plain(weak.index.name), ylabel="Weight")
    ratio_ticks(ax.yaxis)
    legend(ax)
    return ax


def propensity_plot(groups: list[tuple[str, pd.DataFrame]], arms: pd.Index, whom: str, ax: Axes | None) -> Axes:
    """A strip for each group. Two arms are mirrored, with outlines for their weighted rows, which should match."""
    ax, treatment, names = axes(ax, 2.6 + 1.3 * len(groups)), arms.name, [name for name, _ in groups]
    levels, mirrored = [f"{treatment} = {label_text(level)}" for level in arms], len(arms) == 2
    largest = max(rows[column].max() for _, rows in groups for column in range(mirrored, len(arms)))
    edges = np.linspace(0, min(1.0, 1.05 * largest), _BINS + 1)

    def shares(rows: pd.DataFrame, level: int, weights: pd.Series) -> Array:
        counts = np.histogram(rows[level], edges, weights=rows["weight"] * weights)[0]
        return counts / (counts.sum() or 1)

    for row, (_, rows) in enumerate(groups):
        if mirrored:
            got = [rows["a"] == level for level in (0, 1)]
            weights = [*got, *(arm * rows["inverse"] for arm in got)]
            heights = np.array([side * shares(rows, 1, each) for side, each in zip([-1, 1, -1, 1], weights)])
        else:  # each level's own probability, for every member of the population
            heights = np.array([shares(rows, level, rows["member"]) for level in range(len(levels))])
        heights = heights * (0.45 if mirrored else 0.9) / np.abs(heights).max() - row
        for number, (height, level) in enumerate(zip(heights, levels)):
            label = None if row else plain("got " * mirrored + level)
            ax.stairs(height, edges, baseline=-row, fill=True, alpha=0.45, color=f"C{number}", label=label)
        for number, height in enumerate(heights[len(levels) :]):
            label = None if row or number else plain(f"weighted to {whom.partition(' ')[2] or 'everyone'}")
            ax.stairs(height, edges, baseline=-row, color="0.2", linewidth=0.9, label=label)
    ax.set_yticks([-row for row, name in enumerate(names) if name], [plain(name) for name in names if name])
    asked = levels[1] if mirrored else f"each level of {treatment} {whom}"
    ax.set(xlabel=plain(f"Estimated probability of {asked}", 70), ylabel="Share of rows", xlim=(0, edges[-1]))
    legend(ax)
    return ax


def balance_plot(found: Overlap, treatment: str, ax: Axes | None) -> Axes:
    """Each covariate's imbalance before and after weighting."""
    table = found.balance.set_axis(found._covariates)
    if table.empty:
        raise EdfsemiError("There are no covariates to balance.")
    table = table.loc[table.max(axis=1).nlargest(_MOST_COVARIATES).index].sort_values("before")
    ax, rows = axes(ax, 1.6 + 0.24 * len(table)), np.arange(len(table))
    ax.hlines(rows, table["before"], table["after"], color="0.85", zorder=0)
    ax.plot(table["before"], rows, "o", markerfacecolor="white", color=GREY, label="before weighting", clip_on=False)
    ax.plot(table["after"], rows, "o", label="after weighting", clip_on=False)
    ax.axvline(BALANCED, color=GREY, linewidth=1, linestyle="--", zorder=0)
    ax.set_yticks(rows, list(map(plain, table.index)))
    measure = "Absolute correlation with" if found._is_dose else "Largest standardised difference across"
    ax.set(xlabel=plain(f"{measure} {treatment} {found._population}", 65), xlim=(0, None))
    ax.set_ylim(-0.7, len(table) - 0.3)
    legend(ax)
    return ax
