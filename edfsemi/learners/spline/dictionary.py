"""The terms of a spline model: products of the variables' margins, and a search for the next ones to add."""

from collections.abc import Iterable, Iterator
from weakref import WeakKeyDictionary

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.data.rows import Rows
from edfsemi.data.size_limits import require_memory
from edfsemi.learners.held_out import MOST_ROWS
from edfsemi.learners.spline.smoothers import Margin, level_margin, smooth_margin
from edfsemi.learners.spline.terms import MOST_VARIABLES, Functions, Term, products
from edfsemi.nuisance.protocols import Task

MOST_COLUMNS = 400  # of curves and products, in one model
_COLUMNS_IN_A_PRODUCT = 12
_MOST_PARENTS = 16
_TOLL = 0.75  # log Bayes factor that a term pays for each covariate in it, times the log of their number
_SIGNAL_TO_NOISE = np.geomspace(0.5, 3000, 7, dtype=np.float32)[:, None, None]


class Dictionary:
    """Every function of a single variable, from which terms are made. The treatment is variable 0 if it is one."""

    def __init__(self, rows: Rows) -> None:
        self.has_treatment, levels = rows.has_treatment, rows.treatment.levels
        self.margins: list[Margin] = [smooth_margin(x) for x in rows.covariates.T]
        if self.has_treatment:
            self.margins.insert(0, smooth_margin(rows.a()) if levels is None else level_margin(rows.a(), len(levels)))
        self.discrete_treatment = self.has_treatment and levels is not None
        sizes = np.array([len(margin.prior) for margin in self.margins], dtype=int)
        self.varying = np.flatnonzero(sizes)
        self.covariates = self.varying[self.varying >= self.has_treatment]
        self.starts = 1 + np.cumsum(sizes) - sizes
        self.lines = self.starts[self.covariates]  # the covariates' straight lines
        self.owners = np.repeat(np.arange(len(sizes)), sizes)  # of each function but the constant
        self.prior = np.concatenate([[1.0], *(margin.prior for margin in self.margins)])
        width = len(self.prior) + MOST_COLUMNS
        require_memory("The splines' table", min(len(rows), MOST_ROWS), width, most_columns=width)
        self._tables: WeakKeyDictionary[Rows, Array] = WeakKeyDictionary()

    @staticmethod
    def of(task: Task) -> "Dictionary":
        """The one dictionary that every fit inside a training fold shares."""
        return task.origin.once(Dictionary, lambda: Dictionary(task.origin.rows))

    def table(self, rows: Rows) -> Array:
        """A row for the constant, then one for each function."""
        if rows not in self._tables:  # a stack's members ask about the same rows, one after another
            values = [rows.a(), *rows.covariates.T] if self.has_treatment else rows.covariates.T
            functions = (margin.evaluate(x) for margin, x in zip(self.margins, values))
            self._tables[rows] = np.vstack([np.ones(len(rows)), *functions])
        return self._tables[rows]

    def for_terms(self) -> Functions:
        """The table, as a `PenalisedFit` takes it."""
        return Functions(self.table, lambda at: self.margins[0].evaluate(at))

    def functions(self, variable: int) -> Array:
        """The rows of the table that belong to a variable."""
        return self.starts[variable] + np.arange(len(self.margins[variable].prior))

    def _single(self, variables: tuple[int, ...], functions: Array) -> Term:
        return Term.of(variables, functions[:, None], self.prior[functions] / self.prior[functions].max())

    def treatment_functions(self) -> Array:
        """The rows of the table that belong to the treatment, if it is a variable."""
        return self.functions(0) if self.has_treatment else np.arange(0)

    def treatment_lines(self) -> Array:
        """The rows of the table that hold the treatment's levels or its straight line, if it is a variable."""
        return self.treatment_functions()[: None if self.discrete_treatment else 1]

    def fixed_term(self) -> Term:
        """The intercept and the treatment's lines. These are never shrunk."""
        return self._single((), np.append(0, self.treatment_lines()))

    def linear_terms(self, rows: int) -> list[Term]:
        """Each covariate's straight line; pooled in one term if there are too many to judge one by one."""
        groups = [self.lines] if len(self.lines) > max(rows / 20, 1) else self.lines[:, None]
        return [self._single((), group) for group in groups]

    def product(self, variables: tuple[int, ...]) -> Term:
        """The curves of one variable, or the smoothest products of several."""
        if len(variables) == 1:
            return self._single(variables, self.functions(variables[0])[1:])
        grids = np.meshgrid(*map(self.functions, variables), indexing="ij")
        factors = np.column_stack([grid.ravel() for grid in grids])
        prior = self.prior[factors].prod(axis=1)
        contrasts = len(self.functions(0)) if self.discrete_treatment and variables[0] == 0 else 1
        kept = np.argsort(-prior, kind="stable")[: _COLUMNS_IN_A_PRODUCT * contrasts]
        kept = kept[prior[kept] > 0.005]
        return Term.of(variables, factors[kept], prior[kept])

    def candidates(
        self, terms: list[Term], relevance: Array, blocks: Iterable[tuple[Array, Array, Array]]
    ) -> Iterator[tuple[Term, float]]:
        """New terms for which the residuals give evidence, best first, each with a prior variance to start from.

        A candidate is a variable's curves, or a variable times a term or one of the most relevant variables. The
        evidence is the log Bayes factor of its score statistics, and must outweigh the number of candidates like it.
        Each of the ``blocks`` is some rows' table, scores and information.
        """
        if len(self.varying) == 0:
            return
        relevance = np.where(self.varying < self.has_treatment, np.inf, relevance[self.varying])
        singles = self.varying[np.argsort(-relevance, kind="stable")[:_MOST_PARENTS]]
        parents = [self._single((), np.array([0]))]
        parents += [self._single((v,), self.functions(v)[:4]) for v in singles.tolist()]
        parents += [term for term in terms if 1 < len(term.variables) < MOST_VARIABLES]

        factors = np.vstack([parent.factors for parent in parents])
        scores, information = np.zeros((2, len(factors), len(self.prior) - 1))
        total = 0.0
        for table, score, weight in blocks:
            # This is a screen, so single precision will do, once the outcome's units are taken out.
            unit, rough = weight.mean(), table.astype(np.float32)
            columns = products(rough, factors)
            scores += np.sqrt(unit) * ((columns * (score / np.sqrt(unit)).astype(np.float32)) @ rough[1:].T)
            information += unit * ((columns**2 * (weight / unit).astype(np.float32)) @ (rough[1:] ** 2).T)
            total += weight.sum()
        prior = np.outer(np.concatenate([parent.prior for parent in parents]), self.prior[1:])
        prior[0] /= prior[0, np.minimum(self.starts, len(prior[0]) - 1)].repeat([len(m.prior) for m in self.margins])
        prior[0, self.starts[self.varying] - 1] = 0  # the straight lines are in from the start

        variances = _SIGNAL_TO_NOISE[:, 0, 0].astype(float) / total
        signal = _SIGNAL_TO_NOISE * (prior * information / total).astype(np.float32)
        chi_square = (scores**2 / np.maximum(information, 1e-300)).astype(np.float32)
        evidence = (chi_square * signal / (1 + signal) - np.log(1 + signal)) / 2
        parent_starts = np.cumsum([0] + [len(parent.prior) for parent in parents[:-1]])
        evidence = np.add.reduceat(np.add.reduceat(evidence, parent_starts, 1), self.starts[self.varying] - 1, 2)

        best = evidence.max(axis=0)
        found: dict[tuple[int, ...], tuple[float, float]] = {}
        present = {term.variables for term in terms}
        for row, position in zip(*np.nonzero(best > 0)):
            variable = int(self.varying[position])
            variables = tuple(sorted({*parents[row].variables, variable}))
            in_levels = self.discrete_treatment and variables == (0,)
            if variable in parents[row].variables or variables in present or in_levels:
                continue
            covariates = len(variables) - (self.has_treatment and variables[0] == 0)
            surplus = best[row, position] - _TOLL * covariates * np.log(1 + len(self.varying))
            if surplus > found.get(variables, (0.0,))[0]:
                found[variables] = surplus, float(variances[evidence[:, row, position].argmax()])
        for variables, (_, variance) in sorted(found.items(), key=lambda item: -item[1][0]):
            yield self.product(variables), variance
