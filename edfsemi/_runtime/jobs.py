"""Run jobs through joblib, with the same numbers on any backend."""

import sys
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, TypeVar

import joblib
from joblib.parallel import get_active_backend

from edfsemi._runtime.progress import progress_bar
from edfsemi._runtime.threads import one_blas_thread, without_threads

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
    function = with_callers_settings(function)
    with ExitStack() as stack:
        bar = stack.enter_context(progress_bar(label, len(jobs), progress))
        # Given a cluster with one thread, joblib itself would run the jobs here, where no worker holds the data.
        if n_jobs == 1 or (backend.effective_n_jobs(n_jobs) == 1 if on_dask else n_jobs is None):
            results = (_one_blas_thread_call(function, shared, job) for job in jobs)
        elif not backend.supports_return_generator:
            results = _in_batches(function, shared, jobs, n_jobs)
        else:
            if on_dask:
                from edfsemi._runtime.dask import on_every_worker

                shared = stack.enter_context(on_every_worker(backend.client, shared))
            parallel = joblib.Parallel(n_jobs=n_jobs, batch_size=1, return_as="generator_unordered")
            results = parallel(joblib.delayed(_in_worker)(function, shared, job, on_dask) for job in jobs)
        stack.callback(results.close)  # cancels what is queued, after an error or Ctrl-C
        for result in results:
            bar.update()
            yield result


def with_callers_settings(function: Callable[..., Result]) -> Callable[..., Result]:
    """The function, to be run in any thread or process under the settings that scikit-learn has here and now."""
    if "sklearn" not in sys.modules:
        return function
    return partial(_under_settings, sys.modules["sklearn"].get_config(), function)


def _under_settings(settings: dict[str, Any], function: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Result:
    from sklearn import config_context

    with config_context(**settings):
        return function(*args, **kwargs)


def _in_batches(
    function: Callable[[Any, Job], Result], shared: Any, jobs: Sequence[Job], n_jobs: int | None
) -> Generator[Result, None, None]:
    """For a backend such as multiprocessing, which returns only when all is done, and cannot pickle a lambda."""
    parcel = joblib.wrap_non_picklable_objects(shared, keep_wrapper=False)
    size = 4 * joblib.effective_n_jobs(n_jobs)
    with joblib.Parallel(n_jobs=n_jobs, batch_size=1) as parallel:
        for start in range(0, len(jobs), size):
            batch = jobs[start : start + size]
            yield from parallel(joblib.delayed(_in_worker)(function, parcel, job, False) for job in batch)


def _in_worker(function: Callable[[Any, Job], Result], shared: Any, job: Job, on_dask: bool) -> Result:
    return alone(function, shared.fetch() if on_dask else shared, job)


def alone(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a function where every core already has a job, so that nothing inside it may fan out again."""
    with joblib.parallel_config(backend="sequential", n_jobs=1), without_threads(), one_blas_thread():
        return function(*arguments)


def _one_blas_thread_call(function: Callable[[Any, Job], Result], shared: Any, job: Job) -> Result:
    with one_blas_thread():
        return function(shared, job)
