"""How far to adjust a trial for its covariates.

In a trial, any function of the covariates can stand for ``mu`` in an estimate of the arms' means: it changes the
variance and nothing else. A model that was fitted to few units can add more noise than it takes out. So its
out-of-fold predictions are shrunk towards none,

    mu_b = b mu + (1 - b) mu_none,        0 <= b <= 1

with the ``b`` that gives the differences between the arms their least estimated variance. That is the empirical
efficiency maximisation of Rubin and van der Laan (2008), along one line. A good model keeps ``b`` near 1.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.families import Family, get_link
from edfsemi.families.links import inside, unbounded_link
from edfsemi.semiparametric.estimators import one_step
from edfsemi.semiparametric.randomisation import Randomised
from edfsemi.semiparametric.tables import Tables
from edfsemi.semiparametric.variance import cluster_totals

_NEGLIGIBLE = 0.05  # of a variance: leaving that out takes 95% coverage to 94.4%


def shrunk(tables: Tables, family: Family, trial: Randomised) -> tuple[Tables, float]:
    """Tables with ``mu_b`` for ``mu``, and ``b``.

    Only what differs between randomised units of one stratum is shrunk by ``b``. The rest hardly moves the arms'
    means, which so cannot judge it, and subgroups and the link scale need it. What differs within a cluster is kept,
    and what differs between strata is shrunk as far as it would be if they had not been balanced.
    """
    none = _levelled(tables, family, trial, np.zeros(trial.rows, dtype=int))
    if trial.trial_strata is not None:
        none, _ = _best_blend(
            none, _levelled(tables, family, trial, trial.trial_strata), replace(trial, trial_strata=None)
        )
    return _best_blend(none, tables, trial)


def unadjusted(tables: Tables, exposure: Array | None) -> Tables:
    """Tables in which no covariate plays a part, so that the one-step estimates are the arms' crude means."""
    arms, observed = tables.a.astype(int), ~np.isnan(tables.y)

    def by_arm(values: Array, weights: Array) -> Array:
        return np.bincount(arms, weights * values) / np.bincount(arms, weights)

    seen = tables.weights * observed
    mu = by_arm(np.nan_to_num(tables.y), seen if exposure is None else seen * exposure)
    return replace(
        _with_means(tables, np.broadcast_to(mu, tables.mu.shape)),
        rho=None if tables.rho is None else by_arm(observed, tables.weights)[arms],
        relative_exposure=None if exposure is None else exposure / by_arm(exposure, seen)[arms],
    )


def stratification(repeats: Sequence[Tables], trial: Randomised) -> tuple[bool, float]:
    """Whether the strata's imbalance is negligible, and the share of the variance that the strata leave."""
    if trial.trial_strata is None:
        return True, 1.0
    influence = np.mean([_differences(tables) for tables in repeats], axis=0)
    designs = replace(trial, balanced=True), replace(trial, balanced=False), replace(trial, trial_strata=None)
    ideal, actual, simple = (np.diag(each.covariance([influence])) + 1e-300 for each in designs)
    return bool(np.all(actual <= (1 + _NEGLIGIBLE) * ideal)), min(float(actual.sum() / simple.sum()), 1.0)


def _differences(tables: Tables) -> Array:
    """The influence values of each arm's mean less the arms' average. Their variances measure a trial's precision."""
    count = tables.basis.dimension
    return one_step(tables, get_link("identity")).apply(np.eye(count) - 1 / count).influence


def _levelled(tables: Tables, family: Family, trial: Randomised, groups: Array) -> Tables:
    """Tables in which each randomised unit's predictions are moved to its group's mean."""

    def means(within: Array) -> Array:
        totals = cluster_totals(tables.weights[:, None] * tables.mu, within)
        return inside(totals / np.bincount(within, tables.weights)[:, None], family.mean_range)[within]

    if trial.cluster is None or trial.cells is None:
        return _with_means(tables, means(groups))
    free = unbounded_link(*family.mean_range)
    moved = free(tables.mu) - free(means(trial.cluster)) + free(means(groups))
    return _with_means(tables, inside(free.inverse(moved), family.mean_range))


def _best_blend(none: Tables, full: Tables, trial: Randomised) -> tuple[Tables, float]:
    """Influence values are linear in ``b``, so their variance is a parabola."""
    start, end = _differences(none), _differences(full)
    count = start.shape[1]
    cov = trial.covariance([start, end - start])
    slope, bend = np.trace(cov[:count, count:]), np.trace(cov[count:, count:])
    b = float(np.clip(-slope / bend, 0, 1)) if bend > 1e-12 * np.trace(cov) else 1.0
    return _with_means(full, b * full.mu + (1 - b) * none.mu), b


def _with_means(tables: Tables, mu: Array) -> Tables:
    return replace(tables, mu=mu, mu_observed=mu[np.arange(len(mu)), tables.a.astype(int)])
