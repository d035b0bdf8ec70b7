"""Keep the cost of a step from growing with the rows, where more rows would hardly change its result."""

import numpy as np

from edfsemi._runtime.arrays import Array

MOST_ROWS = 20_000


def subsample(n: int, most: int = MOST_ROWS) -> Array:
    """The positions, in order, of at most this many of ``n`` rows: the same ones at every call.

    They are drawn at random, because in paired data every k-th row might have the same treatment.
    """
    return np.arange(n) if n <= most else np.sort(np.random.default_rng(0).choice(n, most, replace=False))
