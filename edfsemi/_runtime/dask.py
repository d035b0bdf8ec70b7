"""Send the data to each Dask worker once, in a way that outlives any worker.

Scattered data are lost with the workers that hold them. A worker plug-in is kept by the scheduler, which
hands it to every worker, also to one that joins or restarts later.
"""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from distributed import Client, WorkerPlugin, get_worker


class _Parcel(WorkerPlugin):
    def __init__(self, contents: Any) -> None:
        self.contents = contents


@dataclass(frozen=True)
class Ticket:
    """What a job carries in place of the data."""

    name: str

    def fetch(self) -> Any:
        """The data, on the worker that runs the job."""
        return get_worker().plugins[self.name].contents


@contextmanager
def on_every_worker(client: Client, contents: Any) -> Iterator[Ticket]:
    """Keep ``contents`` on the cluster's workers for as long as the block runs."""
    ticket = Ticket(f"edfsemi-{uuid.uuid4().hex}")
    client.register_plugin(_Parcel(contents), name=ticket.name)
    try:
        yield ticket
    finally:
        client.unregister_worker_plugin(ticket.name)
