"""The effect that `Fit.heterogeneity` fits, drawn along one modifier."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.alignment import aligned_series
from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.results.inference import Inference
from edfsemi.results.modifiers import read_modifiers
from edfsemi.results.questions import covariate, subgroups
from edfsemi.results.record import Record
from edfsemi.results.report.canvas import Axes
from edfsemi.results.report.curves import FEWEST_POINTS, curve
from edfsemi.results.report.estimates import Named, subgroup_names
from edfsemi.results.report.forest import forest
from edfsemi.results.report.wording import capital

_QUANTILES = np.linspace(0.01, 0.99, 99)
_SMOOTH = 0.05  # the most of a column's variance that may be left between neighbours, for a function of the modifier


def effect_along(
    record: Record, fitted: Inference, modifiers: Any, along: Any, by: Any, alpha: float, ax: Axes | None
) -> Axes:
    """A curve for each subgroup and comparison; or a forest plot, if the modifier has few values."""
    groups = subgroups(record, by)[1]
    terms, x = read_modifiers(record, modifiers, groups).to_numpy(), _modifier(record, modifiers, along)
    is_curve = _is_continuous(x)
    starts = np.arange(0, len(fitted.params), terms.shape[1]).reshape(len(groups), -1)
    named: list[Named] = []
    for group, name, own in zip(groups, subgroup_names(fitted) or [""], starts):
        rows = slice(None) if group.mask is None else group.mask
        index, design, held = _design(x[rows], terms[rows], record.first.weights[rows], is_curve)
        title = capital(fitted._title.removeprefix("Linear model of the "))
        title += ", at the other modifiers' means" * held
        for start in own:
            matrix = np.zeros((len(design), len(fitted.params)))
            matrix[:, start : start + terms.shape[1]] = design
            pair = str(fitted.params.index.get_level_values(-1)[start]).rpartition(": ")[0]
            effect = replace(fitted.contrast(matrix), _index=index, _title=title, _along=index if is_curve else None)
            named.append((", ".join(filter(None, [name, pair])) or None, effect))
    if not is_curve:
        return forest(named, alpha, ax)
    for label, effect in named:
        ax = curve(effect, alpha, ax, label)
    assert ax is not None
    return ax


def _is_continuous(values: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(values) and values.nunique() >= FEWEST_POINTS


def _modifier(record: Record, modifiers: Any, along: Any) -> pd.Series:
    """What ``along`` names; by default the first continuous modifier, or else the first."""
    if isinstance(along, str):
        return covariate(record, along, "along")
    if along is None and isinstance(modifiers, str | list | tuple):
        names = [modifiers] if isinstance(modifiers, str) else modifiers
        if all(isinstance(name, str) for name in names):
            columns = [record.covariates[name] for name in names]
            return next(filter(_is_continuous, columns), columns[0])
    if along is None and np.ndim(modifiers) > 1:
        raise EdfsemiError('Say what the modifiers\' columns are functions of, as in along="age".')
    values = aligned_series(modifiers if along is None else along, record.index, "along").iloc[record.kept]
    if values.isna().any():
        raise EdfsemiError(f"along has no value in {values.isna().sum():,} of the analysed rows.")
    return values.rename("modifier" if values.name is None else values.name)


def _design(x: pd.Series, terms: Array, weights: Array, is_curve: bool) -> tuple[pd.Index, Array, bool]:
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
