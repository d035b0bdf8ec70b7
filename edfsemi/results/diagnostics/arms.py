"""The rows of a summary: each level, or a few doses that stand for bands of about equally many rows."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.results.record import Record
from edfsemi.semiparametric.placement import end_heaps

_BANDS = 5


@dataclass(frozen=True, eq=False)
class Arms:
    """Levels' labels or doses; and for doses, the greatest in each band but the last, and each band in words."""

    values: list[Any]
    cuts: Array
    spans: tuple[str, ...] = ()
    reference: Any = None

    @classmethod
    def of(cls, record: Record, reference: float | None = None) -> Self:
        """A dose's ``reference`` stands for its band. Without one, it is the commonest dose, or the middle band's."""
        if record.sieve is None:
            return cls(list(record.labels.levels or ()), np.empty(0), reference=reference)
        low, high = record.sieve.domain
        doses = np.sort(record.all_doses)
        heaps = end_heaps(doses, np.ones(len(doses)), (low, high))
        bands = dose_bands(doses[(doses >= low) & (doses <= high)], heaps)
        values, cuts = [roundest(band) for band in bands], np.array([band[-1] for band in bands[:-1]])
        if reference is None:
            heaped = [len(band) * (band[0] == band[-1] and len(band) >= len(doses) / _BANDS) for band in bands]
            reference = values[int(np.argmax(heaped)) if any(heaped) else len(values) // 2]
        values[int(np.searchsorted(cuts, reference))] = reference
        return cls(values, cuts, _spans(bands), reference)


def dose_bands(doses: Array, heaps: tuple[bool, bool]) -> list[Array]:
    """Sorted doses, in about five parts. One that a fifth of the rows have is alone, as are ``heaps`` at the ends."""
    _, firsts, counts = np.unique(doses, return_index=True, return_counts=True)
    alone = counts >= len(doses) / _BANDS
    alone[[0, -1]] |= heaps
    size = counts[~alone].sum() / max(_BANDS - alone.sum(), 3)
    walls = np.unique([0, *firsts[alone], *(firsts + counts)[alone], len(doses)])
    wanted = [np.linspace(*ends, max(round((ends[1] - ends[0]) / max(size, 1)), 1) + 1) for ends in pairwise(walls)]
    starts = firsts[np.abs(firsts - np.concatenate([each[:-1] for each in wanted])[:, None]).argmin(axis=1)]
    return np.split(doses, np.unique(starts)[1:])


def roundest(doses: Array) -> float:
    """Of the numbers between some doses' quartiles, that with the fewest digits and nearest to their median."""
    low, middle, high = np.quantile(doses, [0.25, 0.5, 0.75], method="nearest")
    if low == high:
        return float(middle) + 0.0  # and never -0
    top = int(np.ceil(np.log10(max(abs(low), abs(high)))))
    slack = 1e-6 * (high - low)
    for step in (unit * 10.0**power for power in range(top, top - 16, -1) for unit in (1, 0.5)):
        multiples = step * np.arange(np.ceil((low - slack) / step), np.floor((high + slack) / step) + 1)
        if len(multiples):
            return float(np.clip(float(f"{multiples[np.abs(multiples - middle).argmin()]:z.14g}"), low, high))
    return float(middle)


def _spans(bands: list[Array]) -> tuple[str, ...]:
    """Each band's ends, to about a tenth of the narrowest one's width, or to as few decimals as they have."""
    ends = np.array([band[[0, -1]] for band in bands])
    narrowest = min(filter(None, np.diff(ends)[:, 0]), default=1e-9)
    most = max(1 - int(np.floor(np.log10(narrowest))), 0)
    places = next(count for count in range(most + 1) if np.array_equal(ends.round(count), ends.round(most)))
    return tuple(" to ".join(dict.fromkeys(f"{end:z.{places}f}" if end else "0" for end in pair)) for pair in ends)
