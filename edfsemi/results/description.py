"""What an estimate is, as data. Titles and axis labels are made from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError, require_choice
from edfsemi.families import Link, get_link
from edfsemi.results.words import capital
from edfsemi.semiparametric.basis import Sieve

METHODS = {"onestep": "one-step", "tmle": "TMLE", "treg": "targeted regularization", "plugin": "plug-in"}
EVERYONE = "in the whole population"
_RATIOS = {"ratio": "log", "odds_ratio": "logit"}


@dataclass(frozen=True)
class Estimator:
    """How to estimate: the arguments that the questions share."""

    scale: str = "link"
    method: str = "onestep"
    subtract_remainder: bool | str = "auto"
    conditional: bool = False
    by_information: bool = False  # whether units count as in a GLM, so that those near an edge count for little

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        if self.conditional not in (True, False):
            raise EdfsemiError(f"conditional must be True or False; got {self.conditional!r}.")
        if self.subtract_remainder not in ("auto", True, False, None):
            raise EdfsemiError(f"subtract_remainder must be 'auto', True or False; got {self.subtract_remainder!r}.")
        if self.subtract_remainder not in ("auto", False, None) and self.method != "onestep":
            raise EdfsemiError("subtract_remainder=True corrects the one-step estimator, and no other method.")

    @property
    def remainder(self) -> str | None:
        """What measures the remainder that is subtracted. Only the link scale has one."""
        if self.scale != "link" or self.method == "plugin" or not self.subtract_remainder:
            return None
        return "jackknife" if self.subtract_remainder == "auto" else "variance function"

    @property
    def counts_edges(self) -> bool:
        """Whether units whose mean is near an edge, where the link is steep, count as much as any."""
        return self.scale == "link" and not self.by_information

    @property
    def ratio(self) -> Link | None:
        """For a ratio, the link that makes it a difference."""
        return get_link(_RATIOS[self.scale]) if self.scale in _RATIOS else None

    @property
    def before_contrast(self) -> "Estimator":
        """That of the means behind it. Differences and ratios compare means on the response scale."""
        return replace(self, scale="link" if self.scale == "link" else "response")

    @property
    def name(self) -> str:
        return METHODS[self.method] + ", less the remainder" * (self.remainder == "variance function")


@dataclass(frozen=True, eq=False)
class Axis:
    """What the points of a curve lie along."""

    points: pd.Index  # each estimate's dose, shift or modifier
    label: str
    origin: float | None = None  # the point at which the effect is known to be none
    against: str = ""  # what that point is, unless the title says so
    logarithmic: bool = False
    fewest: int = 6  # points that are worth joining
    steps: bool = False  # whether the curve stays level from each point to the next


@dataclass(frozen=True, eq=False)
class Cohort:
    """The rows behind one curve of risk over time."""

    name: str
    exits: Array  # the times at which they left


@dataclass(frozen=True)
class Origin:
    """Enough of the data behind an estimate to tell whether another came from the same."""

    nobs: int
    checksums: tuple[int, ...]  # of the treatment, the outcome and each covariate
    variables: Mapping[str, Any] = field(default_factory=dict, compare=False)  # the values of the same, by name
    outcome: str = field(default="", compare=False)  # its name


class Member(NamedTuple):
    """One of several estimates that were joined."""

    name: str
    description: "Description"
    labels: pd.Index


@dataclass(frozen=True, eq=False)
class Description:
    """An estimand, its treatment, its population, and its scale and method."""

    estimand: str  # the quantity, as in "risk ratio for death"
    treatment: str
    estimator: Estimator
    population: str = EVERYONE  # whom it is averaged over; empty if the other words say so
    intervention: str = ""  # what is done to the treatment, as in "with everyone's dose shifted"
    comparison: str = ""  # "levels" or "doses", if the labels name pairs of them
    detail: str = ""  # what every label must add, as in "per unit of dose"
    has_null: bool = True  # whether zero, or a ratio of one, means no effect
    is_ratio: bool = False  # whether the numbers are worked out as logs, and shown as ratios
    along: Axis | None = None
    cohorts: tuple[Cohort, ...] = ()  # for risks over time, one for each curve
    terms: int = 0  # for linear models of an effect, how many each has, the intercept first
    by: tuple[str, ...] = ()
    subgroups: tuple[tuple[str, int], ...] = ()  # each one's name and rows; they have equally many parameters, in turn
    counts: tuple[int, ...] = ()  # each parameter's rows, shown under subgroups if their populations differ
    rows: pd.Index = field(default_factory=lambda: pd.RangeIndex(0))  # the labels of those that were analysed
    origin: Origin | None = None
    sieve: Sieve | None = None  # if the estimates are its coefficients, or functions of them
    methods: tuple[str, ...] = ()  # if the estimates were joined, the names of their estimators
    members: tuple[Member, ...] = ()  # if the estimates were joined; their parameters follow one another
    curve_df: tuple[float, ...] = ()  # each penalised curve's effective degrees of freedom
    prefix: str = ""  # what was done to the estimates afterwards, to go before the title
    remarks: tuple[str, ...] = ()  # the same, to go after it
    footnotes: tuple[str, ...] = ()  # to go under a table

    @property
    def title(self) -> str:
        """One line that says it all."""
        return ", ".join([f"{', '.join(self._question)} ({self._methods})", *self.remarks])

    @property
    def clauses(self) -> list[str]:
        """The title's parts, by which several are compared. The first is the quantity."""
        return [*self._question, self._methods, *self.remarks]

    @property
    def essentials(self) -> list[str]:
        """The clauses for a picture's axis: not the method, nor what the picture's other labels show."""
        bare = replace(self, comparison="", by=())
        return [clause for clause in (*bare._question, *self.remarks) if clause != EVERYONE]

    @property
    def ratios(self) -> list[bool]:
        """``is_ratio`` for each parameter of joined estimates, whose scales may differ; otherwise once, for all."""
        return [each.description.is_ratio for each in self.members for _ in each.labels] or [self.is_ratio]

    def derived(self, prefix: str, **changes: bool) -> Self:
        """The description of a function of these estimates, which has a layout of its own."""
        plain = replace(self, along=None, cohorts=(), terms=0, subgroups=(), members=(), footnotes=())
        return replace(plain, prefix=f"{prefix}. {self.prefix}", **changes)  # type: ignore[arg-type]

    @property
    def _methods(self) -> str:
        return " and ".join(self.methods) or self.estimator.name

    @property
    def _question(self) -> list[str]:
        everyone = self.population == EVERYONE
        clauses = [
            self.prefix + capital(self.estimand),
            "" if everyone else self.population,
            self.intervention,
            self.comparison and f"between {self.comparison} of {self.treatment}",
            self.detail,
            f"within subgroups of {', '.join(self.by)}" if self.by else EVERYONE * everyone,
            "for these rows' own covariates" * self.estimator.conditional,
        ]
        return list(filter(None, clauses))
