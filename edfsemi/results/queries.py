"""Turn questions into estimates. Every answer is a function of some groups' coefficients."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import one_blas_thread
from edfsemi.errors import EdfsemiError, EdfsemiWarning, TargetingWarning, require_choice, warn
from edfsemi.families import Link, get_link
from edfsemi.results import solver
from edfsemi.results.blocks import in_one_of
from edfsemi.results.diagnostics import edges, few_rows, overlap, remainder
from edfsemi.results.estimate import Estimate
from edfsemi.results.questions import Group, Question, groups_of, question_index, require_rows, value_text, with_groups
from edfsemi.results.report.wording import METHODS, Asked, title
from edfsemi.results.solver import Coefficients, Estimand, Estimator, Solver

EFFECT_SCALES = ("link", "difference", "ratio", "odds_ratio")
_RATIOS = {"ratio": "log", "odds_ratio": "logit"}


class Queries:
    """Checks a question, has it solved, labels the answer, and warns about it."""

    def __init__(self, solver: Solver) -> None:
        self.record, self.solver = solver.record, solver

    @cached_property
    def structure(self) -> remainder.Structure:
        return remainder.Structure(self.record)

    def means(self, questions: list[Question], by: str | None, estimator: Estimator) -> Estimate:
        """The curve at each question's treatment value."""
        require_choice("scale", estimator.scale, ("link", "response"))
        estimate = self._on_curve("means", questions, by, estimator, self.record.basis)
        if estimator.scale == "response" and self.record.corrects_small_samples:
            estimate = replace(estimate, _range=self.record.family.mean_range)
            for note in edges.outside_range(self.record, estimate._values):
                warn(note)
        return replace(estimate, _has_null=False)

    def slopes(self, questions: list[Question], by: str | None, estimator: Estimator) -> Estimate:
        """The curve's derivative at each question's dose."""
        require_choice("scale", estimator.scale, ("link", "response"))
        sieve, name = self.record.sieve, self.record.labels.treatment
        if sieve is None:
            raise EdfsemiError(
                f"{name!r} is discrete, so it has no slopes. Use effect(), or treatment_type='continuous'."
            )
        if sieve.degree == 0:
            raise EdfsemiError("A sieve of degree 0 is a step function, and has no slopes.")
        return self._on_curve("slopes", questions, by, estimator, sieve.derivative)

    def coefficients(self, groups: list[Group], by: str | None, estimator: Estimator) -> Estimate:
        """``beta`` itself."""
        require_choice("scale", estimator.scale, ("link", "response"))
        identity = np.eye(self.record.basis.dimension)
        questions = [Question(group, k) for group in groups for k in range(len(identity))]
        estimate = self._on_curve("sieve_coefficients", questions, by, estimator, lambda k: identity[k])
        if self.record.sieve is not None:
            numbers = pd.RangeIndex(len(identity), name="basis")
            estimate = replace(estimate, _index=with_groups(numbers, groups, by), _along=None)
        return replace(estimate, _has_null=False)

    def effects(self, questions: list[Question], by: str | None, estimator: Estimator, among: str = "") -> Estimate:
        """Each question's value against its reference. ``among`` names the population."""
        require_choice("scale", estimator.scale, EFFECT_SCALES)
        return self._on_curve("effect", questions, by, estimator, self.record.basis, among)

    @one_blas_thread()
    def others(
        self,
        query: str,
        estimands: Sequence[Estimand],
        labels: pd.Index | None,
        groups: list[Group],
        by: str | None,
        estimator: Estimator,
        *,
        detail: str = "",
        paired: bool = False,
        questions: Sequence[Question] = (),
    ) -> Estimate:
        """Estimands other than the curve. With ``paired``, each has two means, which are compared."""
        ratio, solved_on = self._scales(estimator)
        found = self._solve(
            [(each, group) for group in groups for each in estimands], list(questions), by, solved_on, ratio
        )
        rows = np.eye(len(found.beta))
        values, jacobian = self._through(ratio, found.beta, rows[::2] if paired else rows, lambda _: "after the shift")
        if paired:
            base, base_jacobian = self._through(ratio, found.beta, rows[1::2], lambda _: "as it happened")
            # No shift at all differs from what happened by rounding alone, and has no standard error.
            values, jacobian = (values - base) * ~np.isclose(values, base, 1e-13, 0), jacobian - base_jacobian
        count = len(values) // len(groups)
        if labels is not None and len(labels) != count:
            raise EdfsemiError(f"There are {len(labels)} names for {count} parameters.")
        index = with_groups(pd.RangeIndex(count) if labels is None else labels, groups, by)
        heading = self._title(query, estimator, detail, by)
        estimate = Estimate(values, jacobian, found.uncertainty, index, heading, ratio is not None, _through=ratio)
        if paired and labels is not None:
            estimate = replace(estimate, _along=pd.Index(np.tile(labels, len(groups)), name=labels.name))
        return self._finished(estimate, found, groups, by, solved_on)

    def score_gap(self, estimator: Estimator) -> Array:
        """How far each coefficient is from solving the score equation."""
        self._check(estimator)
        return self.solver.coefficients([(solver.curve, Group())], estimator).score

    @one_blas_thread()
    def _on_curve(
        self,
        query: str,
        questions: list[Question],
        by: str | None,
        estimator: Estimator,
        rows: Callable[[Array], Array],
        detail: str = "",
    ) -> Estimate:
        """``rows(at) @ beta``, less the same at the reference; on a ratio's scale, each through its link first."""
        record, groups = self.record, groups_of(questions)
        ratio, solved_on = self._scales(estimator)
        found = self._solve([(solver.curve, group) for group in groups], questions, by, solved_on, ratio)

        def side(at: list[float]) -> tuple[Array, Array]:
            placed = [question.group is group for question in questions for group in groups]
            matrix = np.reshape(placed, (len(questions), -1, 1)) * rows(np.array(at))[:, None, :]
            where = partial(self._where, at)
            return self._through(ratio, found.beta, matrix.reshape(len(questions), -1), where)

        values, jacobian = side([question.at for question in questions])
        if questions[0].reference is not None:
            base, base_jacobian = side([question.reference or 0 for question in questions])
            values, jacobian = values - base, jacobian - base_jacobian
        index, heading = question_index(record, questions, by), self._title(query, estimator, detail, by)
        estimate = Estimate(values, jacobian, found.uncertainty, index, heading, ratio is not None, _through=ratio)
        if record.sieve is not None:
            estimate = replace(estimate, _along=pd.Index([q.at for q in questions], name=record.labels.treatment))
        return self._finished(estimate, found, groups, by, solved_on)

    def _scales(self, estimator: Estimator) -> tuple[Link | None, Estimator]:
        """The link of a ratio, and the estimator of the means that it compares."""
        family = self.record.family
        if estimator.scale == "odds_ratio" and family.mean_range != (0, 1):
            raise EdfsemiError(f"An odds ratio compares probabilities, and has no meaning for {family.name} outcomes.")
        ratio = get_link(_RATIOS[estimator.scale]) if estimator.scale in _RATIOS else None
        return ratio, replace(estimator, scale="link" if estimator.scale == "link" else "response")

    def _solve(
        self,
        parts: list[solver.Part],
        questions: list[Question],
        by: str | None,
        estimator: Estimator,
        ratio: Link | None,
    ) -> Coefficients:
        """The coefficients, unless the data cannot give them. Only questions about the curve need rows everywhere."""
        record, link = self.record, self.solver.link(estimator.scale)
        self._check(estimator)
        questions = questions or [Question(group, None) for group in dict.fromkeys(group for _, group in parts)]
        with in_one_of(record.blocks):
            require_rows(record, questions, by)
            for note in edges.before_query(record, questions, link, ratio) + overlap.query_notes(record, questions, by):
                warn(note)
        return self.solver.coefficients(parts, estimator)

    def _finished(
        self, estimate: Estimate, found: Coefficients, groups: list[Group], by: str | None, estimator: Estimator
    ) -> Estimate:
        notes = few_rows.notes(self.record, estimate)
        if estimator.method in ("tmle", "treg"):
            notes += _targeting_notes(estimate._jacobian @ found.score, estimate, estimator.method)
        if estimator.scale == "link" and estimator.method != "plugin" and not estimator.subtract_remainder:
            notes += remainder.notes(self.structure.table(estimate))
        for note in notes:
            warn(note)
        if by is None:
            return estimate
        each = found.sizes.reshape(len(groups), -1)[:, 0]
        sizes = pd.Series({group.label: int(size) for group, size in zip(groups, each)})
        return replace(estimate, _sizes=sizes.rename_axis(by))

    def _check(self, estimator: Estimator) -> None:
        require_choice("method", estimator.method, METHODS)
        if estimator.conditional not in (True, False):
            raise EdfsemiError(f"conditional must be True or False; got {estimator.conditional!r}.")
        if estimator.method == "treg" and not self.record.fluctuated:
            why = (
                "The network's fluctuation does not weight for missing outcomes."
                if self.record.first.rho is not None
                else "It needs the shared network: outcome_model='net' and treatment_model='net'."
            )
            raise EdfsemiError(f"method='treg' is not available. {why} method='tmle' targets any model.")
        if estimator.subtract_remainder and estimator.method != "onestep":
            raise EdfsemiError("subtract_remainder corrects the one-step estimator, and no other method.")

    def _through(
        self, ratio: Link | None, beta: Array, matrix: Array, where: Callable[[int], str]
    ) -> tuple[Array, Array]:
        """``matrix @ beta``, through a ratio's link if there is one, and its Jacobian."""
        means = matrix @ beta
        if ratio is None:
            return means, matrix
        for number in np.flatnonzero((means <= ratio.domain[0]) | (means >= ratio.domain[1])):
            signed = self.record.family.mean_range[0] < 0
            raise EdfsemiError(
                f"The estimated mean {where(int(number))} is {means[number]:.4g}, so this ratio is not defined. Use "
                "scale='difference'"
                + ("." if signed else ", or method='tmle', which keeps means in range.")
                + " Or ask about doses nearer the middle, where there are more rows." * (self.record.sieve is not None)
            )
        return ratio(means), ratio.derivative(means)[:, None] * matrix

    def _where(self, at: list[float], number: int) -> str:
        return f"at {self.record.labels.treatment} = {value_text(self.record, at[number])}"

    def _title(self, query: str, estimator: Estimator, detail: str, by: str | None) -> str:
        asked = Asked(query, detail=detail, by=by, **vars(estimator))
        return title(asked, self.record.labels, self.record.link.name, self.record.family)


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
