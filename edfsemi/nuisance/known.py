"""A nuisance function that the user supplies, in place of a model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.alignment import require_aligned
from edfsemi._runtime.arrays import Array
from edfsemi.data.rows import Rows
from edfsemi.data.sample import Sample
from edfsemi.errors import EdfsemiError
from edfsemi.families.links import inside
from edfsemi.nuisance.protocols import Model, Task, at_each, pick_levels


@dataclass(frozen=True, eq=False)
class Known:
    """Stands in for either model, when its values are known or were predicted elsewhere.

    Parameters
    ----------
    values : callable, array_like or float
        A function gets rows of the data whose treatment column holds the value asked about. It returns
        ``mu(x, a)`` (per trial or per unit of exposure), or the probability or density of that value.
        An array has a row for each row of the data and a column for each level. For a binary treatment's
        model, one number or one vector is the probability of the second level.

    Examples
    --------
    >>> randomised = Known(0.5)
    >>> logistic = Known(lambda rows: 1 / (1 + np.exp(-rows["a"] - rows["x"])))
    """

    values: Any
    label = "known"
    parametric = True

    def on(self, sample: Sample, *, for_treatment: bool) -> "Known":
        """The same values, with an array checked and cut down to the sample's rows."""
        if callable(self.values):
            return self
        levels, given = sample.treatment.levels, self.values
        if levels is None:
            raise EdfsemiError("For a dose, Known takes a function: an array cannot hold every dose.")
        if isinstance(given, pd.DataFrame) and set(given.columns) == set(levels):
            given = given[[next(name for name in given.columns if name == level) for level in levels]]
        try:
            table = np.asarray(given, dtype=float)
        except (TypeError, ValueError) as error:
            raise EdfsemiError(f"Known takes a function or numbers: {error}") from error
        if table.ndim > 0:
            require_aligned(given, sample.index, "the array in Known")
        table = np.full(len(sample), table) if table.ndim == 0 else table[sample.kept]
        if table.ndim == 1 and for_treatment and len(levels) == 2:
            table = np.column_stack([1 - table, table])
        if table.shape[1:] != (len(levels),):
            raise EdfsemiError(f"The array in Known needs a column for each of the levels {list(levels)}.")
        return Known(table)

    def fit_outcome(self, task: Task) -> Model:
        family = task.likelihood.family
        predict = self._within(*family.mean_range, f"means of the {family.name} family")
        return Model(lambda rows, at: inside(predict(rows, at), family.mean_range))

    def fit_treatment(self, task: Task) -> Model:
        is_dose = task.rows.treatment.levels is None
        return Model(self._within(0, np.inf, "densities") if is_dose else self._within(0, 1, "probabilities"))

    def _within(self, low: float, high: float, what: str) -> Callable[[Rows, Array | None], Array]:
        def predict(rows: Rows, at: Array | None) -> Array:
            if callable(self.values):
                values = at_each(lambda value: self._call(rows.frame(value)), at)
            else:
                values = pick_levels(self.values[rows.index], rows, at)
            wrong = values[~((values >= low) & (values <= high))]
            if len(wrong):
                raise EdfsemiError(f"Known must give {what}, from {low:g} to {high:g}, but gave {wrong[0]:g}.")
            return values

        return predict

    def _call(self, frame: pd.DataFrame) -> Array:
        result = self.values(frame)
        if np.shape(result) not in ((), (len(frame),)):
            raise EdfsemiError(f"Known's function got {len(frame):,} rows, but returned shape {np.shape(result)}.")
        if isinstance(result, pd.Series) and not result.index.equals(frame.index):
            reordered = result.index.isin(frame.index).all() and not isinstance(result.index, pd.RangeIndex)
            if reordered:
                raise EdfsemiError("Known's function returned its rows in another order.")
        return np.broadcast_to(np.asarray(result, dtype=float), len(frame))
