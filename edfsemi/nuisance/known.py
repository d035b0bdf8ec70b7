"""A nuisance function that the user supplies, in place of a model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._docstrings import documented
from edfsemi._runtime.alignment import require_aligned
from edfsemi._runtime.arrays import Array
from edfsemi.data.allocation import by_level, check_probabilities, read_allocation
from edfsemi.data.rows import Rows
from edfsemi.data.sample import Sample
from edfsemi.errors import EdfsemiError, EdfsemiWarning
from edfsemi.families.links import inside
from edfsemi.nuisance.protocols import Model, OutcomeLearner, Task, TreatmentLearner, at_each, pick_levels


@documented(OutcomeLearner, TreatmentLearner)
@dataclass(frozen=True, eq=False)
class Known:
    """Stands in for either model, when its values are known or were predicted elsewhere.

    Parameters
    ----------
    values : callable, array_like or float
        A function gets rows of the data whose treatment column holds the value asked about. It returns
        ``mu(x, a)`` (per trial or per unit of exposure), or the probability or density of that value.
        An array has a row for each row of the data and a column for each level. What is the same for everyone,
        such as a trial's allocation, is a number for each level, in a list or a dict; one number serves for arms
        that are alike. For a binary treatment's model, one number or one vector is the probability of the second
        level. An allocation that the arms' sizes contradict gets a warning.

    Examples
    --------
    >>> randomised = Known(0.5)
    >>> two_to_one = Known({"drug": 2 / 3, "placebo": 1 / 3})
    >>> logistic = Known(lambda rows: 1 / (1 + np.exp(-rows["a"] - rows["x"])))
    """

    values: Any
    label = "known"
    parametric = True

    def on(self, sample: Sample, *, for_treatment: bool) -> "Known":
        """The same values, with an array checked and cut down to the sample's rows.

        Parameters
        ----------
        sample : Sample
            The checked sample, as `edfsemi.fit` makes it.
        for_treatment : bool
            Whether the values are propensity scores, and not means.

        Returns
        -------
        Known
        """
        levels, given = sample.treatment.levels, self.values
        if callable(given):
            if not for_treatment or levels is None:
                return self
            try:
                table = self._within(0, 1, "probabilities")(sample.treatment_rows, np.arange(float(len(levels))))
            except Exception:  # Cross-fitting meets it again, and says where it arose.
                return self
            return _OnSample(given, _against(table, sample))
        if levels is None:
            raise EdfsemiError("For a dose, Known takes a function: an array cannot hold every dose.")
        table = by_level(given, levels, "Known")
        if table.ndim == 0 or (table.shape in ((len(levels),), (1, len(levels))) and len(sample.index) > len(levels)):
            table = read_allocation(table.squeeze(), levels, "Known") if for_treatment else table
            table = np.broadcast_to(table, (len(sample), len(levels)))
        else:
            if len(table) != len(sample.index):
                raise EdfsemiError(
                    f"The array in Known has {len(table):,} values, but the data have {len(sample.index):,} rows and "
                    f"the treatment has the levels {list(levels)}."
                )
            require_aligned(given, sample.index, "the array in Known")
            table = table[sample.kept]
        if table.ndim == 1 and for_treatment and len(levels) == 2:
            table = np.column_stack([1 - table, table])
        if table.shape[1:] != (len(levels),):
            raise EdfsemiError(f"The array in Known needs a column for each of the levels {list(levels)}.")
        return _OnSample(table, _against(table, sample) if for_treatment else ())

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


@dataclass(frozen=True, eq=False)
class _OnSample(Known):
    """A function, or a table with a row for each analysed row, and what the sample says against it."""

    notes: tuple[EdfsemiWarning, ...] = ()

    def fit_treatment(self, task: Task) -> Model:
        return replace(super().fit_treatment(task), notes=self.notes)


def _against(table: Array, sample: Sample) -> tuple[EdfsemiWarning, ...]:
    return tuple(check_probabilities(table, sample.treatment, sample.weights, sample.cluster))
