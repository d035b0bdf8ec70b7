"""The population attributable fraction, ``1 - E[mu(X, reference)] / E[Y]``."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from edfsemi.errors import EdfsemiError
from edfsemi.results.description import Description, Estimator
from edfsemi.results.diagnostics.reference import check_reference
from edfsemi.results.estimate import Estimate
from edfsemi.results.groups import Group
from edfsemi.results.queries.arguments import reference_value, subgroups
from edfsemi.results.queries.curve import curve
from edfsemi.results.queries.query import Part, Query
from edfsemi.results.queries.terms import from_terms
from edfsemi.results.record import Record
from edfsemi.semiparametric.equation import Solution
from edfsemi.semiparametric.estimands import as_happened
from edfsemi.semiparametric.tables import Tables


def share_left(record: Record, reference: Any, by: Any, method: str) -> Query:
    """The mean with everyone at the reference, over the mean as it happened."""
    if record.family.mean_range[0] < 0 and np.nanmin(record.outcomes) < 0:
        raise EdfsemiError(
            f"An attributable fraction is a share of the outcome's total, and {record.labels.outcome!r} has negative "
            "values. Use effect(scale='difference')."
        )
    name, lowest = record.labels.treatment, record.sieve and record.sieve.domain[0]
    at = reference_value(record, lowest if reference is None else reference)
    description = Description(
        f"attributable fraction of {record.outcome.name}",
        name,
        Estimator("ratio", method),
        intervention=f"against everyone at {name} = {record.text(at)}",
    )
    return Query(
        [Part(curve, Group((at,))), Part(_natural_course, Group())],
        subgroups(record, by),
        pd.Index([f"observed vs {record.text(at)}"], name=None if by is None else name),
        description,
        np.append(record.basis(np.array([at])), 0)[None],
        np.eye(record.basis.dimension + 1)[-1:],
        means=[f"at {name} = {record.text(at)}", "as it happened"],
        warnings=check_reference(record) if reference is None else (),
    )


def fraction(left: Estimate) -> Estimate:
    """One less each share that is left, with the limits that the share's log gives (Greenland and Drescher, 1993)."""
    inference = left.inference.transformed(lambda logs: -np.expm1(logs))
    return Estimate(inference, left.params.index, replace(left.description, is_ratio=False), left.warnings)


def _natural_course(record: Record, tables: Tables, group: Group, estimator: Estimator) -> Solution:
    """Its one-step estimate is a mean of the outcomes, which leaves no fluctuation anything to do."""
    found = from_terms(as_happened, record, tables, group, estimator)
    return found if estimator.method == "plugin" else found.corrected()
