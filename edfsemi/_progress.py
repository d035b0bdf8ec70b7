"""A one-line progress bar, for terminals and notebooks."""

import sys
import time
from types import TracebackType
from typing import Self

from edfsemi.errors import EdfsemiError

_PATIENCE = 1.0  # seconds of work before a bar appears
_WIDTH = 24


def wants_progress(progress: bool | str) -> bool:
    """Settle ``progress="auto"``: yes in a terminal or a notebook, no in a pipe or a log."""
    if isinstance(progress, bool):
        return progress
    if progress != "auto":
        raise EdfsemiError(f"progress must be True, False or 'auto'; got {progress!r}.")
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


class Progress:
    """Counts finished steps on standard error, and wipes itself at the end.

    A bar inside another is drawn on the same line, after it.
    """

    _open: list["Progress"] = []  # noqa: RUF012
    _drawn = 0

    def __init__(self, label: str, total: int, shown: bool) -> None:
        self.label, self.total, self.shown = label, total, shown
        self.done, self.started, self.last_drawn = 0, time.monotonic(), 0.0

    def __enter__(self) -> Self:
        if self.shown:
            self._open.append(self)
        return self

    def advance(self) -> None:
        """Count one step."""
        self.done += 1
        now = time.monotonic()
        if self.shown and now - self._open[0].started >= _PATIENCE and now - self.last_drawn >= 0.1:
            self.last_drawn = now
            outer, *inner = self._open
            filled = _WIDTH * outer.done // outer.total
            line = f"{outer.label} [{'#' * filled:<{_WIDTH}}] {outer.done}/{outer.total}, {now - outer.started:.0f} s"
            self._draw(line + "".join(f"; {bar.label} {bar.done}/{bar.total}" for bar in inner))

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self.shown:
            self._open.remove(self)
            if not self._open and Progress._drawn:
                self._draw("")

    @staticmethod
    def _draw(line: str) -> None:
        sys.stderr.write(f"\r{line:<{Progress._drawn}}" + ("" if line else "\r"))
        sys.stderr.flush()
        Progress._drawn = len(line)
