"""What all the pictures share. This is the only module that imports matplotlib."""

import re
import textwrap
from typing import Any

import numpy as np

from edfsemi.errors import EdfsemiError

try:
    from matplotlib import pyplot, ticker
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.collections import Collection
except ImportError as error:
    raise EdfsemiError("Plots need matplotlib: pip install matplotlib") from error

__all__ = ["GREY", "WEAK", "Axes", "axes", "legend", "plain", "ratio_ticks", "ticker"]

GREY, WEAK = "0.55", "#d55e00"


def axes(ax: Axes | None, height: float = 4.2) -> Axes:
    if ax is None:
        ax = pyplot.subplots(figsize=(6.8, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(label: Any, width: int | None = None) -> str:
    """Text that matplotlib will neither take for mathematics nor hide, as it does a label that starts with "_"."""
    text = str(label)
    if width is not None:
        whole = re.sub(" (=|vs) ", "\0\\1\0", text)  # a line should not break inside "a = 1 vs 0"
        text = textwrap.fill(whole, width, break_on_hyphens=False).replace("\0", " ")
    return " " * text.startswith("_") + text.replace("$", r"\$")


def legend(ax: Axes, width: int = 100) -> None:
    """Put a legend of about so many characters over the axes, where it hides nothing. A title goes above it."""
    entries = sorted(zip(*ax.get_legend_handles_labels()), key=lambda entry: isinstance(entry[0], Collection))
    handles, labels = zip(*entries)  # lines first, then bands
    columns = max(1, min(len(labels), width // (7 + round(np.mean([len(label) for label in labels])))))
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "columnspacing": 1.2, "handlelength": 1.5}
    ax.legend(handles, labels, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0.2, ncols=columns, **style)
    ax.set_title(ax.get_title(), pad=10 + 14 * -(-len(labels) // columns))


class _RatioLocator(ticker.Locator):
    """Round numbers on a logarithmic axis, however little or much it spans."""

    def __call__(self) -> Any:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        if high < 4 * low:
            return np.maximum(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high), low / 2)
        steps = (1, 1.5, 2, 3, 5, 7) if high < 10 * low else (1, 2, 5) if high < 300 * low else (1,)
        return ticker.LogLocator(subs=steps, numticks=9).tick_values(low, high)


def ratio_ticks(axis: Axis) -> None:
    """Label a logarithmic axis with plain numbers."""
    axis.set_major_locator(_RatioLocator())
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())
