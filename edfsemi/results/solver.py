"""Solve for coefficients, of which every answer is a smooth function."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.families import Link, get_link
from edfsemi.results.diagnostics import edges, remainder
from edfsemi.results.inference import Uncertainty
from edfsemi.results.questions import Group
from edfsemi.results.record import Record
from edfsemi.semiparametric import estimands
from edfsemi.semiparametric.equation import Solution, Terms
from edfsemi.semiparametric.estimators import substitution
from edfsemi.semiparametric.noise import Noise
from edfsemi.semiparametric.small_samples import Shares, is_even
from edfsemi.semiparametric.tables import Tables
from edfsemi.semiparametric.targeting import fluctuate, targeted_solution

Result = TypeVar("Result")


@dataclass(frozen=True)
class Estimator:
    """How to estimate: the arguments that the queries share."""

    scale: str = "link"
    method: str = "onestep"
    subtract_remainder: bool = False
    conditional: bool = False


@dataclass(frozen=True, eq=False)
class Setting:
    """What an estimand is solved in: one repeat's tables, and one group of its rows."""

    record: Record
    tables: Tables
    link: Link
    group: Group
    estimator: Estimator

    @property
    def member(self) -> Array:
        return np.ones(len(self.tables.y)) if self.group.mask is None else self.group.mask.astype(float)

    def substituted(self, terms: Terms) -> Solution:
        return (terms if self.group.mask is None else terms.within(self.member)).substitute(self.tables, self.link)


Estimand = Callable[[Setting], Solution]  # it gives the plug-in estimate, at targeted means if the method has them
Part = tuple[Estimand, Group]


def curve(setting: Setting) -> Solution:
    """The coefficients of ``psi(a)``."""
    tables, link, family, estimator = setting.tables, setting.link, setting.record.family, setting.estimator
    population = setting.group.population(tables)
    if estimator.method not in ("tmle", "treg"):
        return substitution(tables, link, population, estimator.conditional)
    targeted = fluctuate(tables, link, family, population) if estimator.method == "tmle" else tables
    edges.require_finite_fluctuation(setting.record, link, tables, targeted)
    solution = targeted_solution(targeted, link, family, population, estimator.conditional)
    if targeted is tables or setting.record.sieve is None or not setting.record.corrects_small_samples:
        return solution
    # A curve's fluctuation fits the few rows at its ends, and leaves their residuals too small to give its variance.
    before = substitution(tables, link, population, estimator.conditional)
    return replace(solution, influence=before.influence, residual_weights=before.residual_weights)


def from_terms(terms: Callable[[Tables, Link], Terms], setting: Setting) -> Solution:
    """Any estimand that is given by its terms."""
    found = terms(setting.tables, setting.link)
    if not isinstance(found, Terms):
        raise EdfsemiError(f"The estimand must return edfsemi.semiparametric.Terms; got a {type(found).__name__}.")
    return setting.substituted(found)


def dose_shift(delta: float, setting: Setting) -> Solution:
    """The mean after a shift of the dose, and as it happened."""
    if setting.estimator.method != "tmle":
        return setting.substituted(estimands.dose_shift(setting.tables, setting.link, delta))
    family = setting.record.family
    return setting.substituted(
        estimands.targeted_dose_shift(setting.tables, setting.link, family, delta, setting.member)
    )


def heterogeneity(read: Callable[[Record], Array], treated: float, reference: float, setting: Setting) -> Solution:
    """The projection of an effect on the modifiers that ``read`` gives."""
    tables, link, modifiers = setting.tables, setting.link, read(setting.record)
    if setting.estimator.method == "tmle":
        tables = estimands.fluctuate_along(tables, link, setting.record.family, modifiers, setting.member)
        edges.require_finite_fluctuation(setting.record, link, setting.tables, tables)
    return estimands.heterogeneity(tables, link, modifiers, treated, reference, setting.member)


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Some parts' coefficients end to end, averaged over repeats.

    Attributes
    ----------
    beta, score : ndarray
        The estimates, and how far each is from solving its score equation.
    masses : ndarray
        For each, the weighted share of the sample that its population has.
    sizes : ndarray
        For each part, the rows in its subgroup.
    uncertainty : Uncertainty
    """

    beta: Array
    score: Array
    masses: Array
    sizes: Array
    uncertainty: Uncertainty


class Solver:
    """Works out coefficients, and keeps the whole sample's curve, which most questions share."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self._kept: dict[Estimator, Coefficients] = {}

    def link(self, scale: str) -> Link:
        """The ``g`` of a scale."""
        return self.record.link if scale == "link" else get_link("identity")

    def each(
        self, function: Callable[[Record, list[Group]], Result], groups: list[Group]
    ) -> tuple[list[Result], Array]:
        """``function(record, groups)`` in each block of rows, and the blocks' weighted shares. Here there is one."""
        return [function(self.record, groups)], np.ones(1)

    def coefficients(self, parts: list[Part], estimator: Estimator) -> Coefficients:
        """Each part's estimand in its group, with their joint uncertainty."""
        if len(parts) > 1 or parts[0][0] is not curve or not parts[0][1].is_everyone:
            return self._solve(parts, estimator)
        if estimator not in self._kept:
            self._kept[estimator] = self._solve(parts, estimator)
        return self._kept[estimator]

    def _solve(self, parts: list[Part], estimator: Estimator) -> Coefficients:
        record, link, groups = self.record, self.link(estimator.scale), [group for _, group in parts]
        repeats = record.fluctuated if estimator.method == "treg" else record.repeats
        rows: list[Array] = []
        influence: list[Array] = []
        weights: list[Array] = []
        for count, tables in enumerate(repeats):
            found = [self._one(estimand, Setting(record, tables, link, group, estimator)) for estimand, group in parts]
            rows.append(np.hstack([[s.estimate, s.score, np.full(len(s.score), s.mass)] for s in found]))
            influence = _running_means(influence, [s.influence for s in found], count)
            weights = _running_means(
                weights, [s.residual_weights for s in found if s.residual_weights is not None], count
            )
        beta, score, masses = np.mean(rows, axis=0)
        departures = np.array(rows)[:, 0] - beta
        spread, most = departures.T @ departures / len(repeats), self._most_freedom(groups)

        even = record.cluster is None and is_even(weights, record.first.residuals)
        corrected = weights and record.corrects_small_samples and not even
        shares = Shares(weights, self._noise(groups), record.units) if corrected else None
        cov = record.units.covariance(influence) + spread
        sizes = np.array([len(record) if group.mask is None else group.mask.sum() for group in groups])
        uncertainty = Uncertainty(influence, weights, cov, spread, most, record.rows, shares)
        return Coefficients(beta, score, masses, sizes, uncertainty)

    def _one(self, estimand: Estimand, setting: Setting) -> Solution:
        solution, estimator = estimand(setting), setting.estimator
        if estimator.method != "onestep":
            return solution.uncorrected() if estimator.method == "plugin" else solution
        solution = solution.corrected()
        if not estimator.subtract_remainder or estimator.scale != "link":
            return solution
        population = setting.group.population(setting.tables)
        bias, influence = remainder.to_subtract(self.record, setting.tables, solution, population.member)
        return replace(solution, estimate=solution.estimate - bias, influence=solution.influence - influence)

    def _noise(self, groups: list[Group]) -> Noise:
        """The working model of the outcome's noise. Questions without subgroups share one."""
        masks = {group.label: group.mask for group in groups if group.mask is not None}
        return self._fitted_noise(np.argmax(list(masks.values()), axis=0)) if masks else self._shared_noise

    @cached_property
    def _shared_noise(self) -> Noise:
        return self._fitted_noise(None)

    def _fitted_noise(self, subgroups: Array | None) -> Noise:
        record, tables = self.record, self.record.first
        mu, residuals = (
            np.mean([getattr(t, name) for t in record.repeats], 0) for name in ("mu_observed", "residuals")
        )
        # Residuals are scaled to the expected exposure, so that is what sets their variance.
        exposure = 1.0 if record.exposure is None else record.exposure
        return Noise.of(
            tables,
            record.family,
            np.clip(mu, *record.resolvable_range),
            residuals,
            trials=1.0 if record.trials is None else record.trials,
            exposure=exposure if tables.relative_exposure is None else exposure / tables.relative_exposure,
            cluster=record.cluster,
            subgroups=subgroups,
        )

    def _most_freedom(self, groups: list[Group]) -> float:
        """Units less strata, in the smallest subgroup. A level's few clusters count as half of a balanced design."""
        record = self.record
        if record.strata is not None:  # a subgroup keeps the whole design
            return record.units.freedom
        if record.cluster is None:
            return np.inf
        counts = []
        for rows in (slice(None) if group.mask is None else group.mask for group in groups):
            by_level = record.clusters_by_level(rows)
            counts += [np.count_nonzero(np.bincount(record.cluster[rows])), 2 * by_level[by_level > 0].min()]
        return float(min(counts) - 1)


def _running_means(means: list[Array], latest: list[Array], count: int) -> list[Array]:
    return [(count * mean + new) / (count + 1) for mean, new in zip(means, latest)] or latest
