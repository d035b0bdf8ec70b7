"""Estimate the remainder's curvature term, ``-1/2 E[g''(mu) (mu_hat - mu)^2]``, without knowing ``mu``.

Each function gives a number for each row whose mean, weighted as a residual is, estimates that term.
"""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np
import numpy.polynomial.legendre as legendre

from edfsemi._runtime.arrays import Array
from edfsemi.families import Family, Link
from edfsemi.families.links import unbounded_link
from edfsemi.semiparametric.inference import cluster_totals

_MOST_FEATURES = 200
_ROWS_PER_FEATURE = 8


def excess_squares(y: Array, mu: Array, family: Family, trials: Array | float = 1.0) -> Array | None:
    """An unbiased estimate of ``(mu - E[Y])^2`` from each outcome, if the variance function gives one.

    For a quadratic ``V`` with leading coefficient ``v``, ``E[V(Y)] = (1 + phi v) V(E[Y])``, so the noise in
    ``(Y - mu)^2`` can be subtracted. For Poisson outcomes that leaves ``(Y - mu)^2 - Y``. For a single
    Bernoulli trial ``1 + phi v`` is zero, and there is no such estimate.
    """
    probe = unbounded_link(*family.mean_range).inverse(np.array([-1.0, 0.3, 2.0]))
    leading = np.diff(family.variance_derivative(probe)) / np.diff(probe) / 2
    if family.dispersion is None or not np.isclose(leading[0], leading[1]):
        return None
    phi = family.dispersion / trials
    inflation = 1 + phi * leading[0]
    return (y - mu) ** 2 - phi * family.variance(y) / inflation if np.all(inflation > 1e-9) else None


def residual_structure(errors: Array, precision: Array, variables: Array, cluster: Array | None) -> Array:
    """For each row, its error times the other rows' prediction of it, from polynomials in ``variables``.

    Noise is independent between rows, so the product is unbiased for the square of whatever systematic
    error the polynomials can express. With clusters, a row's whole cluster is left out of its prediction.
    """
    budget = min(_MOST_FEATURES, max(len(errors) // _ROWS_PER_FEATURE, 1))
    # Single precision is ample for a diagnostic, and halves the time that it adds to a query.
    features = np.array(list(islice(_polynomials(variables), budget)), dtype=np.float32)
    root = np.sqrt(precision / precision.mean())
    features *= root.astype(np.float32)
    sizes, directions = np.linalg.eigh((features @ features.T).astype(float))
    # A ridge of one row's worth keeps a rare category from resting on a single other row.
    z = features.T @ (directions / np.sqrt(np.maximum(sizes, 0) + 1)).astype(np.float32)
    unit = np.abs(errors).max() or 1.0
    scaled = (errors * root / unit).astype(np.float32)
    if cluster is None:
        own = np.einsum("ij,ij->i", z, z) * scaled
    else:
        own = np.einsum("ij,ij->i", z, cluster_totals(z * scaled[:, None], cluster)[cluster])
    return errors * (z @ (scaled @ z) - own) * unit / root


def _polynomials(variables: Array) -> Iterator[Array]:
    """Legendre polynomials of the variables' ranks, and their products, the likeliest to matter first."""
    yield np.ones(len(variables), dtype=np.float32)
    powers = []
    for column in variables.T[:_MOST_FEATURES]:
        _, codes, counts = np.unique(column, return_inverse=True, return_counts=True)
        ranks = (2 * np.cumsum(counts) - counts) / len(column) - 1
        if len(counts) > 1:
            powers.append(legendre.legvander(ranks[codes].astype(np.float32), min(len(counts) - 1, 5)).T[1:])
    for degree in range(3):
        yield from (power[degree] for power in powers if len(power) > degree)
    yield from (first[0] * second[0] for first, second in combinations(powers, 2))
    for degree in range(3, 5):
        yield from (power[degree] for power in powers if len(power) > degree)
    for first, second in combinations(powers, 2):
        yield from (left[0] * right[1] for left, right in ((first, second), (second, first)) if len(right) > 1)


def curvature_factor(mu: Array, link: Link) -> Array:
    """``-1/2 g''(mu)``: what turns a squared error of the mean into a bias on the link scale."""
    return -link.second_derivative(mu) / 2
