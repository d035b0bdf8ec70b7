"""One slope for a dose."""

from typing import Any

import pandas as pd

from edfsemi.results.description import Description, Estimator
from edfsemi.results.groups import Group
from edfsemi.results.queries.arguments import MEAN_SCALES, require_estimator, require_surface, subgroups
from edfsemi.results.queries.query import Part, Query
from edfsemi.results.queries.terms import estimand_of
from edfsemi.results.record import Record
from edfsemi.semiparametric import estimands


def trend(record: Record, by: Any, estimator: Estimator) -> Query:
    """``E[Cov(A, g(mu) | X)] / E[Var(A | X)]``."""
    require_estimator(estimator, "trend", MEAN_SCALES)
    require_surface(record, "trend()", "effect(population='overlap') is its counterpart")
    name, estimand = record.labels.treatment, f"trend in the {record.outcome.level(estimator.scale)}"
    description = Description(estimand, name, estimator, detail=f"per unit of {name}")
    part = Part(estimand_of(estimands.trend, by), Group())
    return Query([part], subgroups(record, by), pd.Index([name]), description)
