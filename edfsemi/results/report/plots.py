"""Pictures of a fit."""

import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np

from edfsemi.errors import EdfsemiError, require_choice
from edfsemi.results.diagnostics.balance import overlap
from edfsemi.results.diagnostics.overlap import weights_table
from edfsemi.results.estimate import Estimate
from edfsemi.results.questions import few_values
from edfsemi.results.record import Record
from edfsemi.results.report.canvas import GREY, WEAK, Axes, axes, plain
from edfsemi.semiparametric.basis import Sieve

_POINTS = 101
_STRIP = 0.1  # of the axes' height, for the doses' histogram
_MOST_COVARIATES = 25


def draw(
    record: Record,
    means: Callable[..., Estimate],
    effect: Callable[..., Estimate],
    kind: str,
    ax: Axes | None,
    alpha: float,
    query: dict[str, Any],
) -> Axes:
    """The picture that ``Fit.plot`` is asked for."""
    require_choice("kind", kind, ("auto", "curve", "effects", "overlap", "balance"))
    sieve = record.sieve
    if kind in ("overlap", "balance"):
        if query:
            raise EdfsemiError(f"The {kind} plot does not depend on {', '.join(query)}.")
        return _overlap(record, ax) if kind == "overlap" else _balance(record, ax)
    if kind == "effects" or (kind == "auto" and sieve is None):
        doses = {} if sieve is None else {"treated": few_values(record, treated=True)}
        ax = effect(**doses | query).plot(ax, alpha=alpha)
        ax.set_ylabel(plain(record.labels.treatment))
        return ax
    if sieve is None:
        raise EdfsemiError(f"{record.labels.treatment!r} is discrete, so it has no curve: use means().plot().")
    return _curve(record, sieve, means(**{"at": np.linspace(*sieve.domain, _POINTS)} | query), alpha, ax)


def _curve(record: Record, sieve: Sieve, means: Estimate, alpha: float, ax: Axes | None) -> Axes:
    ax, level = axes(ax), f"{100 * (1 - alpha):g}%"
    table = means.summary_frame(alpha)
    table[["band_lower", "band_upper"]] = means.conf_int(alpha, simultaneous=True).to_numpy()
    grouped = table.index.nlevels > 1
    for label, part in table.groupby(level=0, sort=False) if grouped else [(None, table)]:
        doses = part.index.get_level_values(-1)
        name = plain(f"{table.index.names[0]} = {label}") if grouped else "estimate"
        (line,) = ax.plot(doses, part["estimate"], linewidth=2, label=name)
        for prefix, opacity, text in (("", 0.25, "pointwise"), ("band_", 0.13, "simultaneous")):
            legend = None if grouped or part["se"].isna().all() else f"{level} {text}"
            limits = part[f"{prefix}lower"], part[f"{prefix}upper"]
            ax.fill_between(doses, *limits, color=line.get_color(), alpha=opacity, linewidth=0, label=legend)

    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom - 1.2 * _STRIP * (top - bottom), top + 0.12 * (top - bottom))
    counts, edges = np.histogram(record.first.a, 45, sieve.domain, weights=record.first.weights)
    strip = ax.get_xaxis_transform()
    heights = _STRIP * counts / counts.max()
    ax.fill_between(edges, np.append(heights, 0), step="post", color=GREY, lw=0, transform=strip, label="doses")
    _mark_weak(record, sieve, ax)
    quantity = means._title.partition(", with everyone")[0]
    ax.set(xlim=sieve.domain, xlabel=plain(record.labels.treatment), ylabel=plain(textwrap.fill(quantity, 45)))
    ax.legend(frameon=False, fontsize="small", ncols=3, loc="upper center", columnspacing=1, handlelength=1.5)
    return ax


def _mark_weak(record: Record, sieve: Sieve, ax: Axes) -> None:
    """Hatch the doses at which a basis function with weak overlap is the largest."""
    doses = np.linspace(*sieve.domain, 10 * _POINTS)
    weak = weights_table(record)["weak"].to_numpy()[sieve(doses).argmax(axis=1)]
    if weak.any():
        style: dict[str, Any] = {"facecolor": "none", "edgecolor": WEAK, "hatch": "//", "linewidth": 0, "alpha": 0.35}
        ax.fill_between(doses, 0, 0.86, where=weak, transform=ax.get_xaxis_transform(), label="weak overlap", **style)


def _overlap(record: Record, ax: Axes | None) -> Axes:
    ax, tables, name = axes(ax), record.first, plain(record.labels.treatment)
    if record.sieve is not None:
        rows = slice(None, None, 1 + len(record) // 20_000)
        width = np.ptp(record.sieve.domain)
        low, middle, high = np.quantile(tables.pi[rows] * width, [0.02, 0.5, 0.98], axis=0)
        (line,) = ax.plot(record.sieve.nodes, middle, label="median unit")
        ax.fill_between(record.sieve.nodes, low, high, color=line.get_color(), alpha=0.2, lw=0, label="96% of units")
        _mark_weak(record, record.sieve, ax)
        ax.axhline(record.labels.clip, color=WEAK, linewidth=1, linestyle=":", label="clip")
        ax.set(yscale="log", xlim=record.sieve.domain, xlabel=name, ylabel="Density of the dose, relative to uniform")
        ax.set_ylim(top=ax.get_ylim()[1] * 3)
        ax.legend(frameon=False, fontsize="small", ncols=4, loc="upper center")
        return ax

    levels = [plain(level) for level in record.labels.levels or ()]
    edges = np.linspace(0, min(1.0, 1.05 * tables.pi.max()), 51)
    for number, level in enumerate(levels):
        # Two levels are compared on one probability; with more, each level's own is shown for every unit.
        units = tables.a == number if len(levels) == 2 else slice(None)
        p, weights = tables.pi[units, 1 if len(levels) == 2 else number], tables.weights[units]
        shares = np.histogram(p, edges, weights=weights / weights.sum())[0]
        ax.stairs(shares, edges, fill=True, alpha=0.45, label=f"{'got ' * (len(levels) == 2)}{name} = {level}")
    ax.axvline(record.labels.clip, color=WEAK, linewidth=1, linestyle=":", label="clip")
    asked = f"{name} = {levels[1]}" if len(levels) == 2 else f"each level of {name}"
    ax.set(xlabel=f"Estimated probability of {asked}", ylabel="Share of units")
    ax.legend(frameon=False, fontsize="small")
    return ax


def _balance(record: Record, ax: Axes | None) -> Axes:
    table = overlap(record).balance
    if table.empty:
        raise EdfsemiError("There are no covariates to balance.")
    table = table.loc[table.max(axis=1).nlargest(_MOST_COVARIATES).index].sort_values("before")
    ax, rows = axes(ax, 1.6 + 0.24 * len(table)), np.arange(len(table))
    ax.hlines(rows, table["before"], table["after"], color="0.85", zorder=0)
    ax.plot(table["before"], rows, "o", markerfacecolor="white", color=GREY, label="before weighting")
    ax.plot(table["after"], rows, "o", label="after weighting")
    ax.axvline(0.1, color=GREY, linewidth=1, linestyle="--", zorder=0)
    ax.set_yticks(rows, list(map(plain, table.index)))
    name = plain(record.labels.treatment)
    measure = f"Absolute correlation with {name}" if record.sieve else f"Largest standardised difference across {name}"
    ax.set(xlabel=measure, xlim=(0, None), ylim=(-0.7, len(table) - 0.3))
    ax.legend(frameon=False, fontsize="small", loc="lower right")
    return ax
