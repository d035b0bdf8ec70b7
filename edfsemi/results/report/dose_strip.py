"""The histogram of the doses that goes under their curve."""

from typing import Any

import numpy as np
import pandas as pd

from edfsemi.results.report.canvas import GREY, Axes, legend, ticker
from edfsemi.results.report.overlap_plots import mark_weak

_STRIP = 0.11  # of the axes' height
_BINS = 50
_TALLEST = 2  # times the next bar


def under_curve(rows: pd.DataFrame, weak: pd.Series, ax: Axes) -> Axes:
    """Add the doses' histogram below a curve, and mark where overlap is weak."""
    doses, (left, right) = rows["a"].to_numpy(), ax.get_xlim()
    if "doses" in ax.get_legend_handles_labels()[1]:
        return ax
    scale = ax.yaxis.get_transform()
    bottom, top = scale.transform(np.array(ax.get_ylim()))
    floor = ax.get_ylim()[0]
    ax.set_ylim(*scale.inverted().transform(np.array([bottom - 1.2 * _STRIP * (top - bottom), top])))
    ax.yaxis.set_major_locator(_TicksAbove(ax.yaxis.get_major_locator(), floor))

    edges = np.linspace(left, right, _BINS + 1)
    if np.all(doses == doses.round()):  # bins of unequally many whole numbers would show heaps that are not there
        step = np.ceil((right - left) / (2 * _BINS))
        edges = np.arange(np.floor(left) - 0.5, right + step, step)
        left, right = left - 0.5, right + 0.5  # room for the end bars
    counts = np.histogram(doses, edges, weights=rows["weight"])[0]
    # A heap, such as those who take none, is cut short so as not to flatten the other bars, and gives its share.
    tallest, strip = min(counts.max(), _TALLEST * np.sort(counts)[-2]) or counts.max() or 1, ax.get_xaxis_transform()
    heights = np.append(_STRIP * np.minimum(counts / tallest, 1), 0)
    if counts.max() > tallest:
        place, share = (edges[counts.argmax() + 1], _STRIP), counts.max() / rows["weight"].sum()
        ax.annotate(f" {share:.0%} of rows", place, xycoords=strip, va="top", fontsize="x-small", color="dimgray")
    ax.fill_between(edges, heights, step="post", color=GREY, linewidth=0, transform=strip, label="doses")
    mark_weak(weak, ax)
    ax.set_xlim(left, right)
    legend(ax)
    return ax


class _TicksAbove(ticker.Locator):
    """Leaves the histogram's strip without ticks, which might read as a negative risk."""

    def __init__(self, locator: ticker.Locator, floor: float) -> None:
        self.locator, self.floor = locator, floor

    def __call__(self) -> Any:
        return [tick for tick in self.locator() if tick >= self.floor]
