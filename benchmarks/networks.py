"""The default network on the paper's simulation: its errors against a tenth of the paper's, and its speed.

Run ``python -m benchmarks.networks``. It exits with status 1 if a target is missed. The errors are shared
with ``benchmarks.paper``'s saved runs; the times are measured afresh.
"""

import sys
import time
from itertools import product

import pandas as pd

from benchmarks.paper import designs, report, runs
from benchmarks.paper.published import published
from benchmarks.paper.replication import Replication
from benchmarks.tables import markdown
from edfsemi import Net

MOST_SECONDS = 10


def seconds_to_train(source: designs.Source, family: str, treatment: str) -> float:
    run = Replication(source, family, treatment, seed=0)
    Net().require()  # importing torch is no part of training
    started = time.perf_counter()
    Net().fit_jointly(run.outcome, run.treatment, run.target)
    return time.perf_counter() - started


def main() -> int:
    source, file = designs.simulation(), runs.FOLDER / "paper.jsonl"
    wanted = list(runs.jobs([source], ["targeted"], replications=10))
    runs.complete(wanted, runs.fits(Net()), file)
    errors = runs.errors(wanted, file).groupby(["treatment", "family", "row"])["error"]

    lines = []
    for treatment, family in product(designs.TREATMENTS, designs.FAMILIES):
        ours, before = (errors.get_group((treatment, family, row)) for row in ("targeted", "unfluctuated"))
        theirs = published(treatment, family, source.column)["targeted"]
        seconds = seconds_to_train(source, family, treatment)
        met = ours.mean() <= theirs / 10 and seconds < MOST_SECONDS
        figures = f"{theirs:.3f}", f"{theirs / 10:.3f}", *map(report.mean_and_spread, (ours, before))
        label = f"{treatment}, {family.capitalize()}"
        lines.append([label, *figures, f"{seconds:.1f}", "yes" if met else "no"])
    header = ["Design", "The paper", "Target", "Targeted", "Before fluctuating", "Seconds", "Met"]
    print(markdown(pd.DataFrame(lines, columns=header)))
    return int(any(line[-1] == "no" for line in lines))


if __name__ == "__main__":
    sys.exit(main())
