"""The effects whose sensitivity to an omitted confounder is asked about."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from edfsemi.errors import EdfsemiError, require_between
from edfsemi.results.description import Estimator
from edfsemi.results.diagnostics.confounding import Confounding, confounding
from edfsemi.results.queries.arguments import few_values
from edfsemi.results.queries.effect import effect, read_pairs
from edfsemi.results.queries.evaluate import evaluate
from edfsemi.results.queries.solve import Source


def omitted_confounder(
    source: Source, treated: Any, reference: Any, method: str, population: str, by: Any, **assumed: Any
) -> Confounding:
    """``assumed`` holds the other arguments of ``Fit.sensitivity``."""
    record = source.record
    record.require_every_row("sensitivity()")
    for name in ("outcome_share", "treatment_share"):
        require_between(name, assumed.pop(name), 0, 1, from_low=True)
    require_between("alpha", assumed["alpha"], 0, 0.5)
    require_between("correlation", assumed["correlation"], 0, 1 + 1e-15)
    if method == "plugin":
        raise EdfsemiError("sensitivity needs standard errors, and method='plugin' has none.")
    treated = few_values(record, treated=True) if treated is None and record.sieve else treated
    query = effect(record, treated, reference, population, by, Estimator("difference", method))
    difference, ratio = evaluate(query, source), None
    if record.family.mean_range[0] >= 0:
        with suppress(EdfsemiError):  # an arm without events has a difference, but no ratio
            ratio = evaluate(effect(record, treated, reference, population, by, Estimator("ratio", method)), source)
    pairs = read_pairs(record, treated, reference, population)
    groups = [replace(group, subgroup=each) for each in query.subgroups for group in pairs.groups]
    # Each difference draws on one group's coefficients, through any penalty.
    contrasts = difference.inference.jacobian.reshape(len(groups), -1, record.basis.dimension).sum(axis=1)
    return confounding(record, list(zip(groups, contrasts)), difference, ratio, **assumed)
