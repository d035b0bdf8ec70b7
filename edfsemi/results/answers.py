"""The questions that a fit answers."""

from typing import Any

import numpy as np
import pandas as pd

from edfsemi.errors import EdfsemiError, EdfsemiWarning, warn
from edfsemi.families import Family, Link
from edfsemi.results.diagnostics import remainder
from edfsemi.results.diagnostics.bias_tables import remainder_table, score_table
from edfsemi.results.estimate import Estimate
from edfsemi.results.inference import WaldTest
from edfsemi.results.queries import Answer, Estimator, Queries
from edfsemi.results.questions import Question, comparisons, subgroups, treatment_values
from edfsemi.results.record import Record
from edfsemi.semiparametric.basis import Sieve
from edfsemi.semiparametric.tables import Tables


class Answers:
    """The queries of a `Fit`."""

    def __init__(self, record: Record) -> None:
        self._record, self._queries = record, Queries(record)

    @property
    def family(self) -> Family:
        """The outcome's family, with any estimated parameter filled in."""
        return self._record.family

    @property
    def link(self) -> Link:
        """The ``g`` of the link scale."""
        return self._record.link

    @property
    def nobs(self) -> int:
        """The number of rows analysed."""
        return len(self._record)

    @property
    def levels(self) -> tuple[Any, ...] | None:
        """The treatment's levels, the reference first; None for a dose."""
        return self._record.labels.levels

    @property
    def sieve(self) -> Sieve | None:
        """The B-splines that a dose curve is projected on."""
        return self._record.sieve

    @property
    def dose_range(self) -> tuple[float, float] | None:
        """The doses that the curve spans."""
        return None if self.sieve is None else self.sieve.domain

    @property
    def tables(self) -> tuple[Tables, ...]:
        """A copy of each repeat's out-of-fold predictions, as `edfsemi.semiparametric` takes them."""
        return tuple(tables.take(np.arange(self.nobs)) for tables in self._record.repeats)

    @property
    def warnings(self) -> tuple[EdfsemiWarning, ...]:
        """The warnings that fitting gave."""
        return self._record.notes

    def means(
        self,
        at: Any = None,
        scale: str = "link",
        method: str = "onestep",
        *,
        by: Any = None,
        subtract_remainder: bool = False,
    ) -> Estimate:
        """``E[g(mu(X, a))]`` for each level, or along the dose.

        Parameters
        ----------
        at : level, dose or list of them, optional
            By default every level, or 25 doses across ``dose_range``.
        scale : {"link", "response"}
            On the response scale ``g`` is the identity: the mean outcome if everyone got ``a``.
        """
        return _warned(self._queries.means(*self._questions(at, by), Estimator(scale, method, subtract_remainder)))

    def effect(
        self,
        treated: Any = None,
        reference: Any = None,
        scale: str = "link",
        method: str = "onestep",
        population: str = "all",
        by: Any = None,
        *,
        subtract_remainder: bool = False,
    ) -> Estimate:
        """Compare levels or doses with a reference.

        Parameters
        ----------
        treated : level, dose or list of them, optional
            By default every other level, or a grid of doses.
        reference : level or dose, optional
            By default the first level, or the middle of ``dose_range``.
        scale : {"link", "difference", "ratio", "odds_ratio"}
            ``"link"`` is ``E[g(mu(X, treated)) - g(mu(X, reference))]``. The others compare the
            response-scale means, and are doubly robust.
        population : {"all", "treated", "untreated"}
            Average over everyone, over those who got ``treated``, or over those who got ``reference``.
        """
        name, groups = subgroups(self._record, by)
        questions = comparisons(self._record, treated, reference, population, groups)
        return _warned(self._queries.effects(questions, name, Estimator(scale, method, subtract_remainder), population))

    def slopes(
        self,
        at: Any = None,
        scale: str = "link",
        method: str = "onestep",
        *,
        by: Any = None,
        subtract_remainder: bool = False,
    ) -> Estimate:
        """The dose curve's derivative, per unit of dose. The arguments are those of `means`."""
        return _warned(self._queries.slopes(*self._questions(at, by), Estimator(scale, method, subtract_remainder)))

    def sieve_coefficients(
        self, scale: str = "link", method: str = "onestep", *, by: Any = None, subtract_remainder: bool = False
    ) -> Estimate:
        """``beta = G^-1 gamma``, so that the curve is ``sieve(a) @ beta``. For levels these are the means."""
        name, groups = subgroups(self._record, by)
        return _warned(self._queries.coefficients(groups, name, Estimator(scale, method, subtract_remainder)))

    def flatness_test(self, scale: str = "link", method: str = "onestep", *, by: Any = None) -> WaldTest:
        """Test that the curve is flat, or that all levels have one mean; with ``by``, within every subgroup."""
        beta, size = self.sieve_coefficients(scale, method, by=by), self._record.basis.dimension
        if size == 1:
            raise EdfsemiError("A sieve of dimension 1 is flat by construction.")
        # B-splines sum to one, so the curve is flat just when its coefficients are equal.
        return beta.contrast(np.kron(np.eye(len(beta.params) // size), np.diff(np.eye(size), axis=0))).wald_test()

    def remainder(self, at: Any = None) -> pd.DataFrame:
        """The second-order bias that may be left in link-scale means and effects.

        Returns
        -------
        DataFrame
            ``bias`` comes from the structure still to be found in out-of-fold residuals, and can miss some.
            ``bound`` counts all spread beyond the family's variance as model error, and errs high; it is NaN
            where the family does not fix that variance. ``matters`` marks a ``bias`` that, less its own
            standard error, is more than 0.4 of the estimate's ``se``.
        """
        table = remainder_table(self._queries, at)
        for note in remainder.notes(table):
            warn(note)
        return table

    def score_gap(self, at: Any = None, scale: str = "link", method: str = "treg") -> pd.DataFrame:
        """How far targeted means are from solving the score equation, beside their standard errors."""
        return score_table(self._queries, at, scale, method)

    def _questions(self, at: Any, by: Any) -> tuple[list[Question], str | None]:
        name, groups = subgroups(self._record, by)
        return [Question(group, value) for group in groups for value in treatment_values(self._record, at)], name


def _warned(answer: Answer) -> Estimate:
    estimate, notes = answer
    for note in notes:
        warn(note)
    return estimate
