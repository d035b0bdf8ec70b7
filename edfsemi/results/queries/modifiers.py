"""Read the variables along which an effect may vary."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.alignment import from_another_library, require_aligned
from edfsemi._runtime.arrays import Array
from edfsemi._runtime.labels import spelt_one_way
from edfsemi.errors import EdfsemiError
from edfsemi.results.description import Axis
from edfsemi.results.groups import Subgroup
from edfsemi.results.queries.arguments import covariate, divided, names_in, require_fixed_beforehand
from edfsemi.results.record import Record

_QUANTILES = np.linspace(0.01, 0.99, 99)
_SMOOTH = 0.05  # the most of a column's variance that may be left between neighbours, for a function of the modifier


def read_modifiers(record: Record, given: Any, subgroups: list[Subgroup]) -> pd.DataFrame:
    """The intercept, then each modifier: a number, or an indicator for each category but the first."""
    parts = [pd.DataFrame({"intercept": np.ones(len(record))}), *map(_coded, _columns(record, given))]
    frame = pd.concat(parts, axis=1)
    for subgroup in subgroups:
        v = frame.to_numpy()[subgroup.rows]
        lengths = np.linalg.norm(v, axis=0)
        left = np.abs(np.diag(np.linalg.qr(v, mode="r"))) if len(v) > v.shape[1] else 0 * lengths
        for name in frame.columns[left <= 1e-7 * lengths]:
            where = subgroup.where
            raise EdfsemiError(f"The modifier {name!r} is constant, or repeats those before it{where}. Leave it out.")
    return frame


def cells_of(record: Record, given: Any, subgroups: list[Subgroup]) -> list[list[Subgroup]]:
    """The ways to split the subgroups into cells that each have an effect of their own in the linear model.

    Those are each modifier with categories or two values; and all of these crossed, if they have a term for every
    combination, as a category's indicators do.
    """
    columns = [x for x in _columns(record, given) if not pd.api.types.is_numeric_dtype(x) or x.nunique() == 2]
    splits = [[x] for x in columns]
    if len(columns) > 1:
        terms = pd.concat(map(_coded, columns), axis=1)
        splits += [columns] * (len(terms.drop_duplicates()) <= terms.shape[1] + 1)
    return [[outer.crossed(inner) for outer, inner in product(subgroups, divided(record, x))] for x in splits]


def categories_seen(record: Record, given: Any) -> set[str]:
    """Those that have rows here, the first of each modifier too, which has no term."""
    columns = [x for x in _columns(record, given) if not pd.api.types.is_numeric_dtype(x)]
    return {f"{x.name} = {label}" for x in columns for label in x.unique()}


def modifier_values(given: Any, categories: set[str], record: Record, subgroup: Subgroup) -> Array:
    """The same terms, in any block of a fit's rows. It must have the same ``categories``."""
    for category in sorted(categories ^ categories_seen(record, given)):
        raise EdfsemiError(f"The modifier {category!r} is too rare to have rows everywhere. Merge its category.")
    return read_modifiers(record, given, [subgroup]).to_numpy()


def is_continuous(values: pd.Series) -> bool:
    """Whether a modifier has values enough for a curve."""
    return pd.api.types.is_numeric_dtype(values) and values.nunique() >= Axis.fewest


def read_along(record: Record, modifiers: Any, along: Any) -> pd.Series:
    """What ``along`` names; by default the first continuous modifier, or else the first."""
    if isinstance(along, str):
        return covariate(record, along, "along")
    if along is None and isinstance(modifiers, str | list | tuple):
        names = [modifiers] if isinstance(modifiers, str) else modifiers
        if all(isinstance(name, str) for name in names):
            columns = [record.covariates[name] for name in names]
            return next(filter(is_continuous, columns), columns[0])
    if along is None and np.ndim(modifiers) > 1:
        raise EdfsemiError('Say what the modifiers\' columns are functions of, as in along="age".')
    values = record.analysed(modifiers if along is None else along, "along")
    if values.isna().any():
        raise EdfsemiError(f"along has no value in {values.isna().sum():,} of the analysed rows.")
    return values.rename("modifier" if values.name is None else values.name)


def terms_along(x: pd.Series, terms: Array, weights: Array, is_curve: bool) -> tuple[pd.Index, Array, bool]:
    """Values of ``x``, the terms at each, and whether any is held at its mean for being no function of ``x``."""
    codes, values = pd.factorize(x, sort=True)
    order = np.argsort(codes, kind="stable")
    tied, steps = np.diff(codes[order]) == 0, np.diff(terms[order], axis=0)
    if tied.mean() > 0.5:
        moves = np.all(np.abs(steps[tied]) <= 1e-9 * np.ptp(terms, axis=0), axis=0)
    else:
        moves = np.mean(steps**2, axis=0) / 2 <= _SMOOTH * terms.var(axis=0) + np.ptp(terms, axis=0) ** 2 / len(x)
    if not moves[1:].any():
        raise EdfsemiError(f"No modifier is a function of {x.name!r}, so the effect has no curve along it.")
    firsts = np.unique(codes, return_index=True)[1]
    shown = np.unique(np.quantile(codes, _QUANTILES, method="nearest")) if is_curve else np.arange(len(values))
    design = np.where(moves, terms[firsts[shown]], np.average(terms, axis=0, weights=weights))
    return pd.Index(np.asarray(values)[shown], name=x.name), design, not moves.all()


def _columns(record: Record, given: Any) -> list[pd.Series]:
    if names := names_in(record, given):
        return [covariate(record, name, "A modifier") for name in names]
    columns = [spelt_one_way(values) for _, values in _analysed_rows(record, given).items()]
    require_fixed_beforehand(record, [values.name for values in columns], "modifiers")
    return [values for values in columns if not (values == 1).all()]  # a design matrix brings an intercept


def _analysed_rows(record: Record, given: Any) -> pd.DataFrame:
    record.require_every_row("A frame of modifiers", "Name covariates instead.")
    if np.ndim(given) not in (1, 2) or len(given) == 0:
        raise EdfsemiError(
            "modifiers must be a list of covariates' names, or a frame with a row for each of the data's."
        )
    index = record.index if len(given) == len(record.index) or len(given) != len(record) else record.rows
    require_aligned(given, index, "modifiers")
    given = given if (converted := from_another_library(given)) is None else converted
    names = getattr(getattr(given, "design_info", None), "column_names", getattr(given, "columns", None))
    frame = (
        pd.DataFrame(given)
        if isinstance(given, pd.Series | pd.DataFrame)
        else pd.DataFrame(np.asarray(given), columns=names)
    )
    return (frame.iloc[record.kept] if index is record.index else frame).reset_index(drop=True).infer_objects()


def _coded(values: pd.Series) -> pd.DataFrame:
    numeric = pd.api.types.is_numeric_dtype(values)
    if absent := int(np.sum(~np.isfinite(values.to_numpy(float, na_value=np.nan)) if numeric else values.isna())):
        raise EdfsemiError(f"The modifier {values.name!r} is missing or infinite in {absent:,} of the analysed rows.")
    if numeric:
        return values.astype(float).to_frame(str(values.name))
    categories = pd.Categorical(values).remove_unused_categories()
    if not 1 < len(categories.categories) <= 50:
        raise EdfsemiError(f"The modifier {values.name!r} has {len(categories.categories):,} categories, not 2 to 50.")
    coded = {f"{values.name} = {label}": categories.codes == code for code, label in enumerate(categories.categories)}
    return pd.DataFrame(coded, dtype=float).iloc[:, 1:]
