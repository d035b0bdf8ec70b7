"""A GLM's coefficient, without the GLM's assumptions.

It is the ``beta`` of the projection of ``g(mu(X, A))`` on ``beta A + f(X)``, for any ``f``, by least squares with the
weights that a GLM uses: each unit's information, ``omega = 1 / (g'(mu)^2 V(mu))``.
"""

from dataclasses import dataclass

import numpy as np

from edfsemi._docstrings import documented
from edfsemi._docstrings.arguments import ARRAYS
from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import in_blocks
from edfsemi.errors import EdfsemiError
from edfsemi.families import Family, Link
from edfsemi.semiparametric.basis import Sieve
from edfsemi.semiparametric.equation import Solution, Terms
from edfsemi.semiparametric.estimands import checked_surface
from edfsemi.semiparametric.estimators import require_domain
from edfsemi.semiparametric.floors import without_floor
from edfsemi.semiparametric.tables import Tables


@dataclass(frozen=True)
class Information:
    """``omega(mu, s)``: the precision with which a row of size ``s`` measures ``g(mu)``.

    The size is the number of its trials, or with ``is_exposure`` the time over which it counted events.
    """

    link: Link
    family: Family
    is_exposure: bool = False

    def __call__(self, mu: Array, size: Array | float = 1.0) -> Array:
        variance = self.family.variance(size * mu) / size**2 if self.is_exposure else self.family.variance(mu) / size
        return 1 / (self.link.derivative(mu) ** 2 * variance)

    def log_derivatives(self, mu: Array, size: Array | float) -> tuple[Array, Array | float]:
        """Of ``log omega``, in ``mu`` and in ``log s``."""
        time = size if self.is_exposure else 1.0
        rise = time * self.family.variance_derivative(time * mu) / self.family.variance(time * mu)
        in_mu = -2 * self.link.second_derivative(mu) / self.link.derivative(mu) - rise
        return in_mu, 2 - mu * rise if self.is_exposure else 1.0


@documented(ARRAYS)
def coefficient(
    tables: Tables,
    link: Link,
    family: Family,
    reference: int = 0,
    *,
    exposure: Array | None = None,
    trials: Array | None = None,
    member: Array | None = None,
) -> Solution:
    """The coefficient of a dose, or of each level but the reference.

    With ``E_w`` for the ``omega``-weighted mean over the treatment given ``X``, and ``r = g'(mu) (Y - mu)``,

        d = A - E_w[A]        e = g(mu) - E_w[g(mu)] - beta d
        phi = d [ omega (r + e) + omega'(mu) (Y - mu) e ] / E[omega d^2]

    For levels, ``A`` is their indicators. Gao and Hastie give these weights for a constant effect, and Vansteelandt and
    Dukes the projection without them.

    Parameters
    ----------
    family : Family
        Gives ``V``. A wrong one costs precision, and not validity.
    reference : int
        A level's number.
    exposure, trials : ndarray, shape (n,), optional
        ``omega`` then depends on their mean too, ``tables.size``, and ``phi`` has a like term for its derivative there.

    Returns
    -------
    Solution
        The plug-in estimate. ``corrected()`` solves the equation.

    References
    ----------
    Gao and Hastie (2025)
    Vansteelandt and Dukes (2022)

    Examples
    --------
    >>> from edfsemi.families import Poisson, get_link
    >>> tables = Tables.for_levels([2, 4], [0, 1], mu=[[2, 4], [2, 4]], pi=[[0.5, 0.5], [0.5, 0.5]])
    >>> np.exp(coefficient(tables, get_link("log"), Poisson()).corrected().estimate)
    array([2.])
    """
    require_domain(tables, link)
    information, sizes = Information(link, family, exposure is not None), trials if exposure is None else exposure
    typical = 1.0 if sizes is None else float(np.mean(sizes))  # it stands for all, if there is no model of them
    size = typical if tables.size_observed is None else tables.size_observed
    relative = 1.0 if tables.size_observed is None or sizes is None else sizes / size
    pooled = 1.0 if information.is_exposure else relative  # a rate's residual has this factor already

    d, centred_g = _centred(tables, information, reference, typical)
    omega = information(tables.mu_observed, size)
    in_mu, in_size = information.log_derivatives(tables.mu_observed, size)
    share = omega * (1 + tables.seen_weights * (in_mu * pooled * tables.residuals + in_size * (relative - 1)))
    terms = Terms(weight=omega * pooled, value=share * centred_g, share=share)
    terms = terms if member is None else terms.within(member)
    if np.linalg.eigvalsh((d.T * tables.weights * np.ravel(terms.share)) @ d).min() <= 0:
        raise EdfsemiError(
            "The coefficient is not estimable: the outcomes are too few or too far from their predictions, or the "
            "treatment does not vary among like units. Use effect(scale='difference')."
        )
    return terms.substitute(tables, link, modifiers=d)


def between_folds(tables: Tables, family: Family) -> float:
    """The factor on a coefficient's variance for the covariance between folds, which the sandwich leaves out.

    One row's outcome meets another's treatment twice, with the same sign: through the outcome model in the second row's
    fold, and through the treatment model in the first's. If the models' errors each add a share ``h`` to the variance,
    that adds up to ``2 h`` more. The jackknife gives the outcome model's ``h``, which is about its mean leverage.
    """
    if tables.mu_variance is None:
        return 1.0
    rows = ~np.isnan(tables.mu_variance + tables.y)
    precision = tables.weights[rows] / family.variance(tables.mu_observed[rows])
    # A squared residual holds the model's error too, so this is h / (1 + h).
    share = precision @ tables.mu_variance[rows] / max(precision @ tables.residuals[rows] ** 2, 1e-300)
    return float(1 + 2 * share / (1 + share))


def _centred(tables: Tables, information: Information, reference: int, typical: float) -> tuple[Array, Array]:
    """``A - E_w[A]``, and ``g(mu) - E_w[g(mu)]``."""
    link = information.link
    surface = checked_surface(tables, link) if isinstance(tables.basis, Sieve) else None
    if surface is None:
        mu, treatments = tables.mu, np.delete(np.eye(tables.basis.dimension), reference, axis=1)
        own, pi = treatments[tables.a.astype(int)], without_floor(tables.pi)
    else:
        mu, treatments, own = surface.mu, surface.doses[:, None], tables.a[:, None]

    def expectations(rows: slice) -> Array:
        law = pi[rows] if surface is None else surface.take(rows).conditional_law()
        law = law * information(mu[rows], typical if tables.size is None else tables.size[rows])
        return np.column_stack([law @ treatments, np.sum(law * link(mu[rows]), axis=1)]) / law.sum(axis=1)[:, None]

    expected = np.vstack(in_blocks(expectations, len(mu)))
    return own - expected[:, :-1], link(tables.mu_observed) - expected[:, -1]
