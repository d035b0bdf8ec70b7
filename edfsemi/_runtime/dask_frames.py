"""Shuffle a Dask frame into blocks of like make-up, and keep a result for each block where Dask computed it."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.callbacks import Callback
from dask.delayed import Delayed, delayed
from distributed import Client, as_completed, default_client, futures_of

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.jobs import alone
from edfsemi._runtime.progress import progress_bar
from edfsemi.errors import EdfsemiError, require_count

Held = TypeVar("Held")
Result = TypeVar("Result")

_CELLS = 20_000_000  # in a block: it then takes well under a gigabyte to fit
_BUCKETS = 2**16
_FEWEST_CLUSTERS = 30  # in a block
_BLOCK, _PLACE, _LABEL = "edfsemi block", "edfsemi place", "edfsemi label"


def rows_in_a_block(width: int) -> int:
    """The most rows for a block with ``width`` numbers in each, unless ``edfsemi.block-rows`` is configured."""
    rows = dask.config.get("edfsemi.block-rows", max(_CELLS // width, 10_000))
    require_count("Dask's setting edfsemi.block-rows", rows)
    return rows


@dataclass(frozen=True)
class Survey:
    """What one pass over a frame finds.

    Attributes
    ----------
    rows : int
    categories : dict
        The type of each categorical column, with the categories of every partition.
    buckets : ndarray
        The rows whose cluster hashes to each bucket.
    treatments : int
        At least this many treatments are distinct.
    span : tuple of float
        The least and the greatest of those that are numbers.
    """

    rows: int
    categories: dict[Any, pd.CategoricalDtype]
    buckets: Array
    treatments: int
    span: tuple[float, float]

    @classmethod
    def of(cls, frame: dd.DataFrame, treatment: Any, cluster: list[Any], progress: bool) -> "Survey":
        kinds = {name: kind for name, kind in frame.dtypes.items() if isinstance(kind, pd.CategoricalDtype)}
        narrow = frame[list(dict.fromkeys([treatment, *kinds, *cluster]))]
        looks = [delayed(_look)(part, treatment, list(kinds), cluster) for part in narrow.to_delayed()]
        lengths, found, counts, treatments, ends = zip(*_computed(looks, "Reading", progress))
        kinds = {name: _union([each[name] for each in found], kind.ordered) for name, kind in kinds.items()}
        buckets, sizes = np.hstack(counts)
        distinct, span = len(set().union(*treatments)), _ends(pd.Series(np.ravel(ends)))
        return cls(sum(lengths), kinds, np.bincount(buckets, sizes, _BUCKETS), distinct, span)


def _look(part: pd.DataFrame, treatment: Any, categorical: list[Any], cluster: list[Any]) -> tuple[Any, ...]:
    categories = {name: part[name].astype("category").cat.categories for name in categorical}
    counts = np.unique(_buckets(part, cluster) if cluster else np.empty(0, dtype=int), return_counts=True)
    distinct = pd.Series(part[treatment].dropna().unique())
    return len(part), categories, np.array(counts), set(distinct[:100]), _ends(distinct)


def _ends(values: pd.Series) -> tuple[float, float]:
    numbers = pd.to_numeric(values, errors="coerce").astype(float).replace([np.inf, -np.inf], np.nan)
    return float(numbers.min()), float(numbers.max())


def _union(each: list[pd.Index], ordered: bool) -> pd.CategoricalDtype:
    """A partition's own order if it has every category. Otherwise they are sorted, however the files are."""
    longest = max(each, key=len)
    union = longest.append([categories for categories in each if len(categories)]).unique()
    if len(union) == len(longest):
        return pd.CategoricalDtype(longest, ordered)
    return pd.CategoricalDtype(pd.Categorical(union).categories)


def _buckets(part: pd.DataFrame, cluster: list[Any]) -> Array:
    # A partition with a missing label holds its whole numbers as floats, which would hash differently.
    labels = part[cluster].astype({name: float for name in cluster if pd.api.types.is_numeric_dtype(part[name])})
    return (pd.util.hash_pandas_object(labels, index=False).to_numpy() % _BUCKETS).astype(int)


def shuffled(frame: dd.DataFrame, survey: Survey, size: int, cluster: list[Any], seed: int) -> list[Delayed]:
    """Pandas frames of up to about ``size`` rows, drawn at random with clusters whole. Rows keep their order."""
    count, homes = -(-survey.rows // size), None
    if cluster:
        count = min(count, max(int(np.count_nonzero(survey.buckets)) // _FEWEST_CLUSTERS, 1))
        order = np.lexsort([np.random.default_rng(seed).random(_BUCKETS), -survey.buckets])
        turns = np.r_[np.arange(count), np.arange(count)[::-1]]  # back and forth, so that the largest are spread evenly
        homes = turns[np.argsort(order) % len(turns)].astype(np.int32)

    def tagged(part: pd.DataFrame, number: int) -> pd.DataFrame:
        if homes is None:
            block = np.random.default_rng([seed, number]).integers(count, size=len(part), dtype=np.int32)
        else:
            block = homes[_buckets(part, cluster)]
        tags = {_BLOCK: block, _PLACE: (number << 32) + np.arange(len(part)), _LABEL: part.index}
        categories = {
            name: part[name].astype("category").cat.set_categories(kind.categories, kind.ordered)
            for name, kind in survey.categories.items()
        }
        return pd.DataFrame({**dict(part.items()), **categories, **tags}, copy=False).reset_index(drop=True)

    def restored(block: pd.DataFrame, name: Any = frame.index.name) -> pd.DataFrame:
        # The order in which rows arrive depends on the workers.
        return block.sort_values(_PLACE).drop(columns=_PLACE).set_index(_LABEL).rename_axis(name)

    tag = delayed(tagged)
    parts = [tag(part, number) for number, part in enumerate(frame.to_delayed())]
    if count == 1:
        return [delayed(lambda each: restored(pd.concat([p for p in each if len(p)]).drop(columns=_BLOCK)))(parts)]
    with dask.config.set({"dataframe.convert-string": False}):
        dealt = dd.from_delayed(parts, meta=tagged(frame._meta, 0), verify_meta=False)
        blocks = dealt.set_index(_BLOCK, divisions=[*range(count), count]).to_delayed()
    return [delayed(restored)(block) for block in blocks]


class Kept(Generic[Held]):
    """Results that stay with Dask, which spills them to disk, and makes them again if a worker is lost."""

    def __init__(self, tasks: Sequence[Delayed], label: str, progress: bool) -> None:
        self.client, self.progress = _client(), progress
        self.tasks = _persisted(tasks, label, progress)

    def __len__(self) -> int:
        return len(self.tasks)

    def __getitem__(self, number: int) -> Held:
        self._require_cluster()
        return _computed([delayed(lambda held: held)(self.tasks[number])], "", False, self.client or "threads")[0]

    def __iter__(self) -> Iterator[Held]:
        return (self[number] for number in range(len(self)))

    def map(self, function: Callable[[Held], Result]) -> list[Result]:
        """The function's value for each result, in order."""
        self._require_cluster()
        call = delayed(lambda held: alone(function, held))
        return _computed([call(task) for task in self.tasks], "Asking", self.progress, self.client or "threads")

    def _require_cluster(self) -> None:
        if self.client is not None and self.client.status != "running":
            raise EdfsemiError(
                "This fit's blocks were on a Dask cluster whose client is closed. Call save() before closing it."
            )


def _client() -> Client | None:
    try:
        return default_client()
    except ValueError:
        return None


def _computed(tasks: Sequence[Delayed], label: str, progress: bool, scheduler: Any = None) -> list[Any]:
    return list(dask.compute(*_persisted(tasks, label, progress, scheduler), scheduler=scheduler))


def _persisted(tasks: Sequence[Delayed], label: str, progress: bool, scheduler: Any = None) -> tuple[Delayed, ...]:
    """Run the tasks to their end, or to the first error."""
    keys = {task.key for task in tasks}
    with progress_bar(label, len(tasks), progress) as bar:
        counter = Callback(posttask=lambda key, *_: bar.update(key in keys))  # only a local scheduler calls it
        if isinstance(scheduler, Client) or (scheduler is None and _client()):
            done = dask.persist(*tasks, scheduler=scheduler)
        else:
            return dask.persist(*tasks, scheduler=scheduler, callbacks=[counter._callback])
        futures = futures_of(done)
        try:
            for future in as_completed(futures) if futures else ():
                if future.status in ("error", "cancelled"):
                    future.result()
                bar.update()
        except BaseException as error:
            for future in futures:  # Cancelling tasks that depend on each other can upset the scheduler.
                future.release()
            if isinstance(error, CancelledError):
                raise EdfsemiError(f"Dask cancelled the work: {error}") from error
            raise
    return done
