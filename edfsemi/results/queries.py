"""Answer questions from a record. Every answer is a function of some groups' coefficients."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import one_blas_thread
from edfsemi.errors import EdfsemiError, EdfsemiWarning, TargetingWarning, require_choice
from edfsemi.families import Link, get_link
from edfsemi.results.diagnostics import edges, remainder
from edfsemi.results.estimate import Estimate
from edfsemi.results.inference import Uncertainty
from edfsemi.results.questions import Group, Question, question_index, require_rows, value_text
from edfsemi.results.record import Record
from edfsemi.results.report.wording import METHODS, Asked, title
from edfsemi.semiparametric.estimators import Solution, one_step, plug_in
from edfsemi.semiparametric.inference import joint_covariance
from edfsemi.semiparametric.tables import Tables
from edfsemi.semiparametric.targeting import fluctuate, targeted_solution

_RATIOS = {"ratio": "log", "odds_ratio": "logit"}


@dataclass(frozen=True)
class Estimator:
    """How to estimate: on which scale, by which method, and whether to subtract the remainder."""

    scale: str = "link"
    method: str = "onestep"
    subtract_remainder: bool = False


Answer = tuple[Estimate, list[EdfsemiWarning]]


class Queries:
    """Works out coefficients, and keeps those for the whole sample, which most questions share."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self._kept: dict[Estimator, tuple[Array, Array, Uncertainty]] = {}

    @cached_property
    def structure(self) -> remainder.Structure:
        return remainder.Structure(self.record)

    def means(self, questions: list[Question], by: str | None, estimator: Estimator) -> Answer:
        """The curve at each question's treatment value."""
        require_choice("scale", estimator.scale, ("link", "response"))
        title = self._title("means", estimator)
        estimate, notes = self._linear(questions, by, estimator, self.record.basis, title)
        return replace(estimate, _has_null=False), notes

    def slopes(self, questions: list[Question], by: str | None, estimator: Estimator) -> Answer:
        """The curve's derivative at each question's dose."""
        require_choice("scale", estimator.scale, ("link", "response"))
        sieve, name = self.record.sieve, self.record.labels.treatment
        if sieve is None:
            raise EdfsemiError(
                f"{name!r} is discrete, so it has no slopes. Use effect(), or treatment_type='continuous'."
            )
        if sieve.degree == 0:
            raise EdfsemiError("A sieve of degree 0 is a step function, and has no slopes.")
        title = self._title("slopes", estimator)
        return self._linear(questions, by, estimator, sieve.derivative, title)

    def coefficients(self, groups: list[Group], by: str | None, estimator: Estimator) -> Answer:
        """``beta`` itself."""
        require_choice("scale", estimator.scale, ("link", "response"))
        identity = np.eye(self.record.basis.dimension)
        questions = [Question(group, k) for group in groups for k in range(len(identity))]
        title = self._title("sieve_coefficients", estimator)
        estimate, notes = self._linear(questions, by, estimator, lambda k: identity[k], title)
        if self.record.sieve is not None:
            numbers = pd.RangeIndex(len(identity), name="basis")
            both = pd.MultiIndex.from_product([[group.label for group in groups], numbers], names=[by, "basis"])
            estimate = replace(estimate, _index=numbers if by is None else both)
        return replace(estimate, _has_null=False), notes

    def effects(self, questions: list[Question], by: str | None, estimator: Estimator, population: str) -> Answer:
        """Each question's value against its reference."""
        scale, family = estimator.scale, self.record.family
        require_choice("scale", scale, ("link", "difference", "ratio", "odds_ratio"))
        if scale == "odds_ratio" and family.mean_range != (0, 1):
            raise EdfsemiError(f"An odds ratio compares probabilities, and has no meaning for {family.name} outcomes.")
        title = self._title("effect", estimator, "" if population == "all" else f"among the {population}")
        estimator = replace(estimator, scale="link" if scale == "link" else "response")
        link = get_link(_RATIOS[scale]) if scale in _RATIOS else None
        return self._linear(questions, by, estimator, self.record.basis, title, link)

    @one_blas_thread()
    def _linear(
        self,
        questions: list[Question],
        by: str | None,
        estimator: Estimator,
        rows: Callable[[Array], Array],
        title: str,
        ratio: Link | None = None,
    ) -> Answer:
        """``rows(at) @ beta``, less the same at the reference; with ``ratio``, each through that link first."""
        record = self.record
        self._check(estimator)
        require_rows(record, questions, by)
        link = self._link(estimator.scale)
        notes = edges.before_query(record, questions, link, ratio)
        groups = list(dict.fromkeys(question.group for question in questions))
        beta, score, uncertainty = self._coefficients(groups, estimator)

        def side(values: list[float]) -> tuple[Array, Array]:
            placed = [question.group is group for question in questions for group in groups]
            matrix = np.reshape(placed, (len(questions), -1, 1)) * rows(np.array(values))[:, None, :]
            matrix = matrix.reshape(len(questions), -1)
            if ratio is None:
                return matrix @ beta, matrix
            means = self._within(matrix @ beta, values, ratio)
            return ratio(means), ratio.derivative(means)[:, None] * matrix

        values, jacobian = side([question.at for question in questions])
        if questions[0].reference is not None:
            base, base_jacobian = side([question.reference or 0 for question in questions])
            values, jacobian = values - base, jacobian - base_jacobian
        index = question_index(record, questions, by)
        estimate = Estimate(values, jacobian, uncertainty, index, title, _is_ratio=ratio is not None)

        if estimator.method in ("tmle", "treg"):
            notes += _targeting_notes(jacobian @ score, estimate, estimator.method)
        if estimator.scale == "link" and estimator.method != "plugin" and not estimator.subtract_remainder:
            notes += remainder.notes(self.structure.table(estimate, groups))
        return estimate, notes

    def score_gap(self, estimator: Estimator) -> Array:
        """How far each coefficient is from solving the score equation."""
        self._check(estimator)
        return self._coefficients([Group()], estimator)[1]

    def _check(self, estimator: Estimator) -> None:
        require_choice("method", estimator.method, METHODS)
        if estimator.method == "treg" and not self.record.fluctuated:
            why = (
                "The network's fluctuation does not weight for missing outcomes."
                if self.record.first.rho is not None
                else "It needs the shared network: outcome_model='net' and treatment_model='net'."
            )
            raise EdfsemiError(f"method='treg' is not available. {why} method='tmle' targets any model.")
        if estimator.subtract_remainder and estimator.method != "onestep":
            raise EdfsemiError("subtract_remainder corrects the one-step estimator, and no other method.")

    def _link(self, scale: str) -> Link:
        return self.record.link if scale == "link" else get_link("identity")

    def _coefficients(self, groups: list[Group], estimator: Estimator) -> tuple[Array, Array, Uncertainty]:
        """The groups' coefficients end to end, averaged over repeats; their scores; and their uncertainty."""
        everyone = len(groups) == 1 and groups[0].is_everyone
        if everyone and estimator in self._kept:
            return self._kept[estimator]
        record = self.record
        repeats = record.fluctuated if estimator.method == "treg" else record.repeats
        estimates, scores = [], []
        influence: list[Array] = []
        for count, tables in enumerate(repeats):
            solutions = [self._solve(tables, group, estimator) for group in groups]
            estimates.append(np.concatenate([solution.estimate for solution in solutions]))
            scores.append(np.concatenate([solution.score for solution in solutions]))
            latest = [solution.influence for solution in solutions]
            influence = [(count * mean + new) / (count + 1) for mean, new in zip(influence, latest)] or latest
        beta = np.mean(estimates, axis=0)
        spread = (estimates - beta).T @ (estimates - beta) / len(repeats)
        cov = joint_covariance(influence, record.cluster) + spread
        result = (beta, np.mean(scores, axis=0), Uncertainty(influence, cov, spread, self._df(groups), record.rows))
        if everyone:
            self._kept[estimator] = result
        return result

    def _solve(self, tables: Tables, group: Group, estimator: Estimator) -> Solution:
        link, family, population = self._link(estimator.scale), self.record.family, group.population(tables)
        if estimator.method == "plugin":
            return plug_in(tables, link, population)
        if estimator.method == "tmle":
            before, tables = tables, fluctuate(tables, link, family, population)
            if link.name != "identity":
                edges.require_finite_fluctuation(self.record, before, tables)
        if estimator.method in ("tmle", "treg"):
            return targeted_solution(tables, link, family, population)
        solution = one_step(tables, link, population)
        if not estimator.subtract_remainder or estimator.scale != "link":
            return solution
        bias = remainder.by_variance_function(self.record, tables, population)
        if bias is None:
            raise EdfsemiError(remainder.why_no_bound(self.record))
        return replace(
            solution, estimate=solution.estimate - bias.estimate, influence=solution.influence - bias.influence
        )

    def _df(self, groups: list[Group]) -> float:
        """Clusters less one, in the smallest subgroup. A level's few clusters count as half of a balanced design."""
        record = self.record
        if record.cluster is None:
            return np.inf
        counts = []
        for rows in (slice(None) if group.mask is None else group.mask for group in groups):
            by_level = record.clusters_by_level(rows)
            counts += [np.count_nonzero(np.bincount(record.cluster[rows])), 2 * by_level[by_level > 0].min()]
        return float(min(counts) - 1)

    def _within(self, means: Array, values: list[float], ratio: Link) -> Array:
        outside = np.flatnonzero((means <= ratio.domain[0]) | (means >= ratio.domain[1]))
        if len(outside):
            where = f"{self.record.labels.treatment} = {value_text(self.record, values[outside[0]])}"
            signed = self.record.family.mean_range[0] < 0
            raise EdfsemiError(
                f"The estimated mean at {where} is {means[outside[0]]:.4g}, so this ratio is not defined. Use "
                "scale='difference'" + ("." if signed else ", or method='tmle', which keeps means in range.")
            )
        return means

    def _title(self, query: str, estimator: Estimator, detail: str = "") -> str:
        self._check(estimator)
        asked = Asked(query, estimator.scale, estimator.method, detail, estimator.subtract_remainder)
        return title(asked, self.record.labels, self.record.link.name)


def _targeting_notes(gap: Array, estimate: Estimate, method: str) -> list[EdfsemiWarning]:
    se = estimate.bse.to_numpy()
    worst = float(np.max(np.abs(gap) / np.where(se > 0, se, np.inf)))
    if worst <= 0.25:
        return []
    way_out = "method='tmle' solves it" if method == "treg" else "Check overlap(), and the number of events"
    return [
        TargetingWarning(
            f"The {METHODS[method]} estimate is {worst:.2g} standard errors from solving its score equation, "
            f"so its interval may not cover. {way_out}."
        )
    ]
