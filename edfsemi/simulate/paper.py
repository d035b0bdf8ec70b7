"""The synthetic design of Li et al., who proposed the method."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from edfsemi._docstrings import documented
from edfsemi._runtime.arrays import Array
from edfsemi.errors import require_choice
from edfsemi.families import get_family
from edfsemi.simulate.design import Design, Dose, Independent, Multinomial

_NOISE = 0.5  # standard deviation; the paper leaves its mean, taken as 0, unstated


@dataclass(frozen=True, eq=False)
class _LogitNormal:
    location: Array
    spread: float

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        return special.expit(random_state.normal(self.location, self.spread, size))

    def pdf(self, a: Array) -> Array:
        return stats.norm.pdf(special.logit(a), self.location, self.spread) / (a * (1 - a))


def _score(x: Array) -> Array:
    x1, _, x3, x4, x5, _ = x.T
    peaks = np.sin(x[:, :3].max(axis=1)) + x[:, 2:5].max(axis=1) ** 3
    smooth = np.sin(0.5 * x3) * (1 + np.exp(x4 - 0.5 * x3)) + x3**2 + 2 * np.sin(x4) + 2 * x5
    return 10 * peaks / (1 + (x1 + x5) ** 2) + smooth - 6.5


@documented()
def paper(family: str = "poisson", treatment: str = "binary", overlap: str = "paper") -> Design:
    """The paper's synthetic design.

    Parameters
    ----------
    family : {"bernoulli", "poisson"}
        The outcome's family.
    treatment : {"binary", "dose"}
        The kind of treatment.
    overlap : {"paper", "good"}
        The paper's assignment has almost no overlap: it tests extrapolation, not intervals. ``"good"`` keeps
        its outcome surface and its confounding score, but squeezes the score into (-1, 1) on the logit scale.

    Returns
    -------
    Design

    References
    ----------
    Li, Yang, Xu, Hua, Zou, Zhen and Guo

    Examples
    --------
    >>> np.diff(paper("poisson").truth([0, 1])).round(2)
    array([1.56])
    """
    require_choice("family", family, ("bernoulli", "poisson"))
    require_choice("treatment", treatment, ("binary", "dose"))
    require_choice("overlap", overlap, ("paper", "good"))

    def location(x: Array) -> Array:
        return _score(x) if overlap == "paper" else np.tanh((_score(x) - 3) / 3)

    def probabilities(x: Array) -> Array:
        points, weights = np.polynomial.hermite_e.hermegauss(15)
        treated = special.expit(location(x)[:, None] + _NOISE * points) @ weights / weights.sum()
        return np.column_stack([1 - treated, treated])

    def mean(x: Array, a: Array) -> Array:
        x1, _, x3, x4, _, x6 = x.T
        shift = -0.5 if family == "bernoulli" else 0.5
        eta = 2 * (a + shift) * np.sin(x4) * (a + 4 * np.maximum(x1, x6) ** 3) / (1 + 2 * x3**2)
        return special.expit(eta) if family == "bernoulli" else np.exp(np.clip(eta, -4, 4))

    spread = _NOISE if overlap == "paper" else 1.5
    assignment = (
        Multinomial(probabilities) if treatment == "binary" else Dose(lambda x: _LogitNormal(location(x), spread))
    )
    name = f"paper, {family}, {treatment}, {overlap} overlap"
    return Design(name, get_family(family), Independent([stats.uniform()] * 6), assignment, mean)
