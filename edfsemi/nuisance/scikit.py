"""Any scikit-learn estimator as a learner."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.data.rows import Rows
from edfsemi.errors import EdfsemiError, EdfsemiWarning, ModelWarning
from edfsemi.nuisance.protocols import Model, OutcomeLearner, Task, at_each, pick_levels
from edfsemi.nuisance.treatment_models import treatment_by_regression

UNWEIGHTED = ModelWarning("takes no sample weights, so it was fitted without the weights or exposure.")


@dataclass(frozen=True, eq=False)
class Scikit:
    """Fits a copy of an estimator to the formula's variables. A classifier's probabilities are used."""

    estimator: Any
    spread: OutcomeLearner | None = None  # models a dose's spread about the estimator's prediction

    def __post_init__(self) -> None:
        if self._classifies and not hasattr(self.estimator, "predict_proba"):
            raise EdfsemiError(
                f"{self.label} is a classifier without predict_proba, and class labels are not means. "
                "Wrap it in CalibratedClassifierCV."
            )

    @property
    def label(self) -> str:
        return type(self.estimator).__name__

    @property
    def _classifies(self) -> bool:
        from sklearn.base import is_classifier

        tagged = hasattr(self.estimator, "__sklearn_tags__") and is_classifier(self.estimator)
        return tagged or hasattr(self.estimator, "predict_proba")

    def fit_outcome(self, task: Task) -> Model:
        y, weights, rows = task.likelihood.y, task.likelihood.sizes, task.rows
        if not self._classifies:
            fitted, notes = self._fit(rows, y, weights, task.seed)
            return Model(
                lambda rows, at: at_each(lambda a: np.ravel(fitted.predict(self._x(rows, a))), at), notes=notes
            )
        if task.likelihood.family.mean_range != (0, 1):
            raise EdfsemiError(
                f"{self.label} is a classifier, but {task.likelihood.family.name} values need a regressor."
            )
        if np.any(y % 1 > 0):  # A proportion is a success and a failure, each with its share of the weight.
            rows, weights = (rows.take(np.tile(np.arange(len(y)), 2)), np.concatenate([weights * y, weights * (1 - y)]))
            y = np.repeat([1, 0], len(y))
            fitted, notes = self._fit(rows, y, weights, task.seed)
            if notes:
                raise EdfsemiError(f"{self.label} takes no sample weights, so it cannot fit proportions.")
        else:
            fitted, notes = self._fit(rows, y.astype(int), weights, task.seed)
        return Model(lambda rows, at: at_each(lambda a: self._probabilities(fitted, rows, a, 2)[:, 1], at), notes=notes)

    def fit_treatment(self, task: Task) -> Model:
        levels = task.rows.treatment.levels
        if levels is None or not self._classifies:
            return treatment_by_regression(self, task, self.spread)
        fitted, notes = self._fit(task.rows, task.likelihood.y.astype(int), task.likelihood.weights, task.seed)
        return Model(
            lambda rows, at: pick_levels(self._probabilities(fitted, rows, None, len(levels)), rows, at), notes=notes
        )

    def _x(self, rows: Rows, at: float | None) -> Array | pd.DataFrame:
        """A numeric matrix; but an estimator that picks columns by name gets the variables as a frame."""
        parts = [self.estimator, *self._parameters(self.estimator).values()]
        if any(type(part).__name__ == "ColumnTransformer" for part in parts):
            return rows.variables(at)
        features = rows.features(at)
        return features if features.size else np.zeros((len(rows), 1))

    @staticmethod
    def _parameters(estimator: Any) -> dict[str, Any]:
        return estimator.get_params() if hasattr(estimator, "get_params") else {}

    def _fit(self, rows: Rows, y: Array, weights: Array, seed: int) -> tuple[Any, tuple[EdfsemiWarning, ...]]:
        from sklearn.base import clone

        estimator = clone(self.estimator, safe=False)
        for name, value in self._parameters(estimator).items():
            if name.split("__")[-1] == "random_state" and value is None:
                estimator.set_params(**{name: seed})
        weighted, keyword = np.ptp(weights) > 1e-12 * weights.max(), _weight_keyword(estimator)
        estimator.fit(self._x(rows, None), y, **({keyword: weights / weights.mean()} if weighted and keyword else {}))
        return estimator, (UNWEIGHTED,) if weighted and not keyword else ()

    def _probabilities(self, fitted: Any, rows: Rows, at: float | None, classes: int) -> Array:
        table = np.zeros((len(rows), classes))
        table[:, getattr(fitted, "classes_", slice(None))] = fitted.predict_proba(self._x(rows, at))
        return table


def _weight_keyword(estimator: Any) -> str | None:
    """How to pass sample weights to ``fit``, through pipelines and searches."""
    from sklearn.utils.validation import has_fit_parameter

    if hasattr(estimator, "steps"):
        name, last = estimator.steps[-1]
        inner = _weight_keyword(last)
        return inner and f"{name}__{inner}"
    if has_fit_parameter(estimator, "sample_weight"):
        return "sample_weight"
    return _weight_keyword(estimator.estimator) if hasattr(estimator, "refit") else None
