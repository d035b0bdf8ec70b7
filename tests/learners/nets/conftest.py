import numpy as np
import pytest

from edfsemi.data.sample import make_sample
from edfsemi.families import Gaussian, get_family, get_link
from edfsemi.families.likelihood import Likelihood
from edfsemi.nuisance.protocols import Target, Task
from edfsemi.semiparametric import Levels, Sieve


@pytest.fixture(scope="session")
def tasks():
    """Makes the arguments of ``fit_jointly`` from a frame: one network, where ``edfsemi.fit`` trains five."""

    def make(data, family, formula="y ~ a + x1 + x2 + x3", link=None, seed=0, **beside):
        family = get_family(family)
        sample = make_sample(formula, data, "a", family, caller={}, design_columns=beside)
        treatment = sample.treatment
        basis = Levels(len(treatment.levels)) if treatment.levels else Sieve(2, 4, treatment.dose_range)
        floor = 0.01 / (1 if treatment.levels else np.ptp(treatment.dose_range))
        assignment = Likelihood(Gaussian(), treatment.values, sample.weights)
        return (
            Task(sample.outcome_rows, sample.likelihood, sample.cluster, seed),
            Task(sample.treatment_rows, assignment, sample.cluster, seed),
            Target(get_link(link, family), basis, floor, sample.weights),
        )

    return make
