"""Split rows into parts of even make-up."""

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array


def stratified_split(
    parts: int, strata: Array, groups: Array | None, rng: np.random.Generator, apart: Array | None = None
) -> Array:
    """A part number for each row: the rows, or the groups, are shuffled within strata and dealt like cards.

    Within a stratum, those with the same label in ``apart`` are dealt one after another, and so to different parts.
    """
    # Numbering by first appearance makes the split independent of how strata and groups are labelled.
    strata = pd.factorize(strata)[0].astype(np.int16)
    if groups is not None:
        groups = pd.factorize(groups)[0]
        # A group is dealt with its rarest stratum, the one that a fold is likeliest to lack.
        rarity = np.argsort(np.argsort(np.bincount(strata), kind="stable"))[strata]
        rarest = np.full(groups.max() + 1, rarity.max())
        np.minimum.at(rarest, groups, rarity)
        first = None if apart is None else apart[np.unique(groups, return_index=True)[1]]
        return stratified_split(parts, rarest, None, rng, first)[groups]
    shuffled = rng.permutation(len(strata))
    if apart is not None:
        shuffled = shuffled[np.argsort(rng.permutation(apart.max() + 1)[apart[shuffled]], kind="stable")]
    dealt = np.empty(len(strata), dtype=np.int32)
    dealt[shuffled[np.argsort(strata[shuffled], kind="stable")]] = np.arange(len(strata)) % parts
    return dealt
