"""From a survival fit's record to an ordinary one, whose outcome is settled at some time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import one_blas_thread
from edfsemi.families import Link, get_link
from edfsemi.families.likelihood import Likelihood
from edfsemi.families.links import inside
from edfsemi.results.censored import Censored
from edfsemi.results.record import Record
from edfsemi.results.survival.times import censored_of
from edfsemi.semiparametric.hazards import Hazards
from edfsemi.semiparametric.remainder import jackknife_variance
from edfsemi.semiparametric.tables import Tables

_AT_ONCE = 2**25  # predictions


def at_horizon(record: Record, time: float, *, restricted: bool, link: str | Link | None) -> Record:
    """The record for one time, with what the link scale needs to subtract its remainder."""
    (found,) = at_horizons(record, np.array([time]), restricted=restricted)
    found = replace(found, link=get_link(link, found.family)) if restricted else found
    if found.link.name == "identity":
        return found
    with one_blas_thread():
        variances = [_mu_variance(found, hazards) for hazards in censored_of(record).hazards]
    return replace(found, repeats=tuple(replace(one, mu_variance=own) for one, own in zip(found.repeats, variances)))


def at_horizons(record: Record, times: Array, *, restricted: bool = False) -> Iterator[Record]:
    """A record for each time. Several are worked out in one pass over the rows, as far as memory allows."""
    censored, size = censored_of(record), len(record) * len(record.repeats) * _columns(record)
    at_once = max(_AT_ONCE // size, 1)
    for some in np.split(times, range(at_once, len(times), at_once)):
        with one_blas_thread():
            predicted = [_predicted(record, hazards, some, restricted) for hazards in censored.hazards]
        for k, time in enumerate(some):
            asked = replace(censored, hazards=(), horizon=float(time), restricted=restricted)
            bounds, pairs = _bounds(record, asked), zip(record.repeats, predicted)
            repeats = (_tables(old, asked, bounds, *(each[k] for each in new)) for old, new in pairs)
            labels = replace(record.labels, outcome=asked.name)
            found = replace(record, labels=labels, family=asked.family, repeats=tuple(repeats), censored=asked)
            yield found.randomised(record.trial, shrink=record.labels.folds > 1) if record.trial else found


def _mu_variance(record: Record, hazards: Hazards) -> Array | None:
    if hazards.jackknife is None:
        return None
    asked, (rows, folds), variance = censored_of(record), hazards.jackknife, np.full(len(record), np.nan)
    mu = hazards.by_fold(np.array([asked.horizon]), asked.follow_up, record.arms, restricted=asked.restricted)
    variance[rows] = jackknife_variance(np.clip(mu, *record.resolvable_range), folds, record.family.mean_range)
    return variance


def _columns(record: Record) -> int:
    every = censored_of(record).hazards[0].causes[0].every
    assert every is not None
    return every.shape[2]


def _predicted(record: Record, hazards: Hazards, times: Array, restricted: bool) -> tuple[Array, Array, Array]:
    """With the times first: the pseudo-outcomes, the means at every treatment, and those at the rows' own."""
    follow_up, arms = censored_of(record).follow_up, record.arms

    def means(column: int | None) -> Array:
        arm = 0 if record.sieve or column is None else column
        return hazards.means(times, follow_up, arm, column, restricted=restricted).T

    mu = np.empty((len(times), len(record), _columns(record)))
    for column in range(mu.shape[2]):
        mu[:, :, column] = means(column)
    own = means(None) if record.sieve else mu[:, np.arange(len(record)), arms]
    return hazards.pseudo_outcomes(times, follow_up, arms, restricted=restricted).T, mu, own


def _bounds(record: Record, asked: Censored) -> Array:
    """A flexible model's means are kept where the data can resolve them.

    So is the top of a risk from Cox's model, since ``exp(-hazard)`` falls far faster than a logistic curve, and one
    such row would carry the link scale. Without cross-fitting it is left as it is, for the classical estimator.
    """
    at_top = asked.bounded or (record.labels.folds > 1 and not asked.restricted)
    resolvable = Likelihood(asked.family, asked.outcomes, record.first.weights).resolvable_range()
    return np.where([asked.bounded, at_top], resolvable, asked.family.mean_range)


def _tables(tables: Tables, asked: Censored, bounds: Array, y: Array, mu: Array, mu_observed: Array) -> Tables:
    """Any model of the mean leaves the pseudo-outcomes right, so the means can be bounded after those are made."""
    span = asked.family.mean_range
    mu, mu_observed = (inside(np.clip(each, *bounds), span) for each in (mu, mu_observed))
    tables = replace(tables, y=np.array(y), mu=mu, mu_observed=mu_observed)
    if (surface := tables.surface) is None:
        return tables
    # The columns are those of the fit's grid: the surface's doses, and then the sieve's nodes unless among them.
    nodes, count = tables.basis.nodes, len(surface.doses)
    start = np.searchsorted(surface.doses, nodes[0]) if tables.basis.is_stabilised else count
    surface = replace(surface, mu=mu[:, :count], mean_range=span)
    return replace(tables, mu=mu[:, start : start + len(nodes)], surface=surface)
