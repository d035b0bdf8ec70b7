"""The forest plot."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from edfsemi.results.report.canvas import GREY, Axes, axes, plain, ticker


def forest(
    table: pd.DataFrame, title: str, null: float | None, logarithmic: bool, alpha: float, ax: Axes | None
) -> Axes:
    """A point and an interval for each row of a summary frame."""
    ax = axes(ax, 1.4 + 0.35 * len(table))
    rows = np.arange(len(table))
    (points,) = ax.plot(table["estimate"], rows, "o")
    ax.hlines(rows, table["lower"], table["upper"], color=points.get_color())
    if null is not None:
        ax.axvline(null, color=GREY, linewidth=1, linestyle="--", zorder=0)
    if logarithmic:
        ax.set_xscale("log")
        if ax.get_xlim()[1] < 10 * ax.get_xlim()[0]:  # too narrow for a log axis to have ticks of its own
            ax.xaxis.set_major_locator(ticker.MaxNLocator(7))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_locator(ticker.NullLocator())

    def text(label: Any) -> str:
        return f"{label:.4g}" if isinstance(label, float) else str(label)

    names = table.index.names
    labels = [f"{names[0]} = {text(k[0])}: {text(k[1])}" if isinstance(k, tuple) else text(k) for k in table.index]
    ax.set_yticks(rows, list(map(plain, labels)))
    caption = textwrap.fill(f"{title}, with {100 * (1 - alpha):g}% intervals", 70)
    ax.set(ylim=(len(table) - 0.5, -0.5), xlabel=plain(caption), ylabel=plain(names[-1] or ""))
    return ax
