"""Which fits to run, and a file that keeps each one's errors as soon as it ends."""

import json
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.paper import baselines, methods
from benchmarks.paper.designs import FAMILIES, TREATMENTS, Source
from benchmarks.paper.replication import Replication
from edfsemi import Net

FOLDER = Path(__file__).parents[1] / "runs"
BETAS = (0.1, 10.0, 100.0)  # beside 0 and 1, which the tables hold already

Method = Callable[[Replication], dict[str, float | None]]


@dataclass(frozen=True)
class Job:
    source: Source
    family: str
    treatment: str
    seed: int
    fit: str

    @property
    def key(self) -> dict[str, object]:
        names = {"data": self.source.name, "family": self.family, "treatment": self.treatment}
        return names | {"seed": self.seed, "fit": self.fit}


def fits(net: Net, trees: int = 100) -> dict[str, Method]:
    """Every fit by name. Those for the sensitivity to beta are named ``beta=...``."""

    def with_beta(beta: float) -> Method:
        return lambda run: {f"beta={beta:g}": methods.targeted(run, replace(net, beta=beta))["targeted"]}

    return {
        "targeted": lambda run: methods.targeted(run, net),
        "untargeted": lambda run: methods.untargeted(run, replace(net, beta=0)),
        "squared": lambda run: baselines.squared_error_network(run, net),
        "adapt": lambda run: baselines.adapted_network(run, net),
        "forest": lambda run: baselines.causal_forest(run, trees),
        "default": methods.default,
        **{f"beta={beta:g}": with_beta(beta) for beta in BETAS},
    }


def jobs(sources: Sequence[Source], names: Iterable[str], replications: int) -> Iterator[Job]:
    """As in the paper, beta is varied on the simulation with a binary treatment alone."""
    for source, seed, treatment, family, name in product(sources, range(replications), TREATMENTS, FAMILIES, names):
        if not name.startswith("beta=") or (source.column, treatment) == ("Simulation", "binary"):
            yield Job(source, family, treatment, seed, name)


def complete(wanted: Iterable[Job], by_name: dict[str, Method], file: Path) -> None:
    """Run the jobs that the file does not hold yet."""
    replication = lru_cache(maxsize=1)(Replication)
    records = _records(file)
    file.parent.mkdir(parents=True, exist_ok=True)
    for job in wanted:
        if any(job.key.items() <= record.items() for record in records):
            continue
        with threadpool_limits(1):
            run = replication(job.source, job.family, job.treatment, job.seed)
            started = time.process_time()
            errors = by_name[job.fit](run)
        records.append(job.key | {"seconds": round(time.process_time() - started, 2), "errors": errors})
        # Replaced whole, so that stopping a run cannot leave half a line.
        draft = file.with_suffix(".draft")
        draft.write_text("".join(json.dumps(record) + "\n" for record in records))
        draft.replace(file)


def errors(wanted: Iterable[Job], file: Path) -> pd.DataFrame:
    """The saved errors of these jobs: a line for each replication of each row of the tables."""
    keys = [job.key for job in wanted]
    lines = [
        key | {"row": row, "error": error}
        for record in _records(file)
        if (key := {name: record[name] for name in keys[0]}) in keys
        for row, error in record["errors"].items()
    ]
    return pd.DataFrame(lines, columns=[*keys[0], "row", "error"]).astype({"error": float})


def _records(file: Path) -> list[dict]:
    return [json.loads(line) for line in file.read_text().splitlines()] if file.exists() else []
