"""Whether the residuals follow the family's variance function."""

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.results.record import Record


def variance_check(record: Record) -> tuple[pd.DataFrame, pd.Series, float]:
    """Squared out-of-fold residuals in bins of the predicted mean; the variance function; and the dispersion."""
    if record.censored is not None:
        raise EdfsemiError("The variance plot is not for a time to an event, whose residuals also vary by censoring.")
    tables, observed = record.first, ~np.isnan(record.first.y)
    time = np.ones(len(record)) if record.exposure is None else record.exposure
    trials = 1.0 if record.trials is None else record.trials
    mu, weights = (time * np.clip(tables.mu_observed, *record.resolvable_range))[observed], tables.weights[observed]
    squares = (trials * (time * (tables.y - tables.mu_observed)) ** 2)[observed]
    means, variances, errors = _binned(mu, squares, weights)
    margin, outcome = (
        np.quantile(mu, [0.01, 0.99]),
        record.labels.outcome if record.trials is None else record.outcome.name,
    )
    grid = np.linspace(min(margin[0], means[0]), max(margin[1], means[-1]), 200)
    height = "Mean squared residual" + ", times the trials" * (record.trials is not None)
    function = pd.Series(record.family.variance(grid), pd.Index(grid, name=f"Predicted mean of {outcome}"), name=height)
    dispersion = float(np.average(squares / record.family.variance(mu), weights=weights))
    return pd.DataFrame({"mean": means, "variance": variances, "se": errors}), function, dispersion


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
