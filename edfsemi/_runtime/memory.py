"""How much memory this process may have."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_UNKNOWN = 64 * 2**30  # Windows has no sysconf


def memory_limit(root: Path = Path("/")) -> tuple[int, str]:
    """The tightest limit in bytes, and what sets it."""
    try:
        physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        physical = _UNKNOWN
    limits = [(physical, "this machine has")]
    limits += [(size, "this container or job (its cgroup) has") for size in _cgroup_limits(root)]
    limits += [(size, "ulimit leaves this process") for size in _ulimits(root)]
    return min(limits)


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Those of the process's own group and of every group above it, in versions 2 and 1."""
    groups = [line.split(":", 2) for line in _read(root / "proc/self/cgroup").splitlines()]
    for controller, file in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = next((Path(g[2].lstrip("/")) for g in groups if len(g) == 3 and controller in g[1].split(",")), Path())
        for group in (own, *own.parents):
            if (text := _read(root / "sys/fs/cgroup" / controller / group / file).strip()).isdigit():
                yield int(text)


def _ulimits(root: Path) -> Iterator[int]:
    """``ulimit -v`` and ``-d``, less what is in use: libraries alone can map gigabytes."""
    if sys.platform == "win32":
        return
    import resource

    pages = _read(root / "proc/self/statm").split()
    for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield max(limit - (int(pages[field]) * resource.getpagesize() if pages else 0), 0)


def _read(path: Path) -> str:
    with suppress(OSError):
        return path.read_text()
    return ""
