"""Design matrices, for any rows and any value of the treatment."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import in_blocks
from edfsemi.data.formulas.factors import Factor
from edfsemi.data.size_limits import require_few_levels, require_memory
from edfsemi.data.treatment import Treatment
from edfsemi.errors import EdfsemiError

_ROWS_AT_ONCE = 2**15


@dataclass(frozen=True, eq=False)
class _Block:
    """Adjacent columns of the matrix: every product of one column from each factor."""

    factors: tuple[tuple[Factor, Array | None], ...]  # each with its contrast matrix, if it is categorical
    columns: slice

    @cached_property
    def parts(self) -> tuple["_Block", "_Block"]:
        """The factors that involve the treatment, and the others."""
        varying, steady = (tuple(pair for pair in self.factors if pair[0].varies is kind) for kind in (True, False))
        return _Block(varying, self.columns), _Block(steady, self.columns)

    def by_part(self, coefficients: Array) -> Array:
        """The block's coefficients as a table of the steady part's columns by the varying part's."""
        pairs = self.factors[::-1]  # the first factor's columns change fastest
        shape = [(factor.values if contrast is None else contrast).shape[1] for factor, contrast in pairs]
        order = sorted(range(len(pairs)), key=lambda axis: pairs[axis][0].varies)
        steady = math.prod(size for size, (factor, _) in zip(shape, pairs) if not factor.varies)
        return coefficients.reshape(shape).transpose(order).reshape(steady, -1)

    def build(self, values: dict[Factor, Array]) -> Array:
        coded = [values[f] if contrast is None else contrast[values[f]] for f, contrast in self.factors]
        return reduce(_row_products, coded) if coded else np.ones((1, 1))


def _row_products(left: Array, right: Array) -> Array:
    if left.shape[1] == 1 or right.shape[1] == 1:
        return left * right
    products = right[:, :, None] * left[:, None, :]
    return products.reshape(len(products), left.shape[1] * right.shape[1])


class Design:
    """The right side of one formula, on the whole sample.

    Parameters
    ----------
    terms : sequence of tuples of Factor
    variables : dict of Series
        The columns that flexible learners use, as numbers or categories.
    treatment : Treatment
    source : DataFrame
        The rows as ``frame`` should show them.
    """

    def __init__(
        self,
        terms: Sequence[tuple[Factor, ...]],
        variables: dict[str, pd.Series],
        treatment: Treatment,
        source: pd.DataFrame,
    ) -> None:
        self.variables, self._treatment, self._source = variables, treatment, source
        self.shared: dict[object, Any] = {}  # what learners have worked out from these variables
        self._factors = list(dict.fromkeys(factor for term in terms for factor in term))
        for factor in self._factors:
            require_few_levels(factor.text, 0 if factor.levels is None else len(factor.levels), len(source))
        widest = max(terms, key=_most_columns, default=())
        require_memory(f"The term {':'.join(f.text for f in widest)!r}", len(source), _most_columns(widest))
        require_memory("The formula's design matrix", len(source), sum(map(_fewest_columns, terms)))
        self._blocks = _lay_out(terms, self._factors)
        self.width = sum(block.columns.stop - block.columns.start for block in self._blocks)
        require_memory("The formula's design matrix", len(source), self.width)

    def matrix(self, index: Array, at: float | None, dtype: type = float) -> Array:
        """The design matrix of some rows, stored column by column."""
        matrix = np.empty((len(index), self.width), dtype, order="F")

        def fill(rows: slice) -> None:
            values = self._values(self._factors, index[rows], at)
            for block in self._blocks:
                matrix[rows, block.columns] = block.build(values)

        in_blocks(fill, len(index), _ROWS_AT_ONCE)
        return matrix

    def linear_predictor(self, index: Array, coefficients: Array, at: Array | None) -> Array:
        """``matrix @ coefficients`` as observed, or a column of it for each treatment value."""
        values = self._values(self._factors, index, None)
        fixed = np.zeros((len(index), *coefficients.shape[1:]))
        # Blocks that multiply the same varying factors are summed first, so each treatment value costs one product.
        slopes: dict[tuple[Any, ...], tuple[_Block, Array]] = {}
        for block in self._blocks:
            varying, steady = block.parts
            if not varying.factors or block.columns.start == block.columns.stop:
                fixed += np.dot(block.build(values), coefficients[block.columns])
                continue
            key = tuple(
                (id(factor), 0 if contrast is None else contrast.tobytes()) for factor, contrast in varying.factors
            )
            slope = np.dot(steady.build(values), block.by_part(coefficients[block.columns]))
            slopes[key] = varying, (slopes[key][1] + slope if key in slopes else slope)

        def total() -> Array:
            return sum((np.einsum("ij,ij->i", part.build(values), slope) for part, slope in slopes.values()), fixed)

        if at is None:
            return total()
        table = np.empty((len(index), len(at)), order="F")
        for number, value in enumerate(at):
            values.update(self._values([factor for factor in self._factors if factor.varies], index, value))
            table[:, number] = total()
        return table

    def _values(self, factors: list[Factor], index: Array, at: float | None) -> dict[Factor, Array]:
        adjacent = len(index) > 0 and index[-1] - index[0] == len(index) - 1 and bool(np.all(np.diff(index) == 1))

        def observed(factor: Factor) -> Array:
            return factor.values[index[0] : index[-1] + 1] if adjacent else factor.values.take(index, axis=0)

        return {f: f.at(index, at) if f.varies and at is not None else observed(f) for f in factors}

    @cached_property
    def covariates(self) -> Array:
        """The variables other than the treatment, with an indicator for each category but the first."""
        columns = [np.empty((len(self._source), 0))]
        for name, values in self.variables.items():
            if name == self._treatment.name:
                continue
            if isinstance(values.dtype, pd.CategoricalDtype):
                columns.append(values.cat.codes.to_numpy()[:, None] == np.arange(1, len(values.cat.categories)))
            else:
                columns.append(values.to_numpy(dtype=float)[:, None])
        return np.hstack(columns)

    def frame(self, index: Array, at: float | None) -> pd.DataFrame:
        """Some rows of the data, with the treatment set to a value."""
        rows = self._source.iloc[index].copy()
        a = self._treatment.values[index] if at is None else np.full(len(index), at)
        rows[self._treatment.name] = self._treatment.labels(a)
        return rows


class _StandIn:
    """A factor with one row of the real factor's type, from which patsy works out the coding."""

    origin = None

    def __init__(self, factor: Factor) -> None:
        self.factor = factor

    def name(self) -> str:
        return f"{self.factor.text}@{id(self)}"

    def memorize_passes_needed(self, state: Any, environment: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        if self.factor.levels is None:
            return self.factor.values[:1]
        levels = list(self.factor.levels)
        return patsy.builtins.C(levels[:1], self.factor.contrast, levels)


def _most_columns(term: tuple[Factor, ...]) -> int:
    return math.prod(factor.values.shape[1] if factor.levels is None else len(factor.levels) for factor in term)


def _fewest_columns(term: tuple[Factor, ...]) -> int:
    """Known before the contrasts are, which take long to work out for a formula that is far too wide."""
    if any(factor.contrast is not None for factor in term):
        return 0
    return math.prod(factor.values.shape[1] if factor.levels is None else len(factor.levels) - 1 for factor in term)


def _lay_out(terms: Sequence[tuple[Factor, ...]], factors: list[Factor]) -> list[_Block]:
    if all(factor.levels is None for factor in factors):  # there is no coding to work out
        ends = [0, *accumulate(map(_most_columns, terms))]
        return [_Block(tuple((f, None) for f in term), slice(*ends[i : i + 2])) for i, term in enumerate(terms)]
    stand_ins = {factor: _StandIn(factor) for factor in factors}
    described = [patsy.Term([stand_ins[factor] for factor in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders([described], lambda: iter([{}]), patsy.EvalEnvironment([]))
    except Exception as error:
        raise EdfsemiError(f"The formula's categories cannot be coded: {getattr(error, 'message', error)}") from error
    blocks, start = [], 0
    for subterms in info.term_codings.values():
        for subterm in subterms:
            contrasts = {stand_in: contrast.matrix for stand_in, contrast in subterm.contrast_matrices.items()}
            coded = tuple((stand_in.factor, contrasts.get(stand_in)) for stand_in in subterm.factors)
            blocks.append(_Block(coded, slice(start, start + subterm.num_columns)))
            start += subterm.num_columns
    return blocks
