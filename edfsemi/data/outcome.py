"""Check the outcome against its family, and put it on the scale of the mean."""

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.families import Family
from edfsemi.families.likelihood import Likelihood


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
            f"are not, such as {outside[0]:g}. {_remedy(name, seen, family)}"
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
