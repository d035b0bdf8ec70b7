"""How strong an omitted confounder would have to be to change the conclusion."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import optimize

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError, ModelWarning, nearest_hint, warn
from edfsemi.results.estimate import Estimate
from edfsemi.results.questions import Question
from edfsemi.results.record import Record
from edfsemi.results.report.digits import interval_decimals, label_text, number
from edfsemi.results.report.display import Displayed
from edfsemi.results.report.table import Row, Table
from edfsemi.results.report.wording import axis_label, compared, subgroup_name
from edfsemi.semiparametric.confounding import bias_scale, e_value, equal_share, observed_shares, strength
from edfsemi.semiparametric.inference import critical_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 20_000
_LIMITS = ["lower", "upper", "ci_lower", "ci_upper"]


@dataclass(frozen=True)
class Bound:
    """One difference of means, with the scale ``S`` of its bias and the covariance of the two."""

    estimate: float
    scale: float
    cov: Array
    quantile: float
    correlation: float

    def limit(self, shift: float, side: float, *, confidence: bool = True) -> float:
        """The bound on one side, or its confidence limit, for a confounder whose strength is ``shift``."""
        if np.isinf(shift):
            return side * np.inf
        direction = np.array([1, side * shift])
        reach = self.quantile * float(np.sqrt(direction @ self.cov @ direction)) if confidence else 0.0
        return self.estimate + side * (shift * self.scale + reach)

    def limits(self, outcome_share: float, treatment_share: float) -> dict[str, float]:
        shift = strength(outcome_share, treatment_share, self.correlation)
        return dict(zip(_LIMITS, (self.limit(shift, side, confidence=c) for c in (False, True) for side in (-1, 1))))

    def robustness(self) -> dict[str, float]:
        side = -np.sign(self.estimate)  # the one on which zero lies
        to_zero = abs(self.estimate) / self.scale if self.scale > 0 else np.nan
        significant = side * self.limit(0, side) < 0 and self.scale > 0
        to_doubt = optimize.brentq(self.limit, 0, to_zero, args=(side,)) if significant else 0.0
        return {
            "robustness_value": equal_share(to_zero / self.correlation),
            "robustness_value_ci": equal_share(to_doubt / self.correlation),
        }


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Displayed):
    """Sensitivity to an omitted confounder.

    Attributes
    ----------
    bounds : DataFrame
        For each difference of means: the ``estimate``; its ``lower`` and ``upper`` bounds under the assumed
        confounder; one-sided confidence limits for those, ``ci_lower`` and ``ci_upper``; the
        ``robustness_value``, the share that a confounder must explain of both outcome and treatment to bring
        the estimate to zero; and ``robustness_value_ci``, to bring its confidence limit there.
    e_values : DataFrame or None
        For each ``ratio`` of means, its ``e_value``, and ``e_value_ci`` for the confidence limit nearer to 1.
        None where there is no ratio.
    benchmarks : DataFrame or None
        For each difference and each covariate in ``benchmark``: that covariate's own ``outcome_share`` and
        ``treatment_share``, and the bounds and limits under an omitted confounder that is as strong.
    """

    bounds: pd.DataFrame
    e_values: pd.DataFrame | None
    benchmarks: pd.DataFrame | None
    _each: tuple[Bound, ...]
    _title: str
    _shares: tuple[float, float]
    _alpha: float

    def plot(self, ax: "Axes | None" = None, *, row: Any = None, confidence: bool = False) -> "Axes":
        """Draw contours of the bound nearer to zero against a confounder's two shares, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        row : label or int, optional
            Which row of ``bounds``, if it has several.
        confidence : bool
            Draw the bound's confidence limit.
        """
        from edfsemi.results.report.contours import contours

        labels = list(self.bounds.index)
        if row is None and len(labels) == 1:
            row = 0
        position = labels.index(row) if row in labels else row
        if not isinstance(position, int | np.integer) or not 0 <= position < len(labels):
            raise EdfsemiError(f"A contour plot shows one effect. Set row= to one of {labels}, or to its position.")
        bound = self._each[position]
        side = -1 if bound.estimate > 0 else 1

        def height(outcome: float, treatment: float) -> float:
            return bound.limit(strength(outcome, treatment, bound.correlation), side, confidence=confidence)

        robust = self.bounds["robustness_value_ci" if confidence else "robustness_value"].iloc[position]
        marks = {
            key[-1]: (x["outcome_share"], x["treatment_share"]) for key, x in self._marks(int(position)).iterrows()
        }
        which = "Lower" if side < 0 else "Upper"
        what = f"{1 - self._alpha:.0%} confidence limit" if confidence else "bound"
        title = f"{axis_label(self._title)}, {self._names()[position]}\n{which} {what} under an omitted confounder"
        return contours(height, robust, marks, title, ax)

    def _marks(self, position: int) -> pd.DataFrame:
        if self.benchmarks is None:
            return pd.DataFrame()
        each = len(self.benchmarks) // len(self.bounds)
        return self.benchmarks.iloc[position * each : (position + 1) * each]

    def _names(self) -> list[str]:
        index, treatment = self.bounds.index, compared(self._title)
        if index.nlevels == 1:
            return [f"{treatment} = {label_text(label)}" for label in index]
        return [f"{subgroup_name(index.names[0], group)}: {treatment} = {label_text(label)}" for group, label in index]

    def _sections(self) -> Iterator[Table]:
        outcome, treatment = self._shares
        decimals = interval_decimals(self.bounds[["estimate", "ci_lower", "ci_upper"]].to_numpy(), is_ratio=False)
        bounds, strengths = [], []
        for position, (name, places) in enumerate(zip(self._names(), decimals)):
            found = self.bounds.iloc[position]
            cases = {"Assumed": {"outcome_share": outcome, "treatment_share": treatment, **found}}
            cases |= {f"As strong as {key[-1]}": dict(x) for key, x in self._marks(position).iterrows()}
            bounds.append(Row(f"{name}, estimated at {number(found['estimate'], places)}"))
            for label, case in cases.items():
                shares = (f"{case[share]:.1%}" for share in ("outcome_share", "treatment_share"))
                limits = [number(case[limit], places) for limit in _LIMITS]
                spans = (" to ".join(limits[:2]), " to ".join(limits[2:]))
                bounds.append(Row(label, (*shares, *(spans if np.isfinite(case["lower"]) else ["unbounded"] * 2)), 1))
            cells = [f"{found[value]:.1%}" for value in ("robustness_value", "robustness_value_ci")]
            if self.e_values is not None:
                cells += [number(value, 2) for value in self.e_values.iloc[position, 1:]]
            strengths.append(Row(name, tuple(cells)))
        correlation = self._each[0].correlation
        note = (
            "The shares are of the outcome's residual variance and of the weights' mean square. Each confidence limit "
            f"is one-sided, at {100 * (1 - self._alpha):g}%."
        ) + (f" The confounder's two effects have correlation {correlation:g}." if correlation < 1 else "")
        headings = ("Outcome share", "Treatment share", "Bounds", "Confidence limits")
        yield Table(self._title, "Omitted confounder", headings, tuple(bounds), (note,))
        names = ("Robustness value", "for the limit", "E-value", "for the limit")[: len(strengths[0].cells)]
        yield Table("The least confounding that would explain the effect away", "", names, tuple(strengths))


def sensitivity(
    record: Record,
    questions: list[Question],
    difference: Estimate,
    ratio: Estimate | None,
    shares: tuple[float, float],
    correlation: float,
    alpha: float,
    benchmark: Any,
) -> Sensitivity:
    """What `Fit.sensitivity` returns, for a confounder that explains ``shares`` of outcome and treatment."""
    named, index = _benchmark_names(record, benchmark), difference.params.index
    each = _bounds(record, questions, difference, correlation, alpha)
    table = pd.DataFrame([{"estimate": b.estimate, **b.limits(*shares), **b.robustness()} for b in each], index)
    rows = {}
    for key, question, bound in zip(index, questions, each):
        for label, names in named.items():
            found = _observed(record, question, names)
            where = (*key, label) if index.nlevels > 1 else (key, label)
            rows[where] = {"outcome_share": found[0], "treatment_share": found[1], **bound.limits(*found)}
    benchmarks = None
    if rows:
        benchmarks = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=[*index.names, "benchmark"]))
    e_values = None if ratio is None else _e_values(ratio, alpha)
    return Sensitivity(table, e_values, benchmarks, each, difference._title, shares, alpha)


def _contrast(record: Record, question: Question) -> Array:
    return (record.basis(question.at) - record.basis(question.reference or 0))[0]


def _bounds(
    record: Record, questions: list[Question], difference: Estimate, correlation: float, alpha: float
) -> tuple[Bound, ...]:
    each, doubtful = [], False
    for position, question in enumerate(questions):
        contrast = _contrast(record, question)
        scales, changes, doubts = zip(*(bias_scale(t, contrast, question.group.population(t)) for t in record.repeats))
        doubtful |= any(doubts)
        one = difference.contrast(np.eye(len(questions))[position])
        cov = record.units.covariance([np.column_stack([one.influence, np.mean(changes, axis=0)])])
        cov[0, 0] += one.split_sd.iloc[0] ** 2
        quantile = critical_value([[1.0]], 2 * alpha, df=one.df)
        each.append(Bound(float(one.params.iloc[0]), float(np.mean(scales)), cov, quantile, correlation))
    if doubtful:
        warn(
            ModelWarning(
                "The treatment model's weights are far more variable than its own fit to the data supports, so "
                "the sensitivity bounds may be much too narrow. Improve that model, and see overlap()."
            )
        )
    return tuple(each)


def _benchmark_names(record: Record, benchmark: Any) -> dict[str, list[str]]:
    """Each benchmark's label, with the covariates that it stands for."""
    given = [] if benchmark is None else benchmark if isinstance(benchmark, list | tuple) else [benchmark]
    sets = [list(entry) if isinstance(entry, list | tuple) and entry else [entry] for entry in given]
    for name in (name for names in sets for name in names):
        if not isinstance(name, str) or name not in record.covariates:
            hint = nearest_hint(name, record.covariates)
            raise EdfsemiError(f"benchmark must name covariates in the formulas, and {name!r} is none.{hint}")
    return {" + ".join(names): names for names in sets}


def _observed(record: Record, question: Question, names: list[str]) -> tuple[float, float]:
    """The shares of some observed covariates, averaged over repeats."""
    mask = question.group.mask
    rows = np.arange(len(record)) if mask is None else np.flatnonzero(mask)
    rows = np.sort(np.random.default_rng(0).permutation(rows)[:_MOST_ROWS])
    coded = [pd.get_dummies(column.iloc[rows].to_frame(), drop_first=True) for _, column in record.covariates.items()]
    x = np.hstack([part.to_numpy(dtype=float) for part in coded])
    dropped = np.repeat(record.covariates.columns.isin(names), [part.shape[1] for part in coded])
    contrast, found = _contrast(record, question), []
    for tables in (tables.take(rows) for tables in record.repeats):
        population = question.group.population(tables, rows)
        found.append(observed_shares(tables, contrast, population, record.family.mean_range, x, dropped))
    outcome, treatment = np.mean(found, axis=0)
    return float(outcome), float(treatment)


def _e_values(ratio: Estimate, alpha: float) -> pd.DataFrame:
    lower, upper = ratio.conf_int(alpha).to_numpy().T
    values = ratio.params.to_numpy()
    columns = {"ratio": values, "e_value": e_value(values), "e_value_ci": e_value(np.clip(1.0, lower, upper))}
    return pd.DataFrame(columns, ratio.params.index)
