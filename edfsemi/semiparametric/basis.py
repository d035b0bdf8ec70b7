"""Bases for a function of the treatment: indicators of levels, or B-splines of a dose."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError, require_count

# The Gram matrix needs degree + 1 nodes an interval. An outcome model is no polynomial, and needs more.
_FEWEST_NODES = 24

_leggauss = cache(np.polynomial.legendre.leggauss)


class Basis(ABC):
    """Functions ``B_1, ..., B_K`` of the treatment, with a rule for integrating against them."""

    dimension: int

    @abstractmethod
    def __call__(self, at: ArrayLike) -> Array:
        """``B_k(a)``: a row for each treatment value, a column for each function."""

    @abstractmethod
    def counts(self, a: Array) -> Array:
        """For each function, how many of the treatments lie where it is not zero."""

    @property
    @abstractmethod
    def nodes(self) -> Array:
        """The treatment values at which to predict: the columns of the tables ``mu`` and ``pi``."""

    @property
    @abstractmethod
    def node_weights(self) -> Array:
        """The quadrature weight of each node."""

    @property
    def quadrature(self) -> Array:
        """The matrix for which ``f(nodes) @ quadrature`` is the integral of ``f(a) B_k(a) da``."""
        return _integrals(self)[0].copy()

    @property
    def gram(self) -> Array:
        """``G``, the integral of ``B(a) B(a)' da``."""
        return _integrals(self)[1].copy()

    def solve(self, gamma: Array) -> Array:
        """``beta = G^-1 gamma``, along the last axis."""
        return gamma @ _integrals(self)[2]

    def project(self, values: Array) -> Array:
        """The coefficients of the function in the span that is nearest to ``values`` at the nodes."""
        return self.solve(values @ self.quadrature)


@lru_cache(maxsize=32)
def _integrals(basis: Basis) -> tuple[Array, Array, Array]:
    """The quadrature matrix, the Gram matrix and its inverse, which every block of rows asks for."""
    values = basis(basis.nodes)
    quadrature = basis.node_weights[:, None] * values
    return quadrature, values.T @ quadrature, np.linalg.inv(values.T @ quadrature)


@dataclass(frozen=True)
class Levels(Basis):
    """The indicators of the levels ``0, ..., dimension - 1``: a sieve whose Gram matrix is the identity.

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


@dataclass(frozen=True)
class Sieve(Basis):
    """B-splines with equally spaced knots, which are zero outside their domain.

    Parameters
    ----------
    degree : int
        The polynomial degree.
    dimension : int
        The number of basis functions, at least ``degree + 1``.
    domain : tuple of float
        The range of doses. If it is left out, it is (0, 1) on arrays, and ``dose_range`` in ``edfsemi.fit``.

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

    def __post_init__(self) -> None:
        require_count("The sieve's degree", self.degree, least=0)
        require_count(f"The dimension of a sieve of degree {self.degree}", self.dimension, self.degree + 1)
        if np.shape(self.domain) != (2,) or not -np.inf < self.domain[0] < self.domain[1] < np.inf:
            raise EdfsemiError(f"The sieve's domain must be finite, (low, high); got {self.domain!r}.")
        if not isinstance(self.domain, UnsetDomain):
            object.__setattr__(self, "domain", (float(self.domain[0]), float(self.domain[1])))

    @property
    def breaks(self) -> Array:
        """The distinct knots, ends included."""
        return np.linspace(*self.domain, self.dimension - self.degree + 1)

    def __call__(self, at: ArrayLike) -> Array:
        return self._evaluate(at, order=0)

    def counts(self, a: Array) -> Array:
        by_interval = np.histogram(a, self.dimension - self.degree, self.domain)[0]
        return np.convolve(by_interval, [1] * (self.degree + 1))

    def derivative(self, at: ArrayLike) -> Array:
        """``B_k'(a)``, per unit of dose."""
        return self._evaluate(at, order=1)

    @property
    def nodes(self) -> Array:
        points, _ = self._gauss_legendre()
        return (self.breaks[:-1, None] + np.diff(self.breaks)[:, None] * (points + 1) / 2).ravel()

    @property
    def node_weights(self) -> Array:
        _, weights = self._gauss_legendre()
        return (np.diff(self.breaks)[:, None] * weights / 2).ravel()

    def _gauss_legendre(self) -> tuple[Array, Array]:
        intervals = self.dimension - self.degree
        return _leggauss(max(self.degree + 1, math.ceil(_FEWEST_NODES / intervals)))

    def _evaluate(self, at: ArrayLike, order: int) -> Array:
        doses = np.atleast_1d(np.asarray(at, dtype=float))
        (low, high), intervals, size = self.domain, self.dimension - self.degree, self.degree + 1
        within, width = np.fmin(np.fmax(doses, low), high), (high - low) / intervals
        interval = np.minimum(((within - low) / width).astype(int), intervals - 1)
        offset = within - (low + interval * width)
        local = np.zeros((size, len(doses)))
        for coefficients in _local_polynomials(self, order):  # Horner's rule
            local *= offset
            local += coefficients.take(interval, axis=1)
        values = np.zeros((len(doses), self.dimension))
        first = interval + self.dimension * np.arange(len(doses))
        values.ravel()[first + np.arange(size)[:, None]] = (local if order else np.maximum(local, 0)) * (
            doses == within
        )
        return values


@lru_cache(maxsize=32)
def _local_polynomials(sieve: Sieve, order: int) -> Array:
    """The Taylor coefficients, highest first, of the ``degree + 1`` functions that live on each knot interval.

    Evaluating only these is several times faster than SciPy's evaluation of every function at every dose.
    """
    from scipy.interpolate import BSpline  # slow to import, and levels never need it

    starts, size = sieve.breaks[:-1], sieve.degree + 1
    spline = BSpline(np.pad(sieve.breaks, sieve.degree, mode="edge"), np.eye(sieve.dimension), sieve.degree)
    intervals = np.arange(len(starts))
    live = intervals, intervals + np.arange(size)[:, None]
    return np.array([spline(starts, nu=order + k)[live] / math.factorial(k) for k in reversed(range(size - order))])
