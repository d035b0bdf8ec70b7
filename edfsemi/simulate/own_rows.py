"""A simulated outcome on a real study's covariates and treatments."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError, nearest_hint
from edfsemi.families import Family
from edfsemi.simulate.design import Design, Dose, Resampled
from edfsemi.simulate.standard import outcome_law


@dataclass(frozen=True, eq=False)
class _OwnRows(Design):
    """Each covariate row keeps its own treatment."""

    treatments: Array

    def _rows(self, n: int | None, rng: np.random.Generator) -> tuple[Array, Array]:
        count = len(self.treatments)
        rows = np.arange(count) if n in (None, count) else rng.choice(count, n, replace=(n or 0) > count)
        return self.covariates.population[rows], self.treatments[rows]


def _unknown(x: Array) -> NoReturn:
    raise EdfsemiError("These treatments are real, so their true propensity is not known.")


def on_rows(
    data: pd.DataFrame,
    treatment: str,
    covariates: Sequence[str],
    family: str | Family,
    *,
    typical: float | None = None,
    mean: Callable[[Array, Array], Array] | None = None,
) -> Design:
    """A design that keeps your study's covariates and treatments, and draws only the outcome.

    `study` then shows how the intervals do with your own heaps, far values and small arms. Samples name the treatment
    ``a`` (levels are numbered from 0) and the covariates ``x1``, ``x2``, ..., with an indicator for each category but
    the first. Incomplete rows are left out.

    Parameters
    ----------
    data : DataFrame
        Your study.
    treatment : str
        The treatment's column.
    covariates : list of str
        The covariates' columns.
    family : str or Family
        Any family with a ``sample`` method.
    typical : float, optional
        The mean outcome of a typical row: give your own study's, so that events are as rare.
    mean : callable, optional
        ``mean(x, a)``, from the covariate matrix and the treatments. By default the outcome follows the ranks of the
        first five covariates, and rises smoothly with the treatment, faster where the first covariate is high.

    Returns
    -------
    Design

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> mine = pd.DataFrame({"cups": rng.poisson(8, 300), "age": rng.normal(50, 9, 300), "sex": ["f", "m"] * 150})
    >>> design = on_rows(mine, "cups", ["age", "sex"], "bernoulli", typical=0.1)
    >>> design.formula, bool((design.sample()["a"] == mine["cups"]).all())
    ('y ~ a + x1 + x2', True)
    """
    names = [treatment, *([covariates] if isinstance(covariates, str) else covariates)]
    if not isinstance(data, pd.DataFrame) or len(set(names)) < max(len(names), 2):
        raise EdfsemiError("on_rows takes a pandas DataFrame, its treatment, and one or more other columns.")
    for name in set(names) - set(data.columns):
        raise EdfsemiError(f"{name!r} is not a column of the data.{nearest_hint(name, data.columns)}")
    rows = data[names].replace([np.inf, -np.inf], np.nan).dropna()
    given = rows[treatment]
    if given.nunique() < 2:
        raise EdfsemiError(f"{treatment!r} has fewer than two values in the complete rows.")
    is_dose = pd.api.types.is_numeric_dtype(given) and given.nunique() > 10
    a = given.to_numpy(float) if is_dose else pd.factorize(given, sort=True)[0]
    x = pd.get_dummies(rows[names[1:]], drop_first=True).to_numpy(float)
    chosen, inverse = outcome_law(family, typical)
    ordered, middle, spread = np.sort(x[:, :5], axis=0), np.median(a), a.std()

    def smooth(x: Array, a: Array) -> Array:
        ranks = [
            (np.searchsorted(column, own, "left") + np.searchsorted(column, own, "right")) / len(column) - 1
            for column, own in zip(ordered.T, x.T)
        ]
        baseline = sum(slope * rank for slope, rank in zip([0.8, -0.5, 0.4, 0.3, -0.3], ranks))
        return inverse(baseline + 0.3 * ranks[0] * ranks[-1] + np.tanh((a - middle) / spread) * (0.5 + 0.2 * ranks[0]))

    return _OwnRows(f"own rows, {chosen.name}, {treatment}", chosen, Resampled(x), Dose(_unknown), mean or smooth, a)
