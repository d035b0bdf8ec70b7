"""Use the processor's cores for long arrays, without letting their number change any result."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import lru_cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")

_FEWEST_BLOCKS_FOR_THREADS = 8
_MOST_THREADS = 8  # memory cannot feed more
_may_thread = ContextVar("may_thread", default=True)


def in_blocks(function: Callable[[slice], Result], n: int, size: int = 8192) -> list[Result]:
    """``function(rows)`` for each block of ``n`` rows, in order.

    A block's intermediate arrays stay in the processor's cache. Blocks are the same for any number of
    threads, so sums over them round in the same way.
    """
    blocks = [slice(start, start + size) for start in range(0, n, size)]
    threads = _threads_allowed() if len(blocks) >= _FEWEST_BLOCKS_FOR_THREADS and _may_thread.get() else 1
    if threads == 1:
        return list(map(function, blocks))
    with one_blas_thread(), without_threads():
        context, pool = copy_context(), ThreadPoolExecutor(threads)  # the context carries NumPy's error state
        try:
            return list(pool.map(lambda rows: context.copy().run(function, rows), blocks))
        finally:
            pool.shutdown(cancel_futures=True)


def _threads_allowed() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(cores, int(asked) if asked.isdigit() else _MOST_THREADS), 1)


@contextmanager
def without_threads() -> Iterator[None]:
    """Keep ``in_blocks`` on the calling thread, where every core already has work."""
    token = _may_thread.set(False)
    try:
        yield
    finally:
        _may_thread.reset(token)


@lru_cache(maxsize=1)
def _controller(modules_loaded: int) -> ThreadpoolController:
    """Finding the thread pools is slow, and only an import can add one."""
    return ThreadpoolController()


_lock = threading.Lock()
_limit = ExitStack()
_holders = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread, since its sums round differently for each number of threads.

    The limit is the whole process's, so the last thread to leave lifts it.
    """
    global _holders
    with _lock:
        if _holders == 0:
            _limit.enter_context(_controller(len(sys.modules)).limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limit.close()
