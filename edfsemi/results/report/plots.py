"""Pictures of a fit's rows: the doses under a curve, overlap, balance and the variance function."""

from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.results.diagnostics.balance import BALANCED, Overlap, arm_numbers
from edfsemi.results.diagnostics.overlap import weights_table
from edfsemi.results.record import Record
from edfsemi.results.report.canvas import GREY, WEAK, Axes, axes, legend, plain, ratio_ticks, ticker
from edfsemi.results.report.digits import label_text
from edfsemi.results.report.wording import subgroup_name

_STRIP = 0.11  # of the axes' height, for the doses' histogram
_BINS = 50
_MOST_COVARIATES = 25
_MOST_POINTS = 5000


def under_curve(record: Record, ax: Axes) -> Axes:
    """Add the doses' histogram below a curve, and mark where overlap is weak."""
    doses, (left, right) = record.first.a, ax.get_xlim()
    if "doses" in ax.get_legend_handles_labels()[1]:
        return ax
    scale = ax.yaxis.get_transform()
    bottom, top = scale.transform(np.array(ax.get_ylim()))
    floor = ax.get_ylim()[0]
    ax.set_ylim(*scale.inverted().transform(np.array([bottom - 1.2 * _STRIP * (top - bottom), top])))
    ax.yaxis.set_major_locator(_TicksAbove(ax.yaxis.get_major_locator(), floor))

    edges = np.linspace(left, right, _BINS + 1)
    if np.all(doses == doses.round()):  # bins of unequally many whole numbers would show heaps that are not there
        step = np.ceil((right - left) / (2 * _BINS))
        edges = np.arange(np.floor(left) - 0.5, right + step, step)
    counts = np.histogram(doses, edges, weights=record.first.weights)[0]
    heights, strip = np.append(_STRIP * counts / (counts.max() or 1), 0), ax.get_xaxis_transform()
    ax.fill_between(edges, heights, step="post", color=GREY, linewidth=0, transform=strip, label="doses")
    _mark_weak(record, ax)
    ax.set_xlim(left, right)
    legend(ax)
    return ax


class _TicksAbove(ticker.Locator):
    """Leaves the histogram's strip without ticks, which might read as a negative risk."""

    def __init__(self, locator: ticker.Locator, floor: float) -> None:
        self.locator, self.floor = locator, floor

    def __call__(self) -> Any:
        return [tick for tick in self.locator() if tick >= self.floor]


def _mark_weak(record: Record, ax: Axes) -> None:
    """Hatch the doses at which a basis function with weak overlap is the largest."""
    assert record.sieve is not None
    doses = np.linspace(*record.sieve.domain, 1000)
    weak = weights_table(record)["weak"].to_numpy()[record.sieve(doses).argmax(axis=1)]
    if weak.any():
        style: dict[str, Any] = {"facecolor": "none", "edgecolor": WEAK, "hatch": "//", "linewidth": 0, "alpha": 0.35}
        ax.fill_between(doses, 0, 1, where=weak, transform=ax.get_xaxis_transform(), label="weak overlap", **style)


def overlap_plot(record: Record, ax: Axes | None) -> Axes:
    """Each arm's propensities, or each row's weight against its dose."""
    ax, tables, name = axes(ax), record.first, record.labels.treatment
    if record.sieve is not None:
        rows = np.flatnonzero(arm_numbers(record, np.empty(0)) == 0)
        weights = 1 / tables.pi_observed[rows]
        weights /= np.average(weights, weights=tables.weights[rows])
        # The largest weights are the point of the picture, so thinning spares them.
        order = np.argsort(-weights)
        shown = np.union1d(order[:100], order[:: 1 + len(order) // _MOST_POINTS])
        ax.plot(tables.a[rows][shown], weights[shown], ".", markersize=4, alpha=0.35, label="rows", clip_on=False)
        ax.axhline(1, color=GREY, linewidth=1, linestyle="--", label="mean weight")
        _mark_weak(record, ax)
        ax.set(yscale="log", xlim=record.sieve.domain, xlabel=plain(name), ylabel="Weight")
        ratio_ticks(ax.yaxis)
        legend(ax)
        return ax

    levels = list(map(label_text, record.labels.levels or ()))
    edges = np.linspace(0, min(1.0, 1.05 * tables.pi[:, len(levels) == 2 :].max()), _BINS + 1)
    for number, level in enumerate(levels):
        # Two levels are compared on one probability; with more, each level's own is shown for every unit.
        units = tables.a == number if len(levels) == 2 else slice(None)
        p, weights = tables.pi[units, 1 if len(levels) == 2 else number], tables.weights[units]
        shares = np.histogram(p, edges, weights=weights / weights.sum())[0]
        ax.stairs(shares, edges, fill=True, alpha=0.45, label=plain(f"{'got ' * (len(levels) == 2)}{name} = {level}"))
    asked = f"{name} = {levels[1]}" if len(levels) == 2 else f"each level of {name}"
    ax.set(xlabel=plain(f"Estimated probability of {asked}"), ylabel="Share of units", xlim=(0, edges[-1]))
    legend(ax)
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


def variance_plot(record: Record, ax: Axes | None) -> Axes:
    """Squared out-of-fold residuals, in bins of the predicted mean, beside the family's variance function."""
    tables, family = record.first, record.family
    seen = ~np.isnan(tables.y)
    time = np.ones(len(record)) if record.exposure is None else record.exposure
    trials = 1.0 if record.trials is None else record.trials
    mu, weights = (time * tables.mu_observed)[seen], tables.weights[seen]
    squares = (trials * (time * (tables.y - tables.mu_observed)) ** 2)[seen]
    means, variances, errors = _binned(mu, squares, weights)

    ax = axes(ax)
    positive = family.mean_range[0] >= 0 and family.mean_range[1] == np.inf and variances.min() > 0
    logarithmic = positive and means.max() > 4 * means.min()
    # A mean of squares is skewed, so its interval is set on the log scale.
    factor = np.exp(1.96 * errors / np.where(variances > 0, variances, np.inf))
    reach = [variances - variances / factor, variances * factor - variances]
    ax.errorbar(means, variances, reach, fmt="o", markersize=4, linewidth=1, label="residuals, with 95% intervals")
    margin = np.quantile(mu, [0.01, 0.99])
    grid = np.linspace(min(margin[0], means[0]), max(margin[1], means[-1]), 200)
    fitted = float(np.average(squares / family.variance(mu), weights=weights))
    if family.dispersion is not None:
        ax.plot(grid, family.dispersion * family.variance(grid), color="0.15", label=plain(family.name))
    if family.dispersion is None or (not family.support.ends_only and abs(fitted / family.dispersion - 1) > 0.1):
        style: dict[str, Any] = {"color": "0.15"} if family.dispersion is None else {"color": GREY, "linestyle": "--"}
        ax.plot(grid, fitted * family.variance(grid), label=plain(f"{family.name}, dispersion {fitted:.3g}"), **style)
    if logarithmic:
        ax.set(xscale="log", yscale="log")
        ratio_ticks(ax.xaxis)
        ratio_ticks(ax.yaxis)
    else:
        ax.set_ylim(bottom=0)
    outcome = record.labels.outcome if record.trials is None else record.labels.mean_of
    height = "Mean squared residual" + ", times the trials" * (record.trials is not None)
    ax.set(xlabel=plain(f"Predicted mean of {outcome}"), ylabel=height)
    legend(ax)
    return ax


def _binned(mu: Array, squares: Array, weights: Array) -> Array:
    """For bins of equally many rows: the mean prediction, the mean square, and that mean's standard error."""
    count = int(np.clip(np.sqrt(len(mu)) / 4, 3, 20))
    bins = np.searchsorted(np.quantile(mu, np.arange(1, count) / count), mu)
    found = []
    for rows in (bins == number for number in np.unique(bins)):
        shares = weights[rows] / weights[rows].sum()
        variance = shares @ squares[rows]
        found.append([shares @ mu[rows], variance, np.linalg.norm(shares * (squares[rows] - variance))])
    return np.array(found).T
