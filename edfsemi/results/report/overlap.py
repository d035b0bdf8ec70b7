"""The tables of overlap and balance."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from edfsemi.results.diagnostics.balance import Tally
from edfsemi.results.report.display import Displayed, Section


@dataclass(frozen=True, eq=False, repr=False)
class Overlap(Displayed):
    """Positivity and balance. Subgroups, or several groups of treated, label the outer level of each index.

    Attributes
    ----------
    weights : DataFrame
        For each level or basis function: its ``rows``; their effective sample size ``ess`` after weighting;
        the share of the population whose propensity for it was ``clipped``; the mean weight, ``mass``, which is 1
        with overlap and falls where the estimate is extrapolation; and whether that makes it ``weak``.
    balance : DataFrame
        For each covariate, ``before`` and ``after`` weighting: the largest standardised difference between
        levels, or the size of its correlation with the dose.
    """

    weights: pd.DataFrame
    balance: pd.DataFrame
    _is_dose: bool
    _population: str
    _covariates: list[str]  # each row of the balance, in words

    def _sections(self) -> Iterator[Section]:
        weights = self.weights.round({"ess": 1, "clipped": 3, "mass": 3}).rename(columns={"mass": "mean weight"})
        yield Section(f"Overlap {self._population}".strip(), table=weights)
        if len(self.balance):
            measure = "correlation with the dose" if self._is_dose else "largest standardised difference"
            yield Section(f"Balance: {measure}", table=self.balance.round(3))


def overlap(tallies: list[Tally], labels: pd.DataFrame, is_dose: bool, whom: str) -> Overlap:
    """Both tables, for groups with these labels. ``whom`` names their population, unless that is everyone."""

    def stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
        if labels.empty:
            return tables[0]
        return pd.concat(tables, keys=list(labels.itertuples(index=False, name=None)), names=list(labels))

    balance = [each.balance(is_dose) for each in tallies]
    names = [f"{x}{group and f' ({group})'}" for group, table in zip(labels.index, balance) for x in table.index]
    return Overlap(stacked([each.weights for each in tallies]), stacked(balance), is_dose, whom, names)
