"""What one block sends back for a question."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.results.blocks.block import Block
from edfsemi.results.blocks.faults import in_one_of
from edfsemi.results.blocks.sketch import SIZE, Sketch
from edfsemi.results.blocks.summed import Summand, Summed
from edfsemi.results.description import Estimator
from edfsemi.results.diagnostics.census import Census
from edfsemi.results.diagnostics.checks import check_predictions
from edfsemi.results.diagnostics.few_rows import FEW, members_of
from edfsemi.results.groups import Group
from edfsemi.results.queries.arguments import divided
from edfsemi.results.queries.curve import curve
from edfsemi.results.queries.query import Part, groups_of
from edfsemi.results.queries.solve import Solved, solve
from edfsemi.semiparametric.uncertainty import Heaviest, Sandwich
from edfsemi.semiparametric.variance import cluster_totals

_LEAST_SKETCH = 50  # units for each coefficient, in one block


@dataclass(frozen=True, eq=False)
class Answer:
    """A block's coefficients, for the subgroups that have members there."""

    solved: Solved
    summand: Summand


@dataclass(frozen=True, eq=False)
class Reply:
    """The ``answer`` is None if no subgroup has members, and a refusal waits until all the counts are checked."""

    weight: float  # the total of the block's
    subgroups: int  # that were asked about
    census: list[Census]  # for each group
    sizes: Array  # the total of each group's weights
    rows: Array  # for each part, the rows in its group
    checksums: Array
    answer: Answer | EdfsemiError | None


def reply(parts: Sequence[Part], estimator: Estimator, block: Block) -> Reply:
    """Count, check and solve, in one visit."""
    asked = groups_of(parts)
    groups = dict(zip(asked, as_they_fall(asked, block)))
    own = [Part(part.estimand, groups[part.group]) for part in parts]
    answer: Answer | EdfsemiError | None
    try:
        with in_one_of(block.count):
            answer = _answer(block, own, estimator)
    except EdfsemiError as error:
        answer = error
    census = [Census.of(block, group) for group in groups.values()]
    rows = np.array([part.group.count(block) for part in own])
    sizes = np.array([weight_of(group, block) for group in groups.values()])
    return Reply(block.weight, len({group.subgroup for group in asked}), census, sizes, rows, block.sums, answer)


def as_they_fall(groups: Sequence[Group], block: Block) -> list[Group]:
    """The groups, with their subgroups' rows in this block. There may be none."""
    if not (by := groups[0].subgroup.by):
        return list(groups)
    here, nobody = divided(block, [block.covariates[name] for name in by]), np.zeros(len(block), dtype=bool)
    masks = {each.values: each.mask for each in here}
    own = {each: replace(each, mask=masks.get(each.values, nobody)) for each in {group.subgroup for group in groups}}
    return [replace(group, subgroup=own[group.subgroup]) for group in groups]


def weight_of(group: Group, block: Block) -> float:
    """The total of the sampling weights of its members, as the user gave them."""
    return block.weight * group.population(block.first).share(block.first.weights)


def _answer(block: Block, parts: list[Part], estimator: Estimator) -> Answer | None:
    every = list(dict.fromkeys(part.group.subgroup for part in parts))
    absent = {part.group.subgroup for part in parts if not part.group.count(block)}
    if not (parts := [part for part in parts if part.group.subgroup not in absent]):
        return None
    notes = check_predictions(block, groups_of(parts), estimator)
    found = solve(block, parts, estimator)
    own, present = found.uncertainty, [each for each in every if each not in absent]
    assert isinstance(own, Sandwich)

    phi = cluster_totals(np.hstack(own.values), block.cluster) / len(block)
    shares = [_shares(block, part, each) for part, each in zip(parts, found.shares)]
    centring = _centring(block, shares, own, phi) if block.is_recentred and own.residual_weights else None
    sketch = None
    if own.noise is not None and (block.is_recentred or block.cluster is not None):
        numbers = np.full(len(block), -1)
        for number, each in enumerate(present):
            numbers[each.rows] = number
        sketch = Sketch.of(own, numbers, block.arms, max(SIZE / block.count, _LEAST_SKETCH))
    summand = Summand.of(own, np.array(list(map(every.index, present))), centring, sketch, _heaviest(block, phi))
    light = replace(found, uncertainty=Summed(own.cov, own.spread), warnings=(*notes, *found.warnings), shares=())
    return Answer(light, summand)


def _shares(block: Block, part: Part, own: Array | None) -> Array | None:
    """A block's departure in a penalised curve is mostly wiggles. One share for all its coefficients keeps them so."""
    if part.estimand is curve and block.first.basis.coarse is not block.first.basis:
        return block.first.weights * part.group.population(block.first).member
    return own


def _centring(block: Block, shares: Sequence[Array | None], own: Sandwich, phi: Array) -> tuple[Array, Array]:
    """The ``products`` and the ``leverage`` of a `Summand`.

    Where an estimand has no ``shares``, a unit's share of the estimating equation is about its share of the squared
    weights on the residuals, as in least squares, and the products average to nothing.
    """
    pairs = list(zip(shares, own.residual_weights))
    s = np.hstack([c**2 if share is None else np.broadcast_to(share[:, None], c.shape) for share, c in pairs])
    s = cluster_totals(s, block.cluster)
    s /= np.maximum(s.sum(axis=0), 1e-300)
    return phi.T @ s * np.concatenate([[share is not None] * c.shape[1] for share, c in pairs]), s.T @ s


def _heaviest(block: Block, phi: Array) -> Heaviest:
    few = min(FEW, len(phi))
    units = np.unique(np.argpartition(np.abs(phi), -few, axis=0)[-few:])
    return Heaviest(phi[units], [members_of(block, unit) for unit in units])
