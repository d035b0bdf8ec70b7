"""Read a query's arguments: which treatment values, and which units."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from edfsemi._runtime.alignment import aligned_series, as_read
from edfsemi._runtime.arrays import Array
from edfsemi.errors import DataWarning, EdfsemiError, nearest_hint, require_between, require_choice, warn
from edfsemi.results.record import Record, savable
from edfsemi.semiparametric.estimands import overlap_population
from edfsemi.semiparametric.floors import without_floor
from edfsemi.semiparametric.inference import cluster_totals
from edfsemi.semiparametric.tables import Population, Tables, everyone

GRID = 25
_MOST_SUBGROUPS = 50
_FEWEST_ROWS = 5


@dataclass(frozen=True, eq=False)
class Group:
    """Some units: a subgroup, and within it those who got one level, or the overlap population.

    ``by`` holds the covariates that define the subgroup, if it was asked for by name.
    """

    label: Any = None
    mask: Array | None = None
    level: int | None = None
    overlap: bool = False
    by: tuple[str, ...] = ()

    @property
    def is_everyone(self) -> bool:
        return self.mask is None and self.level is None and not self.overlap

    def population(self, tables: Tables, rows: Array | slice = slice(None)) -> Population:
        """The group in one repeat's tables, which hold ``rows`` of the sample."""
        if self.is_everyone:
            return everyone(len(tables.y))
        inside = np.ones(len(tables.y)) if self.mask is None else self.mask[rows].astype(float)
        if self.overlap:
            everywhere = overlap_population(without_floor(tables.pi), tables.a)
            return Population(inside * everywhere.member, inside * everywhere.chance)
        if self.level is None:
            return Population(inside, inside)
        return Population(inside * (tables.a == self.level), inside * tables.pi[:, self.level])


@dataclass(frozen=True, eq=False)
class Question:
    """A treatment value to average over a group, and for an effect the value to compare it with.

    A question about no value in particular, such as a trend, has none.
    """

    group: Group
    at: Any
    reference: float | None = None


def groups_of(questions: list[Question]) -> list[Group]:
    """The distinct groups that are asked about, in order."""
    return list(dict.fromkeys(question.group for question in questions))


def treatment_values(record: Record, at: Any, argument: str = "at") -> Array:
    """Level numbers or doses. By default every level, or an even grid over the dose range."""
    name, levels, sieve = record.labels.treatment, record.labels.levels, record.sieve
    if at is None:
        return record.basis.nodes if sieve is None else np.linspace(*sieve.domain, GRID)
    asked = list(at) if is_list_like(at) else [at]
    if not asked or any(map(is_list_like, asked)):
        raise EdfsemiError(f"{argument} must be one value of {name!r}, or a list of them.")
    if sieve is None:
        return np.array([_level_number(value, levels or (), name, argument) for value in asked])
    try:
        doses = np.array(asked, dtype=float)
    except (TypeError, ValueError) as error:
        raise EdfsemiError(f"{argument} must be doses of {name!r}; got {at!r}.") from error
    low, high = sieve.domain
    outside = doses[
        ~(np.abs(doses - np.clip(doses, low, high)) <= 1e-9 * (high - low) + 6e-8 * max(abs(low), abs(high)))
    ]
    if len(outside):
        raise EdfsemiError(
            f"{name} = {outside[0]:g} is outside dose_range, ({low:.10g}, {high:.10g}), and the curve is not "
            "estimated there. Fit again with a wider dose_range if the data reach that far."
        )
    return np.clip(doses, low, high)


def few_values(record: Record, *, treated: bool = False) -> list[Any]:
    """The levels or five doses, to show in a table; with ``treated``, all but the default reference."""
    if record.sieve is None:
        return list(record.labels.levels or ())[treated:]
    return np.linspace(*record.sieve.domain, 5)[[0, 1, 3, 4] if treated else slice(None)].tolist()


def _level_number(value: Any, levels: tuple[Any, ...], name: str, argument: str) -> int:
    value = as_read(value, levels)
    if savable(value) not in levels:
        is_scale = savable(value) in ("link", "response", "difference", "ratio", "odds_ratio")
        hint = f" Did you mean scale={value!r}?" if is_scale else nearest_hint(value, levels)
        raise EdfsemiError(f"{argument}={value!r} is not a level of {name!r}, which are {list(levels)}.{hint}")
    return levels.index(savable(value))


def value_label(record: Record, value: float) -> Any:
    """A level number's label, or a dose."""
    return float(value) if record.labels.levels is None else record.labels.levels[int(value)]


def value_text(record: Record, value: float) -> str:
    """A level's label or a dose, as text."""
    if record.sieve is None:
        return str(value_label(record, value))
    # Five digits, after those that all the doses share.
    shared = np.log10(np.abs(record.sieve.domain).max() / np.ptp(record.sieve.domain))
    return np.format_float_positional(value, 5 + max(int(shared + 0.5), 0), fractional=False, trim="-")


def subgroups(record: Record, by: Any) -> tuple[str | None, list[Group]]:
    """The name of the grouping, and its groups. Without ``by`` there is one group, of everyone."""
    if by is None:
        return None, [Group()]
    if names := names_in(record, by):
        columns = [covariate(record, name, "by") for name in names]
        name, values = ", ".join(names), columns[0] if len(columns) == 1 else _crossed(columns)
    else:
        record.require_whole("by= with a label for each row", "Name covariates instead.")
        values = aligned_series(by, record.index, "by").iloc[record.kept]
        name = "group" if values.name is None else str(values.name)
    categorical = pd.Categorical(values).remove_unused_categories()
    if np.any(categorical.codes < 0):
        raise EdfsemiError(f"by has no value in {np.sum(categorical.codes < 0):,} of the analysed rows.")
    if len(categorical.categories) > _MOST_SUBGROUPS:
        raise EdfsemiError(
            f"{name!r} has {len(categorical.categories):,} values, and the limit is {_MOST_SUBGROUPS} subgroups. "
            "Pass groups of them, such as by=pandas.qcut(data[...], 4)."
        )
    codes, source = categorical.codes, tuple(names)
    groups = [Group(savable(label), codes == code, by=source) for code, label in enumerate(categorical.categories)]
    if not names:
        require_fixed_beforehand(record, [name], "by")
        check_defined_by_covariates(record, "subgroups in by", np.eye(len(groups), dtype=bool)[codes])
    return name, groups


def names_in(record: Record, given: Any) -> list[str]:
    """The names that an argument gives; none if it gives a value for each row."""
    names = [given] if isinstance(given, str) else given
    is_list = isinstance(names, list | tuple | pd.Index) and len(names) < len(record.index)
    return list(names) if is_list and all(isinstance(name, str) for name in names) else []


def covariate(record: Record, name: str, argument: str) -> pd.Series:
    """The covariate that an argument names."""
    if name not in record.covariates:
        raise EdfsemiError(
            f"{argument}={name!r} must be a covariate in the formulas, so that the models adjust for it."
            f"{nearest_hint(name, record.covariates)}"
        )
    return record.covariates[name]


def _crossed(columns: list[pd.Series]) -> pd.Categorical:
    """Each combination of the columns' values that occurs, labelled as ``"north, 1"``, in the columns' own order."""
    each = [pd.Categorical(column) for column in columns]
    combinations, codes = np.unique(np.column_stack([c.codes for c in each]), axis=0, return_inverse=True)
    labels = [", ".join(str(savable(c.categories[code])) for c, code in zip(each, row)) for row in combinations]
    if len(set(labels)) < len(labels):  # some values hold commas
        labels = [repr(tuple(savable(c.categories[code]) for c, code in zip(each, row))) for row in combinations]
    return pd.Categorical.from_codes(codes.ravel(), labels)


def require_fixed_beforehand(record: Record, names: list[Any], argument: str) -> None:
    """Refuse the outcome or the treatment, where only covariates will do."""
    for name in set(names) & {record.labels.outcome, record.labels.treatment}:
        raise EdfsemiError(f"{argument} cannot depend on {name!r}: it must be fixed before the treatment.")


def check_defined_by_covariates(record: Record, what: str, columns: Array) -> None:
    """What the covariates define cannot predict the residuals of a good model. Other variables often do."""
    residuals = record.first.weights * record.first.residuals
    scores = cluster_totals(residuals[:, None] * columns, record.cluster)
    if np.any(np.abs(scores.sum(axis=0)) > 4 * np.linalg.norm(scores, axis=0)):
        warn(
            DataWarning(
                f"The {what} predict the outcome beyond the outcome model. Unless the covariates define "
                "them, their estimates are biased: add the variable to the formula."
            )
        )


def require_rows(record: Record, questions: list[Question], by: str | None) -> None:
    """Refuse a subgroup with next to no outcomes at a treatment that it is asked about."""
    first = record.first
    for group in groups_of(questions):
        if group.mask is None:
            continue
        counts = record.basis.counts(first.a[group.mask & ~np.isnan(first.y)])
        for part in parts_used(record, [question for question in questions if question.group is group]):
            if counts[part] < _FEWEST_ROWS:
                raise EdfsemiError(
                    f"The subgroup {by} = {group.label!r} has {counts[part]} outcomes with "
                    f"{record.describe_part(part)}, and needs {_FEWEST_ROWS}. Use larger subgroups."
                )
        if (outcomes := np.sum(group.mask & ~np.isnan(first.y))) < _FEWEST_ROWS:
            raise EdfsemiError(
                f"The subgroup {by} = {group.label!r} has {outcomes} outcomes, and needs {_FEWEST_ROWS}."
            )
        if record.cluster is not None and 1 in record.clusters_by_level(group.mask):
            raise EdfsemiError(
                f"The subgroup {by} = {group.label!r} has a treatment in just one cluster, so it has no standard error."
            )


def parts_used(record: Record, questions: list[Question]) -> list[int]:
    """The levels that questions involve; for a dose, every basis function, since the projection mixes them."""
    if record.sieve is not None:
        return [] if questions[0].at is None else list(range(record.basis.dimension))
    if questions[0].at is None:
        return list(range(record.basis.dimension))
    return sorted({int(value) for q in questions for value in (q.at, q.reference) if value is not None})


def reference_value(record: Record, reference: Any = None) -> float:
    """By default the first level, or the middle dose: the ends of a curve are its least certain points."""
    if reference is None:
        return 0 if record.sieve is None else treatment_values(record, None)[GRID // 2]
    if is_list_like(reference):
        raise EdfsemiError("reference must be one level or dose.")
    return treatment_values(record, reference, "reference")[0]


def apart_from(record: Record, values: Array, reference: float) -> Array:
    """The values that are not the reference."""
    return values[np.abs(values - reference) > 1e-9 * np.ptp(record.basis.nodes)]


def comparisons(record: Record, treated: Any, reference: Any, population: str, groups: list[Group]) -> list[Question]:
    """The questions that ``effect`` is asked, group by group."""
    require_choice("population", population, ("all", "treated", "untreated", "overlap"))
    if population != "all" and record.sieve is not None:
        raise EdfsemiError(f"population={population!r} has no meaning for a dose. Use trend() or shift().")
    values = treatment_values(record, treated, "treated")
    base = reference_value(record, reference)
    if reference is None and len(record.labels.levels or ()) == 2 and list(values) == [base]:
        base = 1  # the only other level
    if treated is None:
        values = apart_from(record, values, base)
    elif record.sieve is None and base in values:
        raise EdfsemiError(f"{value_label(record, base)!r} is both treated and the reference. Set reference=.")

    def among(group: Group, level: float | None) -> Group:
        return replace(group, level=None if level is None else int(level), overlap=population == "overlap")

    questions = []
    for group in groups:
        shared = among(group, base if population == "untreated" else None)
        questions += [Question(among(group, at) if population == "treated" else shared, at, base) for at in values]
    return questions


def question_index(record: Record, questions: list[Question], by: str | None) -> pd.Index:
    """Labels for the answers: levels, doses or ``"b vs a"``, after the subgroup if there is one."""
    name = record.labels.treatment
    if questions[0].reference is None:
        labels = pd.Index([value_label(record, question.at) for question in questions], name=name)
    else:
        labels = pd.Index([f"{value_text(record, q.at)} vs {value_text(record, q.reference or 0)}" for q in questions])
    if by is None:
        return labels
    return _in_order([question.group.label for question in questions], labels, [by, name])


def with_groups(labels: pd.Index, groups: list[Group], by: str | None) -> pd.Index:
    """The same labels for each subgroup."""
    if by is None:
        return labels
    outer = [group.label for group in groups for _ in labels]
    return _in_order(outer, labels[np.tile(np.arange(len(labels)), len(groups))], [by, labels.name])


def _in_order(outer: list[Any], inner: pd.Index, names: list[Any]) -> pd.MultiIndex:
    """An index that ``unstack`` and ``sort_index`` leave in the order that it has."""
    codes, levels = zip(*(pd.Index(labels).factorize() for labels in (outer, inner)))
    return pd.MultiIndex(levels, codes, names=names)


def population_text(record: Record, questions: list[Question], population: str) -> str:
    """Who an effect is averaged over, with the level that makes them so."""
    levels = {question.group.level for question in questions}
    if population in ("all", "overlap"):
        return "" if population == "all" else "in the overlap population"
    level = value_text(record, levels.pop() or 0) if len(levels) == 1 else "the first level of each pair"
    return f"among the {population} ({record.labels.treatment} = {level})"


def numbers_between(argument: str, given: Any, low: float, high: float) -> Array:
    """One number or several, each strictly between two bounds."""
    values = list(given) if is_list_like(given) else [given]
    for value in values or [given]:
        require_between(argument, value, low, high)
    return np.array(values, dtype=float)
