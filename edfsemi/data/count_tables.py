"""Notice a table of counts that was given as if its rows were a sample."""

import re
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import DataWarning, EdfsemiWarning

_COUNT_NAME = re.compile(r"_?(freq\w*|fw(eigh)?t?|counts?|n|len|size)_?", re.IGNORECASE)  # as R, Stata and frames have
_FILLED, _EVEN = 0.75, 0.7
_FEWEST_TIES = 10
_FEWEST_UNWEIGHTED = 16  # rows


def check_table(
    columns: list[Array], patterns: Array | None, sizes: dict[str, Array], weights: Any
) -> list[EdfsemiWarning]:
    """A table has each combination of values once, or as often as unused columns split it. A sample is less even.

    ``columns`` starts with the outcome, and ``weights`` is the user's argument. ``patterns`` numbers each row's
    combination of values, and is None if some column is too fine for a table.
    """
    n, counts = len(columns[0]), sizes.get("weights")
    if counts is None:
        if patterns is None or patterns.max() + 1 < max(n, _FEWEST_UNWEIGHTED) or _fill(columns, n)[0] < 1 - 1e-9:
            return []
        message = (
            f"The {n:,} rows have each combination of the outcome, the treatment and the covariates once, so the "
            "effect is zero by design. If they are a table of counts, pass its counts as frequencies=."
        )
    else:
        if np.ptp(counts) == 0 or np.any(counts % 1):
            return []
        if any(np.array_equal(counts, sizes.get(key, ())) for key in ("exposure", "trials")):
            return []
        # With a fractional outcome, a column n is as likely to be the number of rows that it is a mean of.
        name = weights if isinstance(weights, str) else str(getattr(weights, "name", ""))
        named = _COUNT_NAME.fullmatch(name) and ("f" in name.lower() or not np.any(columns[0] % 1))
        if not (named or (patterns is not None and _is_laid_out(columns, np.bincount(patterns)))):
            return []
        message = (
            f"The weights are whole numbers, and the {n:,} rows look like a table of counts. Weights are not "
            f"frequencies: each row counts as one sampled unit, and not {counts.sum():,.0f} in all. If they count "
            "rows, pass them as frequencies= instead."
        )
    return [DataWarning(message, fault="table of counts", shown_by="most")]


def _is_laid_out(columns: list[Array], repeats: Array) -> bool:
    fill, ties = _fill(columns, len(repeats))
    even = np.mean(repeats == repeats.max()) > _EVEN
    return bool(even and (fill >= _FILLED or (repeats.max() == 1 and ties >= _FEWEST_TIES)))


def _fill(columns: list[Array], combinations: int) -> tuple[float, float]:
    """The share of the possible combinations that occur, and the pairs of rows that would tie in a sample."""
    n = len(columns[0])
    margins = [np.bincount(pd.factorize(values)[0]) / n for values in columns]
    fill = np.exp(np.log(combinations) - sum(np.log(len(shares)) for shares in margins))
    return float(fill), float(n * (n - 1) / 2 * np.prod([shares @ shares for shares in margins]))
