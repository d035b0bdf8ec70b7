"""Evaluate the outcome, check it against its family, and put it on the scale of the mean."""

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.data.columns import read_numbers, settle
from edfsemi.data.formulas.evaluation import Variable, evaluate
from edfsemi.data.formulas.expressions import Categories, Expression
from edfsemi.data.formulas.term_warnings import check_parts
from edfsemi.data.missing_codes import is_code
from edfsemi.errors import EdfsemiError, EdfsemiWarning
from edfsemi.families import Family
from edfsemi.families.likelihood import Likelihood


def evaluate_outcome(
    response: Expression,
    columns: dict[str, pd.Series],
    given: dict[str, pd.Series],
    kept: Array,
    notes: list[EdfsemiWarning],
) -> Array:
    """The outcome, from its columns as read on the kept rows and as given. It is NaN where one of them is."""
    if response.column is not None:
        return columns[response.column].to_numpy(copy=True)
    seen = np.logical_and.reduce([values.notna() for values in columns.values()])
    variables = {
        name: Variable(settle(values[seen]).values, given[name], kept[seen]) for name, values in columns.items()
    }
    used, result = evaluate(response, variables)
    notes += check_parts(response, used)
    result = result.data if isinstance(result, Categories) else result
    if np.shape(result) != (seen.sum(),):
        raise EdfsemiError(f"The outcome {response.text!r} does not give one value for each row.")
    y = np.full(len(seen), np.nan)
    y[seen] = read_numbers(pd.Series(result), response.text, notes)
    undefined = np.sum(~np.isfinite(y[seen]))
    if undefined:
        raise EdfsemiError(
            f"The outcome {response.text!r} is infinite or undefined in {undefined:,} rows. "
            "A family with a log link needs no logarithm of the outcome."
        )
    return y


def outcome_likelihood(
    name: str, y: Array, family: Family, weights: Array, exposure: Array | None, trials: Array | None
) -> Likelihood:
    """The outcome per trial or per unit of exposure, with its prior weights. ``y`` is NaN where it is missing."""
    support = family.support
    if exposure is not None and trials is not None:
        raise EdfsemiError("exposure is for counts and trials is for binomial outcomes: give only one.")
    if exposure is not None and not (family.mean_range == (0, np.inf) and support.closed):
        raise EdfsemiError(f"exposure makes a count into a rate, and has no meaning for the {family.name} family.")
    if trials is not None:
        if family.mean_range != (0, 1) or support.ends_only:
            raise EdfsemiError(f"trials has no meaning for the {family.name} family: use family='binomial'.")
        _check_successes(name, y, trials)
        # Units count equally in the estimand. Weighting by trials would fit another mean, if they are informative.
        y = y / trials

    seen = y[~np.isnan(y)]
    outside = seen[~support.contains(seen)]
    if len(outside):
        raise EdfsemiError(
            f"The {family.name} family needs outcomes in {support}, but {len(outside):,} values of {name!r} "
            f"are not, such as {outside[0]:g}. {_code_hint(outside)}{_remedy(name, seen, family)}"
        )
    if len(seen) == 0 or seen.min() == seen.max():
        found = f"is {seen[0]:g} in all {len(seen):,} rows" if len(seen) else "is missing in every row"
        raise EdfsemiError(f"The outcome {name!r} {found}, so no effect on it can be estimated.")
    return Likelihood(family, y if exposure is None else y / exposure, weights, exposure)


def _check_successes(name: str, y: Array, trials: Array) -> None:
    fractional = np.sum(trials % 1 != 0)
    if fractional:
        raise EdfsemiError(f"trials must be whole numbers, but {fractional:,} are not.")
    impossible = np.sum((y < 0) | (y > trials) | (y % 1 > 0))
    if impossible:
        raise EdfsemiError(
            f"With trials, {name!r} must count the successes, from 0 to the number of trials, but {impossible:,} "
            "values do not. If it is a proportion, multiply it by the trials and round."
        )


def _code_hint(outside: Array) -> str:
    return "If that is a code for missing, set it to NaN. " if all(map(is_code, np.unique(outside)[:20])) else ""


def _remedy(name: str, y: Array, family: Family) -> str:
    whole, distinct = bool(np.all(y % 1 == 0)), np.unique(y)
    if family.mean_range == (0, 1) and len(distinct) == 2:
        return f"For family='bernoulli', name the event: I({name} == {distinct[1]:g})."
    if y.min() < 0:
        return "family='gaussian' takes negative values."
    if family.mean_range == (0, 1) and y.max() <= 1:
        return "family='binomial' takes proportions."
    if family.mean_range == (0, 1) and whole:
        return "For counts, use family='binomial' with trials=, or family='poisson'."
    if y.min() == 0:
        event = f" For whether there is any, write I({name} > 0)." if family.support.ends_only else ""
        return f"family='tweedie' and family='poisson' take zeros.{event}"
    return "family='gamma' takes any positive value."
