"""The treatment's model in a randomised trial."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from edfsemi._docstrings import documented
from edfsemi._runtime.arrays import Array
from edfsemi.data.allocation import by_level, check_allocation, read_allocation
from edfsemi.data.sample import Sample
from edfsemi.errors import FALSE_ALARMS, DataWarning, EdfsemiError, EdfsemiWarning
from edfsemi.nuisance.protocols import Model, Task, pick_levels


@documented()
@dataclass(frozen=True, eq=False)
class RCT:
    """The treatment was randomised. Pass this as ``treatment_model``.

    The propensity score is each arm's observed share, and the variance allows for the balance that the design gave.
    Differences and ratios of the arms' means are then right whatever the outcome model: a good one only makes them more
    precise. Cross-fitted predictions are shrunk towards no adjustment as far as that lowers the variance.

    If whole clusters were randomised, name them in ``cluster=``.

    Parameters
    ----------
    strata : str, list of str or array_like, optional
        The strata within which the arms were balanced, as by permuted blocks or minimisation, or the matched pairs.
        Several columns are crossed. They need not be in the formula. Without any, the randomisation is simple.
    allocation : list, dict, str or float, optional
        The planned ratio or probabilities: by the arms' labels, or in the order of the levels, as in ``[1, 2]`` or
        ``"1:2"``. For two arms, one number is the second's probability. It is only checked: arms whose sizes
        contradict it get a warning.

    References
    ----------
    Ye, Shao, Yi and Zhao (2023)
    Wang, Susukida, Mojtabai, Amin-Esmaeili and Rosenblum (2023)
    Rubin and van der Laan (2008)

    Examples
    --------
    >>> import edfsemi
    >>> import pandas as pd
    >>> rng, centre = np.random.default_rng(0), np.repeat(np.arange(10), 30)
    >>> arm = np.concatenate([rng.permutation(["drug", "drug", "control"]) for _ in range(100)])
    >>> age = rng.normal(size=300)
    >>> y = rng.poisson(np.exp(age / 2 + centre / 10 - (arm == "drug") * np.log(2)))
    >>> data = pd.DataFrame({"y": y, "arm": arm, "age": age, "centre": centre})
    >>> design = RCT(strata="centre", allocation={"drug": 2, "control": 1})
    >>> fitted = edfsemi.fit("y ~ arm + age", data, "arm", "poisson", treatment_model=design)
    >>> lower, upper = fitted.effect(scale="ratio").conf_int().loc["drug vs control"]
    >>> bool(lower < 0.5 < upper < 1)
    True
    """

    strata: Any = None
    allocation: Any = None


@dataclass(frozen=True, eq=False)
class ObservedShares:
    """The whole sample's shares, in every fold: a fold's own would only add noise."""

    shares: Array
    notes: tuple[EdfsemiWarning, ...]
    label = "randomised"
    parametric = True

    @classmethod
    def of(cls, design: RCT, sample: Sample) -> Self:
        """With what the sample says against the design."""
        treatment = sample.treatment
        if treatment.levels is None:
            raise EdfsemiError(
                f"RCT is for arms, but {treatment.name!r} was read as a dose. If its values are the arms, pass "
                "treatment_type='discrete'. If it was drawn from a density, give that to Known."
            )
        notes = _check_strata(sample)
        if design.allocation is not None:
            planned = _read_ratio(design.allocation, treatment.levels)
            notes += check_allocation(planned, treatment, sample.weights, sample.cluster)
        return cls(np.bincount(treatment.values.astype(int), sample.weights) / sample.weights.sum(), tuple(notes))

    def fit_treatment(self, task: Task) -> Model:
        return Model(lambda rows, at: pick_levels(np.tile(self.shares, (len(rows), 1)), rows, at), notes=self.notes)


def _read_ratio(given: Any, levels: tuple[Any, ...]) -> Array:
    owner = "RCT's allocation"
    parts = by_level(given.split(":") if isinstance(given, str) else given, levels, owner)
    if parts.ndim == 0:
        return read_allocation(parts, levels, owner)
    if parts.shape != (len(levels),) or not (0 < parts.min() <= parts.max() < np.inf):
        raise EdfsemiError(f"{owner} needs a positive number for each of the arms {list(levels)}; got {given!r}.")
    return parts / parts.sum()


def _check_strata(sample: Sample) -> list[EdfsemiWarning]:
    """Warn if the arms' shares differ between strata by more than even simple randomisation would leave them."""
    if sample.trial_strata is None or not sample.trial_strata.any():
        return []
    cells = np.column_stack([sample.trial_strata, sample.treatment.values.astype(int)])
    if sample.cluster is not None:  # a cluster's rows in one cell count once
        cells = np.unique(np.column_stack([cells, sample.cluster]), axis=0)[:, :2]
    counts = np.zeros(cells.max(axis=0) + 1)
    np.add.at(counts, tuple(cells.T), 1)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    alone, statistic = np.count_nonzero(counts, axis=1) == 1, np.sum((counts - expected) ** 2 / expected)
    if not alone.all() and special.chdtrc(np.prod(np.subtract(counts.shape, 1)), statistic) > FALSE_ALARMS:
        return []
    for arm in np.flatnonzero(~counts[~alone].any(axis=0)):
        raise EdfsemiError(
            f"No stratum of the RCT has both {sample.treatment.describe(int(arm))} and another arm, so the arms were "
            "not randomised within these strata. If they are what was randomised, name them in cluster= instead."
        )
    return [
        DataWarning(
            "gives every stratum the same allocation, but the arms' shares differ between the strata by more than "
            "chance explains, which biases the estimates. Check the strata, and whether some have lost rows. If the "
            f"allocation differed by design, use treatment='{sample.treatment.name} ~ C(stratum)' and "
            "treatment_model='glm'."
        )
    ]
