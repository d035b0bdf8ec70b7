"""What a learner sees of some rows: their formula's matrix, their variables, and their treatment."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
import pandas as pd

from edfsemi._docstrings import documented
from edfsemi._docstrings.arguments import ROWS
from edfsemi._runtime.arrays import Array
from edfsemi.data.design import Design
from edfsemi.data.treatment import Treatment

T = TypeVar("T")


@documented(ROWS)
@dataclass(frozen=True, eq=False)
class Rows:
    """Some rows of the sample, seen through one model's formula.

    Attributes
    ----------
    index : ndarray
        The rows' positions in the sample.
    treatment : Treatment
        Its ``name``, and its ``levels`` (None for a dose).
    """

    _design: Design
    treatment: Treatment
    index: Array

    def __len__(self) -> int:
        return len(self.index)

    def take(self, rows: Array | slice) -> Self:
        """Some of these rows.

        Returns
        -------
        Rows
        """
        return replace(self, index=self.index[rows])

    def shared(self, make: Callable[[Self], T]) -> T:
        """``make`` of all the sample's rows, worked out once for every fold. No outcome can leak through it.

        Parameters
        ----------
        make : callable
            A function of `Rows`.

        Returns
        -------
        object
            What it returned.
        """
        if make not in self._design.shared:
            self._design.shared[make] = make(replace(self, index=np.arange(len(self.treatment.values))))
        return self._design.shared[make]

    @property
    def has_treatment(self) -> bool:
        """Whether the treatment is a predictor: true for the outcome's model, false for the treatment's own."""
        return self.treatment.name in self._design.variables

    def a(self, at: float | None = None) -> Array:
        """Each row's level number or dose.

        Returns
        -------
        ndarray, shape (n,)
        """
        return self.treatment.values[self.index] if at is None else np.full(len(self), at, dtype=float)

    @cached_property
    def covariates(self) -> Array:
        """The formula's variables other than the treatment, unscaled, with categories as indicators."""
        return self._design.covariates[self.index]

    def features(self, at: float | None = None) -> Array:
        """The covariates, after the dose or the indicators of every level but the first if that is a predictor.

        Returns
        -------
        ndarray
            A row for each of these.
        """
        if not self.has_treatment:
            return self.covariates
        a, levels = self.a(at)[:, None], self.treatment.levels
        return np.hstack([a if levels is None else a == np.arange(1, len(levels)), self.covariates])

    @property
    def width(self) -> int:
        """The number of columns in the design matrix."""
        return self._design.width

    def matrix(self, at: float | None = None, dtype: type = float) -> Array:
        """The formula's design matrix.

        Parameters
        ----------
        dtype : type
            That of its numbers.

        Returns
        -------
        ndarray, shape (n, width)
        """
        return self._design.matrix(self.index, at, dtype)

    def linear_predictor(self, coefficients: Array, at: Array | None = None) -> Array:
        """``matrix(value) @ coefficients`` for each value of ``at``, redoing only what the treatment changes.

        Parameters
        ----------
        coefficients : ndarray
            One for each column of `matrix`.
        at : ndarray, optional
            Level numbers or doses; by default the treatment that each row got.

        Returns
        -------
        ndarray, shape (n,) or (n, len(at))
        """
        return self._design.linear_predictor(self.index, coefficients, at)

    def groupings(self) -> dict[str, Array]:
        """Codes for each covariate that is a category or has just two values.

        Returns
        -------
        dict of str to ndarray
        """
        columns = {
            name: v.iloc[self.index] for name, v in self._design.variables.items() if name != self.treatment.name
        }
        return {name: pd.factorize(v)[0] for name, v in columns.items() if v.dtype == "category" or v.nunique() == 2}

    def frame(self, at: float | None = None) -> pd.DataFrame:
        """The rows of the user's data, with the treatment's column set to ``at``.

        Returns
        -------
        DataFrame
        """
        return self._design.frame(self.index, at)

    def variables(self, at: float | None = None) -> pd.DataFrame:
        """The columns of ``frame`` that the formula uses.

        Returns
        -------
        DataFrame
        """
        return self.frame(at)[list(self._design.variables)]
