"""A family from its variance function alone."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from edfsemi._docstrings import documented
from edfsemi._docstrings.arguments import FAMILIES
from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError, require_between, require_choice
from edfsemi.families.base import Family, Support
from edfsemi.families.derived.from_variance import require_variance
from edfsemi.families.links import NAMED_LINKS, Link, inside, unbounded_link

_ANY_NUMBER = Support()


@documented(FAMILIES)
class Quasi(Family):
    """Quasi-likelihood: the family whose variance is proportional to ``variance(mu)``.

    Parameters
    ----------
    variance : callable
        ``V(mu)``, for an array of means.
    support : Support
        The possible outcomes. By default, any number.
    default_link : str or Link, optional
        The scale that people read. By default ``"logit"`` for means between 0 and 1, ``"log"`` for other
        positive means, and otherwise ``"identity"``.
    name : str
        Shown in summaries.
    dispersion : float, optional
        ``phi``, if it is known.

    References
    ----------
    Wedderburn (1974)

    Examples
    --------
    >>> counts = Quasi(lambda mu: mu + 0.5 * mu**2, support=Support(low=0, closed=True))
    >>> counts.default_link, counts.canonical(np.array([1.0, 2.0])).round(4)  # log(mu / (mu + 2))
    ('log', array([-1.0986, -0.6931]))
    """

    def __init__(
        self,
        variance: Callable[[Array], ArrayLike],
        support: Support = _ANY_NUMBER,
        default_link: str | Link | None = None,
        name: str = "quasi",
        *,
        dispersion: float | None = None,
    ) -> None:
        if not callable(variance):
            raise EdfsemiError(f"variance must be a function of the mean, such as lambda mu: mu**2; got {variance!r}.")
        if not isinstance(support, Support) or not support.low < support.high:
            raise EdfsemiError(f"support must be a Support with low < high, such as Support(low=0); got {support!r}.")
        if not isinstance(name, str):
            raise EdfsemiError(f"name must be a string; got {name!r}.")
        if default_link is None:
            default_link = "identity" if support.low < 0 else "logit" if support.high <= 1 else "log"
        if not isinstance(default_link, Link):
            require_choice("default_link", default_link, ["canonical", *NAMED_LINKS])
        if dispersion is not None:
            require_between("dispersion", dispersion, 0, np.inf)
        self._function, self.support, self.default_link = variance, support, default_link
        self.name, self.dispersion = name, dispersion
        require_variance(self.variance, *self.mean_range)

    def variance(self, mu: Array) -> Array:
        return np.asarray(self._function(np.asarray(mu, dtype=float)), dtype=float)

    def sample(self, mu: Array, rng: np.random.Generator) -> Array:
        """Normal, gamma or beta draws, whichever suit the support, with this mean and variance function.

        Returns
        -------
        ndarray
        """
        (low, high), variance = self.mean_range, self.variance(mu)
        if np.isinf([low, high]).all():
            return rng.normal(mu, np.sqrt((self.dispersion or 1.0) * variance))
        if np.isinf([low, high]).any():
            end = low if np.isfinite(low) else high
            scale = (self.dispersion or 1.0) * variance / (mu - end)
            return inside(end + scale * rng.gamma((mu - end) / scale), self.mean_range)

        share = (mu - low) / (high - low)
        if self.support.ends_only:
            return np.where(rng.random(np.shape(mu)) < share, high, low)
        # Unless it is known, the dispersion gives the middle of the range a quarter of the most variance it can have.
        dispersion = self.dispersion or (high - low) ** 2 / 16 / self.variance(np.array((low + high) / 2))
        size = (mu - low) * (high - mu) / (dispersion * variance) - 1
        if np.any(size <= 0):
            raise EdfsemiError(f"No outcome within {self.support} has so large a variance. Give a smaller dispersion.")
        return inside(low + (high - low) * rng.beta(share * size, (1 - share) * size), self.mean_range)

    def __repr__(self) -> str:
        # A study's file tells families apart by this text, and one lambda's name is like another's.
        mu = unbounded_link(*self.mean_range).inverse(np.array([-2.0, 0.0, 1.0]))
        values = ", ".join(f"V({mean:.3g}) = {value:.6g}" for mean, value in zip(mu, self.variance(mu)))
        return (
            f"Quasi(<{values}>, support={self.support}, default_link={self.default_link!r}, name={self.name!r}, "
            f"dispersion={self.dispersion})"
        )
