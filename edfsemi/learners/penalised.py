"""Fit any predictor to any family, and shrink its coefficients by marginal likelihood."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Generic, Protocol, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.data.rows import Rows
from edfsemi.families.links import unbounded_link
from edfsemi.learners.bounds import bounded, resolvable_bounds
from edfsemi.learners.glm.newton import MOST_HALVINGS, cautious_working, means, null_predictor, total_deviance
from edfsemi.learners.leave_one_out import LooModel, loo_shifts
from edfsemi.learners.shrinkage import Prior, estimate_dispersion, posterior
from edfsemi.learners.spline.dictionary import row_blocks
from edfsemi.nuisance.protocols import Model, Task

_MOST_STEPS = 30
_ROUNDING = 1e-5  # of a Gram matrix in single precision, relative to its diagonal
_STALE = 0.2


class Predictor(Protocol):
    """A function of coefficients and rows, in typical effects: 1 on a log or logit scale, or else the outcome's SD."""

    @property
    def linear(self) -> bool:
        """Whether it is linear in the coefficients."""

    def inputs(self, rows: Rows) -> Array:
        """All that it needs of some rows, with a column for each."""

    def __call__(self, coefficients: Array, inputs: Array) -> Array: ...

    def jacobian(self, coefficients: Array, inputs: Array) -> Array:
        """Its slope in each coefficient, as rows."""

    def at(self, coefficients: Array, rows: Rows, at: Array) -> Array:
        """A column of its values for each of these treatments."""


P = TypeVar("P", bound=Predictor)


class PenalisedFit(Generic[P]):
    """Alternates Gauss-Newton steps for the coefficients with MacKay's updates of their prior variances.

    Rows are worked a block at a time, and in single precision, whose rounding is far below any fit's error.
    The predictor is added to that of the average outcome, or of the rows' own ``start`` means.
    """

    def __init__(
        self, task: Task, predictor: P, prior: Prior, coefficients: Array | None = None, start: Array | None = None
    ) -> None:
        likelihood = task.likelihood
        self.task, self.likelihood = task, likelihood
        self.link = unbounded_link(*likelihood.family.mean_range)
        self.offset = null_predictor(likelihood, self.link) if start is None else self.link(start)
        self.unit = 1.0 if np.isfinite(likelihood.family.mean_range).any() else float(np.std(likelihood.y)) or 1.0
        self.df, self.tuning_df = 1.0, 0.0
        self.damping = 0.0 if predictor.linear else 1.0
        self.restart(task, predictor, prior, np.zeros(len(prior.group)) if coefficients is None else coefficients)

    def restart(self, task: Task, predictor: P, prior: Prior, coefficients: Array) -> None:
        """Go on with other rows, or with another predictor."""
        if task is not self.task:
            self.task, self.likelihood = task, task.likelihood
        self.predictor, self.prior, self.coefficients = predictor, prior, coefficients
        self._inputs: WeakKeyDictionary[Rows, Array] = WeakKeyDictionary()
        self._gram: tuple[Array, Array] | None = None  # with the weights that it was made with
        self.eta = self._eta(coefficients)

    def _blocks(self) -> Iterator[tuple[slice, Array]]:
        for block, rows in row_blocks(self.task):
            if rows not in self._inputs:
                self._inputs[rows] = self.predictor.inputs(rows)
            yield block, self._inputs[rows]

    def _eta(self, coefficients: Array) -> Array:
        rounded = coefficients.astype(np.float32)
        values = np.concatenate([self.predictor(rounded, inputs) for _, inputs in self._blocks()], dtype=float)
        return self.offset + self.unit * values

    def _jacobians(self) -> Iterator[tuple[slice, Array]]:
        rounded = self.coefficients.astype(np.float32)
        return ((block, self.predictor.jacobian(rounded, inputs)) for block, inputs in self._blocks())

    def deviance(self) -> float:
        """Of the rows that it is fitted to. It is not finite after a step that overflows."""
        with np.errstate(all="ignore"):
            return total_deviance(self.eta, self.likelihood, self.link)

    def working(self) -> tuple[Array, Array, float]:
        """Each row's score and information for the predictor, over the dispersion; and that dispersion."""
        score, weight = cautious_working(self.eta, self.likelihood, self.link)
        dispersion = estimate_dispersion(self.task, score, weight, self.df, self.likelihood.weights)
        dispersion = max(dispersion, 1e-9 * self.unit**2 * weight.mean())
        return score * (self.unit / dispersion), weight * (self.unit**2 / dispersion), dispersion

    def _derivatives(self, score: Array, weight: Array) -> tuple[Array, Array, Array]:
        """The coefficients' score and information, and the rows' weights in that information.

        It is costly, so a linear predictor's is kept for as long as the weights keep their proportions.
        """
        size, score = weight.mean(), score.astype(np.float32)
        shape, kept = np.maximum(weight / size, 1e-20), self._gram if self.predictor.linear else None
        if kept is not None and np.abs(shape / kept[1] - 1).max() < _STALE:
            gradient = np.sum([jacobian @ score[block] for block, jacobian in self._jacobians()], axis=0, dtype=float)
            return gradient, size * kept[0], size * kept[1]
        width, root = len(self.coefficients), np.sqrt(shape, dtype=np.float32)
        gradient, gram = np.zeros(width), np.zeros((width, width))
        for block, jacobian in self._jacobians():
            rooted = jacobian * root[block]
            gradient += jacobian @ score[block]
            gram += rooted @ rooted.T
        gram.flat[:: width + 1] *= 1 + _ROUNDING  # so that collinear columns leave it positive definite
        self._gram = gram, shape
        return gradient, size * gram, size * shape

    def step(self, learning: bool = True) -> float:
        """Update the coefficients and, if ``learning``, the prior. Returns the squared move, in standard errors."""
        score, weight, dispersion = self.working()
        gradient, information, _ = self._derivatives(score, weight)
        information.flat[:: len(gradient) + 1] += self.damping
        target = gradient + information @ self.coefficients
        for _ in range(2 if learning and self.predictor.linear else 1):
            sd = self.prior.sd
            solve, each = posterior(information, sd)
            proposal, df = solve(target), self.prior.by_group(each)
            if learning:
                self.prior = self.prior.updated(proposal, df)
        self.df, self.tuning_df = max(df.sum(), 1), self.prior.tuning_df(df)

        def loss(coefficients: Array, eta: Array) -> float:
            return total_deviance(eta, self.likelihood, self.link) / dispersion + np.sum((coefficients / sd) ** 2)

        start, before = self.eta, loss(self.coefficients, self.eta)
        for halvings in range(MOST_HALVINGS):
            trial = self.coefficients + 0.5**halvings * (proposal - self.coefficients)
            with np.errstate(all="ignore"):  # a step that is too long may overflow, and is then refused
                eta = self._eta(trial)
                lower = loss(trial, eta) <= before + 1e-3
            if lower:
                self.coefficients, self.eta = trial, eta
                break
        if not self.predictor.linear:  # Levenberg and Marquardt's rule
            self.damping = 4 * self.damping + 1 if halvings else self.damping / 3
        return float(weight @ ((self.eta - start) / self.unit) ** 2)

    def settle(self, warm_up: int = 0) -> None:
        """Step until the fit moves by less than a standard error. The prior is held for the first few steps."""
        for step in range(_MOST_STEPS):
            if self.step(step >= warm_up) < 0.5 + 0.02 * self.df and step >= 2 * warm_up:
                break

    def reweigh(self) -> None:
        """Keep rows with large means from dictating the fit, where the model's error outweighs their noise.

        An error of variance ``s2`` in the linear predictor adds ``s2 * information`` to a squared Pearson
        residual. Where that slope is evident, rows are weighted for both parts. The remainder counts every
        row's error alike, so this lowers it.
        """
        given = self.task.likelihood
        mu = means(self.eta, given, self.link)
        information = 1 / (given.family.variance(mu) * self.link.derivative(mu) ** 2)
        pearson = given.precision(mu) * (given.y - mu) ** 2
        centred, self.likelihood = information - information.mean(), given
        varies = centred.std() > 1e-6 * information.mean()
        if varies and centred @ pearson > 2 * np.linalg.norm(centred * (pearson - pearson.mean())):
            slope = centred @ pearson / (centred @ centred)
            excess = slope / max(pearson.mean() - slope * information.mean(), 0.2 * pearson.mean())
            self.likelihood = replace(given, weights=given.weights / (1 + excess * information))

    def model(self, least_optimism: float = 1.0, start: Model | None = None) -> LooModel:
        """The fit as it stands. Leaving a row out moves it at least ``least_optimism`` times as far as its tangent.

        A fit from ``start`` means needs the model that gives them for other rows.
        """
        predictor, coefficients = self.predictor, self.coefficients.astype(np.float32)
        link, offset, unit, bounds = self.link, self.offset, self.unit, resolvable_bounds(self.task)
        optimism, predict_start = max(1 + self.tuning_df / self.df, least_optimism), start.predict if start else None

        def predict(rows: Rows, at: Array | None) -> Array:
            if at is None:
                values = predictor(coefficients, predictor.inputs(rows))
            else:
                values = predictor.at(coefficients, rows, at)
            base = link(predict_start(rows, at)) if predict_start else offset
            return link.inverse(base + unit * values.astype(float))

        def loo() -> Array:
            score, weight, _ = self.working()
            _, information, weight = self._derivatives(score, weight)
            shifts = loo_shifts(self.task, self._jacobians, score, weight, information, self.prior.sd)
            return bounds.clip(link.inverse(self.eta + optimism * unit * shifts))

        return bounded(LooModel(predict, loo=loo, df=optimism * self.df), bounds, link.inverse(self.eta))
