"""Limits on predicted means, within a family's range: the one way in which they are applied and reported."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from edfsemi._runtime.arrays import Array


class AppliedBounds(NamedTuple):
    """A row of `Fit.bounds`: a rule's name, its limits, and the share of the predictions that reached them."""

    rule: str
    lower: float
    upper: float
    share: float


@dataclass(frozen=True, eq=False)
class Bounds:
    """The least and the greatest mean that a rule allows.

    Attributes
    ----------
    rule : str
    limits : callable
        From treatments to the two limits at each. Most rules have no use for the treatments.
    """

    rule: str
    limits: Callable[[Array | None], tuple[Array | float, Array | float]]

    @classmethod
    def between(cls, rule: str, lower: float, upper: float) -> Self:
        """The same limits at every treatment."""
        return cls(rule, lambda _: (lower, upper))

    def clip(self, mu: Array, a: Array | None = None) -> Array:
        """The means, held within the limits."""
        return mu.clip(*self.limits(a))

    def report(self, mu: Array, a: Array | None = None) -> tuple[AppliedBounds, ...]:
        """The limits, unless there are none, with the share of these means that reach them."""
        lower, upper = self.limits(a)
        if np.isinf(lower).all() and np.isinf(upper).all():
            return ()
        share = np.count_nonzero((mu <= lower) | (mu >= upper)) / mu.size
        return (AppliedBounds(self.rule, float(np.mean(lower)), float(np.mean(upper)), share),)
