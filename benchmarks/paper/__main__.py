"""Rerun the paper's experiments, and print its two tables beside ours.

Each fit is saved as it ends, so a run that is stopped resumes where it was. Delete the saved runs after
changing the code.
"""

import argparse
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.paper import designs, report, runs
from edfsemi import EdfsemiError, Net


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.replications < 1:
        parser.error("--replications must be 1 or more")
    sources = [designs.simulation(), designs.news(options.news), designs.tcga(options.tcga)]
    by_name, replications, stem = runs.fits(Net()), options.replications, "paper"
    if options.quick:
        sources, by_name = [designs.simulation(240)], runs.fits(Net(epochs=3), trees=50)
        replications, stem = 1, "paper-quick"

    file, picture = options.runs / f"{stem}.jsonl", options.plot or options.runs / f"{stem}-beta.png"
    wanted = list(runs.jobs(sources, options.only or by_name, replications))
    try:
        for source in sources:  # a bad file should be found now, not after the simulation's runs
            source.design("poisson", "binary", 0)
        runs.complete(_announced(wanted), by_name, file)
    except EdfsemiError as error:
        parser.exit(1, f"{error}\n")

    errors = runs.errors(runs.jobs(sources, by_name, replications), file)
    print("### Binary treatment: mean absolute error of the contrast\n")
    print(report.table(errors, sources, "binary"))
    print("\n### Dose: average mean squared error of the curve\n")
    print(report.table(errors, sources, "dose"))
    print("\n### Paired comparisons\n")
    print(report.leads(errors, sources))
    if len(report.sensitivity(errors)):
        report.plot_sensitivity(errors, picture)
        print(f"\nThe sensitivity to beta is plotted in {picture}")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks.paper", description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help="every method on one tiny simulation, to check that they run")
    add("--replications", type=int, default=10)
    add("--only", nargs="+", choices=list(runs.fits(Net())), help="run these fits alone")
    add("--news", type=Path, help="your copy of the News covariates, in place of the stand-in")
    add("--tcga", type=Path, help="your copy of the TCGA covariates, in place of the stand-in")
    add("--runs", type=Path, default=runs.FOLDER, help="the folder of saved runs")
    add("--plot", type=Path, help="where to save the plot; by default beside the runs")
    return parser


def _announced(jobs: Sequence[runs.Job]) -> Iterator[runs.Job]:
    for done, job in enumerate(jobs):
        if sys.stderr.isatty():
            print(f"{done + 1}/{len(jobs)}", *job.key.values(), file=sys.stderr)
        yield job


if __name__ == "__main__":
    main()
