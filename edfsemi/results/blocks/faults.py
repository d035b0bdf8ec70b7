"""From what is wrong with each block, to what is wrong with them all."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager

from edfsemi.errors import EdfsemiError, EdfsemiWarning, reworded


def of_the_whole(each: Sequence[Sequence[EdfsemiWarning]]) -> list[EdfsemiWarning]:
    """From each block's warnings, one for each fault that enough of them show."""
    count, faults = len(each), defaultdict[Hashable, list[EdfsemiWarning]](list)
    for notes in each:
        for fault, note in {note.fault or str(note): note for note in notes}.items():
            faults[fault].append(note)
    needed = {"any": 1, "most": count / 2, "all": count}
    return [_saying_where(notes, count) for notes in faults.values() if len(notes) >= needed[notes[0].shown_by]]


def _saying_where(notes: list[EdfsemiWarning], count: int) -> EdfsemiWarning:
    first = notes[0]
    if first.fault is None and len(notes) == count:
        return first
    where = f"{'each' if len(notes) == count else len(notes)} of the {count} blocks that the rows are fitted in"
    counts = ", and the figures are those of one" * (first.fault is not None and len(notes) > 1)
    return reworded(first, f"{first} (This is so in {where}{counts}.)")


@contextmanager
def in_one_of(count: int) -> Iterator[None]:
    """Say of any refusal that it is about one block."""
    try:
        yield
    except EdfsemiError as error:
        raise EdfsemiError(
            f"{error} (This is in one of the {count} blocks that the rows are fitted in. If all the rows together "
            "would do, raise Dask's setting edfsemi.block-rows.)"
        ) from error
