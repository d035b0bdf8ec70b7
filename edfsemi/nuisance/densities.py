"""Conditional densities of a dose."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, special

from edfsemi._typing import Array
from edfsemi.data.rows import Rows
from edfsemi.errors import EdfsemiError
from edfsemi.families import Gamma, Gaussian
from edfsemi.nuisance.bins import bin_edges
from edfsemi.nuisance.margins import smooth_margin
from edfsemi.nuisance.protocols import Model, Task, as_asked, describe, treatments
from edfsemi.nuisance.softmax import LogLinear
from edfsemi.nuisance.spline import Spline


def _require_dose(learner: object, task: Task) -> None:
    if task.rows.treatment.levels is not None:
        raise EdfsemiError(f"{type(learner).__name__} models a dose, but {task.rows.treatment.name!r} is discrete.")


@dataclass(frozen=True)
class LocationScale:
    """A dose as ``m(X) + s(X) * error``, with a kernel estimate of the error's density.

    Parameters
    ----------
    location : str, learner or scikit-learn regressor
        The model of ``m``. The scale ``s`` is a spline model of the absolute residuals.
    """

    location: Any = "spline"

    @property
    def label(self) -> str:
        return f"location-scale ({self.location if isinstance(self.location, str) else describe(self.location)})"

    def fit_treatment(self, task: Task) -> Model:
        from edfsemi.nuisance.choose import outcome_learner  # which lists this class among its choices

        _require_dose(self, task)
        learner, dose = outcome_learner(self.location), task.likelihood.y
        regression = task.towards(Gaussian(), dose)
        location = learner.fit_outcome(regression)
        if isinstance(learner, Spline) or getattr(learner, "parametric", False):
            errors = dose - location.predict(task.rows, None)
        else:  # A forest's errors on its own training rows are far too small.
            errors, parts = dose.copy(), task.split(3)
            for part in np.unique(parts):
                model = learner.fit_outcome(regression.take(parts != part))
                errors[parts == part] -= model.predict(task.rows.take(parts == part), None)

        least = 0.01 * np.abs(errors).mean() + 1e-9 * dose.std()
        scale = Spline(interactions=2).fit_outcome(task.towards(Gamma(), np.abs(errors) + least))
        density = _kernel_density(errors / scale.predict(task.rows, None), task.likelihood.weights)

        def predict(rows: Rows, at: Array | None) -> Array:
            m, s = location.predict(rows, None)[:, None], scale.predict(rows, None)[:, None]
            return as_asked(density((treatments(rows, at) - m) / s) / s, at)

        return Model(predict, notes=location.notes)


def _kernel_density(errors: Array, weights: Array) -> Callable[[Array], Array]:
    """A Gaussian kernel estimate on a grid, for errors whose mean size is about 1."""
    spread = min(errors.std(), np.subtract(*np.quantile(errors, [0.75, 0.25])) / 1.34)
    bandwidth = max(0.9 * spread * len(errors) ** -0.2, 0.02)
    # Smoothing adds variance, so the errors are first drawn in by as much.
    drawn_in = errors / np.sqrt(1 + bandwidth**2 / max(errors.var(), bandwidth**2))
    spacing = bandwidth / 8
    edges = np.arange(max(errors.min(), -50) - 5 * bandwidth, min(errors.max(), 50) + 5 * bandwidth, spacing)
    mass = ndimage.gaussian_filter1d(np.histogram(drawn_in, edges, weights=weights)[0].astype(float), 8)
    grid, heights = edges[:-1] + spacing / 2, mass / (weights.sum() * spacing)
    # A little of a Cauchy density keeps the gaps between outlying errors from having none.
    tail = 5 / (5 + len(errors))
    return lambda z: (1 - tail) * np.interp(z, grid, heights, left=0, right=0) + tail / (np.pi * (1 + z**2))


@dataclass(frozen=True)
class LogDensity:
    """A dose density of any shape: bounded, skewed, with several modes or with mass points.

    The doses are cut into bins. The log-probability of a bin is a spline in the bin's rank, whose
    coefficients are splines in two summaries of the covariates: the predicted rank and its predicted spread.
    """

    label = "log-density"

    def fit_treatment(self, task: Task) -> Model:
        _require_dose(self, task)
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
