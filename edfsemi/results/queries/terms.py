"""Any estimand that is given by its terms, the user's own among them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from pandas.api.types import is_list_like

from edfsemi.errors import EdfsemiError
from edfsemi.families import Link
from edfsemi.results.description import Description, Estimator
from edfsemi.results.groups import Group
from edfsemi.results.queries.arguments import MEAN_SCALES, require_estimator, subgroups
from edfsemi.results.queries.query import Part, Query
from edfsemi.results.record import Record
from edfsemi.semiparametric.equation import Solution, Terms
from edfsemi.semiparametric.tables import Tables

TermsOf = Callable[[Tables, Link], Terms]


def from_terms(terms: TermsOf, record: Record, tables: Tables, group: Group, estimator: Estimator) -> Solution:
    """With its first argument filled in, this is an estimand."""
    link, mask = record.link_on(estimator.scale), group.subgroup.mask
    found = terms(tables, link)
    if not isinstance(found, Terms):
        raise EdfsemiError(f"The estimand must return edfsemi.semiparametric.Terms; got a {type(found).__name__}.")
    return (found if mask is None else found.within(mask)).substitute(tables, link)


def own_estimand(record: Record, terms: TermsOf, names: Any, by: Any, estimator: Estimator) -> Query:
    """The question of ``Fit.estimate``."""
    require_estimator(estimator, "estimate", MEAN_SCALES)
    if not callable(terms) or not (names is None or is_list_like(names)):
        raise EdfsemiError("estimate takes a function of the tables and a link, and names= takes a list.")
    estimand = f"estimand {getattr(terms, '__name__', '').strip('<>')}".strip() + f" for {record.outcome.name}"
    scale = f"on the {record.link.name if estimator.scale == 'link' else 'response'} scale"
    description = Description(estimand, record.labels.treatment, estimator, population="", detail=scale)
    labels = None if names is None else pd.Index(names)
    return Query([Part(partial(from_terms, terms), Group())], subgroups(record, by), labels, description)
