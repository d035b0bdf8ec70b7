"""A trial's allocation: each arm's probability, and whether the arms' sizes bear it out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from edfsemi._runtime.alignment import from_another_library
from edfsemi._runtime.arrays import Array
from edfsemi._runtime.labels import as_read
from edfsemi.data.treatment import Treatment
from edfsemi.errors import FALSE_ALARMS, DataWarning, EdfsemiError, EdfsemiWarning

_ROUNDED = 0.005  # as in 0.33 for a third
_MOST_STRATA = 20


def by_level(given: Any, levels: tuple[Any, ...], owner: str) -> Array:
    """Numbers as an array, in the levels' order if a dict's keys, a frame's columns or a Series' index name them."""
    given = given if (converted := from_another_library(given)) is None else converted
    if isinstance(given, Mapping | pd.DataFrame) or (isinstance(given, pd.Series) and len(given) == len(levels)):
        named = {as_read(key, levels): values for key, values in given.items()}
        if named.keys() == set(levels):
            given = [named[level] for level in levels]
            return _as_floats(given, owner).T
        if not isinstance(given, pd.DataFrame) and not isinstance(getattr(given, "index", None), pd.RangeIndex):
            raise EdfsemiError(f"{owner} names {list(named)}, but the treatment's levels are {list(levels)}.")
    return _as_floats(given, owner)


def read_allocation(given: Any, levels: tuple[Any, ...], owner: str) -> Array:
    """Each level's probability: from one for each, one for all, or the second's of two."""
    shares = by_level(given, levels, owner)
    if shares.ndim == 0:
        shares = np.array([1 - shares, shares]) if len(levels) == 2 else np.full(len(levels), shares)
    total = shares.sum()
    if shares.shape != (len(levels),) or not (shares.min() > 0 and abs(total - 1) <= _ROUNDED * len(levels)):
        raise EdfsemiError(
            f"{owner} must give probabilities, from 0 to 1, that leave out none of the levels {list(levels)} and sum "
            f"to 1, but gave {np.round(shares, 4).tolist()}. For 2:1, write [2 / 3, 1 / 3]."
        )
    return shares / total


def check_allocation(
    allocation: Array, treatment: Treatment, weights: Array, cluster: Array | None, *, strata: int = 1
) -> list[EdfsemiWarning]:
    """Warn of a sample ratio mismatch. The message continues the name of the treatment's model.

    Each arm's weighted count has a score test, and Bonferroni's correction covers the arms, and the ``strata``
    of which these rows are one.
    """
    arms, units = treatment.values.astype(int), np.arange(len(weights)) if cluster is None else cluster
    totals = np.bincount(units, weights)
    held = np.column_stack([np.bincount(units, weights * (arms == arm)) for arm in range(len(allocation))])
    excess = held - np.outer(totals, allocation)
    assigned = totals if np.count_nonzero(held) == len(totals) else weights  # whole clusters, or else rows
    variance = allocation * (1 - allocation) * (assigned @ assigned)
    if assigned is weights:  # and a cluster's rows may still go together
        variance = np.maximum(variance, np.sum(excess**2, axis=0))
    # Half a unit is the correction for continuity, which a small arm needs.
    z = (np.abs(excess.sum(axis=0)) - assigned.mean() / 2) / np.sqrt(np.maximum(variance, np.finfo(float).tiny))
    tests = strata * (1 if len(allocation) == 2 else len(allocation))
    if not z.max() > -ndtri(FALSE_ALARMS / 2 / tests):
        return []
    arm = 1 if len(allocation) == 2 else int(z.argmax())
    share = f"{held[:, arm].sum() / totals.sum():.1%}{' of the weight' * bool(np.ptp(weights))}"
    return [
        DataWarning(
            f"allocates {allocation[arm]:.1%} to {treatment.describe(arm)}, but {np.sum(arms == arm):,} of "
            f"{len(arms):,} {'such ' * (strata > 1)}rows ({share}) got it, which chance does not explain. Check the "
            f"allocation, the order of the levels {list(treatment.levels or ())}, and whether an arm has lost rows; "
            "or estimate it, with treatment_model='glm'.",
            fault="allocation",
            shown_by="most",
        )
    ]


def check_probabilities(
    table: Array, treatment: Treatment, weights: Array, cluster: Array | None
) -> list[EdfsemiWarning]:
    """The same for each row's own probabilities. A few different rows are strata, each with its allocation.

    Many were predicted by some model, which need not be right. They are checked only for running the wrong way.
    """
    if not (table.min() > 0 and np.allclose(table.sum(axis=1), 1, atol=_ROUNDED * table.shape[1])):
        return []
    strata = pd.factorize(table @ np.sqrt(np.arange(2, table.shape[1] + 2)))[0]
    if (count := int(strata.max()) + 1) <= _MOST_STRATA:
        for rows in (strata == each for each in range(count)):
            own = replace(treatment, values=treatment.values[rows])
            units = None if cluster is None else pd.factorize(cluster[rows])[0]
            if notes := check_allocation(table[rows.argmax()], own, weights[rows], units, strata=count):
                return notes
        return []
    received = np.eye(table.shape[1])[treatment.values.astype(int)]
    centred = [each - np.average(each, axis=0, weights=weights) for each in (received, table)]
    scores = weights * np.sum(centred[0] * centred[1], axis=1)
    scores = scores if cluster is None else np.bincount(cluster, scores)
    if scores.sum() >= ndtri(FALSE_ALARMS) * np.sqrt(scores @ scores):
        return []
    levels = list(treatment.levels or ())
    return [
        DataWarning(
            f"gives a level less probability in the rows that got it than in those that did not. The levels' order is "
            f"{levels}{f', and one vector is the probability of {levels[1]!r}' * (len(levels) == 2)}.",
            shown_by="most",
        )
    ]


def _as_floats(given: Any, owner: str) -> Array:
    if isinstance(given, str):
        raise EdfsemiError(f"{owner} takes numbers, and not a column's name: pass data[{given!r}].")
    try:
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise EdfsemiError(f"The values in {owner} must be numbers: {error}") from error
