"""The tables of sensitivity to an omitted confounder."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from edfsemi._docstrings import documented
from edfsemi._docstrings.arguments import REPORTS
from edfsemi.errors import EdfsemiError
from edfsemi.results.description import Description
from edfsemi.results.diagnostics.confounding import Confounding
from edfsemi.results.estimate import Estimate
from edfsemi.results.report.digits import interval_decimals, number
from edfsemi.results.report.display import Written
from edfsemi.results.report.table import Row, Table
from edfsemi.results.words import label_text
from edfsemi.semiparametric.confounding import LIMITS, Bound, e_value, strength

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented(REPORTS)
@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Written):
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
    _description: Description
    _shares: tuple[float, float]
    _alpha: float

    def plot(self, ax: "Axes | None" = None, *, row: Any = None, confidence: bool = False) -> "Axes":
        """Draw contours of the bound nearer to zero against a confounder's two shares.

        Parameters
        ----------
        row : label or int, optional
            Which row of ``bounds``, if it has several.
        confidence : bool
            Draw the bound's confidence limit.

        Returns
        -------
        matplotlib Axes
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
        effect = ", ".join([*self._description.essentials, self._names()[position]])
        return contours(height, robust, marks, f"{effect}\n{which} {what} under an omitted confounder", ax)

    def _marks(self, position: int) -> pd.DataFrame:
        if self.benchmarks is None:
            return pd.DataFrame()
        each = len(self.benchmarks) // len(self.bounds)
        return self.benchmarks.iloc[position * each : (position + 1) * each]

    def _names(self) -> list[str]:
        about, pairs = self._description, self.bounds.index.get_level_values(-1)
        groups = [f"{name}: " for name, _ in about.subgroups] or [""]
        within = np.repeat(groups, len(pairs) // len(groups))
        return [f"{group}{about.treatment} = {label_text(pair)}" for group, pair in zip(within, pairs)]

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
                limits = [number(case[limit], places) for limit in LIMITS]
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
        yield Table(self._description.title, "Omitted confounder", headings, tuple(bounds), (note,))
        names = ("Robustness value", "for the limit", "E-value", "for the limit")[: len(strengths[0].cells)]
        yield Table("The least confounding that would explain the effect away", "", names, tuple(strengths))


def sensitivity(found: Confounding, shares: tuple[float, float], alpha: float) -> Sensitivity:
    """What `Fit.sensitivity` returns, for a confounder that explains ``shares`` of outcome and treatment."""
    index, each, about = found.difference.params.index, found.bounds, found.difference.description
    table = pd.DataFrame([{"estimate": b.estimate, **b.limits(*shares), **b.robustness()} for b in each], index)
    rows = {}
    for key, bound, benchmarks in zip(index, each, found.benchmarks):
        for label, own in benchmarks.items():
            where = (*key, label) if index.nlevels > 1 else (key, label)
            rows[where] = {"outcome_share": own[0], "treatment_share": own[1], **bound.limits(*own)}
    frame = None
    if rows:
        frame = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=[*index.names, "benchmark"]))
    return Sensitivity(table, found.ratio and _e_values(found.ratio, alpha), frame, each, about, shares, alpha)


def _e_values(ratio: Estimate, alpha: float) -> pd.DataFrame:
    lower, upper = ratio.conf_int(alpha).to_numpy().T
    values = ratio.params.to_numpy()
    columns = {"ratio": values, "e_value": e_value(values), "e_value_ci": e_value(np.clip(1.0, lower, upper))}
    return pd.DataFrame(columns, ratio.params.index)
