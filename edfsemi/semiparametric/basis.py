"""Bases for a function of the treatment: indicators of levels, or B-splines of a dose."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from edfsemi._docstrings import documented
from edfsemi._docstrings.arguments import ARRAYS
from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError, require_between, require_choice, require_count
from edfsemi.semiparametric.placement import (
    Placement,
    end_heaps,
    fewer_knots,
    greville_points,
    place_knots,
    place_nodes,
    rooted,
    second_differences,
)
from edfsemi.semiparametric.quadrature import distribution

# The Gram matrix needs degree + 1 nodes an interval. An outcome model is no polynomial, and needs more.
_FEWEST_NODES = 24

_leggauss = cache(np.polynomial.legendre.leggauss)


@documented(ARRAYS)
class Basis(ABC):
    """Functions ``B_1, ..., B_K`` of the treatment, with a rule for integrating against them."""

    dimension: int

    @abstractmethod
    def __call__(self, at: ArrayLike) -> Array:
        """``B_k(a)``.

        Returns
        -------
        ndarray, shape (len(at), K)
            A row for each treatment value, and a column for each function.
        """

    @abstractmethod
    def counts(self, a: Array) -> Array:
        """For each function, how many of the treatments lie where it is not zero.

        Parameters
        ----------
        a : ndarray, shape (n,)
            Level numbers or doses.

        Returns
        -------
        ndarray, shape (K,)
        """

    @property
    @abstractmethod
    def nodes(self) -> Array:
        """The treatment values at which to predict: the columns of the tables ``mu`` and ``pi``."""

    @property
    @abstractmethod
    def node_weights(self) -> Array:
        """The quadrature weight of each node."""

    @property
    def is_stabilised(self) -> bool:
        """Whether integrals are over the doses' own distribution, and so ``1 / pi`` is a stabilised weight."""
        return False

    @property
    def coarse(self) -> Self:
        """The functions that each need rows of their own. Only a penalised sieve has more than these."""
        return self

    @property
    def quadrature(self) -> Array:
        """The matrix for which ``f(nodes) @ quadrature`` is the integral of ``f(a) B_k(a)``."""
        return _integrals(self)[0].copy()

    @property
    def at_nodes(self) -> Array:
        """``B_k`` at the nodes."""
        return _integrals(self)[3].copy()

    @property
    def gram(self) -> Array:
        """``G``, the integral of ``B(a) B(a)'``."""
        return _integrals(self)[1].copy()

    @property
    def projection(self) -> Array:
        """The matrix that takes a function's values at the nodes to its coefficients."""
        return self.solve(self.quadrature)

    def solve(self, gamma: Array) -> Array:
        """``beta = G^-1 gamma``, along the last axis.

        Parameters
        ----------
        gamma : ndarray, shape (..., K)
            The integrals of a curve against the functions.

        Returns
        -------
        ndarray, shape (..., K)
        """
        return gamma @ _integrals(self)[2]

    def project(self, values: Array) -> Array:
        """The coefficients of the function in the span that is nearest to ``values`` at the nodes.

        Parameters
        ----------
        values : ndarray, shape (..., nodes)
            A curve at each of ``nodes``.

        Returns
        -------
        ndarray, shape (..., K)
        """
        return self.solve(values @ self.quadrature)


@lru_cache(maxsize=32)
def _integrals(basis: Basis) -> tuple[Array, Array, Array, Array]:
    """What every block of rows asks for: the quadrature matrix, the Gram matrix, its inverse, and ``B(nodes)``."""
    values = basis(basis.nodes)
    quadrature = basis.node_weights[:, None] * values
    return quadrature, values.T @ quadrature, np.linalg.inv(values.T @ quadrature), values


@dataclass(frozen=True)
class Levels(Basis):
    """The indicators of the levels ``0, ..., dimension - 1``: a sieve whose Gram matrix is the identity.

    Parameters
    ----------
    dimension : int
        The number of levels.

    Examples
    --------
    >>> Levels(3)([2, 0])
    array([[0., 0., 1.],
           [1., 0., 0.]])
    """

    dimension: int

    def __post_init__(self) -> None:
        require_count("The number of levels", self.dimension)

    def __call__(self, at: ArrayLike) -> Array:
        return (np.atleast_1d(at)[:, None] == self.nodes).astype(float)

    def counts(self, a: Array) -> Array:
        return np.bincount(a.astype(int), minlength=self.dimension)

    @property
    def nodes(self) -> Array:
        return np.arange(self.dimension)

    @property
    def node_weights(self) -> Array:
        return np.ones(self.dimension)


class UnsetDomain(tuple[float, float]):
    """The default domain, which ``edfsemi.fit`` can tell from a (0, 1) that the user asked for."""


_UNIT = UnsetDomain((0.0, 1.0))


@documented(ARRAYS)
@dataclass(frozen=True)
class Sieve(Basis):
    """B-splines that a dose-response curve is projected on. They are zero outside their domain.

    Parameters
    ----------
    degree : int
        The polynomial degree.
    dimension : int
        The number of basis functions, at least ``degree + 1``.
    domain : tuple of float
        The range of doses. If it is left out, it is (0, 1) on arrays, and ``dose_range`` in ``edfsemi.fit``.
    measure : {"uniform", "doses"}
        What the projection averages over. ``"uniform"`` is the paper's: every dose alike, on equally spaced knots.
        ``"doses"`` is their own distribution, on knots at its quantiles, and is what ``edfsemi.fit`` uses by default.
    penalty : "auto" or float
        How far curves are drawn towards a straight line. With ``"auto"`` the data decide, as they do by default in
        ``edfsemi.fit``. A number multiplies the squared second differences of the coefficients, beside a mean squared
        distance in which each coefficient counts for about 1. Intervals allow for what a penalty smooths away.

    References
    ----------
    Li, Yang, Xu, Hua, Zou, Zhen and Guo
    Eilers and Marx (1996)
    Wahba (1983)

    Examples
    --------
    >>> sieve = Sieve(degree=3, dimension=6)
    >>> beta = sieve.project(sieve.nodes**2)
    >>> (sieve([0.5]) @ beta).round(12), (sieve.derivative([0.5]) @ beta).round(12)
    (array([0.25]), array([1.]))
    """

    degree: int = 3
    dimension: int = 6
    domain: tuple[float, float] = _UNIT
    measure: str = "uniform"
    penalty: float | str = 0
    _placement: Placement | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        require_count("The sieve's degree", self.degree, least=0)
        require_count(f"The dimension of a sieve of degree {self.degree}", self.dimension, self.degree + 1)
        require_choice("The sieve's measure", self.measure, ("uniform", "doses"))
        if not (isinstance(self.penalty, str) and self.penalty == "auto"):
            require_between("The sieve's penalty, unless it is 'auto',", self.penalty, 0, np.inf, from_low=True)
        if np.shape(self.domain) != (2,) or not -np.inf < self.domain[0] < self.domain[1] < np.inf:
            raise EdfsemiError(f"The sieve's domain must be finite, (low, high); got {self.domain!r}.")
        if not isinstance(self.domain, UnsetDomain):
            object.__setattr__(self, "domain", (float(self.domain[0]), float(self.domain[1])))

    def __repr__(self) -> str:
        measure = f", measure={self.measure!r}" if self.is_stabilised else ""
        penalty = f", penalty={self.penalty!r}" if self.penalty else ""
        return f"Sieve(degree={self.degree}, dimension={self.dimension}, domain={self.domain}{measure}{penalty})"

    @property
    def is_stabilised(self) -> bool:
        return self.measure == "doses"

    def placed_on(self, doses: ArrayLike, weights: ArrayLike | None = None) -> "Sieve":
        """This sieve, with the distribution of some doses as its measure. One that has knots keeps them.

        Parameters
        ----------
        doses : array_like, shape (n,)
            A sample of doses.
        weights : array_like, shape (n,), optional
            Their sampling weights.

        Returns
        -------
        Sieve

        Examples
        --------
        >>> Sieve(1, 3, domain=(1, 9)).placed_on([1, 2, 3, 4, 9]).breaks
        array([1., 3., 9.])
        """
        a = np.asarray(doses, dtype=float)
        w = np.ones(len(a)) if weights is None else np.asarray(weights, dtype=float)
        within, intervals = (a >= self.domain[0]) & (a <= self.domain[1]), self.dimension - self.degree
        distinct, shares = distribution(a[within], w[within])
        if len(distinct) < max(self.dimension, 2):
            raise EdfsemiError(
                f"The sieve has {self.dimension} functions, but there are only {len(distinct)} doses within its range."
            )
        choices = [self._placement] if self._placement and self._fits(self._placement) else []
        heaps = end_heaps(a, w, self.domain) if self.penalty else (False, False)
        # Beside large heaps, quantiles can leave a function without a dose of its own.
        for masses in () if choices else (shares, np.ones(len(shares))):
            choices.append(place_knots(distinct, masses, self.domain, self.degree, intervals, heaps))
        for knots in choices:
            placed = replace(self, measure="doses", _placement=place_nodes(knots, self.degree, a, w))
            if np.linalg.cond(placed(placed.nodes) * np.sqrt(placed.node_weights)[:, None]) < 1e4:
                return placed
        raise EdfsemiError(f"The doses are too few or too heaped for {self.dimension} functions. Use a smaller sieve.")

    def _fits(self, placement: Placement) -> bool:
        breaks = placement.breaks
        return (breaks[0], breaks[-1]) == self.domain and len(breaks) == self.dimension - self.degree + 1

    @property
    def _placed(self) -> Placement:
        if self._placement is None or not self._fits(self._placement):
            raise EdfsemiError("A sieve with measure='doses' needs them: call placed_on(doses), or use fit.sieve.")
        return self._placement

    @property
    def breaks(self) -> Array:
        """The distinct knots, ends included."""
        if self.is_stabilised:
            return np.array(self._placed.breaks)
        return np.linspace(*self.domain, self.dimension - self.degree + 1)

    @property
    def centres(self) -> Array:
        """For each function, the dose that it is mostly about."""
        return greville_points(self.breaks, self.degree)

    @property
    def bends(self) -> list[Array]:
        """For each scale of the dose, the ``D`` for which ``|D beta|^2`` is a curve's roughness on it.

        The first is the splines' own. A skewed dose also has its logarithm and itself. A heap at an end may differ
        freely from the rest.
        """
        low, high = self._placed.heaps if self.is_stabilised else (False, False)
        joined = slice(int(low), self.dimension - high)
        lines = [greville_points(self._rooted(self.breaks)[0], self.degree)]  # their coefficients, on each scale
        if self.is_stabilised and (origin := self._placed.origin) is not None:
            distance = self.nodes - origin
            lines += [self.project(np.sign(distance) * np.log(np.abs(distance))), self.project(distance)]
        rows, places = np.eye(self.dimension)[joined], [line[joined] for line in lines]
        return [second_differences(rows, each) for each in places if len(each) > 2 and np.all(np.diff(each) > 0)]

    @property
    def coarse(self) -> Self:
        if not (self.penalty and self.is_stabilised):
            return self
        placement = fewer_knots(self._placed)
        return replace(self, dimension=len(placement.breaks) + self.degree - 1, penalty=0, _placement=placement)

    def __call__(self, at: ArrayLike) -> Array:
        return self._evaluate(at, order=0)

    def counts(self, a: Array) -> Array:
        within = a[(a >= self.domain[0]) & (a <= self.domain[1])]
        by_interval = np.bincount(self._intervals(within), minlength=self.dimension - self.degree)
        return np.convolve(by_interval, [1] * (self.degree + 1))

    def derivative(self, at: ArrayLike) -> Array:
        """``B_k'(a)``, per unit of dose.

        Parameters
        ----------
        at : array_like
            Doses.

        Returns
        -------
        ndarray, shape (len(at), K)
        """
        return self._evaluate(at, order=1)

    @property
    def nodes(self) -> Array:
        if self.is_stabilised:
            return np.array(self._placed.nodes)
        points, _ = self._gauss_legendre()
        return (self.breaks[:-1, None] + np.diff(self.breaks)[:, None] * (points + 1) / 2).ravel()

    @property
    def node_weights(self) -> Array:
        if self.is_stabilised:
            return np.array(self._placed.weights)
        _, weights = self._gauss_legendre()
        return (np.diff(self.breaks)[:, None] * weights / 2).ravel()

    def _gauss_legendre(self) -> tuple[Array, Array]:
        intervals = self.dimension - self.degree
        return _leggauss(max(self.degree + 1, math.ceil(_FEWEST_NODES / intervals)))

    def _intervals(self, doses: Array) -> Array:
        return np.searchsorted(self.breaks[1:-1], doses, side="right")

    def _rooted(self, doses: Array) -> tuple[Array, Array]:
        return rooted(doses, self._placed.origin if self.is_stabilised else None, self.degree)

    def _evaluate(self, at: ArrayLike, order: int) -> Array:
        doses, size = np.atleast_1d(np.asarray(at, dtype=float)), self.degree + 1
        within = np.fmin(np.fmax(doses, self.domain[0]), self.domain[1])
        interval, (place, slope) = self._intervals(within), self._rooted(within)
        offset = place - self._rooted(self.breaks)[0][interval]
        local = np.zeros((size, len(doses)))
        for coefficients in _local_polynomials(self, order):  # Horner's rule
            local *= offset
            local += coefficients.take(interval, axis=1)
        local = local * slope if order else np.maximum(local, 0)
        values = np.zeros((len(doses), self.dimension))
        first = interval + self.dimension * np.arange(len(doses))
        values.ravel()[first + np.arange(size)[:, None]] = local * (doses == within)
        return values


@lru_cache(maxsize=32)
def _local_polynomials(sieve: Sieve, order: int) -> Array:
    """The Taylor coefficients, highest first, of the ``degree + 1`` functions that live on each knot interval.

    Evaluating only these is several times faster than SciPy's evaluation of every function at every dose.
    """
    from scipy.interpolate import BSpline  # slow to import, and levels never need it

    breaks, size = sieve._rooted(sieve.breaks)[0], sieve.degree + 1
    starts = breaks[:-1]
    spline = BSpline(np.pad(breaks, sieve.degree, mode="edge"), np.eye(sieve.dimension), sieve.degree)
    intervals = np.arange(len(starts))
    live = intervals, intervals + np.arange(size)[:, None]
    return np.array([spline(starts, nu=order + k)[live] / math.factorial(k) for k in reversed(range(size - order))])
