"""Pictures of overlap and balance, in the population that was asked about."""

from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.results.diagnostics.balance import BALANCED, Overlap, arm_numbers, group_labels
from edfsemi.results.diagnostics.overlap import weights_table
from edfsemi.results.questions import Group
from edfsemi.results.record import Record
from edfsemi.results.report.canvas import GREY, WEAK, Axes, axes, legend, plain, ratio_ticks
from edfsemi.results.report.digits import label_text
from edfsemi.results.report.wording import subgroup_name

_BINS = 30
_MOST_COVARIATES = 25
_MOST_POINTS = 5000


def overlap_plot(record: Record, groups: list[Group], by: str | None, whom: str, ax: Axes | None) -> Axes:
    """Each arm's propensities, or each row's weight against its dose."""
    labels = group_labels(record, groups, by)
    names = [", ".join(map(subgroup_name, labels.columns, row)) for row in labels.to_numpy()]
    if record.sieve is not None:
        ax = _dose_weights(record, groups, names, axes(ax))
    else:
        ax = _propensities(record, groups, names, whom, axes(ax, 2.6 + 1.3 * len(groups)))
    legend(ax)
    return ax


def mark_weak(record: Record, groups: list[Group], ax: Axes) -> None:
    """Hatch the doses at which a basis function with weak overlap, in any of the groups, is the largest."""
    assert record.sieve is not None
    doses = np.linspace(*record.sieve.domain, 1000)
    parts = np.any([weights_table(record, group)["weak"] for group in groups], axis=0)
    weak = parts[record.sieve(doses).argmax(axis=1)]
    if weak.any():
        style: dict[str, Any] = {"facecolor": "none", "edgecolor": WEAK, "hatch": "//", "linewidth": 0, "alpha": 0.35}
        ax.fill_between(doses, 0, 1, where=weak, transform=ax.get_xaxis_transform(), label="weak overlap", **style)


def _dose_weights(record: Record, groups: list[Group], names: list[str], ax: Axes) -> Axes:
    tables, inside = record.first, arm_numbers(record, np.empty(0)) == 0
    for group, name in zip(groups, names):
        rows = inside if group.mask is None else inside & group.mask
        weights = 1 / tables.pi_observed[rows]
        weights /= np.average(weights, weights=tables.weights[rows])
        # The largest weights are the point of the picture, so thinning spares them.
        order = np.argsort(-weights)
        shown = np.union1d(order[:100], order[:: 1 + len(order) * len(groups) // _MOST_POINTS])
        style: dict[str, Any] = {"markersize": 4, "alpha": 0.4, "clip_on": False}
        ax.plot(tables.a[rows][shown], weights[shown], ".", label=plain(name or "rows"), **style)
    ax.axhline(1, color=GREY, linewidth=1, linestyle="--", label="mean weight")
    mark_weak(record, groups, ax)
    ax.set(yscale="log", xlabel=plain(record.labels.treatment), ylabel="Weight")
    ratio_ticks(ax.yaxis)
    return ax


def _propensities(record: Record, groups: list[Group], names: list[str], whom: str, ax: Axes) -> Axes:
    """A strip for each group. Two arms are mirrored, with outlines for their weighted rows, which should match."""
    tables, treatment = record.first, record.labels.treatment
    levels = [f"{treatment} = {label_text(level)}" for level in record.labels.levels or ()]
    mirrored = len(levels) == 2
    edges = np.linspace(0, min(1.0, 1.05 * tables.pi[:, mirrored:].max()), _BINS + 1)

    def shares(column: int, weights: Array) -> Array:
        counts = np.histogram(tables.pi[:, column], edges, weights=tables.weights * weights)[0]
        return counts / (counts.sum() or 1)

    for row, group in enumerate(groups):
        population, inside = group.population(tables), True if group.mask is None else group.mask
        if mirrored:
            arms = [(tables.a == level) & inside for level in (0, 1)]
            weights = [*arms, *(arm * population.chance / tables.pi_observed for arm in arms)]
            heights = np.array([side * shares(1, each) for side, each in zip([-1, 1, -1, 1], weights)])
        else:  # each level's own probability, for every member of the population
            heights = np.array([shares(level, population.member) for level in range(len(levels))])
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
    return ax


def balance_plot(found: Overlap, treatment: str, ax: Axes | None) -> Axes:
    """Each covariate's imbalance before and after weighting."""
    table = found.balance
    if table.empty:
        raise EdfsemiError("There are no covariates to balance.")
    table = table.loc[table.max(axis=1).nlargest(_MOST_COVARIATES).index].sort_values("before")
    ax, rows = axes(ax, 1.6 + 0.24 * len(table)), np.arange(len(table))
    ax.hlines(rows, table["before"], table["after"], color="0.85", zorder=0)
    ax.plot(table["before"], rows, "o", markerfacecolor="white", color=GREY, label="before weighting", clip_on=False)
    ax.plot(table["after"], rows, "o", label="after weighting", clip_on=False)
    ax.axvline(BALANCED, color=GREY, linewidth=1, linestyle="--", zorder=0)
    ax.set_yticks(rows, [plain(_covariate_label(key, table.index)) for key in table.index])
    measure = "Absolute correlation with" if found._is_dose else "Largest standardised difference across"
    ax.set(xlabel=plain(f"{measure} {treatment} {found._population}", 65), xlim=(0, None))
    ax.set_ylim(-0.7, len(table) - 0.3)
    legend(ax)
    return ax


def _covariate_label(key: Any, index: pd.Index) -> str:
    if index.nlevels == 1:
        return str(key)
    return f"{key[-1]} ({', '.join(map(subgroup_name, index.names, key[:-1]))})"
