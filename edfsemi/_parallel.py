"""Run jobs through joblib, with the same numbers on any backend."""

import sys
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any, TypeVar

import joblib
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from edfsemi._progress import Progress

Job = TypeVar("Job")
Result = TypeVar("Result")


def run_jobs(
    function: Callable[[Any, Job], Result],
    shared: Any,
    jobs: Sequence[Job],
    *,
    n_jobs: int | None,
    label: str,
    progress: bool,
) -> Generator[Result, None, None]:
    """Yield ``function(shared, job)`` for each job, in the order in which they finish."""
    backend, configured = get_active_backend()
    n_jobs = configured if n_jobs is None else n_jobs
    on_dask = type(backend).__name__ == "DaskDistributedBackend"
    with ExitStack() as stack:
        bar = stack.enter_context(Progress(label, len(jobs), progress))
        if n_jobs == 1 or (n_jobs is None and not on_dask):
            results = (_one_blas_thread_call(function, shared, job) for job in jobs)
        else:
            if on_dask:
                from edfsemi._dask import on_every_worker

                shared = stack.enter_context(on_every_worker(backend.client, shared))
            parallel = joblib.Parallel(n_jobs=n_jobs, batch_size=1, return_as="generator_unordered")
            results = parallel(joblib.delayed(_in_worker)(function, shared, job, on_dask) for job in jobs)
        stack.callback(results.close)  # cancels what is queued, after an error or Ctrl-C
        for result in results:
            bar.advance()
            yield result


def _in_worker(function: Callable[[Any, Job], Result], shared: Any, job: Job, on_dask: bool) -> Result:
    # Every core already has a job, so nothing inside one may fan out again.
    with joblib.parallel_config(backend="sequential", n_jobs=1):
        return _one_blas_thread_call(function, shared.fetch() if on_dask else shared, job)


def _one_blas_thread_call(function: Callable[[Any, Job], Result], shared: Any, job: Job) -> Result:
    with one_blas_thread():
        return function(shared, job)


@lru_cache(maxsize=1)
def _controller(modules_loaded: int) -> ThreadpoolController:
    """Finding the thread pools is slow, and only an import can add one."""
    return ThreadpoolController()


def thread_pools() -> ThreadpoolController:
    """The BLAS and OpenMP libraries that are loaded."""
    return _controller(len(sys.modules))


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
            _limit.enter_context(thread_pools().limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limit.close()
