"""One draw of a design, split as the paper splits it, and the error of a curve estimated from it."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline

from benchmarks.paper.designs import Source
from edfsemi import simulate
from edfsemi.data.rows import Rows
from edfsemi.data.sample import make_sample
from edfsemi.families import Gaussian, get_link
from edfsemi.families.likelihood import Likelihood
from edfsemi.nuisance.protocols import Target, Task
from edfsemi.semiparametric import Levels, Sieve

Predict = Callable[[Rows, np.ndarray | None], np.ndarray]

_CLIP = 0.01  # edfsemi.fit's default
_DOSES = np.linspace(0, 1, 81)


class Replication:
    """Learners get ``outcome``, ``treatment`` and ``target``, which hold every row but the ``test`` rows.

    A quarter of those are the ``validation`` rows, the same that a ``Net`` sets aside. That makes the paper's
    split: 60/20/20 for the simulation, and 67.5/22.5/10 for the others, where it has 67/23/10.
    """

    def __init__(self, source: Source, family: str, treatment: str, seed: int) -> None:
        self.seed, self.is_dose = seed, treatment == "dose"
        self.design = design = source.design(family, treatment, seed)
        self.data = design.sample(source.rows, seed).sample(frac=1, random_state=seed, ignore_index=True)
        sample = make_sample(design.formula, self.data, "a", design.family, caller={})
        seen = np.arange(len(sample)) < (1 - source.test_share) * len(sample)
        rows, likelihood = sample.outcome_rows.take(seen), sample.likelihood.take(seen)

        self.test = sample.outcome_rows.take(~seen)
        self.outcome = Task(rows, likelihood, None, seed)
        self.treatment = Task(rows, Likelihood(Gaussian(), rows.a(), likelihood.weights), None, seed)
        self.validation = self.outcome.split(4) == 0
        # The paper's error weighs every dose, so the curve spans them all.
        self.span = float(self.data["a"].min()), float(self.data["a"].max())
        self.basis = Sieve(3, 3 + math.ceil(len(rows) ** (1 / 6)), self.span) if self.is_dose else Levels(2)
        self.link = get_link("canonical", design.family)
        self.target = Target(self.link, self.basis, _CLIP / np.ptp(self.span), likelihood.weights)

    @property
    def scored_at(self) -> np.ndarray:
        """Both levels, or the test rows' doses."""
        return self.test.a() if self.is_dose else np.array([0.0, 1.0])

    def average(self, predict: Predict) -> np.ndarray:
        """The test rows' mean of ``h(predict(x, a))``, as coefficients of the basis."""
        return self.basis.project(self.link(predict(self.test, self.basis.nodes)).mean(axis=0))

    def error(self, coefficients: np.ndarray) -> float:
        """The error of a curve that was averaged over the test rows."""
        return self.error_of_values(self.basis(self.scored_at) @ coefficients, self.test.covariates)

    def error_of_values(self, values: np.ndarray, averaged_over: np.ndarray) -> float:
        """The absolute error of the contrast, or the mean squared error of the curve, given at ``scored_at``.

        The simulation's truth is the population's. Real covariates have no population, so there it is the
        truth for the rows that the estimate was averaged over.
        """
        if isinstance(self.design.covariates, simulate.Resampled):
            means = [self.design.mean(averaged_over, np.full(len(averaged_over), a)) for a in _DOSES]
            truth = self.link(np.array(means)).mean(axis=1)
        else:
            truth = _population_truth(self.design)
        errors = values - CubicSpline(_DOSES, truth)(self.scored_at)
        return float(np.mean(errors**2) if self.is_dose else abs(errors[1] - errors[0]))


@lru_cache(maxsize=4)
def _population_truth(design: simulate.Design) -> np.ndarray:
    return design.truth(_DOSES)
