"""Draw every figure of coverage in ``docs/coverage.md``, by section.

python -m benchmarks.coverage_picture
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"
COVERAGE = re.compile(r"coverage$|: (effect|means|band)$|, (onestep|tmle)$")
LEAST = 70  # anything lower is drawn here


def figures(section: str) -> Iterator[tuple[float, bool]]:
    """Each coverage in a section's tables, and whether that row's warnings fired in most runs."""
    for table in re.findall(r"(?:^\|.*\n)+", section, re.MULTILINE):
        names, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in table.splitlines())
        for row in (dict(zip(names, row)) for row in rows):
            warned = any(float(cell or 0) > 50 for name, cell in row.items() if "warn" in name)
            yield from ((float(cell), warned) for name, cell in row.items() if COVERAGE.search(name) and cell)


def main() -> None:
    sections = re.split(r"^## (.+)\n", (DOCS / "coverage.md").read_text(encoding="utf-8"), flags=re.MULTILINE)[1:]
    found = {title: list(figures(text)) for title, text in zip(sections[::2], sections[1::2]) if "TMLE" not in title}
    found = {title: np.array(points) for title, points in found.items() if points}
    figure = Figure(figsize=(8, 1.2 + 0.42 * len(found)), layout="constrained")
    ax, rng = figure.subplots(), np.random.default_rng(0)
    ax.axvspan(92, 98, color="0.93", label="92% to 98%")
    ax.axvline(95, color="0.6", linewidth=1)
    points = np.vstack(
        [np.c_[each, row + rng.uniform(-0.25, 0.25, len(each))] for row, each in enumerate(found.values())]
    )
    for warned, colour, label in ((0, "C0", "an interval or a band"), (1, "C1", "in a study that mostly warns")):
        coverage, _, height = points[points[:, 1] == warned].T
        ax.plot(np.maximum(coverage, LEAST), height, "o", color=colour, markersize=4, alpha=0.6, label=label)
    ticks = range(LEAST, 101, 5)
    ax.set_xticks(ticks, [f"{tick}% or less" if tick == LEAST else f"{tick}%" for tick in ticks])
    ax.set_yticks(range(len(found)), list(found))
    ax.set(xlabel="How often a 95% interval held the truth", ylim=(len(found) - 0.4, -0.6))
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    figure.savefig(DOCS / "images" / "coverage.png", dpi=130)


if __name__ == "__main__":
    main()
