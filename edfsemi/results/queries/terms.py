"""Any estimand that is given by its terms, the user's own among them."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from edfsemi.errors import EdfsemiError
from edfsemi.families import Link
from edfsemi.results.description import Description, Estimator
from edfsemi.results.groups import Group
from edfsemi.results.queries.arguments import MEAN_SCALES, require_estimator, subgroups
from edfsemi.results.queries.query import Estimand, Part, Query
from edfsemi.results.record import Record
from edfsemi.semiparametric.equation import Solution, Terms
from edfsemi.semiparametric.tables import Tables

TermsOf = Callable[[Tables, Link], Terms]


def from_terms(terms: TermsOf, record: Record, tables: Tables, group: Group, estimator: Estimator) -> Solution:
    """With its first argument filled in, this is an estimand."""
    link, mask = record.link_on(estimator.scale), group.subgroup.mask
    found = terms(tables, link)
    return (found if mask is None else found.within(mask)).substitute(tables, link)


def estimand_of(terms: TermsOf, by: Any) -> Estimand:
    """With ``by``, the subgroups share the work of finding the terms."""
    return partial(from_terms, terms if by is None else _Remembered(terms))


@dataclass
class _Remembered:
    terms: TermsOf
    last: tuple[Tables, Terms] | None = None

    def __call__(self, tables: Tables, link: Link) -> Terms:
        last = self.last  # which another block's thread may replace
        if last is None or last[0] is not tables:
            last = self.last = tables, self.terms(tables, link)
        return last[1]


def own_estimand(record: Record, terms: TermsOf, names: Any, by: Any, estimator: Estimator) -> Query:
    """The question of ``Fit.estimate``."""
    require_estimator(estimator, "estimate", MEAN_SCALES)
    if not callable(terms) or not (names is None or is_list_like(names)):
        raise EdfsemiError("estimate takes a function of the tables and a link, and names= takes a list.")
    estimand = f"estimand {getattr(terms, '__name__', '').strip('<>')}".strip() + f" for {record.outcome.name}"
    scale = f"on the {record.link.name if estimator.scale == 'link' else 'response'} scale"
    description = Description(estimand, record.labels.treatment, estimator, population="", detail=scale)
    labels = None if names is None else pd.Index(names)
    return Query([Part(partial(_from_own_terms, terms), Group())], subgroups(record, by), labels, description)


def _from_own_terms(terms: TermsOf, record: Record, tables: Tables, group: Group, estimator: Estimator) -> Solution:
    return from_terms(partial(_checked, terms, record), record, tables, group, estimator)


def _checked(terms: TermsOf, record: Record, tables: Tables, link: Link) -> Terms:
    """The user's terms. Arrays of the wrong rows are named as that, whether they are returned or fail on the way."""
    n = len(record)
    try:
        found = terms(tables, link)
    except (ValueError, IndexError) as error:
        lengths = set(map(int, re.findall(r"\d+", str(error))))
        # A small number in a complaint about shapes is one of columns, and that fault is left as it is.
        others = {length for length in lengths - {n} if length == len(record.index) or length > n / 2}
        if n not in lengths or not others:
            raise
        raise _wrong_rows(record, "An array in the estimand", max(others)) from error
    if not isinstance(found, Terms):
        raise EdfsemiError(f"The estimand must return edfsemi.semiparametric.Terms; got a {type(found).__name__}.")
    for name, values in vars(found).items():
        if np.ndim(values) and len(values) != n:
            raise _wrong_rows(record, f"The estimand's {name}", len(values))
    return found


def _wrong_rows(record: Record, what: str, length: int) -> EdfsemiError:
    record.require_every_row(f"{what}, of {length:,} rows,", "Use only what its tables hold.")
    return EdfsemiError(
        f"{what} has {length:,} rows, but the fit analysed {len(record):,}, from data with {len(record.index):,}. "
        "Take your own columns from data.loc[fit.index], which has the rows of the tables in their order."
        + " The index repeats labels, so first fit data.reset_index(drop=True)."
        * record.index.has_duplicates
    )
