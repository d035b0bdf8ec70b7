"""Designs whose outcome is a censored time to an event."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize

from edfsemi._docstrings import documented
from edfsemi._docstrings.arguments import DESIGNS
from edfsemi._runtime.arrays import Array
from edfsemi.errors import require_between, require_choice, require_count
from edfsemi.simulate.design import Design
from edfsemi.simulate.standard import linear, nonlinear
from edfsemi.simulate.treatments import KINDS

Weibull = Callable[[Array, Array], tuple[Array, Array]]  # from covariates and treatments, to rates and shapes
_END = 5.0  # of follow-up
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


@documented(Design, DESIGNS)
@dataclass(frozen=True, eq=False, kw_only=True)
class SurvivalDesign(Design):
    """A `Design` whose samples have a ``time`` and a ``status``, and whose ``mean`` is the risk by a ``horizon``.

    So `study` scores a wrapper of ``fit_survival`` that returns ``risk(design.horizon)``.

    Parameters
    ----------
    causes : tuple of callable
        For the event, and then for each competing event, a function of ``(x, a)`` that gives each row's rate and shape.
        The cumulative hazard is ``rate * time ** shape``.
    censoring : callable
        The same for dropping out.
    end : float
        When everyone who is left is censored.
    horizon : float
        The time of the risk that ``mean`` and ``truth`` give.
    """

    causes: tuple[Weibull, ...]
    censoring: Weibull
    end: float
    horizon: float
    mean: Callable[[Array, Array], Array] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", lambda x, a: self._risk(self.horizon, x, a))

    @property
    def formula(self) -> str:
        """The time on the treatment and every covariate, each as a linear term."""
        return "Surv(time, status) ~" + super().formula.partition("~")[2]

    def sample(self, n: int | None = None, random_state: int | np.random.Generator = 0) -> pd.DataFrame:
        """Draw a sample.

        Parameters
        ----------
        n : int, optional
            The number of rows, as in `Design.sample`.

        Returns
        -------
        DataFrame
            With the columns ``time``, ``status``, ``a``, ``x1``, ``x2`` and so on. A status of 0 is censoring.
        """
        rng = np.random.default_rng(random_state)
        if n is not None:
            require_count("n", n)
        x, a = self._rows(n, rng)
        laws = [law(x, a) for law in (self.censoring, *self.causes)]
        times = np.array([(rng.exponential(size=len(x)) / rate) ** (1 / shape) for rate, shape in laws])
        times[0] = np.minimum(times[0], self.end)
        outcomes = pd.DataFrame({"time": times.min(axis=0), "status": times.argmin(axis=0), "a": a})
        return outcomes.join(pd.DataFrame(x, columns=self.columns))

    def until(self, horizon: float) -> Self:
        """The same design, with the risk by another time for its ``mean`` and its ``truth``.

        Parameters
        ----------
        horizon : float
            That time.

        Returns
        -------
        SurvivalDesign
        """
        return replace(self, horizon=horizon)

    def restricted_mean(self, at: ArrayLike) -> Array:
        """The mean time free of any event until the horizon, at each level or dose.

        Returns
        -------
        ndarray
            The true RMST for each of ``at``.
        """
        x = self.covariates.population
        times, weights = _quadrature(self.horizon)
        return np.array(
            [self._survival(times, x, np.full(len(x), a)).mean(axis=1) @ weights for a in np.atleast_1d(at)]
        )

    def _survival(self, times: Array, x: Array, a: Array) -> Array:
        return np.exp(-sum(rate * times[:, None] ** shape for rate, shape in (law(x, a) for law in self.causes)))

    def _risk(self, t: float, x: Array, a: Array) -> Array:
        if len(self.causes) == 1 or t == 0:
            return 1 - self._survival(np.array([t]), x, a)[0]
        (times, weights), (rate, shape) = _quadrature(t), self.causes[0](x, a)
        return weights @ (self._survival(times, x, a) * rate * shape * times[:, None] ** (shape - 1))


def _quadrature(end: float) -> tuple[Array, Array]:
    """Gauss's rule on the fourth root of time, since a hazard may be infinite at first."""
    root = (_NODES + 1) / 2
    return end * root**4, 2 * end * root**3 * _WEIGHTS


def survival(
    treatment: str = "binary", *, hazards: str = "crossing", censored: float = 0.4, competing: bool = False
) -> SurvivalDesign:
    """A confounded time to an event, followed until time 5, with dropout that depends on covariates and treatment.

    Parameters
    ----------
    treatment : str
        As in `nonlinear`.
    hazards : {"crossing", "proportional"}
        ``"proportional"`` is Cox's model of the design's own ``formula``. With ``"crossing"``, the treatment harms at
        first and helps later, one covariate's effect fades too, and the covariates act as in `nonlinear`. The model
        of dropout is Cox's in both.
    censored : float
        The share of rows that are censored, from 0.2 to 0.9. It sets the rates of dropout and of the event together.
    competing : bool
        Whether there is a competing event, with status 2.

    Returns
    -------
    SurvivalDesign

    Examples
    --------
    >>> design = survival(censored=0.7)
    >>> float(design.sample(20_000)["status"].eq(0).mean().round(1))
    0.7
    >>> [bool(np.diff(design.until(t).truth([0, 1], "response")) > 0) for t in (1, 5)]
    [True, False]
    """
    require_choice("hazards", hazards, ("crossing", "proportional"))
    require_between("censored", censored, 0.2, 0.9, from_low=True)
    crossing = hazards == "crossing"
    base = (nonlinear if crossing else linear)("bernoulli", treatment)
    strength = KINDS[treatment].strength

    def event(x: Array, a: Array) -> tuple[Array, Array]:
        t, (x1, x2, x3, x4, x5, _) = strength(a), x.T
        if not crossing:
            return np.exp(0.5 * x1 + 0.3 * x2 + 0.4 * x3 + 0.3 * x4 + 0.3 * x5 - 0.4 * t), np.full(len(x), 1.2)
        shape = 1.5 * np.exp(-0.6 * np.tanh(t) / np.tanh(1) - 0.15 * np.tanh(x2))
        surface = 0.6 * np.sin(1.5 * x1) + 0.4 * np.tanh(2 * x2) + 0.7 * x3**2 + 0.4 * x3 * x4 + 0.3 * x5
        return 3 * np.exp(surface) / 3**shape, shape  # the arms' risks cross at time 3

    def other(x: Array, a: Array) -> tuple[Array, Array]:
        return 0.5 * np.exp(0.4 * x[:, 1] - 0.3 * x[:, 3] + 0.3 * strength(a)), np.ones(len(x))

    def dropout(x: Array, a: Array) -> tuple[Array, Array]:
        rate = 0.25 * censored * np.exp(0.4 * x[:, 0] + 0.3 * x[:, 1] + 0.3 * x[:, 4] + 0.3 * strength(a) - 0.3)
        return rate, np.ones(len(x))

    def design(log_rate: float) -> SurvivalDesign:
        return SurvivalDesign(
            f"survival, {hazards}, {treatment}, {censored:.0%} censored" + ", competing" * competing,
            base.family,
            base.covariates,
            base.assignment,
            causes=tuple(_scaled(law, np.exp(log_rate)) for law in (event, other)[: 1 + competing]),
            censoring=dropout,
            end=_END,
            horizon=4.0,
        )

    def excess(log_rate: float) -> float:
        return float(np.mean(design(log_rate).sample()["status"] == 0)) - censored

    return design(optimize.brentq(excess, -8, 3, xtol=1e-3))


def _scaled(law: Weibull, factor: float) -> Weibull:
    def scaled(x: Array, a: Array) -> tuple[Array, Array]:
        rate, shape = law(x, a)
        return factor * rate, shape

    return scaled
