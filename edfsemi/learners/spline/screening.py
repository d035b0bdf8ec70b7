"""Find the curves and products for which a spline's residuals give evidence."""

from collections.abc import Iterator

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.learners.spline.dictionary import Dictionary, row_blocks
from edfsemi.learners.spline.terms import MOST_VARIABLES, Term, products
from edfsemi.nuisance.protocols import Task

_MOST_PARENTS = 16
_SMOOTH = 0.03  # the least prior variance of a function by which products are screened
_TOLL = 0.75  # log Bayes factor that a term pays for each covariate in it, times the log of their number
_SIGNAL_TO_NOISE = np.geomspace(0.5, 3000, 7, dtype=np.float32)


def candidates(
    task: Task, terms: list[Term], importance: Array, score: Array, weight: Array
) -> Iterator[tuple[Term, float]]:
    """New terms, best first, each with a prior variance to start from.

    A candidate is a variable's curves, or a variable times one of the ``terms`` or one of the most important variables.
    Its evidence is the log Bayes factor of its score statistics, and must outweigh the number of candidates like it.
    """
    dictionary = Dictionary.of(task)
    varying, has_treatment, prior = dictionary.varying, dictionary.has_treatment, dictionary.prior
    ranked = varying[np.argsort(-np.where(varying < has_treatment, np.inf, importance[varying]), kind="stable")]
    parents = [dictionary.term(dictionary.functions(v), (v,)) for v in ranked[:_MOST_PARENTS].tolist()]
    parents += [term for term in terms if 1 < len(term.variables) < MOST_VARIABLES]
    parents = [Term(t.variables, t.factors[t.prior > _SMOOTH], t.prior[t.prior > _SMOOTH]) for t in parents]

    # The straight lines, and a treatment's levels, are in from the start.
    functions = np.flatnonzero(np.isin(dictionary.owners, varying))
    curves = np.setdiff1d(functions, np.r_[dictionary.fixed_functions(), dictionary.lines])
    screens = [([dictionary.term(np.array([0]))], curves), (parents, functions[prior[functions] > _SMOOTH])]
    found: dict[tuple[int, ...], tuple[float, float]] = {}
    present = {term.variables for term in terms}
    for left, right in screens:
        for parent, variable, evidence, variance in _bayes_factors(task, left, right, score, weight):
            variables = tuple(sorted({*parent.variables, variable}))
            covariates = len(variables) - (has_treatment and variables[0] == 0)
            surplus = evidence - _TOLL * covariates * np.log(1 + len(varying))
            is_new = variable not in parent.variables and variables not in present
            if is_new and surplus > found.get(variables, (0.0,))[0]:
                found[variables] = surplus, variance
    for variables, (_, variance) in sorted(found.items(), key=lambda item: -item[1][0]):
        yield dictionary.product(variables), variance


def _bayes_factors(
    task: Task, parents: list[Term], functions: Array, score: Array, weight: Array
) -> Iterator[tuple[Term, int, float, float]]:
    """Each parent and variable whose product has a positive log Bayes factor, with that, and the best prior variance.

    The product is of the parent's columns with those of the ``functions`` that are the variable's.
    """
    if not parents or len(functions) == 0:
        return
    dictionary, factors, total = Dictionary.of(task), np.vstack([parent.factors for parent in parents]), weight.sum()
    scores, information = np.zeros((2, len(factors), len(functions)), dtype=np.float32)
    score, weight = (score / np.sqrt(total)).astype(np.float32), ((weight + score**2) / 2 / total).astype(np.float32)
    for block, rows in row_blocks(task):
        table = dictionary.table(rows)
        left, right = products(table, factors), table[functions]
        scores += (left * score[block]) @ right.T
        information += (left * left * weight[block]) @ np.square(right, out=right).T

    variables, starts, sizes = np.unique(dictionary.owners[functions], return_index=True, return_counts=True)
    own = dictionary.prior[functions] / dictionary.prior[functions[starts]].repeat(sizes)
    prior = np.outer(np.concatenate([parent.prior for parent in parents]), own).astype(np.float32)
    signal = _SIGNAL_TO_NOISE[:, None, None] * (prior * information)
    each = (scores**2 / np.maximum(information, 1e-20) * signal / (1 + signal) - np.log(1 + signal)) / 2
    parent_starts = np.cumsum([0] + [len(parent.prior) for parent in parents[:-1]])
    evidence = np.add.reduceat(np.add.reduceat(each, parent_starts, 1), starts, 2)
    best, variances = evidence.max(axis=0), _SIGNAL_TO_NOISE[evidence.argmax(axis=0)] / total
    for row, column in zip(*np.nonzero(best > 0)):
        yield parents[row], int(variables[column]), float(best[row, column]), float(variances[row, column])
