"""Gradient-boosted trees for any family."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from edfsemi._docstrings import documented
from edfsemi._runtime.arrays import Array
from edfsemi._runtime.subsampling import subsample
from edfsemi.data.rows import Rows
from edfsemi.errors import EdfsemiError, require_between, require_count
from edfsemi.families.links import LONGEST_STEP, inside, unbounded_link
from edfsemi.learners.bounds import CLEAR_GAIN, bounded, resolvable_bounds
from edfsemi.learners.glm.newton import working
from edfsemi.learners.spline.learner import SPREAD
from edfsemi.nuisance.protocols import Model, OutcomeLearner, Task, TreatmentLearner, describe
from edfsemi.nuisance.treatment_models import treatment_by_regression

_BINS = 64
_NEWTON_STEPS = 4


@documented(OutcomeLearner, TreatmentLearner)
@dataclass(frozen=True)
class Boost:
    """Gradient-boosted trees on the formula's variables: the model named ``"boost"``.

    scikit-learn's histogram booster knows only a few losses. To serve any family, it is fitted to the
    working residuals of a Newton step, and stopped on a fifth of the rows; a few such steps are taken.

    Parameters
    ----------
    start : learner, optional
        A model whose fit the trees improve on, such as ``Spline()``. By default they start from a constant.
    learning_rate : float
        What each tree's predictions are multiplied by.
    leaves : int
        The most leaves in a tree.
    trees : int
        The most trees in a step.
    """

    start: OutcomeLearner | None = None
    learning_rate: float = 0.1
    leaves: int = 8
    trees: int = 300

    def __post_init__(self) -> None:
        if self.start is not None and not isinstance(self.start, OutcomeLearner):
            raise EdfsemiError(f"start must be a learner object, such as edfsemi.Spline(); got {self.start!r}.")
        require_between("learning_rate", self.learning_rate, 0, 1)
        require_count("leaves", self.leaves, least=2)
        require_count("trees", self.trees)

    @property
    def label(self) -> str:
        return "boost" if self.start is None else f"{describe(self.start)} + boost"

    def fit_outcome(self, task: Task) -> Model:
        mean = task.likelihood.average()
        flat = Model(lambda rows, at: np.full(len(rows) if at is None else (len(rows), len(at)), mean))
        start = flat if self.start is None else self.start.fit_outcome(task)
        improved = self.improve(task, start, start.predict(task.rows, None))
        return start if improved is None else improved[0]

    def improve(self, task: Task, start: Model, fitted: Array) -> tuple[Model, Array] | None:
        """Add trees to a model, for what its residuals still hold.

        Parameters
        ----------
        task : Task
            The training rows.
        start : Model
            The model to improve.
        fitted : ndarray
            Its means for those rows, which the residuals are taken about.

        Returns
        -------
        tuple of Model and ndarray, or None
            The model with its trees, and what ``fitted`` becomes. None if trees do not help.
        """
        likelihood = task.likelihood
        mean_range, bounds = likelihood.family.mean_range, resolvable_bounds(task)
        link, predict_start = unbounded_link(*mean_range), start.predict
        has_edge = np.isfinite(mean_range).any()
        longest = LONGEST_STEP if has_edge else np.inf

        def predictor(mu: Array) -> Array:
            return link(inside(bounds.clip(mu), mean_range))

        steps: list[tuple[Any, float]] = []
        binned = _binning(task.rows.features())
        features, eta, held_out = binned(task.rows.features()), predictor(fitted), task.split(5) == 0
        for _ in range(_NEWTON_STEPS if features.size and not held_out.all() else 0):
            score, weight = working(eta, likelihood, link)
            unit = float(np.sqrt(np.sum(score**2 / weight) / weight.sum())) or 1.0
            trees = self._fit_trees(features, score / weight / unit, weight / weight.mean(), held_out, task.seed)
            if trees is None:
                break
            steps.append((trees, unit))
            move = np.clip(unit * trees.predict(features), -longest, longest)
            eta = eta + move
            if not has_edge or np.std(move) < 0.2:  # the quadratic approximation held, so one step was enough
                break

        def predict(rows: Rows, at: Array | None) -> Array:
            eta = predictor(predict_start(rows, at))
            stacked = binned(rows.features() if at is None else np.vstack([rows.features(value) for value in at]))
            moves = sum(np.clip(unit * trees.predict(stacked), -longest, longest) for trees, unit in steps)
            return link.inverse(eta + np.reshape(moves, eta.shape, order="F"))

        mu = link.inverse(eta)
        model = Model(predict, start.reports, start.notes, bounds=start.bounds)
        return (bounded(model, bounds, mu), bounds.clip(mu)) if steps else None

    def fit_treatment(self, task: Task) -> Model:
        return treatment_by_regression(self, task, SPREAD)

    def _fit_trees(self, features: Array, residual: Array, weight: Array, held_out: Array, seed: int) -> Any:
        """Trees that predict the residuals, or None if they do not help on the held-out rows."""
        from sklearn.ensemble import HistGradientBoostingRegressor

        trees = HistGradientBoostingRegressor(
            learning_rate=self.learning_rate,
            max_iter=self.trees,
            max_leaf_nodes=self.leaves,
            l2_regularization=5.0,
            max_bins=_BINS + 1,
            early_stopping=True,
            n_iter_no_change=5,
            tol=1e-3,
            random_state=seed,
        )
        train = ~held_out
        # Equal weights are not passed, since any weights slow the booster.
        weights = {"sample_weight": weight[train], "sample_weight_val": weight[held_out]} if np.ptp(weight) else {}
        trees.fit(features[train], residual[train], X_val=features[held_out], y_val=residual[held_out], **weights)
        # The stopping point was chosen on these rows, so a small gain on them is to be expected from noise.
        before, after = -trees.validation_score_[[0, -1]]
        effective = weight[held_out].sum() ** 2 / np.sum(weight[held_out] ** 2)
        return trees if effective * (before - after) > CLEAR_GAIN * before else None


def _binning(features: Array) -> Callable[[Array], Array]:
    """Replace values by bin numbers. The booster's own weighted quantiles take longer than its trees."""
    edges = []
    for column in np.sort(features[subsample(len(features))], axis=0).T:
        distinct = np.unique(column)
        few = len(distinct) <= _BINS
        edges.append(distinct[:-1] if few else np.unique(column[len(column) * np.arange(1, _BINS) // _BINS]))
    return lambda values: np.array(list(map(np.searchsorted, edges, values.T)), dtype=float).T
