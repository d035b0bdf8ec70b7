"""All that a fit keeps: arrays and labels, and no learner."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.alignment import plain_label
from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError, EdfsemiWarning
from edfsemi.families import Family, Link
from edfsemi.families.likelihood import Likelihood
from edfsemi.semiparametric.basis import Basis, Sieve
from edfsemi.semiparametric.inference import Units
from edfsemi.semiparametric.tables import Tables


@dataclass(frozen=True)
class Labels:
    """What was asked for, in the user's words.

    Attributes
    ----------
    levels : tuple or None
        The treatment's levels; None for a dose.
    models : dict
        The name of each role's learner.
    columns : dict
        The name given for each of ``weights``, ``cluster``, ``strata``, ``exposure`` and ``trials`` that is in use.
    clip : float
        The floor on the chance that an outcome is seen: the ``clip`` that was given, if one was.
    floor : float or tuple of float
        The floor on ``pi``, or on each of its columns.
    family_estimated : bool
        Whether the family's parameters came from these data.
    """

    formula: str
    outcome: str
    treatment: str
    levels: tuple[Any, ...] | None
    models: dict[str, str]
    columns: dict[str, str]
    folds: int
    clip: float
    floor: float | tuple[float, ...]
    family_estimated: bool

    @property
    def mean_of(self) -> str:
        """The outcome, with its unit."""
        if "exposure" in self.columns:
            return f"{self.outcome} per unit of {self.columns['exposure']}"
        return f"{self.outcome} per trial" if "trials" in self.columns else self.outcome


@dataclass(frozen=True, eq=False)
class Record:
    """A finished cross-fit.

    Attributes
    ----------
    repeats : tuple of Tables
        The out-of-fold predictions for each split into folds.
    fluctuated : tuple of Tables
        The same with a shared network's fluctuated means; empty without one.
    covariates : DataFrame
    cluster, exposure, trials : ndarray or None
    index : pandas.Index
        The index of the data as they were given.
    kept : ndarray
        The analysed rows' positions in those data.
    reports : dict of DataFrame
        The learners' own tables.
    strata, stratum_sizes : ndarray or None
        Each row's stratum, and the units that were sampled in each.
    corrects_small_samples : bool
        False for a fit from a version 1 file, which keeps the intervals that it had.
    blocks : int
        For a Dask frame, the number of blocks of which this is one.
    """

    labels: Labels
    family: Family
    link: Link
    repeats: tuple[Tables, ...]
    fluctuated: tuple[Tables, ...]
    covariates: pd.DataFrame
    cluster: Array | None
    exposure: Array | None
    trials: Array | None
    index: pd.Index
    kept: Array
    reports: dict[str, pd.DataFrame]
    notes: tuple[EdfsemiWarning, ...]
    strata: Array | None = None
    stratum_sizes: Array | None = None
    corrects_small_samples: bool = True
    blocks: int = 0

    def __len__(self) -> int:
        return len(self.kept)

    def require_whole(self, what: str, instead: str = "Fit a sample, as with data.sample(frac=0.1).compute().") -> None:
        """Refuse what a fit of a Dask frame cannot do."""
        if self.blocks:
            raise EdfsemiError(f"{what} needs every row in one place, and a Dask frame's stay in blocks. {instead}")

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
        """How the rows were sampled."""
        return Units(len(self), self.cluster, self.strata, self.stratum_sizes)

    def clipped(self, tables: Tables) -> Array:
        """Which entries of ``tables.pi`` are on their floor."""
        return tables.pi <= np.asarray(self.labels.floor)

    @property
    def likelihood(self) -> Likelihood:
        """The outcomes, NaN where missing, with their prior weights."""
        weights = self.first.weights if self.trials is None else self.first.weights * self.trials
        return Likelihood(self.family, self.first.y, weights, self.exposure)

    @cached_property
    def resolvable_range(self) -> tuple[float, float]:
        """The means that the outcomes can tell from the edges of the family's range."""
        return self.likelihood.take(
            slice(None) if self.first.rho is None else ~np.isnan(self.first.y)
        ).resolvable_range()

    @cached_property
    def rows(self) -> pd.Index:
        """The analysed rows' labels."""
        return self.index if len(self.kept) == len(self.index) else self.index[self.kept]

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

    def clusters_by_level(self, rows: Array | slice = slice(None)) -> Array:
        """How many clusters have some of these rows at each level; for a dose, at any."""
        assert self.cluster is not None
        levels = np.zeros(len(self), dtype=int) if self.sieve else self.first.a.astype(int)
        return np.bincount(np.unique((self.cluster * self.basis.dimension + levels)[rows]) % self.basis.dimension)

    def parts(self) -> pd.Index:
        """Each level, or the dose on which each basis function is centred (its Greville point)."""
        if self.sieve is None:
            return pd.Index(self.labels.levels, name=self.labels.treatment)
        degree, knots = self.sieve.degree, np.pad(self.sieve.breaks, self.sieve.degree, mode="edge")
        inner = slice(1, -1) if degree else slice(None)
        centres = np.lib.stride_tricks.sliding_window_view(knots, degree + 2)[:, inner].mean(axis=1)
        return pd.Index(centres, name=f"{self.labels.treatment} near")

    def describe_part(self, number: int) -> str:
        """A level or a basis function, in words."""
        parts = self.parts()
        return f"{parts.name} {parts[number]:.4g}" if self.sieve else f"{parts.name} = {parts[number]}"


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
