"""A GLM's coefficient, without the GLM's assumptions."""

from functools import partial
from typing import Any

import pandas as pd

from edfsemi.errors import EdfsemiError
from edfsemi.results.description import Description, Estimator
from edfsemi.results.groups import Group
from edfsemi.results.queries.arguments import require_surface, subgroups
from edfsemi.results.queries.effect import read_pairs
from edfsemi.results.queries.query import Part, Query
from edfsemi.results.record import Record
from edfsemi.semiparametric import projection
from edfsemi.semiparametric.equation import Solution
from edfsemi.semiparametric.tables import Tables

# Its two second-order terms in the outcome model's error all but cancel, so there is no remainder to subtract.
_ESTIMATOR = Estimator(subtract_remainder=False, by_information=True)


def coefficient(record: Record, reference: Any, by: Any) -> Query:
    """Each level's against the reference, or a dose's slope."""
    name, outcome, within = record.labels.treatment, record.outcome, subgroups(record, by)
    estimand = f"coefficient: {outcome.of(outcome.scale('link'))}"
    if record.sieve is not None:
        if reference is not None:
            raise EdfsemiError(f"The coefficient of {name!r} is one slope for all the doses, so it has no reference.")
        require_surface(record, "coefficient()", "")
        description = Description(estimand, name, _ESTIMATOR, population="", detail=f"per unit of {name}")
        return Query([Part(partial(_projection, 0), Group())], within, pd.Index([name]), description)
    pairs = read_pairs(record, None, reference, "overlap")
    description = Description(estimand, name, _ESTIMATOR, population="", comparison="levels")
    labels = pd.Index(pairs.labels, name=None if by is None else name)
    part = Part(partial(_projection, int(pairs.reference)), Group(pairs.groups[0].at, overlap=True))
    return Query([part], within, labels, description, warnings=pairs.warnings)


def _projection(reference: int, record: Record, tables: Tables, group: Group, estimator: Estimator) -> Solution:
    rows = {"exposure": record.exposure, "trials": record.trials, "member": group.subgroup.mask}
    return projection.coefficient(tables, record.link, record.family, reference, **rows)
