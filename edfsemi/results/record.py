"""All that a fit keeps: arrays and labels, and no learner."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from edfsemi._runtime.alignment import aligned_series
from edfsemi._runtime.arrays import Array, Positions
from edfsemi._runtime.labels import plain_label, spelt_one_way
from edfsemi.errors import EdfsemiWarning
from edfsemi.families import Family, Link, get_link
from edfsemi.families.likelihood import Likelihood
from edfsemi.results.censored import Censored
from edfsemi.results.words import Outcome
from edfsemi.semiparametric.adjustment import shrunk, stratification
from edfsemi.semiparametric.basis import Basis, Sieve
from edfsemi.semiparametric.curvature import Structure
from edfsemi.semiparametric.noise import Noise
from edfsemi.semiparametric.randomisation import Randomised
from edfsemi.semiparametric.tables import Tables
from edfsemi.semiparametric.variance import Units


@dataclass(frozen=True)
class Labels:
    """What was asked for, in the user's words."""

    formula: str
    outcome: str
    treatment: str
    levels: tuple[Any, ...] | None  # the treatment's; None for a dose
    models: dict[str, str]  # the name of each role's learner
    columns: dict[str, str]  # the name given for each of the design's columns, such as weights and cluster
    folds: int
    clip: float  # the floor on the chance that an outcome is observed
    floor: float | tuple[float, ...]  # on the propensity, or on each of its columns
    family_estimated: bool  # whether the family's parameters came from these data


@dataclass(frozen=True, eq=False)
class Trial:
    """That the treatment was randomised, and how the outcome model's predictions were used."""

    strata: Array | None  # each row's, numbered from 0
    balanced: bool = False  # as in Randomised
    adjustment: float = 1.0  # the share of the model's adjustment that shrinking kept
    design_effect: float = 1.0  # the variance of the arms' differences, over what it would be without the strata


@dataclass(frozen=True, eq=False)
class Record:
    """A finished cross-fit."""

    labels: Labels
    family: Family
    link: Link
    repeats: tuple[Tables, ...]  # the out-of-fold predictions for each split into folds
    fluctuated: tuple[Tables, ...]  # the same with a shared network's fluctuated means; empty without one
    covariates: pd.DataFrame
    cluster: Array | None
    exposure: Array | None
    trials: Array | None
    index: pd.Index  # of the data as they were given
    kept: Array  # the analysed rows' positions in those data, which recur under frequencies
    reports: dict[str, pd.DataFrame]  # the learners' own tables
    notes: tuple[EdfsemiWarning, ...]
    strata: Array | None = None
    stratum_sizes: Array | None = None  # the units that were sampled in each
    corrects_small_samples: bool = True  # a fit from a version 1 file keeps the intervals that it had
    leverage: float = 0.0  # as in Units
    trial: Trial | None = None
    censored: Censored | None = None  # for a time to an event

    def __len__(self) -> int:
        return len(self.kept)

    def require_every_row(self, what: str, instead: str = "") -> None:
        """Refuse something that needs all of the fit's rows, if these are only some. Here they are all."""

    def in_all_rows(self, check: Callable[["Record"], list[EdfsemiWarning]]) -> list[EdfsemiWarning]:
        """A check's warnings about all of the fit's rows."""
        return check(self)

    def averaged(self, table: Callable[["Record"], pd.DataFrame]) -> pd.DataFrame:
        """A table of averages, over all of the fit's rows."""
        return table(self)

    def with_all_values(self, columns: list[pd.Series]) -> list[pd.Series]:
        """Some covariates, followed by any combinations of their values that only the fit's other rows have."""
        return columns

    @property
    def total_rows(self) -> int:
        """How many the fit has."""
        return len(self)

    @property
    def has_every_row(self) -> bool:
        return len(self) == self.total_rows

    @property
    def all_doses(self) -> Array:
        """The doses of all of the fit's rows, or an even selection of them."""
        return self.first.a

    def analysed(self, values: Any, argument: str) -> pd.Series:
        """The analysed rows' part of an argument that has a value for each row of the data."""
        self.require_every_row(f"{argument}= with a value for each row", "Name covariates instead.")
        return spelt_one_way(aligned_series(values, self.index, argument).iloc[self.kept])

    @property
    def first(self) -> Tables:
        """The first repeat, for the outcomes, treatments and weights that all of them share."""
        return self.repeats[0]

    @property
    def basis(self) -> Basis:
        return self.first.basis

    @property
    def sieve(self) -> Sieve | None:
        """The basis, if the treatment is a dose."""
        return self.basis if isinstance(self.basis, Sieve) else None

    @cached_property
    def units(self) -> Units:
        """How the rows were sampled, and in a trial how they got their arms."""
        sampled = len(self), self.cluster, self.strata, self.stratum_sizes, self.leverage
        if (trial := self.trial) is None:
            return Units(*sampled)
        design: dict[str, Any] = {"arms": self.arms, "trial_strata": trial.strata, "weights": self.first.weights}
        return Randomised(*sampled, **design, balanced=trial.balanced)

    @property
    def learns_propensity(self) -> bool:
        return self.trial is None and self.labels.models["treatment"] != "known"

    @property
    def outcome(self) -> Outcome:
        """The words for what is estimated."""
        name, columns = self.labels.outcome, self.labels.columns
        if "exposure" in columns:
            return Outcome(f"{name} per unit of {columns['exposure']}", "rate", self.link.name)
        if self.censored and self.censored.restricted:
            return Outcome(name, "restricted mean", self.link.name)
        measure = "risk" if self.family.support.ends_only and self.family.mean_range == (0, 1) else "mean"
        return Outcome(name + " per trial" * ("trials" in columns), measure, self.link.name)

    def link_on(self, scale: str) -> Link:
        """The ``g`` of a scale. Differences and ratios compare means on the response scale."""
        return self.link if scale == "link" else get_link("identity")

    def clipped(self, tables: Tables, rows: Positions) -> Array:
        """Which entries of ``tables.pi[rows]`` are on their floor."""
        return tables.pi[rows] <= np.asarray(self.labels.floor)

    @cached_property
    def outcomes(self) -> Array:
        """As they were seen, and NaN where missing. Under censoring, the tables hold pseudo-outcomes instead."""
        return self.first.y if self.censored is None else self.censored.outcomes

    def crude_outcomes(self, arms: Array) -> Array:
        """Outcomes whose mean in each of these arms owes nothing to a covariate."""
        return self.first.y if self.censored is None else self.censored.crude(self.first.weights, arms)

    @property
    def likelihood(self) -> Likelihood:
        """The outcomes, NaN where missing, with their prior weights."""
        weights = self.first.weights if self.trials is None else self.first.weights * self.trials
        return Likelihood(self.family, self.outcomes, weights, self.exposure)

    @cached_property
    def resolvable_range(self) -> tuple[float, float]:
        """The means that the outcomes can tell from the edges of the family's range."""
        missing = np.isnan(self.first.y)
        return (self.likelihood.take(~missing) if missing.any() else self.likelihood).resolvable_range()

    def randomised(self, trial: Trial, *, shrink: bool = False) -> Self:
        """The record as that of this trial, with what its strata did for these predictions, which may be shrunk."""
        record = replace(self, trial=trial)
        assert isinstance(record.units, Randomised)
        if shrink:
            repeats, slopes = zip(*(shrunk(tables, self.family, record.units) for tables in self.repeats))
            # A slope is one more parameter, unless it is at a bound.
            leverage = float(np.mean([0 < slope < 1 for slope in slopes])) / max(record.units.df, 2)
            trial = replace(trial, adjustment=float(np.mean(slopes)))
            return replace(self, repeats=repeats, leverage=leverage).randomised(trial)
        balanced, design_effect = stratification(self.repeats, record.units)
        return replace(record, trial=replace(trial, balanced=balanced, design_effect=design_effect))

    def noise_within(self, subgroups: Array | None) -> Noise:
        """The working model of the outcome's noise, which may differ between subgroups that are numbered from 0."""
        design: dict[str, Any] = {"trials": self.trials, "times": self.exposure, "cluster": self.cluster}
        noise = Noise.of(self.repeats, self.family, self.resolvable_range, subgroups=subgroups, **design)
        return noise if self.trial is None else noise.scaled(self.trial.design_effect)

    @cached_property
    def noise(self) -> Noise:
        return self.noise_within(None)

    @cached_property
    def structure(self) -> Structure:
        """What the outcome model has missed, searched for on first use."""
        return Structure.search(
            self.repeats, self.link, self.likelihood, lambda rows: self.indicators(rows).to_numpy(), self.cluster
        )

    @cached_property
    def rows(self) -> pd.Index:
        """The analysed rows' labels."""
        is_whole = len(self.kept) == len(self.index) and "frequencies" not in self.labels.columns
        return self.index if is_whole else self.index[self.kept]

    @cached_property
    def checksums(self) -> tuple[int, ...]:
        """Of the treatment, the outcome and each covariate."""
        covariates = [x.cat.codes if x.dtype == "category" else x for _, x in self.covariates.items()]
        return tuple(zlib.crc32(np.ascontiguousarray(x).data) for x in (self.first.a, self.outcomes, *covariates))

    @cached_property
    def variables(self) -> dict[str, Any]:
        """The values of the same, by name."""
        levels, a = self.labels.levels, self.first.a
        treatment = a if levels is None else pd.Categorical.from_codes(self.arms, pd.Index(levels, dtype=object))
        covariates = {str(name): x.values for name, x in self.covariates.items()}
        return {self.labels.treatment: treatment, self.labels.outcome: self.first.y, **covariates}

    def indicators(self, rows: Array | slice = slice(None), *, every: bool = False) -> pd.DataFrame:
        """The covariates as numbers, with an indicator for each category; for two, the second's, unless ``every``."""
        columns = {}
        for name, values in self.covariates.iloc[rows].items():
            if isinstance(values.dtype, pd.CategoricalDtype):
                categories = list(enumerate(values.cat.categories))
                for code, category in categories[len(categories) <= 2 and not every :]:
                    columns[f"{name} = {category}"] = values.cat.codes.to_numpy() == code
            else:
                columns[name] = values.to_numpy()
        return pd.DataFrame(columns, index=range(len(self.kept[rows])), dtype=float)

    @property
    def arms(self) -> Array:
        """Each row's level number. All the doses are one arm."""
        return np.zeros(len(self), dtype=int) if self.sieve else self.first.a.astype(int)

    def label(self, value: float) -> Any:
        """A level number's label, or a dose."""
        return float(value) if self.labels.levels is None else self.labels.levels[int(value)]

    def text(self, value: float) -> str:
        """A level's label or a dose, as text."""
        if self.sieve is None:
            return str(self.label(value))
        # Five digits, after those that all the doses share.
        shared = np.log10(np.abs(self.sieve.domain).max() / np.ptp(self.sieve.domain))
        return np.format_float_positional(value + 0.0, 5 + max(int(shared + 0.5), 0), fractional=False, trim="-")

    def cells(self) -> pd.Index:
        """What needs rows of its own: each level, or the doses under each coarse function of the sieve."""
        if self.sieve is None:
            return pd.Index(self.labels.levels, name=self.labels.treatment)
        return pd.Index(self.sieve.coarse.centres, name=f"{self.labels.treatment} near")

    def describe_cell(self, number: int) -> str:
        """A level or a basis function, in words."""
        cells = self.cells()
        return f"{cells.name} {cells[number]:.4g}" if self.sieve else f"{cells.name} = {cells[number]}"


def savable(label: Any) -> Any:
    """A label as a number, a truth value or text. Anything else, such as an interval, becomes its text."""
    label = plain_label(label)
    return label if isinstance(label, bool | int | float | str) else str(label)


def plain_categories(columns: dict[str, pd.Series], n: int) -> pd.DataFrame:
    """A copy of the covariates, with savable labels for their categories."""

    def copied(values: Any) -> Any:
        if not isinstance(values, pd.Categorical):
            return values.copy()
        labels = pd.Index(map(savable, values.categories), dtype=object)
        return pd.Categorical.from_codes(values.codes.copy(), labels, values.ordered)

    return pd.DataFrame({name: copied(column.values) for name, column in columns.items()}, range(n), copy=False)
