"""Notice covariates that restate the outcome, and so leave the treatment nothing to explain.

Other units, a logarithm, rounding, bands and a threshold all keep the outcome's order. So the measure is Somers' D:
among the pairs of rows that the coarser variable tells apart, the share that both order alike, less the share that
they order differently.
"""

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.data.columns import as_floats
from edfsemi.data.spellings import listed
from edfsemi.errors import DataWarning, EdfsemiWarning

_ROWS, _PAIRS = 1000, 8000
_FEWEST_ROWS, _FEWEST_UNUSUAL, _FEWEST_EXACT = 30, 10, 5
_ROUNDING = 1e-5  # the share of the variance that a formula for the outcome may leave
_ALIKE = 0.99  # which allows for a few typing errors. Normal variables reach it at a correlation of 0.9999.
_EXACT = 0.999  # a good predictor orders nearly all the pairs that a threshold or bands tell apart
_ROWS_FOR_A_PARAMETER = 10
_MOST_CATEGORIES = 60  # of a covariate in a sum
_FILLED = 0.005  # the share of rows with one value that can take the measure below _ALIKE


def check_restated(name: str, outcomes: list[Array], covariates: dict[str, pd.Series]) -> list[EdfsemiWarning]:
    """Warn of a covariate, or a sum or product of some, that orders the rows as any form of the outcome does."""
    observed = np.flatnonzero(~np.isnan(outcomes[0]))
    if len(observed) < _FEWEST_UNUSUAL or not covariates:
        return []
    rows = _telling_rows(outcomes[0], observed)
    columns = {key: as_floats(values)[rows] for key, values in covariates.items()}
    categories = {key for key, values in covariates.items() if isinstance(values.dtype, pd.CategoricalDtype)}
    numbers = {key: x for key, x in columns.items() if key not in categories}
    few = (key for key in columns if key in categories and columns[key].max() < _MOST_CATEGORIES)
    indicators = {key: 1.0 * (columns[key][:, None] == np.unique(columns[key])[1:]) for key in few}
    for outcome in outcomes[: 1 if np.array_equal(outcomes[0][rows], outcomes[-1][rows]) else None]:
        order = _Order(outcome[rows])
        each = [key for key, x in columns.items() if order.is_kept_by(x, categories=key in categories)]
        if found := each or order.summands(numbers | indicators) or order.factors(numbers):
            several = f"{'The' if each else 'Together, the'} covariates {listed(found)} restate"
            message = (
                f"{several if len(found) > 1 else f'The covariate {found[0]!r} restates'} the outcome {name!r}: the "
                "rows come in all but the same order by either. Adjusting for what the treatment may have changed "
                "hides its effect. Leave out any that was not fixed before the treatment."
            )
            return [DataWarning(message, fault="restated outcome", shown_by="most")]
    return []


def _telling_rows(y: Array, observed: Array) -> Array:
    """A shuffled sample. If few of it differ from the commonest outcome, as with rare events, half are such rows."""
    rng = np.random.default_rng(0)
    rows = rng.choice(observed, min(len(observed), _ROWS), replace=False)
    if len(rows) == len(observed) or _unusual(y[rows]) > _ROWS // 10:
        return rows
    rare = observed[y[observed] != np.median(y[rows])]
    return rng.permutation(np.union1d(rows[: _ROWS // 2], rng.permutation(rare)[: _ROWS // 2]))


class _Order:
    """An outcome on shuffled rows, each of which is paired with the next few."""

    def __init__(self, y: Array) -> None:
        self.y, self.values = y, len(np.unique(y))
        lags = np.arange(1, min(_PAIRS // len(y) + 1, len(y)))
        self.partners = (np.arange(len(y)) + lags[:, None]) % len(y)
        self.signs = np.sign(y[self.partners] - y).ravel()

    def is_kept_by(self, x: Array, *, categories: bool = False) -> bool:
        """Whether a covariate orders the rows as the outcome does, if need be without a value that fills its gaps."""
        if len(x) < _FEWEST_ROWS:
            return False
        if categories:  # put in the order of their outcomes
            codes = np.unique(x, return_inverse=True)[1]
            if _ROWS_FOR_A_PARAMETER * codes.max() >= len(x):
                return False
            x = (np.bincount(codes, self.y) / np.bincount(codes))[codes]
        values, counts = np.unique(x, return_counts=True)
        signs = np.sign(x[self.partners] - x).ravel()
        if min(len(values), self.values) >= _FEWEST_ROWS and counts.max() > _FILLED * len(x) and not categories:
            own = x != values[counts.argmax()]
            rest = signs * (own[self.partners] & own).ravel() * (self.signs != 0)
            if len(np.unique(self.y[own])) >= _FEWEST_ROWS and abs(rest @ self.signs) > _ALIKE * (rest @ rest):
                return True
        d = abs(signs @ self.signs) / max(min(signs @ signs, self.signs @ self.signs), 1)
        if d < _ALIKE or min(_unusual(x), _unusual(self.y)) < _FEWEST_UNUSUAL:
            return False
        fewer, more = sorted([len(values), self.values])
        if len(values) < min(self.values, _FEWEST_ROWS) and _are_apart(self.y, x):
            return False
        return d >= _EXACT or more == 2 or (fewer >= _FEWEST_ROWS and not categories)

    def summands(self, columns: dict[str, Array], y: Array | None = None) -> list[str]:
        """The covariates whose weighted sum is the outcome, as a change is of the scores before and after."""
        y = self.y if y is None else y
        keys = [key for key, x in columns.items() for _ in range(x.size // len(y))]
        if not 0 < len(keys) <= len(y) - _FEWEST_UNUSUAL:
            return []
        x, y = np.column_stack(list(columns.values())), y - y.mean()
        x -= x.mean(axis=0)
        x /= np.maximum(np.abs(x).max(axis=0), np.finfo(float).tiny)
        slopes = np.linalg.lstsq(x.T @ x, x.T @ y, rcond=None)[0]
        parts, total = np.abs(slopes) * x.std(axis=0), x @ slopes
        exact = np.sum((y - total) ** 2) < _ROUNDING * (y @ y) and _unusual(y) >= _FEWEST_EXACT
        judged = self.values >= _FEWEST_UNUSUAL and len(columns) > 1 and len(keys) <= len(y) // _ROWS_FOR_A_PARAMETER
        if not (exact or (judged and self.is_kept_by(total))):
            return []
        return list(dict.fromkeys(key for key, part in zip(keys, parts) if part > 0.05 * parts.max()))

    def factors(self, columns: dict[str, Array]) -> list[str]:
        """The covariates whose product of powers is the outcome, as a weight is of the BMI and the height."""
        logs = {key: np.log(x) for key, x in columns.items() if x.min() > 0}
        return self.summands(logs, np.log(self.y)) if len(logs) > 1 and self.y.min() > 0 else []


def _are_apart(y: Array, groups: Array) -> bool:
    """Bands that were cut from an outcome adjoin. Groups that merely differ in it by far more than its noise do not."""
    low, high, sd, size = pd.Series(y).groupby(groups).agg(["min", "max", "std", "size"]).sort_values("min").values.T
    apart = low[1:] - high[:-1] > np.fmax(np.fmax(sd[1:], sd[:-1]), 2 * np.diff(np.unique(y)).min())
    apart &= np.minimum(sd[1:], sd[:-1]) > 0  # a band of one value, such as zero, may lie anywhere
    return bool(np.average(apart, weights=np.minimum(size[1:], size[:-1])) >= 0.5)


def _unusual(x: Array) -> int:
    """The rows that lack the commonest value. A few can be the most extreme by chance."""
    return len(x) - int(np.unique(x, return_counts=True)[1].max())
