"""The picture that helps to choose a family."""

from typing import Any

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.results.record import Record
from edfsemi.results.report.canvas import GREY, Axes, axes, legend, plain, ratio_ticks


def variance_plot(record: Record, ax: Axes | None) -> Axes:
    """Squared out-of-fold residuals, in bins of the predicted mean, beside the family's variance function."""
    tables, family = record.first, record.family
    seen = ~np.isnan(tables.y)
    time = np.ones(len(record)) if record.exposure is None else record.exposure
    trials = 1.0 if record.trials is None else record.trials
    mu, weights = (time * np.clip(tables.mu_observed, *record.resolvable_range))[seen], tables.weights[seen]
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
