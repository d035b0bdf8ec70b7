"""Evaluate the outcome, check it against its family, and put it on the scale of the mean."""

from dataclasses import replace

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.labels import plain_label
from edfsemi.data.columns import read_numbers, settle
from edfsemi.data.formulas.evaluation import Variable, evaluate
from edfsemi.data.formulas.expressions import Categories, Expression
from edfsemi.data.formulas.term_warnings import check_parts
from edfsemi.data.missing_codes import is_code
from edfsemi.errors import EdfsemiError, EdfsemiWarning
from edfsemi.families import Family, Quasi, Support
from edfsemi.families.likelihood import Likelihood

_ROUNDING = 1e-6  # the relative error of a few steps in single precision
_OVERSHOOT = 0.05  # of a sum of shares that were each rounded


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
    observed = np.logical_and.reduce([values.notna() for values in columns.values()])
    variables = {
        name: Variable(settle(values[observed]).values, given[name], kept[observed]) for name, values in columns.items()
    }
    used, result = evaluate(response, variables)
    notes += check_parts(response, used)
    result = result.data if isinstance(result, Categories) else result
    if np.shape(result) != (observed.sum(),):
        raise EdfsemiError(f"The outcome {response.text!r} does not give one value for each row.")
    y = np.full(len(observed), np.nan)
    y[observed] = read_numbers(pd.Series(result).rename(None), response.text, notes, term=response.text)
    undefined = np.sum(~np.isfinite(y[observed]))
    if undefined:
        raise EdfsemiError(
            f"The outcome {response.text!r} is infinite or undefined in {undefined:,} rows. "
            "A family with a log link needs no logarithm of the outcome."
        )
    return y


def outcome_likelihood(name: str, y: Array, family: Family, sizes: dict[str, Array], dropped: str) -> Likelihood:
    """The outcome per trial or per unit of exposure, with its prior weights.

    ``y`` is NaN where it is missing, ``sizes`` has any weights, exposure and trials, and ``dropped`` is a sentence
    on the rows that are gone.
    """
    support, exposure, trials = family.support, sizes.get("exposure"), sizes.get("trials")
    if exposure is not None and trials is not None:
        raise EdfsemiError("exposure is for counts and trials is for binomial outcomes: give only one.")
    if exposure is not None and not (family.mean_range == (0, np.inf) and support.closed):
        closing = _closing_hint(family) if family.mean_range == (0, np.inf) else ""
        advice = closing or "Leave it out, or use family='poisson'."
        raise EdfsemiError(
            f"exposure makes a count into a rate, and has no meaning for the {family.name} family, whose outcomes "
            f"are in {support}. {advice}"
        )
    if trials is not None:
        if family.mean_range != (0, 1) or support.ends_only:
            raise EdfsemiError(f"trials has no meaning for the {family.name} family: use family='binomial'.")
        # Units count equally in the estimand. Weighting by trials would fit another mean, if they are informative.
        y = _share_of_trials(name, y, trials)

    y = _on_the_edges(y, support)
    observed = y[~np.isnan(y)]
    outside = observed[~support.contains(observed)]
    if len(outside):
        remedy = _closing_hint(family) if replace(support, closed=True).contains(outside).all() else ""
        raise EdfsemiError(
            f"The {family.name} family needs outcomes in {support}, but {len(outside):,} values of {name!r} are not, "
            f"such as {outside[0]:.10g}. {_code_hint(outside)}{remedy or _remedy(name, observed, support, sizes)}"
        )
    if len(observed) == 0 or observed.min() == observed.max():
        found = f"is {observed[0]:g} in all {len(observed):,} rows" if len(observed) else "is missing in every row"
        raise EdfsemiError(f"The outcome {name!r} {found}, so no effect on it can be estimated. {dropped}".strip())
    weights = sizes["weights"] / sizes["weights"].mean() if "weights" in sizes else np.ones(len(y))
    return Likelihood(family, y if exposure is None else y / exposure, weights, exposure)


def _on_the_edges(y: Array, support: Support) -> Array:
    """Put back on a closed edge what arithmetic took just off it, such as shares that sum to 1.0000001."""
    edges = [
        edge for edge in (support.low, support.high) if np.isfinite(edge) and (support.closed or support.ends_only)
    ]
    stray = ~support.contains(y) & ~np.isnan(y)
    if not (edges and stray.any()):
        return y
    scale = edges[1] - edges[0] if len(edges) == 2 else np.nanmedian(np.abs(y - edges[0])) or 1.0
    for edge in edges:
        y = np.where(stray & (np.abs(y - edge) <= _ROUNDING * scale), edge, y)
    return y


def fractional(counts: Array) -> Array:
    """Which are further from a whole number than rounding error would take them."""
    return np.abs(counts - counts.round()) > _ROUNDING * np.abs(counts).clip(1, 1e4)


def _share_of_trials(name: str, y: Array, trials: Array) -> Array:
    if count := np.sum(fractional(trials) | (trials < 0.5)):
        raise EdfsemiError(f"trials must be whole numbers, but {count:,} are not.")
    successes, trials = y.round(), trials.round()
    if count := np.sum((successes < 0) | (successes > trials) | fractional(y)):
        share = " If it is a proportion, multiply it by the trials and round." * bool(np.nanmax(y) <= 1)
        raise EdfsemiError(
            f"With trials, {name!r} must count the successes, from 0 to the number of trials, but {count:,} "
            f"values do not.{share}"
        )
    return np.abs(successes) / trials


def _code_hint(outside: Array) -> str:
    return "If that is a code for missing, set it to NaN. " if all(map(is_code, np.unique(outside)[:20])) else ""


def _closing_hint(family: Family) -> str:
    """For a family whose support is the user's to set."""
    if not isinstance(family, Quasi) and type(family).__module__.startswith("edfsemi."):
        return ""
    low, high = family.mean_range
    ends = "".join(f"{key}={end:g}, " for key, end in (("low", low), ("high", high)) if np.isfinite(end))
    return f"To let an outcome equal an end, give the family Support({ends}closed=True)."


def _remedy(name: str, y: Array, support: Support, sizes: dict[str, Array]) -> str:
    """A way to analyse these outcomes, with the arguments that were given."""
    distinct, is_share = np.unique(y), (support.low, support.high) == (0, 1)
    least, most, whole = distinct[0], distinct[-1], bool(np.all(distinct % 1 == 0))
    if is_share and len(distinct) == 2:
        return f"For family='bernoulli', name the event: I({name} == {plain_label(most)!r})."
    if is_share and least >= -_OVERSHOOT and most <= 1 + _OVERSHOOT:
        clipped = f" If rounding took them past an edge, write np.clip({name}, 0, 1)." * bool(least < 0 or most > 1)
        return f"family='binomial' takes proportions.{clipped}"
    if least < 0:
        return f"family='gaussian'{', without exposure,' * ('exposure' in sizes)} takes negative values."
    percent = f"For percentages, write I({name} / 100) with family='fractional'. " * bool(is_share and most <= 100)
    if is_share and whole:
        return f"{percent}For counts, use family='binomial' with trials=, or family='poisson'."
    if least == 0:
        event = f" For whether there is any, write I({name} > 0)." if support.ends_only else ""
        return f"{percent}family='tweedie' and family='poisson' take zeros.{event}"
    return f"{percent}family='gamma' takes any positive value."
