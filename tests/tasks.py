from dataclasses import replace

from edfsemi.data.sample import make_sample
from edfsemi.families import Gaussian, get_family
from edfsemi.families.likelihood import Likelihood
from edfsemi.nuisance import Task

SINGLE = 1e-5  # the rounding of the flexible learners, which work in single precision


def outcome_task(data, formula, family, treatment="a", **design_columns):
    sample = make_sample(formula, data, treatment, get_family(family), caller={}, design_columns=design_columns)
    return Task(sample.outcome_rows, sample.likelihood, sample.cluster, seed=0)


def treatment_task(data, formula, treatment="a"):
    sample = make_sample(formula, data, treatment, Gaussian(), caller={})
    task = Task(sample.treatment_rows, sample.likelihood, None, seed=0)
    return replace(task, likelihood=Likelihood(Gaussian(), sample.treatment.values, sample.weights))
