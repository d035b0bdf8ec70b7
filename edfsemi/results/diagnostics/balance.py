"""Whether weighting balances the covariates, in the population that was asked about."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.results.diagnostics.overlap import weights_table
from edfsemi.results.groups import Group
from edfsemi.results.record import Record
from edfsemi.results.words import equalities
from edfsemi.semiparametric.balance import ArmMoments

BALANCED = 0.1  # the customary limit for a standardised difference


def arm_numbers(record: Record, cuts: Array) -> Array:
    """Each row's level; or its band of doses, which end at ``cuts``, and -1 outside the dose range."""
    a = record.first.a
    if record.sieve is None:
        return a.astype(int)
    low, high = record.sieve.domain
    return np.where((a < low) | (a > high), -1, np.searchsorted(cuts, a))


def table_one_arms(record: Record) -> tuple[pd.Index, Array]:
    """The levels; or thirds of the doses, as near as ties allow, and the doses that end the lower ones."""
    if record.sieve is None:
        return record.cells(), np.empty(0)
    doses, (low, high) = record.all_doses, record.sieve.domain
    doses = doses[(doses >= low) & (doses <= high)]
    cuts = np.unique(np.quantile(doses, [1 / 3, 2 / 3], method="lower"))
    cuts = cuts[cuts < doses.max()]
    bands = np.searchsorted(cuts, doses)
    ends = [(doses[bands == band].min(), doses[bands == band].max()) for band in range(len(cuts) + 1)]
    return pd.IntervalIndex.from_tuples(ends, closed="both", name=record.labels.treatment), cuts


@dataclass(frozen=True, eq=False)
class Tally:
    """What describes one group's arms. The ``outcomes`` have a last row for the doses outside the range."""

    covariates: pd.Index
    moments: ArmMoments
    weights: pd.DataFrame  # from weights_table
    outcomes: pd.DataFrame  # events; the total and the size whose ratio is the crude mean; and how many are missing

    def balance(self, is_dose: bool) -> pd.DataFrame:
        """The ``balance`` of `Overlap`, for the covariates that vary in these rows."""
        values, varies = self.moments.imbalance(is_dose)
        return pd.DataFrame(values, self.covariates, ["before", "after"])[varies]


def tally(record: Record, group: Group, cuts: Array, centre: pd.Series) -> Tally:
    """``centre`` names the covariates' indicators, and gives a typical value of each."""
    count, first = len(record.labels.levels or ()) or len(cuts) + 1, record.first
    arms, rows = arm_numbers(record, cuts), group.subgroup.rows
    outcomes = {
        name: np.bincount(arms[rows] % (count + 1), term[rows], count + 1) for name, term in _outcomes(record, arms)
    }
    masks = [arms == arm if group.subgroup.mask is None else (arms == arm) & rows for arm in range(count)]
    x = record.indicators(every=True).reindex(columns=centre.index, fill_value=0.0).to_numpy()
    inverse = np.mean([t.inverse_weights * group.population(t).chance for t in record.repeats], axis=0)
    a = first.a - (0 if record.sieve is None else np.mean(record.sieve.domain))
    moments = ArmMoments.of(first.weights, inverse, a, x, centre.to_numpy(), masks)
    return Tally(centre.index, moments, weights_table(record, group), pd.DataFrame(outcomes))


def _outcomes(record: Record, arms: Array) -> list[tuple[str, Array]]:
    first, family = record.first, record.family
    observed, y = ~np.isnan(first.y), np.nan_to_num(record.crude_outcomes(arms))
    time = 1.0 if record.exposure is None else record.exposure
    events = y * time * (1.0 if record.trials is None else record.trials)
    is_count = "poisson" in family.name or family.name == "negative_binomial"
    counted = (family.support.ends_only or record.trials is not None or is_count) and np.allclose(
        events, events.round()
    )
    if record.censored is not None:
        events, counted = record.censored.events, True
    return [
        ("events", events if counted else np.full(len(y), np.nan)),
        ("total", first.weights * time * y),
        ("size", first.weights * time * observed),
        ("missing", ~observed),
    ]


def group_labels(record: Record, groups: list[Group]) -> pd.DataFrame:
    """What tells the groups apart: their subgroup, and the level that they got if there are several.

    The index says the same in words.
    """
    by, got = groups[0].subgroup.by, [record.text(group.level or 0) for group in groups]
    columns = {", ".join(by): [group.subgroup.label for group in groups]} if by else {}
    treated = {"treated": got} if len({group.level for group in groups}) > 1 else {}
    names = [equalities([*by, *treated], [*group.subgroup.values, level]) for group, level in zip(groups, got)]
    return pd.DataFrame(columns | treated, names, dtype=object)
