"""Confounded designs for any family and kind of treatment."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from edfsemi._docstrings import documented
from edfsemi._runtime.arrays import Array
from edfsemi.errors import require_between, require_choice
from edfsemi.families import Family, Gamma, InverseGaussian, NegativeBinomial, get_family
from edfsemi.families.links import unbounded_link
from edfsemi.simulate.design import Design, Independent
from edfsemi.simulate.treatments import KINDS

_COVARIATES = Independent(
    [stats.norm(), stats.norm(), stats.uniform(-1, 2), stats.uniform(-1, 2), stats.bernoulli(0.5), stats.expon()]
)
_PARAMETERS: dict[object, Family] = {
    "gamma": Gamma(dispersion=0.5),
    "inverse_gaussian": InverseGaussian(dispersion=0.25),
    "negative_binomial": NegativeBinomial(alpha=0.5),
}


def nonlinear(family: str | Family, treatment: str = "binary", *, typical: float | None = None) -> Design:
    """A design that no linear formula fits: curved confounding, interactions and a wavy dose curve.

    Parameters
    ----------
    family : str or Family
        Any family with a ``sample`` method.
    treatment : str
        Levels: ``"binary"``, ``"three_levels"``, ``"twenty_levels"``, ``"rare"`` (about 1 in 250 is treated) or
        ``"poor_overlap"``. Doses: ``"dose"`` (bounded), ``"normal_dose"``, ``"skewed_dose"``, ``"bimodal_dose"``,
        ``"heteroskedastic_dose"``, ``"long_tailed_dose"``, ``"whole_number_dose"``, ``"heaped_dose"``,
        ``"zero_inflated_dose"`` or ``"poor_overlap_dose"``. Overlap is good unless the name says that it is poor.
    typical : float, optional
        The mean outcome of a typical row, such as 0.05 for rare events. By default a risk is 0.4, and a count 2.

    Returns
    -------
    Design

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

    return _design("nonlinear", family, treatment, typical, score, surface)


@documented(nonlinear)
def linear(family: str | Family, treatment: str = "binary", *, typical: float | None = None) -> Design:
    """A design whose outcome follows the GLM of its own ``formula``, on the log, logit or identity scale.

    The treatment's GLM is right too for levels and for ``"normal_dose"``.

    Returns
    -------
    Design
    """
    return _design(
        "linear",
        family,
        treatment,
        typical,
        score=lambda x: x[:, :5] @ [0.4, 0.3, 0.3, 0.0, 0.3] - 0.15,
        surface=lambda x, t: x[:, :5] @ [0.4, 0.2, 0.3, 0.3, 0.3] + 0.6 * t - 0.45,
    )


def _design(
    name: str,
    family: str | Family,
    treatment: str,
    typical: float | None,
    score: Callable[[Array], Array],
    surface: Callable[[Array, Array], Array],
) -> Design:
    require_choice("treatment", treatment, KINDS)
    kind, (chosen, inverse) = KINDS[treatment], outcome_law(family, typical)
    return Design(
        f"{name}, {chosen.name}, {treatment}" + (f", typically {typical:g}" if typical is not None else ""),
        chosen,
        _COVARIATES,
        kind.assignment(score),
        lambda x, a: inverse(surface(x, kind.strength(a))),
    )


def outcome_law(family: str | Family, typical: float | None) -> tuple[Family, Callable[[Array], Array]]:
    """The family to draw from, and the map from a linear predictor that is typically zero to its mean."""
    chosen = _PARAMETERS.get(family if isinstance(family, str) else None) or get_family(family)
    link = unbounded_link(*chosen.mean_range)
    intercept = -0.4 if np.isfinite(chosen.mean_range).all() else 0.7
    if typical is not None:
        require_between("typical", typical, *chosen.mean_range)
        intercept = float(link(np.array(typical, dtype=float)))
    return chosen, lambda eta: link.inverse(intercept + eta)
