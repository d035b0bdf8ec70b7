"""Name what goes with the incomplete rows: an arm, some doses, a category, or some values of the outcome."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.labels import plain_label
from edfsemi.data.incomplete import count_gaps, listed_gaps
from edfsemi.data.spellings import listed
from edfsemi.data.treatment import MOST_AUTOMATIC_LEVELS
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning

_BANDS = 10
_FEWEST_EXPECTED = 12  # complete rows of a group, for the loss of most of them to be more than chance
_GUTTED = 0.25  # a group's share of complete rows, over that of the others
_AN_ARM = 0.15  # the share of rows that lack only their treatment, from which they may be the untreated
_GLANCE = 1000  # rows


class _Loss(NamedTuple):
    found: str
    lacking: Counter[str]
    is_whole: bool
    groups_left: int


def check_losses(
    treatment: str,
    predictors: dict[str, pd.Series],
    outcomes: dict[str, pd.Series],
    gaps: dict[str, Array],
    counted: Array,
    *,
    discrete: bool,
) -> list[EdfsemiWarning]:
    """Warn of groups whose rows are all or mostly incomplete. Refuse if just one arm is left.

    ``gaps`` says which rows lack each column, by the ``repr`` of its name. The ``counted`` rows have some weight.
    """
    complete = ~np.logical_or.reduce(list(gaps.values()))
    if complete.all() and counted.all():
        return []
    arms = predictors[treatment]
    _require_two_arms(treatment, arms, counted)
    if complete[counted].all() or not complete[counted].any():
        return []
    is_dose = not discrete and _is_fine(arms)
    notes = [] if is_dose else _check_blanks(treatment, arms, gaps, counted)
    if loss := _loss(treatment, arms, gaps, counted & complete, counted, bands=is_dose, however_small=not is_dose):
        cause = loss.lacking.most_common(1)[0][0]
        advice = f"If {cause} has a value in those rows, such as zero, fill it in."
        if cause in map(repr, predictors):
            advice = f"If {cause} is recorded only under some treatments, it is no confounder: leave it out. {advice}"
        if loss.groups_left < 2 and not is_dose:
            raise EdfsemiError(f"{loss.found}, which leaves one arm and nothing to compare it with. {advice}")
        message = f"{loss.found}, so the estimates say little or nothing of that treatment. {advice}"
        return [*notes, DataWarning(message, fault="lost arm")]

    for name, values in outcomes.items():
        if loss := _loss(name, values, gaps, counted & complete, counted, bands=_is_fine(values)):
            advice = "Choosing rows by their outcome biases an effect: fill in those columns, or leave them out."
            return [*notes, DataWarning(f"{loss.found}. {advice}", fault="lost outcomes", shown_by="most")]
    for name, values in predictors.items():
        if name == treatment or _is_fine(values[:_GLANCE]):
            continue
        if (loss := _loss(name, values, gaps, counted & complete, counted, bands=False)) and loss.is_whole:
            advice = "If a question did not apply to them, fill its column, as with .fillna(0) in the formula."
            message = f"{loss.found}, so the estimates are for the others alone. {advice}"
            return [*notes, DataWarning(message, fault=("lost category", name), shown_by="most")]
    return notes


def _is_fine(values: pd.Series) -> bool:
    return values.dtype == float and values.nunique() > MOST_AUTOMATIC_LEVELS


def _require_two_arms(name: str, arms: pd.Series, counted: Array) -> None:
    if not counted.all() and len(left := arms[counted].dropna().unique()) == 1 and arms.nunique() > 1:
        only = plain_label(left[0])
        raise EdfsemiError(f"Only rows with {name} = {only!r} have a weight above zero, and an effect needs others.")


def _check_blanks(name: str, arms: pd.Series, gaps: dict[str, Array], counted: Array) -> list[EdfsemiWarning]:
    """The untreated are often left blank, or called "None", which pandas reads from a file as missing."""
    blank = (np.sum(list(gaps.values()), axis=0) == 1) & gaps[repr(name)] & counted
    found = (
        f"{blank.sum():,} rows lack only the treatment {name!r}. If they are the untreated, give them a level with "
        ".fillna(). pandas.read_csv takes the label None for missing, unless keep_default_na=False."
    )
    if blank.any() and arms.nunique() == 1:
        raise EdfsemiError(f"The treatment has just one level, {plain_label(arms.dropna().iloc[0])!r}, and {found}")
    return [DataWarning(found, fault="blank arm", shown_by="most")] if blank.sum() >= _AN_ARM * counted.sum() else []


def _loss(
    name: str,
    column: pd.Series,
    gaps: dict[str, Array],
    complete: Array,
    counted: Array,
    *,
    bands: bool,
    however_small: bool = False,
) -> _Loss | None:
    """The values of a column, or the ``bands`` of them, that keep far fewer of their rows than the others do."""
    groups, distinct = pd.factorize(column, sort=True)
    rows = counted & (groups >= 0)
    codes = groups = groups[rows]
    if bands:
        groups = np.searchsorted(np.quantile(codes, np.arange(1, _BANDS) / _BANDS, method="lower"), codes)
    sizes, left = np.bincount(groups), np.bincount(groups, complete[rows])
    expected = sizes * (left.sum() - left) / np.maximum(sizes.sum() - sizes, 1)
    lost = (expected >= _FEWEST_EXPECTED) & (left < _GUTTED * expected)
    lost |= (left == 0) & (sizes > 0) & however_small
    if not lost.any():
        return None
    rows[rows] = lost[groups]
    values = [plain_label(value) for value in distinct[np.unique(codes[lost[groups]])]]
    which = f"from {values[0]:g} to {values[-1]:g}" if bands and len(values) > 1 else f"= {listed(values)}"
    is_whole, lacking = not left[lost].any(), count_gaps(gaps, rows)
    share = "All" if is_whole else f"{int((sizes - left)[lost].sum()):,} of"
    subject, verb = ("The one row", "has") if rows.sum() == 1 else (f"{share} the {rows.sum():,} rows", "have")
    found = f"{subject} with {name} {which} {verb} missing values ({listed_gaps(lacking)})"
    return _Loss(found, lacking, is_whole, int(np.count_nonzero(left)))
