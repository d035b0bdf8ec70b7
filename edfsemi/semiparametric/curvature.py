"""Estimate the remainder's curvature term, ``-1/2 E[g''(mu) (mu_hat - mu)^2]``, without knowing ``mu``.

Each function gives a number for each row whose mean, weighted as a residual is, estimates that term.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, islice

import numpy as np
import numpy.polynomial.legendre as legendre

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.subsampling import subsample
from edfsemi.families import Family, Link
from edfsemi.families.likelihood import Likelihood
from edfsemi.families.links import unbounded_link
from edfsemi.semiparametric.basis import Sieve
from edfsemi.semiparametric.equation import Solution
from edfsemi.semiparametric.tables import Tables, expected_exposure
from edfsemi.semiparametric.variance import Units, cluster_totals

_MOST_FEATURES = 200
_ROWS_PER_FEATURE = 8
EVIDENT = 2.0  # the z statistic at which the residuals are held to have structure, and a bias to be large


@dataclass(frozen=True, eq=False)
class Bias:
    """An estimate of some coefficients' bias, with that estimate's covariance."""

    values: Array
    cov: Array
    evident: bool = True

    @classmethod
    def of(cls, residual_weights: Sequence[Array], terms: Array, units: Units) -> "Bias":
        """From a term for each row, weighted as that row's residual is."""
        values = np.hstack(residual_weights) * terms[:, None]
        mean = values.mean(axis=0)
        return cls(mean, units.covariance([values - mean]))

    def plus(self, known: Array) -> "Bias":
        """With a part whose error is negligible."""
        return replace(self, values=self.values + known)


@dataclass(frozen=True, eq=False)
class Structure:
    """The systematic error still to be found in out-of-fold residuals.

    Attributes
    ----------
    rows : ndarray
        Those that were searched.
    terms : ndarray
        Their curvature terms, averaged over repeats.
    units : Units
    evident : bool
        Whether there is evidence of any structure at all.
    """

    rows: Array
    terms: Array
    units: Units
    evident: bool

    @classmethod
    def search(
        cls,
        repeats: Sequence[Tables],
        link: Link,
        likelihood: Likelihood,
        covariates: Callable[[Array], Array],
        cluster: Array | None,
    ) -> "Structure":
        """``covariates`` gives the covariate matrix for some row numbers."""
        n = len(likelihood.y)
        # Every k-th row would not do: in paired data they might all have one treatment.
        rows = subsample(n)
        units = Units(len(rows), None if cluster is None else np.unique(cluster[rows], return_inverse=True)[1])
        if not any(link.second_derivative(tables.mu_observed[rows]).any() for tables in repeats):
            return cls(rows, np.zeros(len(rows)), units, False)
        x, given = covariates(rows), likelihood.take(rows)
        terms, evidence = np.sum([_searched(t.take(rows), link, given, x, units.cluster) for t in repeats], axis=0)
        totals = cluster_totals(evidence[:, None], units.cluster)
        evident = totals.sum() > EVIDENT * np.sqrt(2 * np.sum((totals - totals.mean()) ** 2))
        return cls(rows, terms / len(repeats), units, bool(evident))

    def bias(self, residual_weights: Sequence[Array]) -> Bias:
        """What it does to coefficients that put these weights on the residuals."""
        found = Bias.of([part[self.rows] for part in residual_weights], self.terms, self.units)
        return Bias(found.values, 2 * found.cov, self.evident)  # each pair of rows is in both rows' terms


def _searched(tables: Tables, link: Link, likelihood: Likelihood, covariates: Array, cluster: Array | None) -> Array:
    """Each row's curvature term, and its part in the evidence for structure."""
    mu, observed = tables.mu_observed, ~np.isnan(tables.y)
    slope, squares = link.derivative(mu), np.zeros(len(mu))
    likelihood = replace(likelihood, exposure=expected_exposure(tables, likelihood.exposure))
    errors, precision = slope * tables.residuals, likelihood.precision(mu) / slope**2
    variables = np.column_stack([tables.a, covariates])
    is_dose = isinstance(tables.basis, Sieve)
    for arm in [observed] if is_dose else [observed & (tables.a == level) for level in tables.basis.nodes]:
        if arm.any():
            own = None if cluster is None else cluster[arm]
            with_index = np.insert(variables[arm], 1, _linear_index(link(mu[arm]), variables[arm]), axis=1)
            squares[arm] = residual_structure(errors[arm], precision[arm], with_index, own)
    return np.array([curvature_factor(mu, link) * squares / slope**3, precision * squares])


def _linear_index(predictions: Array, variables: Array) -> Array:
    """The combination of the variables that is nearest to the predictions.

    The predictions themselves would not do. How a fold's differ from the others' gives away that fold's own noise.
    """
    x = variables[:, : max(min(_MOST_FEATURES, len(variables) // _ROWS_PER_FEATURE), 1)]
    x = (x - x.mean(axis=0)) / np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
    return x @ np.linalg.lstsq(x.T @ x, predictions @ x, rcond=1e-10)[0]


def by_variance_function(
    tables: Tables, link: Link, family: Family, exposure: Array | None, trials: Array | None
) -> Array | None:
    """Each row's term, if all spread beyond the family's variance is the model's error; None if that is unknown."""
    mu, time = tables.mu_observed, 1.0 if exposure is None else exposure
    y = np.where(np.isnan(tables.y), mu, tables.y)
    squares = excess_squares(y * time, mu * time, family, 1.0 if trials is None else trials)
    if squares is None:
        return None
    relative = 1.0 if tables.relative_exposure is None else tables.relative_exposure
    return curvature_factor(mu, link) / link.derivative(mu) * squares * relative / time**2


def less_curvature(solution: Solution, terms: Array, members: Array) -> Solution:
    """A one-step solution, less the bias that these terms measure. ``members`` weights the rows of its population."""
    assert solution.residual_weights is not None
    values = solution.residual_weights * terms[:, None]
    bias = values.mean(axis=0)
    influence = solution.influence - (values - np.outer(members / solution.mass, bias))
    return replace(solution, estimate=solution.estimate - bias, influence=influence)


def ends_with_events(tables: Tables, exposure: Array | None, cluster: Array | None) -> bool:
    """Whether no one has a second event, or a short exposure goes with more events than it should."""
    if exposure is None or tables.relative_exposure is None:
        return False
    observed = ~np.isnan(tables.y)
    errors = np.where(observed, (tables.y - tables.mu_observed) * exposure, 0)
    shortness = np.log(tables.relative_exposure)
    scores = errors * (shortness - np.average(shortness, weights=observed * tables.mu_observed * exposure))
    totals = cluster_totals(scores[:, None], cluster)
    return bool(np.nanmax(tables.y * exposure) < 1.5 or abs(totals.sum()) > 3 * np.linalg.norm(totals))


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
