"""A predictor as a sum of terms, each made of products of the rows of a table of functions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.data.rows import Rows
from edfsemi.learners.shrinkage import Prior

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
class SumOfTerms:
    """A `Predictor` that is linear in the terms' columns.

    Attributes
    ----------
    terms : sequence of Term
        The first is never shrunk.
    table : callable
        From rows to a table that holds the constant, then the treatment's functions, then the covariates'.
    of_treatment : callable
        From values of the treatment to the first two parts of that table.
    """

    terms: Sequence[Term]
    table: Callable[[Rows], Array]
    of_treatment: Callable[[Array], Array]
    linear = True

    @cached_property
    def factors(self) -> Array:
        """Those of every column."""
        return np.vstack([term.factors for term in self.terms])

    def prior(self, variances: Sequence[float] | Array) -> Prior:
        """A group for each term, with these variances to start from."""
        numbers, relative = np.arange(len(self.terms)), [term.prior for term in self.terms]
        group = np.repeat(numbers, list(map(len, relative)))
        return Prior(group, np.asarray(variances), learned=numbers > 0, relative=np.concatenate(relative))

    def inputs(self, rows: Rows) -> Array:
        return products(self.table(rows), self.factors)

    def __call__(self, coefficients: Array, inputs: Array) -> Array:
        return coefficients @ inputs

    def jacobian(self, coefficients: Array, inputs: Array) -> Array:
        return inputs

    def at(self, coefficients: Array, rows: Rows, at: Array) -> Array:
        # The sum is linear in the treatment's functions: find each row's coefficients for them once.
        own, factors = self.of_treatment(at), self.factors
        is_own = factors < len(own)
        which = np.where(is_own[:, 0], factors[:, 0], 0)[:, None] == np.arange(len(own))
        return products(self.table(rows), np.where(is_own, 0, factors)).T @ (which * coefficients[:, None]) @ own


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
