"""Make any learner of means into a learner of the treatment's distribution."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from edfsemi._runtime.arrays import Array
from edfsemi.data.rows import Rows
from edfsemi.errors import EdfsemiError
from edfsemi.families import Bernoulli, Gamma, Gaussian
from edfsemi.nuisance.protocols import Model, OutcomeLearner, Task, as_asked, joined, pick_levels, treatments


def treatment_by_regression(learner: OutcomeLearner, task: Task, spread: OutcomeLearner | None = None) -> Model:
    """For levels, regress each one's indicator and normalise. For a dose, regress its location."""
    levels = task.rows.treatment.levels
    if levels is None:
        return location_scale(learner, spread or learner, task)

    def indicator(level: int) -> Task:
        return task.towards(Bernoulli(), (task.likelihood.y == level).astype(float))

    modelled = [1] if len(levels) == 2 else range(len(levels))
    models = [learner.fit_outcome(indicator(level)) for level in modelled]

    def predict(rows: Rows, at: Array | None) -> Array:
        p = np.clip(np.column_stack([model.predict(rows, None) for model in models]), 1e-12, 1)
        return pick_levels(np.hstack([1 - p, p]) if len(levels) == 2 else p / p.sum(axis=1, keepdims=True), rows, at)

    return joined(predict, models)


def require_dose(learner: str, task: Task) -> None:
    """Refuse levels, for a learner of densities."""
    if task.rows.treatment.levels is not None:
        raise EdfsemiError(f"{learner} models a dose, but {task.rows.treatment.name!r} is discrete.")


def location_scale(centre: OutcomeLearner, spread: OutcomeLearner, task: Task) -> Model:
    """A dose as ``m(X) + s(X) * error``, with a learner for each function and a kernel density of the errors."""
    dose = task.likelihood.y
    regression = task.towards(Gaussian(), dose)
    location = centre.fit_outcome(regression)
    if getattr(centre, "shrunken", False) or getattr(centre, "parametric", False):
        errors = dose - location.predict(task.rows, None)
    else:  # A forest's errors on its own training rows are far too small.
        errors, parts = dose.copy(), task.split(3)
        for part in np.unique(parts):
            model = centre.fit_outcome(regression.take(parts != part))
            errors[parts == part] -= model.predict(task.rows.take(parts == part), None)

    least = 0.01 * np.abs(errors).mean() + 1e-9 * dose.std()
    scale = spread.fit_outcome(task.towards(Gamma(), np.abs(errors) + least))
    density = _kernel_density(errors / scale.predict(task.rows, None), task.likelihood.weights)

    def predict(rows: Rows, at: Array | None) -> Array:
        m, s = location.predict(rows, None)[:, None], np.maximum(scale.predict(rows, None), least)[:, None]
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
