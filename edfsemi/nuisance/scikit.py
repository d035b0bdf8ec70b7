"""Any scikit-learn estimator as a learner."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.data.rows import Rows
from edfsemi.errors import EdfsemiError, EdfsemiWarning, ModelWarning
from edfsemi.nuisance.protocols import Model, OutcomeLearner, Task, at_each, pick_levels
from edfsemi.nuisance.scikit_fitting import fit_copy, kind_of, parts, predicts
from edfsemi.nuisance.treatment_models import treatment_by_regression

UNWEIGHTED = ModelWarning(
    "takes no sample weights, or has a part that takes none, which was fitted without the weights or exposure."
)
_ROUNDING = 0.02  # some libraries round their probabilities


@dataclass(frozen=True, eq=False)
class Scikit:
    """Fits a copy of an estimator to the formula's variables. A classifier's probabilities are used."""

    estimator: Any
    spread: OutcomeLearner | None = None  # models a dose's spread about the estimator's prediction

    def __post_init__(self) -> None:
        if kind_of(self.estimator) in ("clusterer", "outlier_detector", "density_estimator", "DensityEstimator"):
            raise EdfsemiError(f"{self.label} learns no response. Pass a regressor or a classifier.")
        if hasattr(self.estimator, "predict"):  # a stack shows its methods only once it is fitted
            self._require_probabilities(self.estimator)

    @property
    def label(self) -> str:
        return type(self.estimator).__name__

    @cached_property
    def _candidates(self) -> list[Any]:
        """The estimator; or, if a search has yet to fill in its last step, what it chooses among."""
        undecided = kind_of(self.estimator) is None and hasattr(self.estimator, "refit")
        return list(filter(predicts, parts(self.estimator))) if undecided else [self.estimator]

    @cached_property
    def _picks_columns(self) -> bool:
        return any(
            kind.__name__ == "ColumnTransformer" for part in parts(self.estimator) for kind in type(part).__mro__
        )

    def _require_probabilities(self, estimator: Any) -> None:
        if _classifies(estimator) and not hasattr(estimator, "predict_proba"):
            raise EdfsemiError(
                f"{self.label} is a classifier without predict_proba, and class labels are not means. "
                "Wrap it in CalibratedClassifierCV."
            )

    def fit_outcome(self, task: Task) -> Model:
        y, weights, rows = task.likelihood.y, task.likelihood.sizes, task.rows
        if not any(map(_classifies, self._candidates)):
            fitted, notes = self._fit(rows, y, weights, task.seed)
            return Model(lambda rows, at: at_each(lambda a: self._means(fitted, rows, a), at), notes=notes)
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
        if levels is None or not any(map(_classifies, self._candidates)):
            return treatment_by_regression(self, task, self.spread)
        fitted, notes = self._fit(task.rows, task.likelihood.y.astype(int), task.likelihood.weights, task.seed)
        return Model(
            lambda rows, at: pick_levels(self._probabilities(fitted, rows, None, len(levels)), rows, at), notes=notes
        )

    def _x(self, rows: Rows, at: float | None) -> Array | pd.DataFrame:
        """A numeric matrix; but an estimator that picks columns by name gets the variables as a frame."""
        if self._picks_columns:
            return rows.variables(at)
        features = rows.features(at)
        return features if features.size else np.zeros((len(rows), 1))

    def _fit(self, rows: Rows, y: Array, weights: Array, seed: int) -> tuple[Any, tuple[EdfsemiWarning, ...]]:
        weighted = np.ptp(weights) > 1e-12 * weights.max()
        fitted, whole = fit_copy(
            self.estimator, self._x(rows, None), y, weights / weights.mean() if weighted else None, seed
        )
        self._require_probabilities(fitted)
        return fitted, () if whole else (UNWEIGHTED,)

    def _means(self, fitted: Any, rows: Rows, at: float | None) -> Array:
        means = np.asarray(fitted.predict(self._x(rows, at)), dtype=float)
        if means.shape not in ((len(rows),), (len(rows), 1)):
            raise EdfsemiError(f"{self.label}'s predict got {len(rows):,} rows, but returned shape {means.shape}.")
        return means.ravel()

    def _probabilities(self, fitted: Any, rows: Rows, at: float | None, count: int) -> Array:
        """A column for each class from 0, with zeros for one that the training rows lacked."""
        result = fitted.predict_proba(self._x(rows, at))
        given = np.asarray(result, dtype=float)
        named = isinstance(result, pd.DataFrame) and set(result.columns) == set(range(count))
        classes = np.asarray(result.columns if named else getattr(fitted, "classes_", range(count))).astype(int)
        if len(classes) == 2 and given.shape in ((len(rows),), (len(rows), 1)):  # just the event's chance
            given, classes = np.column_stack([1 - given, given]), np.sort(classes)
        if given.shape != (len(rows), len(classes)):
            raise EdfsemiError(
                f"{self.label}'s predict_proba returned shape {given.shape}, for {len(rows):,} rows and "
                f"{len(classes)} classes."
            )
        if not (given.min() >= -_ROUNDING and np.abs(given.sum(axis=1) - 1).max() <= _ROUNDING):
            raise EdfsemiError(f"{self.label}'s predict_proba must return probabilities that sum to 1 in each row.")
        table = np.zeros((len(rows), count))
        table[:, classes] = np.clip(given, 0, 1)
        return table


def _classifies(estimator: Any) -> bool:
    kind = kind_of(estimator)
    return kind == "classifier" or (kind != "regressor" and hasattr(estimator, "predict_proba"))
