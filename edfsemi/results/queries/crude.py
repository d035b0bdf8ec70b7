"""A trial's answers without its covariates, to stand beside the adjusted ones."""

from contextlib import suppress
from dataclasses import replace

from edfsemi.errors import EdfsemiError
from edfsemi.results.description import Estimator
from edfsemi.results.diagnostics.overview import TrialOverview
from edfsemi.results.queries.evaluate import evaluate
from edfsemi.results.queries.query import Query
from edfsemi.results.queries.solve import Source
from edfsemi.results.record import Record, Trial
from edfsemi.semiparametric.adjustment import unadjusted


def trial_overview(source: Source, queries: dict[str, Query]) -> TrialOverview | None:
    """The crude answers to some queries, with the variance that the randomisation gives them."""
    record = source.record
    if record.trial is None:
        return None
    crude, answers = source.changed(_without_covariates), {}
    assert crude.record.trial is not None
    for name, query in queries.items():
        one_step = replace(query.description, estimator=Estimator(query.description.estimator.scale))
        with suppress(EdfsemiError):
            answers[name] = evaluate(replace(query, description=one_step), crude)
    return TrialOverview(answers, record.trial.adjustment, crude.record.trial.design_effect)


def _without_covariates(record: Record) -> Record:
    assert record.trial is not None
    tables = unadjusted(replace(record.first, y=record.crude_outcomes(record.arms)), record.exposure)
    return replace(record, repeats=(tables,), leverage=0.0).randomised(Trial(record.trial.strata))
