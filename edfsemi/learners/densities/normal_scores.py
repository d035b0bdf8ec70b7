"""A dose whose normal score is normal given the covariates: a model of its weights, whatever its shape."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from edfsemi._runtime.arrays import Array
from edfsemi.data.rows import Rows
from edfsemi.families import Bernoulli, Gamma, Gaussian
from edfsemi.learners.spline.learner import SPREAD, Spline
from edfsemi.nuisance.protocols import Model, Task, as_asked, treatments

_SCORES = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
_NON_USERS = 0.1  # the share at the least dose that earns it a model of its own


@dataclass(frozen=True)
class NormalScores:
    """Splines for the mean and the spread of the dose's normal score, and for who has the least dose, if many do.

    Its density is smooth over any heap. It is meant for stabilised weights, where that cancels: if the covariates
    say nothing, every row gets the same density, and so a weight of 1.
    """

    label = "normal scores"

    def fit_treatment(self, task: Task) -> Model:
        # The whole sample's doses set the scale, so that every fold smooths them alike.
        doses = task.rows.treatment.values
        least = doses.min()
        apart = _NON_USERS < np.mean(doses == least) < 1 - 20 / len(task.rows)
        users = task.take(task.likelihood.y > least) if apart else task
        score = _smooth_scores(doses[doses > least] if apart else doses)
        z = score(users.likelihood.y)[0]
        centre = Spline().fit_outcome(users.towards(Gaussian(), z))
        distances = np.abs(z - centre.predict(users.rows, None)) + 0.01
        spread = SPREAD.fit_outcome(users.towards(Gamma(), distances))
        # Absolute errors are steadier to model than squares, and this turns them into standard deviations.
        ratios = distances / spread.predict(users.rows, None)
        multiple = np.sqrt(np.average(ratios**2, weights=users.likelihood.weights))
        none = Spline().fit_outcome(task.towards(Bernoulli(), (task.likelihood.y == least) * 1.0)) if apart else None

        def predict(rows: Rows, at: Array | None) -> Array:
            a, m, s = treatments(rows, at), centre.predict(rows, None)[:, None], spread.predict(rows, None)[:, None]
            z, slope = score(a)
            density = _normal((z - m) / (multiple * s)) / (multiple * s) * slope
            if none is not None:
                p, share = none.predict(rows, None)[:, None], np.mean(task.likelihood.y == least)
                density = np.where(a <= least, _normal(z) * slope * p / share, density * (1 - p) / (1 - share))
            return as_asked(density, at)

        return Model(predict)


@dataclass(frozen=True)
class Unrelated:
    """The same smooth density for every row. A little of it in an average keeps any weight from being large."""

    label = "unrelated"

    def fit_treatment(self, task: Task) -> Model:
        score = _smooth_scores(task.rows.treatment.values)

        def predict(rows: Rows, at: Array | None) -> Array:
            z, slope = score(treatments(rows, at))
            return as_asked(_normal(z) * slope * np.ones((len(rows), 1)), at)

        return Model(predict)


def _normal(z: Array) -> Array:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def _smooth_scores(doses: Array) -> Callable[[Array], tuple[Array, Array]]:
    """A smooth, increasing map of doses to about their normal scores, with its slope."""
    distinct, counts = np.unique(doses, return_counts=True)
    if len(distinct) == 1:
        return lambda a: (np.zeros(a.shape), np.ones(a.shape))
    scores = special.ndtri((np.cumsum(counts) - counts / 2) / len(doses))
    knots = np.r_[scores[0], _SCORES[(scores[0] + 0.4 < _SCORES) & (scores[-1] - 0.4 > _SCORES)], scores[-1]]
    places = np.interp(knots, scores, distinct)
    curve, least_slope = PchipInterpolator(places, knots), np.min(np.diff(knots) / np.diff(places)) / 2

    def evaluate(a: Array) -> tuple[Array, Array]:
        within = np.clip(a, places[0], places[-1])
        return curve(within), np.maximum(curve(within, 1), least_slope)

    return evaluate
