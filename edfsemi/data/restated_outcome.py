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
_FEWEST_ROWS, _FEWEST_UNUSUAL = 30, 10
_ALIKE = 0.99  # which allows for a few typing errors. Normal variables reach it at a correlation of 0.9999.
_EXACT = 0.999  # a good predictor orders nearly all the pairs that a threshold or bands tell apart
_ROWS_FOR_A_PARAMETER = 10


def check_restated(name: str, outcomes: list[Array], covariates: dict[str, pd.Series]) -> list[EdfsemiWarning]:
    """Warn of a covariate, or a sum of them, that orders the rows as the outcome does in any of its forms."""
    observed = np.flatnonzero(~np.isnan(outcomes[0]))
    if len(observed) < _FEWEST_ROWS:
        return []
    rows = np.random.default_rng(0).choice(observed, min(len(observed), _ROWS), replace=False)
    columns = {key: as_floats(values)[rows] for key, values in covariates.items()}
    categories = {key for key, values in covariates.items() if isinstance(values.dtype, pd.CategoricalDtype)}
    for outcome in outcomes[: 1 if np.array_equal(outcomes[0][rows], outcomes[-1][rows]) else None]:
        order = _Order(outcome[rows])
        found = [key for key, x in columns.items() if order.is_kept_by(x, categories=key in categories)]
        subject = (
            f"The covariate {found[0]!r} restates" if len(found) == 1 else f"The covariates {listed(found)} restate"
        )
        if not found and (found := order.summands({k: x for k, x in columns.items() if k not in categories})):
            subject = f"Together, the covariates {listed(found)} restate"
        if found:
            return [
                DataWarning(
                    f"{subject} the outcome {name!r}: the rows come in all but the same order by either. Adjusting "
                    "for what the treatment may have changed hides its effect. Leave out any that was not fixed "
                    "before the treatment.",
                    fault="restated outcome",
                    shown_by="most",
                )
            ]
    return []


class _Order:
    """An outcome on shuffled rows, each of which is paired with the next few."""

    def __init__(self, y: Array) -> None:
        self.y, self.values = y, len(np.unique(y))
        lags = np.arange(1, min(_PAIRS // len(y) + 1, len(y)))
        self.partners = (np.arange(len(y)) + lags[:, None]) % len(y)
        self.signs = np.sign(y[self.partners] - y).ravel()

    def is_kept_by(self, x: Array, *, categories: bool = False) -> bool:
        if categories:  # put in the order of their outcomes
            codes = np.unique(x, return_inverse=True)[1]
            if _ROWS_FOR_A_PARAMETER * codes.max() >= len(x):
                return False
            x = (np.bincount(codes, self.y) / np.bincount(codes))[codes]
        signs = np.sign(x[self.partners] - x).ravel()
        d = abs(signs @ self.signs) / max(min(signs @ signs, self.signs @ self.signs), 1)
        if d < _ALIKE or min(_unusual(x), _unusual(self.y)) < _FEWEST_UNUSUAL:
            return False
        fewer, more = sorted([len(np.unique(x)), self.values])
        return d >= _EXACT or more == 2 or (fewer >= _FEWEST_ROWS and not categories)

    def summands(self, columns: dict[str, Array]) -> list[str]:
        """The covariates whose weighted sum is the outcome, as a change is of the scores before and after."""
        if self.values < _FEWEST_UNUSUAL or not 1 < len(columns) <= len(self.y) // _ROWS_FOR_A_PARAMETER:
            return []
        x = np.column_stack(list(columns.values()))
        x -= x.mean(axis=0)
        x /= np.maximum(np.abs(x).max(axis=0), np.finfo(float).tiny)
        slopes = np.linalg.lstsq(x.T @ x, x.T @ (self.y - self.y.mean()), rcond=None)[0]
        parts, total = np.abs(slopes) * x.std(axis=0), x @ slopes
        if not self.is_kept_by(total):
            return []
        return [key for key, part in zip(columns, parts) if part > 0.05 * parts.max()]


def _unusual(x: Array) -> int:
    """The rows that lack the commonest value. A few can be the most extreme by chance."""
    return len(x) - int(np.unique(x, return_counts=True)[1].max())
