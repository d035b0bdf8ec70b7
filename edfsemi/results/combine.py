"""Combine estimates from several fits."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._docstrings import documented
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning, warn
from edfsemi.results.description import Description
from edfsemi.results.estimate import Estimate
from edfsemi.results.words import label_text
from edfsemi.semiparametric.basis import Sieve
from edfsemi.semiparametric.fieller import ratio_limits
from edfsemi.semiparametric.imputation import rubin


@documented()
def pool(estimates: Iterable[Estimate]) -> Estimate:
    """Combine the answers to one question from several imputed data sets, by Rubin's rules.

    Ratios are pooled on the log scale. The degrees of freedom are Barnard and Rubin's, for small samples. Limits keep
    their allowance for skewness, and a joint test is D1. Fits of different rows, or of identical data, draw a warning.

    Transformed estimates are averaged as they are. Rubin's rules do best where estimates are nearly normal, so pool
    a log odds ratio first, and transform the result.

    Parameters
    ----------
    estimates : iterable of Estimate
        Two or more, with the same parameters. For a dose, ask each fit about the same doses.

    Returns
    -------
    Estimate
        The pooled estimates, whose variance includes that between the imputations.

    References
    ----------
    Barnard and Rubin (1999)
    Li, Raghunathan and Rubin (1991)

    Examples
    --------
    >>> import edfsemi
    >>> design, models = edfsemi.simulate.linear("poisson"), {"outcome_model": "glm", "treatment_model": "glm"}
    >>> data = design.sample(500)
    >>> imputed = [data.assign(x3=design.sample(500, seed)["x3"].where(data.index < 50, data["x3"])) for seed in (1, 2)]
    >>> fits = [edfsemi.fit(design.formula, each, "a", "poisson", **models) for each in imputed]
    >>> list(pool(fit.effect(scale="ratio") for fit in fits).params.index)
    ['1 vs 0']
    """
    given = tuple(estimates) if isinstance(estimates, Iterable) else ()
    if len(given) < 2 or not all(isinstance(each, Estimate) for each in given):
        raise EdfsemiError("pool takes two or more estimates, such as [fit.effect() for fit in fits].")
    _require_one_question(given)
    notes, description = _check_data([each.description for each in given]), given[0].description
    for note in notes:
        warn(note)
    sizes = np.mean([[size for _, size in each.description.subgroups] for each in given], axis=0)
    pooled = replace(
        description,
        subgroups=tuple((name, round(size)) for (name, _), size in zip(description.subgroups, sizes)),
        counts=tuple(round(np.mean(each)) for each in zip(*(estimate.description.counts for estimate in given))),
        remarks=(*description.remarks, f"pooled over {len(given)} imputations"),
    )
    inference = rubin([each.inference for each in given])
    return Estimate(inference, given[0].params.index, pooled, (*notes, *_one_of_each_kind(given)))


def _require_one_question(given: Sequence[Estimate]) -> None:
    index, description = given[0].params.index, given[0].description
    if ratio_limits(given[0].inference):
        raise EdfsemiError("Fieller's limits cannot be pooled. Pool the estimates first, and then take their ratio.")
    for other in given[1:]:
        first, second = description.sieve, other.description.sieve
        if first and second and not _same_functions(first, second):
            raise EdfsemiError(
                f"These are coefficients of different sieves: {_in_words(first)}, and {_in_words(second)}. "
                "Pool the means at the same doses, or give every fit the first one's, as sieve=first.sieve."
            )
        if not other.params.index.equals(index):
            raise EdfsemiError(
                f"The estimates have different parameters, such as {list(index[:3])} and "
                f"{list(other.params.index[:3])}. Ask each fit about the same levels, doses and subgroups."
            )
        for ours, theirs in zip(_titles(description), _titles(other.description)):
            if ours != theirs:
                raise EdfsemiError(f"The estimates answer different questions: {ours!r} and {theirs!r}.")


def _titles(description: Description) -> list[str]:
    return [description.title, *(each.description.title for each in description.members)]


def _same_functions(first: Sieve, second: Sieve) -> bool:
    if (first.degree, first.dimension) != (second.degree, second.dimension):
        return False
    return np.allclose(first.breaks, second.breaks, rtol=0, atol=1e-9 * np.ptp(first.domain))


def _in_words(sieve: Sieve) -> str:
    return f"degree {sieve.degree} with knots at {', '.join(label_text(float(knot)) for knot in sieve.breaks)}"


def _check_data(given: Sequence[Description]) -> list[EdfsemiWarning]:
    """Imputations of one data set have the same rows, and differ in some of their values."""
    origins = [each.origin for each in given if each.origin is not None]
    if len(counts := {each.nobs for each in origins}) > 1:
        return [
            DataWarning(
                f"The fits analysed different numbers of rows, from {min(counts):,} to {max(counts):,}. Rubin's rules "
                "are for imputations of one data set, and do not combine studies. Unless an imputed variable decides "
                "who is included, look for values that are still missing."
            )
        ]
    if (copies := len(origins) - len(set(origins))) > 0:
        which = f"All {len(given)}" if len(set(origins)) == 1 else f"{copies} of the {len(given)}"
        return [
            DataWarning(
                f"{which} estimates are from data identical to another's in every variable of the formulas, so the "
                "intervals lack variance between imputations. Draw each imputation afresh, with its own seed, and "
                "copy its frame before the next. If nothing that the fit uses was imputed, there is no need to pool."
            )
        ]
    # Stacked imputations label their rows apart, but have their complete columns in common.
    in_common = any(len(set(column)) == 1 for column in list(zip(*(each.checksums for each in origins)))[1:])
    if origins and not in_common and not all(_may_be_the_same_rows(given[0], each) for each in given[1:]):
        return [
            DataWarning(
                "The fits analysed different rows, which agree in neither the outcome nor any covariate. "
                "Rubin's rules are for imputations of one data set, and do not combine studies."
            )
        ]
    return []


def _may_be_the_same_rows(first: Description, second: Description) -> bool:
    """Any two frames may be numbered from 0, so like labels need a variable to bear them out."""
    shared = second.rows.isin(first.rows)
    if first.origin and len(first.rows) < first.origin.nobs:  # one block of a Dask frame, which the seed chose
        return bool(shared.any())
    if not (first.origin and second.origin and second.rows.equals(first.rows)):
        return bool(shared.all())
    ours, theirs = first.origin.variables, second.origin.variables
    names = [name for name in ours if name in theirs and name != first.treatment]
    return not names or any(_mostly_agree(ours[name], theirs[name]) for name in names)


def _mostly_agree(first: Any, second: Any) -> bool:
    """Whether two columns hold the same values in some order, or agree row by row with a Cohen's kappa of a half."""
    x, y = codes = pd.factorize(np.concatenate([first, second]), use_na_sentinel=False)[0].reshape(2, -1)
    ours, theirs = (np.bincount(each, minlength=codes.max() + 1) / len(each) for each in codes)
    return bool(np.array_equal(ours, theirs) or np.mean(x == y) >= (1 + ours @ theirs) / 2)


def _one_of_each_kind(given: Sequence[Estimate]) -> list[EdfsemiWarning]:
    """The first imputation's warnings, and those of the others that differ in more than their numbers."""
    found: dict[str, list[EdfsemiWarning]] = {}
    for estimate in given:
        own: dict[str, list[EdfsemiWarning]] = {}
        for note in estimate.warnings:
            own.setdefault(re.sub(r"(?<!\w)[-\d.,]+", "", str(note)), []).append(note)
        found |= {kind: notes for kind, notes in own.items() if kind not in found}
    return [note for notes in found.values() for note in notes]
