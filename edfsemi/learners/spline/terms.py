"""A predictor as a sum of terms, each made of products of the rows of a table of functions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.data.rows import Rows

MOST_VARIABLES = 4  # in one term


@dataclass(frozen=True, eq=False)
class Term:
    """Columns that share one smoothing parameter.

    Attributes
    ----------
    variables : tuple of int
        Empty for a term that is never dropped.
    factors : ndarray, shape (columns, MOST_VARIABLES)
        For each column, the rows of the table of functions to multiply. Row 0, the constant, is padding.
        The treatment's function, if there is one, comes first.
    prior : ndarray
        Each column's relative prior variance.
    """

    variables: tuple[int, ...]
    factors: Array
    prior: Array

    @classmethod
    def of(cls, variables: tuple[int, ...], factors: Array, prior: Array) -> Self:
        """The term with these factors, which need no padding."""
        padded = np.zeros((len(factors), MOST_VARIABLES), dtype=int)
        padded[:, : factors.shape[1]] = factors
        return cls(variables, padded, prior)


@dataclass(frozen=True, eq=False)
class Functions:
    """What terms are made of.

    Attributes
    ----------
    table : callable
        From rows to a table that holds the constant, then the treatment's functions, then the covariates'.
    of_treatment : callable
        From values of the treatment to its part of the table.
    """

    table: Callable[[Rows], Array]
    of_treatment: Callable[[Array], Array]

    def predictor(self, factors: Array, coefficients: Array, rows: Rows, at: Array | None) -> Array:
        """The sum of the terms, at each row's own treatment or at each value in ``at``."""
        table = self.table(rows)
        if at is None:
            return coefficients @ products(table, factors)
        # The predictor is linear in the treatment's functions: find each row's coefficients for them once.
        own = np.vstack([np.ones(len(at)), self.of_treatment(at)])
        is_own = factors < len(own)
        which = np.where(is_own[:, 0], factors[:, 0], 0)[:, None] == np.arange(len(own))
        return products(table, np.where(is_own, 0, factors)).T @ (which * coefficients[:, None]) @ own


def products(table: Array, factors: Array) -> Array:
    """For each row of ``factors``, the product of those rows of the table."""
    result = table[factors[:, 0]]
    for slot in factors.T[1:]:
        used = np.flatnonzero(slot)
        if 3 * len(used) > len(slot):
            result *= table[slot]
        elif len(used):
            result[used] *= table[slot[used]]
    return result
