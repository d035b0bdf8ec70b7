"""Confounded designs with good overlap, for any family and kind of treatment."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from edfsemi._runtime.arrays import Array
from edfsemi.errors import require_choice
from edfsemi.families import Family, Gamma, InverseGaussian, NegativeBinomial, get_family
from edfsemi.families.links import unbounded_link
from edfsemi.simulate.design import Design, Dose, Independent, Multinomial

_COVARIATES = Independent(
    [stats.norm(), stats.norm(), stats.uniform(-1, 2), stats.uniform(-1, 2), stats.bernoulli(0.5), stats.expon()]
)
_PARAMETERS: dict[object, Family] = {
    "gamma": Gamma(dispersion=0.5),
    "inverse_gaussian": InverseGaussian(dispersion=0.25),
    "negative_binomial": NegativeBinomial(alpha=0.5),
}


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


# Each turns a confounding score, mostly within (-1, 1), into the distribution of the treatment.
_LEVELS: dict[str, Callable[[Array], Array]] = {
    "binary": lambda score: special.softmax(np.outer(score, [0, 1]), axis=1),
    "three_levels": lambda score: special.softmax(np.outer(score, [0, 0.5, 1]), axis=1),
}
_DOSES: dict[str, Callable[[Array], object]] = {
    "dose": lambda score: _UnitNormal(0.5 + 0.25 * score, 0.4),
    "normal_dose": lambda score: stats.norm(0.5 + 0.1 * score, 0.25),
    "skewed_dose": lambda score: stats.gamma(3, scale=np.exp(0.25 * score) / 8),
    "bimodal_dose": lambda score: _TwoModes(special.expit(score)),
    "heteroskedastic_dose": lambda score: stats.norm(0.5 + 0.05 * score, 0.25 * np.exp(0.25 * score)),
}


def nonlinear(family: str | Family, treatment: str = "binary") -> Design:
    """A design that no linear formula fits: curved confounding, interactions and a wavy dose curve.

    Parameters
    ----------
    family : str or Family
        Any family with a ``sample`` method.
    treatment : str
        ``"binary"``, ``"three_levels"``, ``"dose"`` (bounded), ``"normal_dose"``, ``"skewed_dose"``,
        ``"bimodal_dose"`` or ``"heteroskedastic_dose"``.

    Examples
    --------
    >>> nonlinear("poisson").sample(100).shape
    (100, 8)
    """

    def score(x: Array) -> Array:
        x1, x2, x3, _, x5, _ = x.T
        return 0.6 * np.sin(1.5 * x1) + 0.4 * np.tanh(x2) + 0.6 * (x3**2 - 1 / 3) + 0.3 * (x5 - 0.5)

    def surface(x: Array, t: Array) -> Array:
        x1, x2, x3, x4, x5, _ = x.T
        baseline = 0.5 * np.sin(1.5 * x1) + 0.3 * np.tanh(2 * x2) + 0.6 * x3**2 + 0.4 * x3 * x4 + 0.3 * x5
        return baseline + 0.25 * np.sin(2 * np.pi * t) + t * (0.6 + 0.3 * np.tanh(x1) + 0.2 * x4) - 0.65

    return _design("nonlinear", family, treatment, score, surface)


def linear(family: str | Family, treatment: str = "binary") -> Design:
    """A design whose outcome follows the GLM of its own ``formula``, on the log, logit or identity scale.

    The arguments are those of ``nonlinear``. The treatment's GLM is right too for levels and for ``"normal_dose"``.
    """
    return _design(
        "linear",
        family,
        treatment,
        score=lambda x: x[:, :5] @ [0.4, 0.3, 0.3, 0.0, 0.3] - 0.15,
        surface=lambda x, t: x[:, :5] @ [0.4, 0.2, 0.3, 0.3, 0.3] + 0.6 * t - 0.45,
    )


def _design(
    name: str,
    family: str | Family,
    treatment: str,
    score: Callable[[Array], Array],
    surface: Callable[[Array, Array], Array],
) -> Design:
    require_choice("treatment", treatment, [*_LEVELS, *_DOSES])
    chosen = _PARAMETERS.get(family if isinstance(family, str) else None) or get_family(family)
    link = unbounded_link(*chosen.mean_range)
    # A typical probability is 0.4, and a typical count or cost is 2.
    intercept = -0.4 if np.isfinite(chosen.mean_range).all() else 0.7
    top_level = 2 if treatment == "three_levels" else 1
    assignment = (
        Multinomial(lambda x: _LEVELS[treatment](score(x)))
        if treatment in _LEVELS
        else Dose(lambda x: _DOSES[treatment](score(x)))
    )
    return Design(
        f"{name}, {chosen.name}, {treatment}",
        chosen,
        _COVARIATES,
        assignment,
        lambda x, a: link.inverse(intercept + surface(x, a / top_level)),
    )
