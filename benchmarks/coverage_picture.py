"""Run the other studies of coverage, and sum them up in the picture and the table of ``docs/coverage.md``.

    python -m benchmarks.coverage_picture

Each study resumes from its saved runs, and its own command prints its figures in full.
"""

import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.tables import markdown

STUDIES = {
    "Real doses; small, rare and lopsided studies": "hard_cases",
    "Weights, clusters, exposure and missing outcomes": "real_studies",
    "Stratified surveys and pooled imputations": "surveys --runs 400",
    "Good and poor overlap": "little_overlap",
    "One model wrong": "coverage misspecified",
    "The paper's outcome surface": "coverage paper_surface",
    "Derived, estimated and wrong families": "families coverage wrong_family",
}
COVERAGE = re.compile(r"coverage$|: (effect|means|band)$|, (onestep|tmle)$")
LEAST = 70  # anything lower is drawn here


def figures(command: str) -> Iterator[dict[str, object]]:
    """Each coverage that a study prints, and whether that row's warnings fired in most runs."""
    arguments = [sys.executable, "-m", *f"benchmarks.{command}".split()]
    printed = subprocess.run(arguments, capture_output=True, check=True, text=True).stdout
    for table in re.findall(r"(?:^\|.*\n)+", printed, re.MULTILINE):
        names, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in table.splitlines())
        for row in (dict(zip(names, row)) for row in rows):
            warned = any(float(cell or 0) > 50 for name, cell in row.items() if "warn" in name)
            for name in (name for name, cell in row.items() if COVERAGE.search(name) and cell):
                yield {"coverage": float(row[name]), "warned": warned}


def draw(found: dict[str, pd.DataFrame]) -> Figure:
    figure = Figure(figsize=(8, 1.2 + 0.42 * len(found)), layout="constrained")
    ax, rng = figure.subplots(), np.random.default_rng(0)
    ax.axvspan(92, 98, color="0.93", label="92% to 98%")
    ax.axvline(95, color="0.6", linewidth=1)
    points = pd.concat(
        each.assign(height=row + rng.uniform(-0.25, 0.25, len(each))) for row, each in enumerate(found.values())
    )
    for warned, colour, label in ((False, "C0", "an interval or a band"), (True, "C1", "in a study that mostly warns")):
        own = points[points["warned"] == warned]
        ax.plot(
            own["coverage"].clip(lower=LEAST), own["height"], "o", color=colour, markersize=4, alpha=0.6, label=label
        )
    ticks = range(LEAST, 101, 5)
    ax.set_xticks(ticks, [f"{tick}% or less" if tick == LEAST else f"{tick}%" for tick in ticks])
    ax.set_yticks(range(len(found)), list(found))
    ax.set(xlabel="How often a 95% interval held the truth", ylim=(len(found) - 0.4, -0.6))
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return figure


def main() -> None:
    found = {title: pd.DataFrame(figures(command)) for title, command in STUDIES.items()}
    draw(found).savefig(Path(__file__).parents[1] / "docs" / "images" / "coverage.png", dpi=130)
    rows = []
    for title, each in found.items():
        silent = each.loc[~each["warned"], "coverage"]
        spread = {"Median": f"{silent.median():.1f}", "Range": f"{silent.min():.1f} to {silent.max():.1f}"}
        rows.append({"Designs": title, "Figures": len(silent), **spread, "Command": f"`{STUDIES[title]}`"})
    print(markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
