"""The kinds of treatment in the standard designs: smooth doses, doses as people report them, and lopsided levels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from edfsemi._runtime.arrays import Array
from edfsemi.simulate.design import Dose, Multinomial


@dataclass(frozen=True)
class Kind:
    """A kind of treatment.

    Attributes
    ----------
    law : callable
        From a confounding score, mostly within (-1, 1), to a table of the levels' probabilities, or to the dose's
        distribution.
    strength : callable
        From the treatment to the scale on which it acts, mostly within (0, 1).
    """

    law: Callable[[Array], Any]
    strength: Callable[[Array], Array] = np.asarray

    def assignment(self, score: Callable[[Array], Array]) -> Multinomial | Dose:
        has_levels = isinstance(self.law(np.zeros(1)), np.ndarray)
        return (Multinomial if has_levels else Dose)(lambda x: self.law(score(x)))


@dataclass(frozen=True, eq=False)
class _TwoModes:
    """Doses near 0.25, or near 0.75 with probability ``upper``."""

    upper: Array

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        return random_state.normal(0.25 + 0.5 * (random_state.random(size) < self.upper), 0.13)

    def pdf(self, a: Array) -> Array:
        return (1 - self.upper) * stats.norm.pdf(a, 0.25, 0.13) + self.upper * stats.norm.pdf(a, 0.75, 0.13)


@dataclass(frozen=True, eq=False)
class _UnitNormal:
    """A normal distribution cut to [0, 1]. SciPy's own is slow with a parameter for each row."""

    centre: Array
    spread: float

    def _below(self, a: float) -> Array:
        return special.ndtr((a - self.centre) / self.spread)

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        return self.centre + self.spread * special.ndtri(random_state.uniform(self._below(0), self._below(1), size))

    def pdf(self, a: Array) -> Array:
        return (
            stats.norm.pdf(a, self.centre, self.spread) * (np.abs(a - 0.5) <= 0.5) / (self._below(1) - self._below(0))
        )


@dataclass(frozen=True, eq=False)
class _Reported:
    """A distribution, given as the nearest whole number; or with chance ``heaping``, as the nearest ten."""

    exact: Any
    heaping: float = 0.0

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        steps = np.where(random_state.random(size) < self.heaping, 10, 1)
        return steps * np.round(self.exact.rvs(size=size, random_state=random_state) / steps)

    def pdf(self, a: Array) -> Array:
        """The chance of each answer."""
        whole, ten = (self.exact.cdf(a + half) - self.exact.cdf(a - half) for half in (0.5, 5))
        return (1 - self.heaping) * whole + self.heaping * ten * (a % 10 == 0)


@dataclass(frozen=True, eq=False)
class _Users:
    """Zero, or with chance ``using`` a positive ``amount``."""

    using: Array
    amount: Any

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        return (random_state.random(size) < self.using) * self.amount.rvs(size=size, random_state=random_state)

    def pdf(self, a: Array) -> Array:
        """A chance at zero, and a density elsewhere."""
        return np.where(a == 0, 1 - self.using, self.using * self.amount.pdf(a))


def _levels(slopes: Any, intercepts: Any = 0.0) -> Callable[[Array], Array]:
    return lambda score: special.softmax(np.outer(score, slopes) + intercepts, axis=1)


KINDS = {
    "binary": Kind(_levels([0, 1])),
    "three_levels": Kind(_levels([0, 0.5, 1]), lambda a: a / 2),
    "twenty_levels": Kind(_levels(np.linspace(0, 0.5, 20)), lambda a: a / 19),
    "rare": Kind(_levels([0, 1], [0, -5.6])),
    "poor_overlap": Kind(_levels([0, 10])),
    "dose": Kind(lambda score: _UnitNormal(0.5 + 0.25 * score, 0.4)),
    "normal_dose": Kind(lambda score: stats.norm(0.5 + 0.1 * score, 0.25)),
    "skewed_dose": Kind(lambda score: stats.gamma(3, scale=np.exp(0.25 * score) / 8)),
    "bimodal_dose": Kind(lambda score: _TwoModes(special.expit(score))),
    "heteroskedastic_dose": Kind(lambda score: stats.norm(0.5 + 0.05 * score, 0.25 * np.exp(0.25 * score))),
    "long_tailed_dose": Kind(
        lambda score: stats.lognorm(1.1, scale=np.exp(0.5 * score)), lambda a: 0.5 + np.log(a) / 5
    ),
    "whole_number_dose": Kind(lambda score: _Reported(stats.norm(8 + score, 2.5)), lambda a: (a - 3) / 10),
    "heaped_dose": Kind(lambda score: _Reported(stats.gamma(5, scale=4 * np.exp(0.2 * score)), 0.7), lambda a: a / 45),
    "zero_inflated_dose": Kind(
        lambda score: _Users(special.expit(score), stats.gamma(3, scale=np.exp(0.25 * score) / 8))
    ),
    "poor_overlap_dose": Kind(lambda score: stats.norm(0.5 + 0.6 * score, 0.05)),
}
