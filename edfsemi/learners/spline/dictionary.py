"""Every function of a single variable that the flexible learners build on, and the terms that these make."""

from collections.abc import Iterable
from weakref import WeakKeyDictionary

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.subsampling import MOST_ROWS
from edfsemi.data.rows import Rows
from edfsemi.data.size_limits import require_memory
from edfsemi.learners.spline.smoothers import MOST_FUNCTIONS, Margin, level_margin, smooth_margin
from edfsemi.learners.spline.terms import Term
from edfsemi.nuisance.protocols import Task

MOST_COLUMNS = 400  # of curves and products, in one model
_COLUMNS_IN_A_PRODUCT = 12
_ROWS_AT_ONCE = 4096
_MOST_CELLS = 2**26  # that are kept between passes over the rows


class Dictionary:
    """The margins of the variables, flat beyond their range in some rows. The treatment is variable 0 if it is one."""

    def __init__(self, rows: Rows) -> None:
        self.has_treatment = rows.has_treatment
        self.discrete_treatment = self.has_treatment and rows.treatment.levels is not None
        self.width = MOST_COLUMNS + MOST_FUNCTIONS * rows.take(slice(0)).features().shape[1]  # at most, in a fit
        require_memory("The splines' table", min(len(rows), MOST_ROWS), self.width, most_columns=self.width)
        self.margins = rows.shared(_margins)
        self._ranges = np.array([[x.min(), x.max()] for x in _variables(rows)]).reshape(-1, 2)
        if self.discrete_treatment:
            self._ranges[0] = 0, np.inf
        sizes = np.array([len(margin.prior) for margin in self.margins], dtype=int)
        self.varying = np.flatnonzero(sizes * np.ptp(self._ranges, axis=1).astype(bool))
        self.covariates = self.varying[self.varying >= self.has_treatment]
        self.starts = 1 + np.cumsum(sizes) - sizes
        self.lines = self.starts[self.covariates]  # the covariates' straight lines
        self.owners = np.r_[-1, np.repeat(np.arange(len(sizes)), sizes)]  # each function's variable
        self.prior = np.concatenate([[1.0], *(margin.prior for margin in self.margins)])
        self._tables: WeakKeyDictionary[Rows, Array] = WeakKeyDictionary()

    @staticmethod
    def of(task: Task) -> "Dictionary":
        """The one that every fit inside a training fold shares."""
        return task.origin.once(Dictionary, lambda: Dictionary(task.origin.rows))

    def table(self, rows: Rows) -> Array:
        """A row for the constant, then one for each function."""
        if rows not in self._tables:  # a stack's members ask about the same rows, one after another
            table = np.ones((len(self.prior), len(rows)), dtype=np.float32)
            for start, margin, x, ends in zip(self.starts, self.margins, _variables(rows), self._ranges):
                table[start : start + len(margin.prior)] = margin.evaluate(x.clip(*ends))
            self._tables[rows] = table
        return self._tables[rows]

    def of_treatment(self, at: Array) -> Array:
        """The rows of the table that hold the constant and the treatment's functions, at these treatments."""
        own = [self.margins[0].evaluate(at.clip(*self._ranges[0]))] if self.has_treatment else []
        return np.vstack([np.ones(len(at)), *own], dtype=np.float32)

    def functions(self, variable: int) -> Array:
        """The rows of the table that belong to a variable."""
        return self.starts[variable] + np.arange(len(self.margins[variable].prior))

    def treatment_functions(self) -> Array:
        """The rows of the table that belong to the treatment, if it is a variable."""
        return self.functions(0) if self.has_treatment else np.arange(0)

    def fixed_functions(self) -> Array:
        """The rows of the table that are never shrunk: the constant, and the treatment's levels or straight line."""
        return np.append(0, self.treatment_functions()[: None if self.discrete_treatment else 1])

    def term(self, functions: Array, variables: tuple[int, ...] = ()) -> Term:
        """The term with a column for each of these rows of the table."""
        return Term.of(variables, functions[:, None], self.prior[functions] / self.prior[functions].max())

    def product(self, variables: tuple[int, ...]) -> Term:
        """The curves of one variable, or the smoothest products of several."""
        if len(variables) == 1:
            return self.term(self.functions(variables[0])[1:], variables)
        grids = np.meshgrid(*map(self.functions, variables), indexing="ij")
        factors = np.column_stack([grid.ravel() for grid in grids])
        prior = self.prior[factors].prod(axis=1)
        contrasts = len(self.functions(0)) if self.discrete_treatment and variables[0] == 0 else 1
        kept = np.argsort(-prior, kind="stable")[: _COLUMNS_IN_A_PRODUCT * contrasts]
        kept = kept[prior[kept] > 0.005]
        return Term.of(variables, factors[kept], prior[kept])


def _variables(rows: Rows) -> list[Array]:
    return [rows.a()] * rows.has_treatment + list(rows.covariates.T)


def _margins(rows: Rows) -> list[Margin]:
    """Like the knots of a formula's spline, these are set once, on the whole sample."""
    levels, variables = rows.treatment.levels, _variables(rows)
    if rows.has_treatment and levels is not None:
        return [level_margin(variables[0], len(levels)), *map(smooth_margin, variables[1:])]
    return list(map(smooth_margin, variables))


def row_blocks(task: Task) -> Iterable[tuple[slice, Rows]]:
    """The task's rows, a block at a time.

    Tables are cached for as long as their `Rows` live. So a task whose tables are small keeps its blocks, and a large
    one makes them anew, and takes no more memory as the rows grow.
    """
    slices = (slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(task.rows), _ROWS_AT_ONCE))
    blocks = ((block, task.rows.take(block)) for block in slices)
    small = len(task.rows) <= MOST_ROWS or len(task.rows) * Dictionary.of(task).width <= _MOST_CELLS
    return task.once(row_blocks, lambda: list(blocks)) if small else blocks


def can_pool_lines(task: Task) -> bool:
    """Whether all the covariates' lines can go in one term. Its cost grows as the cube of their number."""
    return len(Dictionary.of(task).lines) <= min(max(len(task.rows), MOST_COLUMNS / 2), 2.5 * MOST_COLUMNS)


def function_values(task: Task, functions: Array) -> Array:
    """These rows of the dictionary's table, for all the task's rows."""
    return np.hstack([Dictionary.of(task).table(rows)[functions] for _, rows in row_blocks(task)])
