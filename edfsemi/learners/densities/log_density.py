"""A density of any shape, as a log-linear model of the dose's bins."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from edfsemi._docstrings import documented
from edfsemi._runtime.arrays import Array
from edfsemi.data.rows import Rows
from edfsemi.families import Gaussian
from edfsemi.learners.densities.bins import bin_edges
from edfsemi.learners.glm.multinomial import LogLinear
from edfsemi.learners.spline.learner import Spline
from edfsemi.learners.spline.smoothers import smooth_margin
from edfsemi.nuisance.protocols import Model, Task, TreatmentLearner, as_asked, treatments
from edfsemi.nuisance.treatment_models import require_dose


@documented(TreatmentLearner)
@dataclass(frozen=True)
class LogDensity:
    """A dose density of any shape: bounded, skewed, with several modes or with mass points.

    The doses are cut into bins. The log-probability of a bin is a spline in the bin's rank, whose
    coefficients are splines in two summaries of the covariates: the predicted rank and its predicted spread.
    """

    label = "log-density"

    def fit_treatment(self, task: Task) -> Model:
        require_dose("LogDensity", task)
        dose, weights = task.likelihood.y, task.likelihood.weights
        edges = bin_edges(dose, task.rows.treatment.dose_range)
        bins = np.searchsorted(edges, dose) - 1
        shares = np.bincount(bins, weights) / weights.sum()
        ranks = special.ndtri(np.cumsum(shares) - shares / 2)

        centre = Spline().fit_outcome(task.towards(Gaussian(), ranks[bins]))
        distance = np.abs(ranks[bins] - centre.predict(task.rows, None))
        spread = Spline(interactions=2).fit_outcome(task.towards(Gaussian(), distance))
        summaries = [(model, smooth_margin(model.predict(task.rows, None), 3)) for model in (centre, spread)]

        def features(rows: Rows) -> Array:
            return np.vstack([np.ones(len(rows)), *(m.evaluate(model.predict(rows, None)) for model, m in summaries)]).T

        shape = smooth_margin(ranks[bins], 5)
        model = LogLinear(traits=shape.evaluate(ranks).T, offset=np.log(shares))
        # Both priors fall with roughness; the second power makes a plain shift by far the likeliest.
        sizes = [np.std(fitted.predict(task.rows, None)) for fitted, _ in summaries]
        prior = np.concatenate([[1.0], *(margin.prior**2 * 4 * size**2 for (_, margin), size in zip(summaries, sizes))])
        penalty = weights.mean() / np.maximum(np.outer(prior, shape.prior**2), 1e-8)
        coefficients = model.fit(features(task.rows), bins, weights, penalty, tolerance=1e-5).coefficients

        def predict(rows: Rows, at: Array | None) -> Array:
            heights = np.pad(model.probabilities(features(rows) @ coefficients) / np.diff(edges), ((0, 0), (1, 1)))
            return as_asked(np.take_along_axis(heights, np.searchsorted(edges, treatments(rows, at)), axis=1), at)

        return Model(predict)
