"""Shuffle a Dask frame into blocks of like make-up, and keep a result for each block where Dask computed it."""

import pickle
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.callbacks import Callback
from dask.delayed import Delayed, delayed
from distributed import Client, as_completed, default_client, futures_of

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.categories import common_type
from edfsemi._runtime.jobs import alone
from edfsemi._runtime.labels import label_key
from edfsemi._runtime.progress import progress_bar
from edfsemi.errors import EdfsemiError, require_count

Held = TypeVar("Held")
Result = TypeVar("Result")

_CELLS = 20_000_000  # in a block: it then takes well under a gigabyte to fit
_MOST_SLACK = 4  # a block's rows, over those that it can fit: rows that will be dropped take little room
_BUCKETS = 2**16
_FEWEST_CLUSTERS = 30  # in a block
_MOST_TREATMENTS = 100
_NUMBER = re.compile(r"-?(\d+\.?\d*(e[+-]\d+)?|inf)", re.ASCII)


@dataclass(frozen=True, eq=False)
class Partitions:
    """Some columns of a Dask frame, and what one pass over them finds.

    Attributes
    ----------
    parts : list of Delayed
        Pandas frames.
    cluster : list
        The columns that label the clusters.
    rows, complete : int
        All the rows, and those that are not plainly going to be dropped. What follows is of the latter.
    treatments : int
        At least this many treatments are distinct.
    buckets : ndarray
        The rows whose cluster hashes to each bucket.
    categories : dict
        The type of each categorical column, with the categories of every partition.
    """

    parts: list[Delayed]
    cluster: list[Any]
    rows: int
    complete: int
    treatments: int
    buckets: Array
    categories: dict[Any, pd.CategoricalDtype]

    @classmethod
    def read(
        cls,
        frame: dd.DataFrame,
        columns: Collection[Any],
        treatment: Any,
        cluster: list[Any],
        is_complete: Callable[[pd.DataFrame], Array],
        progress: bool,
    ) -> Self:
        """``is_complete`` marks the rows of a partition that may be analysed."""

        def look(part: pd.DataFrame) -> tuple[Any, ...]:
            kinds = {name: part[name].astype("category").dtype for name in declared}
            complete = is_complete(part)
            buckets = _buckets(part[cluster][complete]) if cluster else np.empty(0, dtype=int)
            treatments = set(part[treatment][complete].unique()[:_MOST_TREATMENTS])
            return len(part), complete.sum(), treatments, np.unique(buckets[buckets >= 0], return_counts=True), kinds

        names = [name for name in frame.columns if name in columns]
        declared = [name for name in names if isinstance(frame._meta[name].dtype, pd.CategoricalDtype)]
        parts = _selected(frame, names)
        looks = _computed(list(map(delayed(look), parts)), "Reading", progress)
        rows, complete, treatments, buckets, kinds = zip(*looks)
        hashes, sizes = np.hstack(buckets)
        counts = np.bincount(hashes, sizes, _BUCKETS)
        categories = {name: common_type([each[name] for each in kinds], name) for name in declared}
        return cls(parts, cluster, sum(rows), int(sum(complete)), len(set().union(*treatments)), counts, categories)

    def count_blocks(self, width: int) -> int:
        """How many blocks the rows need, if fitting one of them takes ``width`` numbers."""
        size = dask.config.get("edfsemi.block-rows", max(_CELLS // width, 10_000))
        require_count("Dask's setting edfsemi.block-rows", size)
        count = -(-max(self.complete, self.rows // _MOST_SLACK) // size)
        return max(min(count, int(np.count_nonzero(self.buckets)) // _FEWEST_CLUSTERS) if self.cluster else count, 1)

    def shuffled(self, count: int, seed: int) -> list[Delayed]:
        """Pandas frames, drawn at random with clusters whole. Rows keep their order, their labels and their types."""
        cluster, categories = self.cluster, self.categories
        order = np.lexsort([np.random.default_rng(seed).random(_BUCKETS), -self.buckets])
        turns = np.r_[np.arange(count), np.arange(count)[::-1]]  # back and forth, so that the largest are spread evenly
        homes = turns[np.argsort(order) % len(turns)].astype(np.int32)

        def dealt(part: pd.DataFrame, number: int) -> pd.DataFrame:
            # Dask's shuffle goes through Arrow, which cannot hold every column. So it is given each piece as bytes.
            blocks = np.random.default_rng([seed, number]).integers(count, size=len(part), dtype=np.int32)
            if cluster:
                buckets = _buckets(part[cluster])
                blocks = np.where(buckets < 0, blocks, homes[buckets])
            rows = np.split(np.argsort(blocks, kind="stable"), np.cumsum(np.bincount(blocks, minlength=count))[:-1])
            pieces = pd.Series([_packed(part.take(own), categories) for own in rows], dtype=object)
            return pd.DataFrame({"block": np.arange(count), "partition": number, "piece": pieces})

        def joined(pieces: Sequence[pd.DataFrame]) -> pd.DataFrame:
            typed = [_with_categories(piece, categories) for piece in pieces]
            return pd.concat([piece for piece in typed if len(piece)] or typed[:1])

        def unpacked(block: pd.DataFrame) -> pd.DataFrame:
            # The order in which pieces arrive depends on the workers.
            return joined(list(map(pickle.loads, block.sort_values("partition")["piece"])))

        if count == 1:
            return [delayed(joined)(self.parts)]
        deal, meta = delayed(dealt), pd.DataFrame({"block": [0], "partition": 0, "piece": b""}).iloc[:0]
        with dask.config.set({"dataframe.convert-string": False}):
            pieces = dd.from_delayed(list(map(deal, self.parts, range(len(self.parts)))), meta=meta, verify_meta=False)
            blocks = pieces.set_index("block", divisions=[*range(count), count]).to_delayed()
        return list(map(delayed(unpacked), blocks))


def _selected(frame: dd.DataFrame, names: list[Any]) -> list[Delayed]:
    """The partitions, with some of their columns. Dask then reads no others from a file."""
    try:
        return frame[names].to_delayed()
    except ValueError:  # Its optimiser fails on some selections from a frame that was categorized.
        return [part[names] for part in frame.to_delayed()]


def _packed(piece: pd.DataFrame, categorical: Collection[Any]) -> bytes:
    for name in categorical:  # or every piece would carry all of a long list of IDs
        piece[name] = piece[name].astype("category").cat.remove_unused_categories()
    return pickle.dumps(piece, pickle.HIGHEST_PROTOCOL)


def _with_categories(piece: pd.DataFrame, categories: dict[Any, pd.CategoricalDtype]) -> pd.DataFrame:
    piece = piece.copy(deep=False)
    for name, kind in categories.items():
        piece[name] = piece[name].astype("category").cat.set_categories(kind.categories, kind.ordered)
    return piece


def _buckets(labels: pd.DataFrame) -> Array:
    """For each row, a hash of its cluster's labels, or -1 if it lacks one."""
    hashed = np.zeros(len(labels), dtype=np.uint64)
    for _, values in labels.items():
        codes, distinct = pd.factorize(values)
        hashed = pd.util.hash_array(hashed ^ np.append(_hashed(distinct), np.uint64(0))[codes])
    return np.where(labels.isna().any(axis=1), -1, (hashed % _BUCKETS).astype(int))


def _hashed(labels: pd.Index) -> Array:
    """Equal for labels that are the same in any type. Also for those that look alike, so that a block can say so."""
    if labels.dtype.kind in "fiu":
        return pd.util.hash_array(labels.to_numpy(dtype=float) + 0.0)  # adding 0.0 makes -0.0 into 0.0
    keys = np.array([label_key(label).casefold() for label in labels], dtype=object)
    numbers = np.array([float(key) if _NUMBER.fullmatch(key) else np.nan for key in keys]) + 0.0
    return np.where(np.isnan(numbers), pd.util.hash_array(keys), pd.util.hash_array(numbers))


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
