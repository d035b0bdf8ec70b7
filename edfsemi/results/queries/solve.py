"""Solve for coefficients, of which every answer is a smooth function."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiWarning, collecting
from edfsemi.results.description import Estimator
from edfsemi.results.diagnostics.balance import Tally, tally
from edfsemi.results.diagnostics.census import Census
from edfsemi.results.diagnostics.checks import check_census, check_predictions
from edfsemi.results.diagnostics.remainder import excess_variance_terms
from edfsemi.results.groups import Group, Subgroup
from edfsemi.results.queries.curve import curve
from edfsemi.results.queries.query import Part, groups_of
from edfsemi.results.record import Record
from edfsemi.semiparametric.curvature import Bias, less_curvature
from edfsemi.semiparametric.domains import Domains
from edfsemi.semiparametric.equation import Solution
from edfsemi.semiparametric.projection import between_folds
from edfsemi.semiparametric.remainder import curvature_bias
from edfsemi.semiparametric.small_samples import is_even
from edfsemi.semiparametric.tables import Tables
from edfsemi.semiparametric.uncertainty import Sandwich, Uncertainty


@dataclass(frozen=True, eq=False)
class Solved:
    """Some parts' coefficients end to end, averaged over repeats."""

    beta: Array
    score: Array  # how far each is from solving its score equation
    masses: Array  # for each, the weighted share of the sample that its population has
    sizes: Array  # for each part, the rows in its group
    uncertainty: Uncertainty
    bias: Bias | None  # on the link scale, what the residuals show of the remainder
    warnings: tuple[EdfsemiWarning, ...]
    shares: Sequence[Array | None] = ()  # each part's, as in a Solution


class Source:
    """A fit's rows, and what is worked out from all of them. Here they are in one record."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self._curves: dict[Estimator, Solved] = {}

    def solve(self, parts: Sequence[Part], estimator: Estimator) -> Solved:
        """The parts' coefficients, unless the data cannot give them."""
        groups = groups_of(parts)
        notes = check_census(self.record, self.census(groups), estimator)
        notes += check_predictions(self.record, groups, estimator)
        kept, estimator = self._curves if is_shared(parts) else {}, estimator.before_contrast
        if estimator not in kept:
            kept[estimator] = solve(self.record, parts, estimator)
        return replace(kept[estimator], warnings=(*notes, *kept[estimator].warnings))

    @property
    def checksums(self) -> tuple[int, ...]:
        """Of the rows that have been solved in."""
        return self.record.checksums

    def census(self, groups: Sequence[Group]) -> dict[Group, Census]:
        """What there is in each group. Their subgroups are of the same variables."""
        return {group: Census.of(self.record, group) for group in groups}

    def tally(self, groups: Sequence[Group], cuts: Array) -> list[Tally]:
        """Each group's sums by arm. A dose's arms are bands, which end at ``cuts``."""
        centre = self.record.indicators().mean()
        return [tally(self.record, group, cuts, centre) for group in groups]

    def changed(self, change: Callable[[Record], Record]) -> "Source":
        """The same rows, with other predictions."""
        return Source(change(self.record))


def is_shared(parts: Sequence[Part]) -> bool:
    """Whether these are the whole sample's curve, which most questions share, on one of two scales."""
    return len(parts) == 1 and parts[0].estimand is curve and parts[0].group.is_everyone


def solve(record: Record, parts: Sequence[Part], estimator: Estimator) -> Solved:
    """Each part's estimand in its group, with their joint uncertainty."""
    rows: list[Array] = []
    influence: list[Array] = []
    weights: list[Array] = []
    with collecting() as notes:
        for count, tables in enumerate(record.fluctuated if estimator.method == "treg" else record.repeats):
            found = [_solution(record, tables, part, estimator) for part in parts]
            rows.append(np.hstack([_summary(each, record, tables, estimator) for each in found]))
            influence = _running_means(influence, [s.influence for s in found], count)
            own = [s.residual_weights for s in found if s.residual_weights is not None]
            weights = _running_means(weights, own, count)
    beta, score, masses, unseen = np.mean(rows, axis=0)
    departures = np.array(rows)[:, 0] - beta
    subgroups = [part.group.subgroup for part in parts]
    uncertainty = _sandwich(record, subgroups, influence, weights, departures.T @ departures / len(rows))
    if estimator.by_information and record.learns_propensity:
        factors = [between_folds(tables, record.family) for tables in record.repeats]
        uncertainty = replace(uncertainty, between_folds=float(np.mean(factors)))
    sizes = np.array([part.group.count(record) for part in parts])
    searched = estimator.counts_edges and weights and estimator.remainder != "variance function"
    bias = record.structure.bias(weights).plus(unseen) if searched else None
    return Solved(beta, score, masses, sizes, uncertainty, bias, tuple(notes), [each.shares for each in found])


def _solution(record: Record, tables: Tables, part: Part, estimator: Estimator) -> Solution:
    solution = part.estimand(record, tables, part.group, estimator)
    if estimator.method == "plugin":
        return solution.uncorrected()
    solution = solution.corrected() if estimator.method == "onestep" else solution
    if estimator.remainder == "variance function":
        members = tables.weights * part.group.population(tables).member
        return less_curvature(solution, excess_variance_terms(record, tables), members)
    return solution


def _summary(solution: Solution, record: Record, tables: Tables, estimator: Estimator) -> list[Array]:
    """The estimate, less what the jackknife shows of its remainder; its score and mass; and the bias that is unseen.

    Each row's noise is in the other folds' models, so the structure in the residuals is the model's squared bias
    *less* its variance. The remainder is the squared bias plus the variance.
    """
    of_variance = curvature_bias(solution, tables, record.link_on(estimator.scale))
    subtracted = of_variance * (estimator.remainder == "jackknife")
    mass = np.full(len(solution.score), solution.mass)
    return [solution.estimate - subtracted, solution.score, mass, 2 * of_variance - subtracted]


def _sandwich(
    record: Record, subgroups: list[Subgroup], influence: list[Array], weights: list[Array], spread: Array
) -> Sandwich:
    masks = [each.mask for each in dict.fromkeys(subgroups) if each.mask is not None]
    units, numbers, noise = record.units, np.argmax(masks, axis=0) if masks else np.zeros(len(record), int), None
    even = units.are_simple and is_even(weights, record.first.residuals)
    if weights and record.corrects_small_samples and not even:
        noise = record.noise_within(numbers) if masks else record.noise
    domains = None if units.are_simple else Domains(units, numbers, record.arms)
    return Sandwich(units.covariance(influence) + spread, spread, influence, weights, units, domains, noise)


def _running_means(means: list[Array], latest: list[Array], count: int) -> list[Array]:
    return [(count * mean + new) / (count + 1) for mean, new in zip(means, latest)] or latest
