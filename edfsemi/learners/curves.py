"""What the predictors that are not linear in their coefficients have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.data.rows import Rows
from edfsemi.learners.spline.dictionary import Dictionary


@dataclass(frozen=True, eq=False)
class Curve(ABC):
    """A `Predictor` whose inputs are the ``chosen`` functions: the constant, the treatment's, then the covariates'."""

    dictionary: Dictionary
    chosen: Array
    linear = False

    @abstractmethod
    def __call__(self, coefficients: Array, inputs: Array) -> Array: ...

    def inputs(self, rows: Rows) -> Array:
        return self.dictionary.table(rows)[self.chosen]

    def at(self, coefficients: Array, rows: Rows, at: Array) -> Array:
        own = np.count_nonzero(self.chosen <= len(self.dictionary.treatment_functions()))
        inputs, values = self.inputs(rows), np.empty((len(at), len(rows)), dtype=np.float32)
        for number, functions in enumerate(self.dictionary.of_treatment(at)[:own].T):
            inputs[:own] = functions[:, None]
            values[number] = self(coefficients, inputs)
        return values.T
