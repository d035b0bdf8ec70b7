"""Critical values for intervals, and for bands that cover many estimates at once."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from edfsemi._docstrings import documented
from edfsemi._docstrings.arguments import ARRAYS
from edfsemi._runtime.arrays import Array
from edfsemi.errors import require_between

_DRAWS = 100_000  # leaves a Monte Carlo error near 0.005 in a 95% critical value
_BLOCK = 2**16


def correlation_root(cov: Array) -> tuple[Array, Array]:
    """Standard errors, and a matrix ``R`` of full column rank with ``R R'`` the correlation matrix."""
    se = np.sqrt(np.maximum(np.diag(cov), 0))
    inverse = np.divide(1, se, out=np.zeros_like(se), where=se > 0)
    values, vectors = np.linalg.eigh(cov * np.outer(inverse, inverse))
    kept = values > 1e-10 * max(values[-1], 1.0)
    return se, vectors[:, kept] * np.sqrt(values[kept])


@documented(ARRAYS)
def critical_value(cov: ArrayLike, alpha: float = 0.05, *, simultaneous: bool = False, df: float = np.inf) -> float:
    """The multiple of the standard error that gives ``1 - alpha`` coverage.

    Parameters
    ----------
    cov : array_like, shape (K, K)
        The covariance of the estimates. It may be singular, as on a fine grid of doses.
    simultaneous : bool
        Cover all ``K`` values at once: the sup-t value, a quantile of the largest absolute t statistic.
        It is simulated from a fixed stream, so it is the same at every call.
    df : float
        Degrees of freedom of a t reference; infinite for the normal.

    Returns
    -------
    float

    References
    ----------
    Montiel Olea and Plagborg-Møller (2019)

    Examples
    --------
    >>> round(critical_value(np.eye(3)), 2), round(critical_value(np.eye(3), simultaneous=True), 1)
    (1.96, 2.4)
    """
    require_between("alpha", alpha, 0, 1)
    pointwise = float(-special.stdtrit(df, alpha / 2) if np.isfinite(df) else -special.ndtri(alpha / 2))
    cov = np.atleast_2d(np.asarray(cov, dtype=float))
    if not simultaneous or np.isnan(cov).any():
        return pointwise
    _, root = correlation_root(cov)
    if root.shape[1] <= 1:
        return pointwise
    if alpha * _DRAWS < 20:  # too far into the tail to simulate; Bonferroni's value is safe
        return critical_value(cov, alpha / len(cov), df=df)
    blocks = np.array_split(_normal_draws(root.shape[1]), 1 + _DRAWS * len(root) // _BLOCK)
    largest = np.concatenate([np.abs(root @ block.T).max(axis=0) for block in blocks])
    if np.isfinite(df):
        largest /= np.sqrt(np.random.default_rng(1).chisquare(df, _DRAWS) / df)
    return max(pointwise, float(np.quantile(largest, 1 - alpha)))


@lru_cache(maxsize=2)
def _normal_draws(dimension: int) -> Array:
    return np.random.default_rng(0).standard_normal((_DRAWS, dimension))


@documented(critical_value)
def confidence_limits(
    estimate: ArrayLike, cov: ArrayLike, alpha: float = 0.05, *, simultaneous: bool = False, df: float = np.inf
) -> Array:
    """Symmetric confidence limits: each estimate, plus and minus `critical_value` standard errors.

    Parameters
    ----------
    estimate : array_like, shape (K,)
        The estimates.

    Returns
    -------
    ndarray, shape (K, 2)
        The lower and the upper limits.

    Examples
    --------
    >>> confidence_limits([1.0], [[0.25]]).round(2)
    array([[0.02, 1.98]])
    """
    se = np.sqrt(np.maximum(np.diag(np.atleast_2d(cov)), 0))
    reach = critical_value(cov, alpha, simultaneous=simultaneous, df=df) * se
    return np.column_stack([np.asarray(estimate) - reach, np.asarray(estimate) + reach])


def critical_values(cov: Array, alpha: float, df: Array, *, simultaneous: bool) -> Array:
    """``critical_value`` for estimates with their own degrees of freedom. Each gets the same chance of a miss."""
    most = float(np.max(df))
    common = critical_value(cov, alpha, simultaneous=simultaneous, df=most)
    return np.where(df == most, common, -special.stdtrit(np.minimum(df, 1e9), tail_area(np.array(common), most)))


def tail_area(t: Array, df: Array | float) -> Array:
    """The chance of a t statistic above ``|t|``; normal where ``df`` is infinite."""
    return np.where(np.isfinite(df), special.stdtr(np.minimum(df, 1e9), -np.abs(t)), special.ndtr(-np.abs(t)))
