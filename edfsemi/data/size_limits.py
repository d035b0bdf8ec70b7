"""Refuse, before any work, a request that cannot fit in memory."""

from edfsemi._runtime.memory import memory_limit
from edfsemi.errors import EdfsemiError

MOST_COLUMNS = 5_000
_WORKING_COPIES = 3
_ALWAYS_FITS = 2**20  # bytes, below which it is not worth looking


def _size(rows: int, columns: int) -> str:
    size = 8 * rows * columns
    amount = f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.1f} MB"
    return f"{rows:,} rows by {columns:,} columns ({amount})"


def require_memory(
    what: str, rows: int, columns: int, most_columns: int = MOST_COLUMNS, advice: str = "Use fewer rows or columns."
) -> None:
    """Refuse a table of numbers that, with its working copies, is more than the machine holds."""
    if columns > most_columns:
        raise EdfsemiError(f"{what} needs {_size(rows, columns)}; the limit is {most_columns:,} columns.")
    if (needed := 8 * rows * columns * _WORKING_COPIES) < _ALWAYS_FITS:
        return
    limit, holder = memory_limit()
    if needed > limit:
        raise EdfsemiError(
            f"{what} needs {_size(rows, columns)}, and {_WORKING_COPIES} times that to work in, but {holder} "
            f"{limit / 1e9:.1f} GB of memory. {advice}"
        )


def require_few_levels(term: str, levels: int, rows: int) -> None:
    """Refuse a category with nearly a level for each row."""
    if levels > max(20, rows / 3):
        raise EdfsemiError(
            f"The term {term!r} has {levels:,} levels, which looks like an ID, and needs {_size(rows, levels)}. "
            "Leave it out, group its levels, or pass it as cluster=."
        )
