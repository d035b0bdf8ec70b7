"""Fit a sum of terms to any family, and shrink each term by marginal likelihood."""

from dataclasses import replace

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.data.rows import Rows
from edfsemi.families.links import unbounded_link
from edfsemi.learners.edges import widest_range
from edfsemi.learners.glm.newton import cautious_working, means, null_predictor, total_deviance
from edfsemi.learners.held_out import SelfJudged, deletion_shifts, row_blocks
from edfsemi.learners.shrinkage import LEAST_FREEDOM, WIDEST, Noise, posterior, predictor_variance, tuning_freedom
from edfsemi.learners.spline.terms import Functions, Term, products
from edfsemi.nuisance.protocols import Task


class PenalisedFit:
    """Alternates Newton steps for the coefficients with fixed-point updates of each term's prior variance.

    It starts with one term that is never shrunk. The columns of a small task are kept. Those of a large one are made
    a block at a time, so that they take no more memory as the rows grow.
    """

    def __init__(self, task: Task, functions: Functions, fixed: Term) -> None:
        self.functions = functions
        self.link = unbounded_link(*task.likelihood.family.mean_range)
        self.offset = null_predictor(task.likelihood, self.link)
        self.typical = predictor_variance(task.likelihood)
        self.terms, self.factors, self.variances = [fixed], fixed.factors, np.array([WIDEST * self.typical])
        self.coefficients = np.zeros(len(fixed.prior))
        self.freedom: Array = np.ones(1)  # of each term
        self.move_to(task)

    def move_to(self, task: Task) -> None:
        """Go on from the fit as it stands, with other rows."""
        self.task, self.likelihood, self.noise = task, task.likelihood, Noise.of(task)
        self.blocks = row_blocks(len(task.rows))
        self._table = self.functions.table(task.rows) if len(self.blocks) == 1 else None
        self._columns = None if self._table is None else products(self._table, self.factors)
        self._gram: tuple[Array, Array] | None = None
        self.eta = self.offset + self._times(self.coefficients)

    def table(self, rows: slice) -> Array:
        """The functions on one of the ``blocks``."""
        return self.functions.table(self.task.rows.take(rows)) if self._table is None else self._table

    def columns(self, rows: slice) -> Array:
        """The terms' columns, as rows, on one of the ``blocks``."""
        return products(self.table(rows), self.factors) if self._columns is None else self._columns

    def _times(self, coefficients: Array) -> Array:
        return np.concatenate([coefficients @ self.columns(rows) for rows in self.blocks])

    def append(self, entering: list[tuple[Term, float]]) -> None:
        """Add terms, each with a prior variance to start from."""
        if not entering:
            return
        factors = np.vstack([term.factors for term, _ in entering])
        self.terms += [term for term, _ in entering]
        self.factors, self._gram = np.vstack([self.factors, factors]), None
        self.coefficients = np.append(self.coefficients, np.zeros(len(factors)))
        self.variances = np.append(self.variances, [variance for _, variance in entering])
        if self._table is not None and self._columns is not None:
            self._columns = np.vstack([self._columns, products(self._table, factors)])

    def working(self) -> tuple[Array, Array, float]:
        """Each row's score and information, and the dispersion that both are to be divided by."""
        score, weight = cautious_working(self.eta, self.likelihood, self.link)
        dispersion = self.noise.dispersion(score, weight, self.likelihood.weights, self.freedom.sum())
        return score, weight, max(dispersion, 1e-9 * self.typical * weight.mean())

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

    def _derivatives(self, score: Array, weight: Array) -> tuple[Array, Array]:
        """The coefficients' score and information. The costly second is kept while the weights hardly change."""
        if self._gram is not None and np.abs(weight / self._gram[0] - 1).max() < 0.2:
            return sum(self.columns(rows) @ score[rows] for rows in self.blocks), self._gram[1]  # type: ignore[return-value]
        gradient, information = np.zeros(len(self.factors)), np.zeros((len(self.factors),) * 2)
        for rows in self.blocks:
            columns = self.columns(rows)
            rooted = columns * np.sqrt(weight[rows])
            gradient += columns @ score[rows]
            information += rooted @ rooted.T
        self._gram = np.maximum(weight, 1e-300), information
        return gradient, information

    def _spread(self) -> Array:
        return np.sqrt(np.concatenate([variance * term.prior for variance, term in zip(self.variances, self.terms)]))

    def step(self) -> float:
        """Update the prior variances and the coefficients. Returns the squared move, in standard errors."""
        score, weight, dispersion = self.working()
        gradient, information = (part / dispersion for part in self._derivatives(score, weight))
        target = gradient + information @ self.coefficients
        prior = np.concatenate([term.prior for term in self.terms])
        owner = np.repeat(np.arange(len(self.terms)), [len(term.prior) for term in self.terms])

        for _ in range(2):
            spread = np.sqrt(self.variances[owner] * prior)
            solve, each = posterior(information, spread)
            proposal, self.freedom = solve(target), np.bincount(owner, each)
            updated = np.bincount(owner, proposal**2 / prior) / np.maximum(self.freedom, 1e-12)
            self.variances[1:] = np.clip(updated, 1e-13 * self.typical, WIDEST * self.typical)[1:]

        def loss(coefficients: Array, eta: Array) -> float:
            deviance = total_deviance(eta, self.likelihood, self.link)
            return float(deviance / dispersion + np.sum((coefficients / spread) ** 2))

        move, before = proposal - self.coefficients, loss(self.coefficients, self.eta)
        shift = self._times(move)
        for length in 0.5 ** np.arange(20):
            with np.errstate(all="ignore"):  # a step that is too long may overflow, and is then refused
                lower = loss(self.coefficients + length * move, self.eta + length * shift) <= before
            if lower:
                self.coefficients, self.eta = self.coefficients + length * move, self.eta + length * shift
                break
        if length == 1:  # after a short step, a term that has lost its freedom may still have large coefficients
            self._keep((self.freedom > LEAST_FREEDOM) | [not term.variables for term in self.terms], owner)
        return float(weight @ shift**2 / dispersion)

    def settle(self, most_steps: int = 12) -> None:
        """Step until the fit moves by less than a standard error."""
        for _ in range(most_steps):
            if self.step() < 0.5 + 0.02 * self.freedom.sum():
                break

    def _keep(self, kept: Array, owner: Array) -> None:
        if kept.all():
            return
        self.terms = [term for term, keep in zip(self.terms, kept) if keep]
        self.variances, self.freedom, kept = self.variances[kept], self.freedom[kept], kept[owner]
        self.factors, self.coefficients = self.factors[kept], self.coefficients[kept]
        self._columns = None if self._columns is None else self._columns[kept]
        self._gram = None if self._gram is None else (self._gram[0], self._gram[1][np.ix_(kept, kept)])
        self.eta = self.offset + self._times(self.coefficients)

    def model(self) -> SelfJudged:
        """The fit as it stands."""
        functions, factors, coefficients = self.functions, self.factors, self.coefficients
        link, offset, bounds = self.link, self.offset, widest_range(self.task)
        freedom = max(self.freedom.sum(), 1)
        tuning = tuning_freedom(self.freedom[1:], np.array([len(term.prior) for term in self.terms[1:]]))

        def predict(rows: Rows, at: Array | None) -> Array:
            return np.clip(link.inverse(offset + functions.predictor(factors, coefficients, rows, at)), *bounds)

        def held_out() -> Array:
            score, weight, dispersion = self.working()
            # A Gram matrix from other weights could put a leverage above 1.
            current = self._gram is not None and np.allclose(self._gram[0], weight, rtol=1e-9, atol=0)
            information = self._gram[1] / dispersion if self._gram is not None and current else None
            scaled = score / dispersion, weight / dispersion
            shifts = deletion_shifts(self.task, self.columns, *scaled, self._spread(), information)
            with np.errstate(over="ignore"):
                return np.clip(link.inverse(self.eta + (1 + tuning / freedom) * shifts), *bounds)

        return SelfJudged(predict, held_out=held_out, freedom=freedom + tuning)
