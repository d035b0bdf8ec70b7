"""A one-line progress bar, for terminals and notebooks."""

import sys

from tqdm import tqdm

from edfsemi.errors import EdfsemiError

_PATIENCE = 1.0  # seconds of work before a bar appears


def wants_progress(progress: bool | str) -> bool:
    """Settle ``progress="auto"``: yes in a terminal or a notebook, no in a pipe or a log."""
    if isinstance(progress, bool):
        return progress
    if progress != "auto":
        raise EdfsemiError(f"progress must be True, False or 'auto'; got {progress!r}.")
    try:
        return "ipykernel" in sys.modules or bool(sys.stderr.isatty())
    except (AttributeError, OSError, ValueError):  # it is None, a logger's stand-in, or closed
        return False


def progress_bar(label: str, total: int, shown: bool) -> tqdm:
    """A bar on standard error, to use in a ``with`` block. It wipes itself at the end."""
    shown = shown and hasattr(sys.stderr, "write") and not getattr(sys.stderr, "closed", False)
    return tqdm(desc=label, total=total, disable=not shown, delay=_PATIENCE, leave=False)
