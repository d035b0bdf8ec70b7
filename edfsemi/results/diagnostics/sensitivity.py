"""How strong an omitted confounder would have to be to change the conclusion."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize

from edfsemi._runtime.arrays import Array
from edfsemi.errors import ModelWarning, warn
from edfsemi.results.estimate import Estimate
from edfsemi.results.questions import Question
from edfsemi.results.record import Record
from edfsemi.results.report.display import Displayed, Section
from edfsemi.semiparametric.confounding import bias_scale, e_value, equal_share
from edfsemi.semiparametric.inference import covariance, critical_value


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
    """

    bounds: pd.DataFrame
    e_values: pd.DataFrame | None
    _assumption: str

    def _sections(self) -> Iterator[Section]:
        yield Section("Bounds on the difference in means", (self._assumption,), self.bounds)
        if self.e_values is not None:
            yield Section("E-values for the ratio of means", table=self.e_values)


def bounds_table(
    record: Record, questions: list[Question], difference: Estimate, assumed: float, correlation: float, alpha: float
) -> pd.DataFrame:
    """The ``bounds`` of `Sensitivity`, for a confounder whose strength is ``assumed``."""
    quantile = critical_value([[1.0]], 2 * alpha, df=difference.df)
    rows, doubtful = [], False
    for number, question in enumerate(questions):
        contrast = (record.basis(question.at) - record.basis(question.reference or 0))[0]
        found = [bias_scale(tables, contrast, question.group.population(tables)) for tables in record.repeats]
        scales, changes, doubts = zip(*found)
        doubtful |= any(doubts)
        one = difference.contrast(np.eye(len(questions))[number])
        influence = np.column_stack([one.influence, np.mean(changes, axis=0)])
        cov = covariance(influence, record.cluster) + np.diag([one.split_sd.iloc[0] ** 2, 0])
        scale = float(np.mean(scales))
        rows.append(_bounds(float(one.params.iloc[0]), scale, cov, quantile, assumed, correlation))
    if doubtful:
        warn(
            ModelWarning(
                "The treatment model's weights are far more variable than its own fit to the data supports, so "
                "the sensitivity bounds may be much too narrow. Improve that model, and see overlap()."
            )
        )
    return pd.DataFrame(rows, difference.params.index)


def _bounds(
    estimate: float, scale: float, cov: Array, quantile: float, assumed: float, correlation: float
) -> dict[str, float]:
    def limit(shift: float, side: float) -> float:
        direction = np.array([1, side * shift])
        return estimate + side * (shift * scale + quantile * float(np.sqrt(direction @ cov @ direction)))

    side = -np.sign(estimate)  # the one on which zero lies
    to_zero = abs(estimate) / scale if scale > 0 else np.nan
    significant = side * limit(0, side) < 0 and scale > 0
    to_doubt = optimize.brentq(limit, 0, to_zero, args=(side,)) if significant else 0.0
    return {
        "estimate": estimate,
        "lower": estimate - assumed * scale,
        "upper": estimate + assumed * scale,
        "ci_lower": limit(assumed, -1),
        "ci_upper": limit(assumed, 1),
        "robustness_value": equal_share(to_zero / correlation),
        "robustness_value_ci": equal_share(to_doubt / correlation),
    }


def e_values_table(ratio: Estimate, alpha: float) -> pd.DataFrame:
    """The ``e_values`` of `Sensitivity`."""
    lower, upper = ratio.conf_int(alpha).to_numpy().T
    values = ratio.params.to_numpy()
    columns = {"ratio": values, "e_value": e_value(values), "e_value_ci": e_value(np.clip(1.0, lower, upper))}
    return pd.DataFrame(columns, ratio.params.index)
