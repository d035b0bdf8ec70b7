"""A penalised spline GLM that finds its own curves and interactions."""

from dataclasses import dataclass, replace

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.data.rows import Rows
from edfsemi.errors import EdfsemiError, require_count
from edfsemi.families.links import unbounded_link
from edfsemi.learners.glm.newton import means, null_predictor, working
from edfsemi.learners.shrinkage import posterior, predictor_variance, score_dispersion
from edfsemi.learners.spline.dictionary import MOST_VARIABLES, Dictionary, Term, products
from edfsemi.nuisance.protocols import Model, Task
from edfsemi.nuisance.treatment_models import treatment_by_regression

_ROUNDS = 6
_TERMS_A_ROUND = 10
_MOST_COLUMNS = 400


@dataclass(frozen=True)
class Spline:
    """A penalised spline GLM of the formula's variables: the model named ``"spline"``.

    It starts from linear terms, then adds the curves, treatment-by-covariate terms and other interactions
    for which its residuals give evidence. Each term's smoothness is chosen by marginal likelihood.

    Parameters
    ----------
    interactions : int
        The most variables in one term, the treatment included: from 1 (additive) to 4.
    """

    interactions: int = MOST_VARIABLES
    label = "spline"
    shrunken = True

    def __post_init__(self) -> None:
        require_count("interactions", self.interactions)
        if self.interactions > MOST_VARIABLES:
            raise EdfsemiError(f"interactions must be {MOST_VARIABLES} or fewer; got {self.interactions}.")

    def fit_outcome(self, task: Task) -> Model:
        return task.once(self, lambda: self._grow(task))

    def fit_treatment(self, task: Task) -> Model:
        return treatment_by_regression(self, task, SPREAD)

    def _grow(self, task: Task) -> Model:
        fit = _PenalisedFit(task, Dictionary.of(task))
        fit.step()
        for _ in range(_ROUNDS):
            fit.reweigh()
            fit.step()
            if not fit.add_terms(self.interactions):
                break
            fit.step()
        for _ in range(20):
            if fit.step() < 0.5:
                break
        return fit.model()


SPREAD = Spline(interactions=2)  # the model of a dose's spread about any learner's prediction of it


class _PenalisedFit:
    """Alternates Newton steps for the coefficients with fixed-point updates of each term's prior variance."""

    def __init__(self, task: Task, dictionary: Dictionary) -> None:
        self.given = self.likelihood = task.likelihood
        self.dictionary = dictionary
        self.link = unbounded_link(*self.likelihood.family.mean_range)
        self.table = dictionary.table(task.rows)
        n = len(task.rows)
        self.groups = task.groups
        self.offset = null_predictor(self.likelihood, self.link)
        self.eta = np.full(n, self.offset)
        self.widest = 25 * predictor_variance(self.likelihood)  # five typical effects are the most to expect

        self.terms: list[Term] = []
        self.columns, self.coefficients, self.variances = np.empty((0, n)), np.empty(0), np.empty(0)
        self.freedom = 1.0
        linear = [(term, self.widest / 250) for term in dictionary.linear_terms(n)]
        self._append([(dictionary.fixed_term(), self.widest), *linear])

    def _append(self, entering: list[tuple[Term, float]]) -> None:
        terms = [term for term, _ in entering]
        self.terms += terms
        self.columns = np.vstack([self.columns, *(term.columns(self.table) for term in terms)])
        self.coefficients = np.append(self.coefficients, np.zeros(len(self.columns) - len(self.coefficients)))
        self.variances = np.append(self.variances, [variance for _, variance in entering])

    def _working(self) -> tuple[Array, Array, float]:
        """Scores and information, both divided by the dispersion; and that dispersion."""
        score, weight = working(self.eta, self.likelihood, self.link)
        dispersion = score_dispersion(score, weight, self.freedom, self.columns, self.groups)
        dispersion = max(dispersion, 1e-10 * self.widest * weight.mean())
        return score / dispersion, weight / dispersion, dispersion

    def reweigh(self) -> None:
        """Keep rows with large means from dictating the fit, where the model's error outweighs their noise.

        An error of variance ``s2`` in the linear predictor adds ``s2 * information`` to a squared Pearson
        residual. Where that slope is evident, rows are weighted for both parts. The remainder counts every
        row's error alike, so this lowers it.
        """
        given = self.given
        mu = means(self.eta, given, self.link)
        information = 1 / (given.family.variance(mu) * self.link.derivative(mu) ** 2)
        pearson = given.precision(mu) * (given.y - mu) ** 2
        excess, centred = 0.0, information - information.mean()
        if centred.std() > 1e-6 * information.mean():
            slope = centred @ pearson / (centred @ centred)
            if centred @ pearson > 2 * np.linalg.norm(centred * (pearson - pearson.mean())):
                excess = slope / max(pearson.mean() - slope * information.mean(), 0.2 * pearson.mean())
        self.likelihood = replace(given, weights=given.weights / (1 + excess * information))

    def step(self) -> float:
        """Update the prior variances and the coefficients. Returns the squared move, in standard errors."""
        score, weight, dispersion = self._working()
        rooted = self.columns * np.sqrt(weight)
        information = rooted @ rooted.T
        target = self.columns @ score + information @ self.coefficients
        prior = np.concatenate([term.prior for term in self.terms])
        owner = np.repeat(np.arange(len(self.terms)), [len(term.prior) for term in self.terms])

        for _ in range(2):
            spread = np.sqrt(self.variances[owner] * prior)
            solve, each = posterior(information, spread)
            proposal, freedom = solve(target), np.bincount(owner, each)
            updated = np.bincount(owner, proposal**2 / prior) / np.maximum(freedom, 1e-12)
            self.variances[1:] = np.clip(updated, 1e-14 * self.widest, self.widest)[1:]

        def loss(coefficients: Array, eta: Array) -> float:
            deviance = self.likelihood.deviance(means(eta, self.likelihood, self.link)).sum()
            return float(deviance / dispersion + np.sum((coefficients / spread) ** 2))

        move, before = proposal - self.coefficients, loss(self.coefficients, self.eta)
        shift = move @ self.columns
        for length in 0.5 ** np.arange(20):
            if loss(self.coefficients + length * move, self.eta + length * shift) <= before:
                self.coefficients, self.eta = self.coefficients + length * move, self.eta + length * shift
                break
        self.freedom = float(freedom.sum())
        # Straight lines stay, since a later term may bring out their effect and the search does not offer them.
        self._keep((freedom > 0.05) | [not term.variables for term in self.terms], owner)
        return float(weight @ shift**2)

    def _keep(self, kept: Array, owner: Array) -> None:
        if not kept.all():
            self.terms = [term for term, keep in zip(self.terms, kept) if keep]
            self.variances = self.variances[kept]
            self.columns, self.coefficients = self.columns[kept[owner]], self.coefficients[kept[owner]]
            self.eta = self.offset + self.coefficients @ self.columns

    def add_terms(self, interactions: int) -> bool:
        """Add the best-supported new terms, and say whether there were any."""
        score, weight, _ = self._working()
        found = self.dictionary.candidates(self.terms, self.table, score, weight)
        found = [(term, variance) for term, variance in found if len(term.variables) <= interactions]
        room = min(_MOST_COLUMNS, len(score) // 2) - sum(len(term.prior) for term in self.terms if term.variables)
        fitting = int(np.sum(np.cumsum([len(term.prior) for term, _ in found[:_TERMS_A_ROUND]]) <= room))
        if fitting:
            self._append(found[:fitting])
        return fitting > 0

    def model(self) -> Model:
        """The fit as it stands."""
        dictionary, coefficients, offset, link = self.dictionary, self.coefficients, self.offset, self.link
        factors = np.vstack([term.factors for term in self.terms])
        bounds = self.given.resolvable_range()

        def predict(rows: Rows, at: Array | None) -> Array:
            table = dictionary.table(rows)
            if at is None:
                return np.clip(link.inverse(offset + coefficients @ products(table, factors)), *bounds)
            # The predictor is linear in the treatment's functions: find each row's coefficients for them once.
            own = np.append(0, dictionary.functions(0))
            is_own = np.isin(factors, own)
            which = np.where(is_own[:, 0], factors[:, 0], 0)[:, None] == own
            by_function = products(table, np.where(is_own, 0, factors)).T @ (which * coefficients[:, None])
            eta = by_function @ np.vstack([np.ones(len(at)), dictionary.margins[0].evaluate(at)])
            return np.clip(link.inverse(offset + eta), *bounds)

        return Model(predict)
