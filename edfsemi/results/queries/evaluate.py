"""Answer any query: check it, solve it, apply the delta method, and gather the warnings."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import one_blas_thread
from edfsemi.errors import EdfsemiError
from edfsemi.results.description import Description, Origin
from edfsemi.results.diagnostics.checks import check_answer, check_cells, require_meaning
from edfsemi.results.estimate import Estimate
from edfsemi.results.queries.curve import curve
from edfsemi.results.queries.penalty import coarsened, penalised_curves, smoothed
from edfsemi.results.queries.query import Query
from edfsemi.results.queries.solve import Solved, Source
from edfsemi.results.record import Record
from edfsemi.semiparametric.inference import UNBOUNDED, Inference


@one_blas_thread()
def evaluate(query: Query, source: Source) -> Estimate:
    """The estimate carries its warnings. None is issued here."""
    record = source.record
    require_meaning(record, query.description.estimator)
    census = {group: counted for groups in query.cells for group, counted in source.census(groups).items()}
    lacking = check_cells(record, census, query.description.estimator)
    solved = source.solve(query.every_part, query.description.estimator)
    inference, curve_df = _inference(query, solved, record)
    description = replace(_description(query, solved, source), curve_df=curve_df)
    parts = inference, _labels(query, len(inference.values)), description
    notes = check_answer(record, Estimate(*parts), solved.score, solved.bias)
    return Estimate(*parts, (*query.warnings, *lacking, *solved.warnings, *notes))


def _inference(query: Query, solved: Solved, record: Record) -> tuple[Inference, tuple[float, ...]]:
    """The delta method, after any penalty; and each penalised curve's effective degrees of freedom."""
    linearised, curves = _linearised(query, record), penalised_curves(query, solved, record)
    if not curves:
        return replace(_delta_method(query, record, solved), linearised=linearised), ()
    unpenalised = None
    with suppress(EdfsemiError):  # a ratio may have no meaning there
        coarse, projection = coarsened(solved, record, curves)
        unpenalised = _delta_method(query, record, coarse, projection)
        unpenalised = replace(unpenalised, linearised=None if linearised is None else linearised @ projection)
    smooth, smoother = smoothed(query, solved, record, curves)
    inference = replace(_delta_method(query, record, smooth, smoother), unpenalised=unpenalised, linearised=linearised)
    return inference, tuple(float(np.trace(smoother[own, own])) for own in curves)


def _delta_method(query: Query, record: Record, solved: Solved, smoother: Array | None = None) -> Inference:
    """The query's contrast in each subgroup, with its Jacobian on the coefficients as they were before any smoother."""
    ratio, each = query.description.estimator.ratio, np.eye(len(query.subgroups))

    def side(rows: Array, first: int) -> tuple[Array, Array]:
        matrix = np.kron(each, rows)
        means = matrix @ solved.beta
        if ratio is None:
            return means, matrix
        for number in np.flatnonzero((means <= ratio.domain[0]) | (means >= ratio.domain[1])):
            raise _no_ratio(record, query.means[first + int(number) % len(rows)], means[number])
        return ratio(means), ratio.derivative(means)[:, None] * matrix

    values, jacobian = side(np.eye(len(solved.beta) // len(each)) if query.contrast is None else query.contrast, 0)
    if query.baseline is not None:
        base, base_jacobian = side(query.baseline, len(query.baseline))
        # A value against itself differs by rounding alone, and has no standard error.
        values, jacobian = (values - base) * ~np.isclose(values, base, 1e-13, 0), jacobian - base_jacobian
    jacobian = jacobian if smoother is None else jacobian @ smoother
    bounds = record.family.mean_range if query.are_means and record.corrects_small_samples else UNBOUNDED
    # A learned mean moves with the outcomes, so the link of it is skewed as a ratio is.
    estimator = query.description.estimator
    is_learned = estimator.by_information or (
        estimator.remainder == "jackknife" and record.first.mu_variance is not None
    )
    return Inference(values, jacobian, solved.uncertainty, record.link if is_learned else ratio, bounds)


def _linearised(query: Query, record: Record) -> Array | None:
    """For points of a dose curve, the query's contrast as a difference."""
    if record.sieve is None or query.contrast is None or any(part.estimand is not curve for part in query.parts):
        return None
    return np.kron(np.eye(len(query.subgroups)), query.contrast - (0 if query.baseline is None else query.baseline))


def _no_ratio(record: Record, where: str, mean: float) -> EdfsemiError:
    signed = record.family.mean_range[0] < 0
    return EdfsemiError(
        f"The estimated mean {where} is {mean:.4g}, so this ratio is not defined. Use scale='difference'"
        + ("." if signed else ", or method='tmle', which keeps means in range.")
        + " Or ask about doses nearer the middle, where there are more rows." * (record.sieve is not None)
    )


def _labels(query: Query, count: int) -> pd.Index:
    """The query's labels, after the subgroup's if there is one."""
    subgroups, count = query.subgroups, count // len(query.subgroups)
    labels = pd.RangeIndex(count) if query.labels is None else query.labels
    if len(labels) != count:
        raise EdfsemiError(f"There are {len(labels)} names for {count} parameters.")
    if not subgroups[0].by:
        return labels
    outer, inner = pd.Index([each.label for each in subgroups]).repeat(count), _tiled(labels, len(subgroups))
    # Levels in order of appearance are what ``unstack`` and ``sort_index`` leave as they are.
    codes, levels = zip(outer.factorize(), inner.factorize())
    return pd.MultiIndex(levels, codes, names=[", ".join(subgroups[0].by), labels.name])


def _description(query: Query, solved: Solved, source: Source) -> Description:
    asked, subgroups, record = query.description, query.subgroups, source.record
    # Among the treated, each comparison has a population of its own.
    own = len({part.group.level for part in query.parts}) > 1
    by_part = solved.sizes.reshape(len(subgroups), -1)
    sizes = by_part.sum(axis=1) if own else by_part[:, 0]
    return replace(
        asked,
        is_ratio=asked.estimator.ratio is not None,
        along=asked.along and replace(asked.along, points=_tiled(asked.along.points, len(subgroups))),
        by=subgroups[0].by,
        subgroups=tuple((each.name, int(size)) for each, size in zip(subgroups, sizes) if each.by),
        counts=tuple(solved.sizes.tolist()) if own else (),
        rows=record.rows,
        origin=Origin(record.total_rows, source.checksums, record.variables, record.labels.outcome),
    )


def _tiled(labels: pd.Index, times: int) -> pd.Index:
    return labels[np.tile(np.arange(len(labels)), times)]
