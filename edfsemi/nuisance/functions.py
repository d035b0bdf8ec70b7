"""The nuisance functions that a sample needs, each described once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from edfsemi.data.rows import Rows
from edfsemi.data.sample import Sample
from edfsemi.families import Bernoulli, Gamma, Gaussian
from edfsemi.families.likelihood import Likelihood
from edfsemi.nuisance.protocols import describe


@dataclass(frozen=True, eq=False)
class Nuisance:
    """A function that the estimators need, and how it is learned.

    Attributes
    ----------
    role : str
        What messages and reports call it.
    argument : str
        The argument of ``fit`` that chooses its learner.
    table : str
        The field of ``Tables`` that its predictions become.
    rows : Rows
        Its predictors.
    response : Likelihood
        Rows where it is NaN are predicted, and not learned from.
    learner : object
        What the user asked for, until ``choose_learners`` has made a learner of it.
    at_every_treatment : bool
        Whether it is needed at each level or dose, and not only at the row's own.
    bounds : tuple of float or None
        What its predictions are kept within.
    on_floor : str
        For a warning, what is true of the rows that reach the lower bound.
    jackknifed : bool
        Whether every fold's model also predicts some rows in common, to show how much the models vary.
    """

    role: str
    argument: str
    table: str
    rows: Rows
    response: Likelihood
    learner: Any
    at_every_treatment: bool = False
    bounds: tuple[float, float] | None = None
    on_floor: str = ""
    jackknifed: bool = False

    @property
    def is_propensity(self) -> bool:
        """Whether it is the treatment's distribution. The others are means."""
        return self.role == "treatment"

    @property
    def subject(self) -> str:
        """How a message about it starts."""
        return f"The {self.role} model ({describe(self.learner)})"


def nuisance_functions(sample: Sample, models: Mapping[str, Any], floor: Callable[[float], float]) -> list[Nuisance]:
    """The outcome's mean, the propensity, and any others that the sample calls for.

    ``models`` holds the arguments of ``fit``. ``floor`` gives the least chance of what befell a share of the rows.
    """
    weights, observed = sample.weights, sample.observed
    functions: list[Nuisance] = []

    def add(role: str, argument: str, table: str, rows: Rows, response: Likelihood, **how: Any) -> None:
        functions.append(Nuisance(role, argument, table, rows, response, models[argument], **how))

    add("outcome", "outcome_model", "mu", sample.outcome_rows, sample.likelihood, at_every_treatment=True)
    response = Likelihood(Gaussian(), sample.treatment.values, weights)
    add("treatment", "treatment_model", "pi", sample.treatment_rows, response, at_every_treatment=True)
    if not observed.all():
        response = Likelihood(Bernoulli(), observed.astype(float), weights)
        bounds, unlikely = (floor(response.average()), 1), "had next to no chance of an observed outcome"
        add("missingness", "missing_model", "rho", sample.joint_rows, response, bounds=bounds, on_floor=unlikely)
    for role, sizes in (("exposure", sample.likelihood.exposure), ("trials", sample.trials)):
        if sizes is not None and np.ptp(sizes[observed]) > 0:
            response = Likelihood(Gamma(), np.where(observed, sizes, np.nan), weights)
            bounds = sizes[observed].min(), sizes[observed].max()
            add(role, "exposure_model", "size", sample.joint_rows, response, at_every_treatment=True, bounds=bounds)
    return functions
