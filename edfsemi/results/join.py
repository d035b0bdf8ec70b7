"""One estimate, of answers from several fits to the same rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import one_blas_thread
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning, warn
from edfsemi.results.description import Description, Member, Origin
from edfsemi.results.estimate import Estimate
from edfsemi.results.words import label_text
from edfsemi.semiparametric.joint import joined
from edfsemi.semiparametric.randomisation import Randomised
from edfsemi.semiparametric.variance import Units


def join(estimates: Mapping[Any, Estimate]) -> Estimate:
    """Make one `Estimate` of answers from fits to the same rows, with their joint covariance.

    Simultaneous limits, tests, contrasts and ratios then work across outcomes. Each estimate keeps its own scale,
    standard errors and pointwise limits.

    The rows are lined up by their labels, and each fit may have dropped some. The fits must have the same clusters,
    strata and randomisation. With multiple imputation, join within each data set and then `pool`.

    Parameters
    ----------
    estimates : dict of Estimate
        Their keys label the parameters: alone if each has just one, and otherwise before their own labels.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> import edfsemi
    >>> data = edfsemi.simulate.linear("poisson").sample(1000).eval("visited = y > 0")
    >>> visits = edfsemi.fit("y ~ a + x1", data, "a", "poisson").effect(scale="ratio")
    >>> any_visit = edfsemi.fit("visited ~ a + x1", data, "a", "bernoulli").effect(scale="difference")
    >>> both = join({"visits": visits, "any visit": any_visit})
    >>> both.conf_int(simultaneous=True)["lower"] > [1, 0]
    visits       True
    any visit    True
    Name: lower, dtype: bool
    """
    if not (isinstance(estimates, Mapping) and estimates and all(isinstance(e, Estimate) for e in estimates.values())):
        raise EdfsemiError('join takes a dict of estimates, as in join({"cost": first.effect(), "health": ...}).')
    designs = {name: _design(name, estimate) for name, estimate in estimates.items()}
    labels, rows = _line_up({name: estimate.description.rows for name, estimate in estimates.items()})
    doubts = []
    for pair in combinations(estimates, 2):
        doubts += _check_same_people(pair, [estimates[n].description.origin for n in pair], [rows[n] for n in pair])
    units = _common_design(designs, rows, len(labels))
    with one_blas_thread():
        inference = joined([each.inference for each in estimates.values()], list(rows.values()), units)
    notes = [type(note)(f"{label_text(name)}: {note}") for name, each in estimates.items() for note in each.warnings]
    for note in doubts[:1]:
        warn(note)
    return Estimate(inference, _labels(estimates), _description(estimates, labels), (*doubts[:1], *notes))


def _design(name: Any, estimate: Estimate) -> Units:
    design = estimate.inference.uncertainty.design
    if design is None:
        raise EdfsemiError(
            f"{name!r} has no influence values to line up, since it is pooled or from a Dask frame. Join within each "
            "imputation and then pool, or fit a frame in memory."
        )
    if np.isnan(estimate.inference.se).any():
        raise EdfsemiError(f"{name!r} is a plug-in estimate, which has no standard errors. Use method='onestep'.")
    return design


def _line_up(indexes: dict[Any, pd.Index]) -> tuple[pd.Index, dict[Any, Array]]:
    """The labels of all the rows, and the positions among them of each estimate's."""
    first, *others = indexes.values()
    if all(first.equals(other) for other in others):
        return first, dict.fromkeys(indexes, np.arange(len(first)))
    for name in (name for name, index in indexes.items() if not index.is_unique):
        raise EdfsemiError(
            f"The fits analysed different rows, and those of {name!r} cannot be lined up, since their labels repeat. "
            "Before any fit, call reset_index() on the data, or under frequencies= drop its incomplete rows."
        )
    labels = first.append(others).unique()
    return labels, {name: labels.get_indexer(index) for name, index in indexes.items()}


def _check_same_people(
    names: tuple[Any, Any], origins: Sequence[Origin | None], rows: Sequence[Array]
) -> list[EdfsemiWarning]:
    """Labels can agree by accident. Then of the variables that both fits use, only those that sort the rows will.

    One outcome may well differ between two fits, through its exposure or its model of censoring.
    """
    _, here, there = np.intersect1d(rows[0], rows[1], assume_unique=True, return_indices=True)
    both = f"{names[0]!r} and {names[1]!r}"
    if len(here) == 0:
        raise EdfsemiError(
            f"{both} have no row label in common, so they are not from the same rows. For subgroups of one sample, "
            "fit all of it and use by=. To show separate studies together, use compare()."
        )
    first, second = ({} if origin is None else origin.variables for origin in origins)
    shared = [name for name in first if name in second]
    differ = [name for name in shared if not _are_equal(first[name][here], second[name][there])]
    message = (
        f"In {both}, rows with the same label have different values of {', '.join(map(repr, differ))}, so they "
        "do not seem to be the same rows. Fit both to one frame, without sorting it and resetting its index in "
        "between. If those variables do differ, as between two periods, give them different names."
    )
    if shared and differ == shared:
        raise EdfsemiError(message)
    return [DataWarning(message)] if set(differ) - {each.outcome for each in origins if each} else []


def _are_equal(first: Any, second: Any) -> bool:
    return bool(np.all((np.asarray(first) == np.asarray(second)) | pd.isna(first) | pd.isna(second)))


def _common_design(designs: dict[Any, Units], rows: dict[Any, Array], count: int) -> Units:
    """How all the rows came to be, which must be the same story in every fit."""

    def merged(field: str, what: str) -> Array | None:
        return _merge({name: getattr(each, field, None) for name, each in designs.items()}, rows, count, what)

    cluster, strata, sizes = merged("cluster", "clusters"), merged("strata", "survey strata"), None
    if strata is not None:
        sizes = np.zeros(strata.max() + 1, dtype=int)
        for name, each in designs.items():
            assert each.stratum_sizes is not None
            np.maximum.at(sizes, strata[rows[name]], each.stratum_sizes[each.strata])
    arms, trial_strata = merged("arms", "randomised arms (RCT)"), merged("trial_strata", "RCT strata")
    if arms is None:
        return Units(count, cluster, strata, sizes)
    balanced = all(isinstance(each, Randomised) and each.balanced for each in designs.values())
    trial: dict[str, Any] = {"arms": arms, "trial_strata": trial_strata, "weights": np.ones(count)}
    return Randomised(count, cluster, strata, sizes, **trial, balanced=balanced)


def _merge(groupings: dict[Any, Array | None], rows: dict[Any, Array], count: int, what: str) -> Array | None:
    """One numbering of the groups that each fit numbered in its own way. Their shared rows tell which is which."""
    given = {name: codes for name, codes in groupings.items() if codes is not None}
    if not given:
        return None
    for lacking in (name for name in groupings if name not in given):
        raise EdfsemiError(f"{next(iter(given))!r} has {what}, and {lacking!r} has none. Give every fit the same.")
    merged = np.full(count, -1)
    for number, (name, codes) in enumerate(given.items()):
        known = merged[rows[name]]
        theirs, ours = np.unique(np.column_stack([known, codes])[known >= 0], axis=0).T
        if not len(set(theirs)) == len(set(ours)) == len(ours):
            earlier = " and ".join(map(repr, list(given)[:number]))
            raise EdfsemiError(f"The {what} of {name!r} are not those of {earlier}. Give every fit the same.")
        numbers = merged.max() + 1 + np.arange(codes.max() + 1)
        numbers[ours] = theirs
        merged[rows[name]] = numbers[codes]
    return np.unique(merged, return_inverse=True)[1]


def _labels(estimates: Mapping[Any, Estimate]) -> pd.Index:
    indexes = [estimate.params.index for estimate in estimates.values()]
    names = pd.Index(list(estimates), tupleize_cols=False)
    if all(len(index) == 1 for index in indexes):
        return names
    own = [label_text(label) if isinstance(label, tuple) else label for index in indexes for label in index]
    codes, levels = zip(names.repeat(list(map(len, indexes))).factorize(), pd.Index(own).factorize())
    return pd.MultiIndex(levels, codes)


def _description(estimates: Mapping[Any, Estimate], rows: pd.Index) -> Description:
    given = [estimate.description for estimate in estimates.values()]
    origins = [each.origin for each in given if each.origin is not None]
    whole = next((each.origin for each in given if each.origin and each.rows.equals(rows)), Origin(len(rows), ()))
    members = [Member(label_text(name), each.description, each.params.index) for name, each in estimates.items()]
    # A member that is itself joined brings its own members.
    members = [
        inner._replace(name=f"{outer.name}: {inner.name}") if inner is not outer else outer
        for outer in members
        for inner in outer.description.members or [outer]
    ]
    return Description(
        f"joint estimates of {', '.join(map(label_text, estimates))}",
        given[0].treatment,
        replace(given[0].estimator, conditional=all(each.estimator.conditional for each in given)),
        population="",
        has_null=all(each.has_null for each in given),
        is_ratio=all(each.is_ratio for each in given),
        rows=rows,
        origin=replace(whole, checksums=sum((each.checksums for each in origins), ())),
        methods=tuple(dict.fromkeys(name for each in given for name in each.methods or [each.estimator.name])),
        members=tuple(members),
    )
