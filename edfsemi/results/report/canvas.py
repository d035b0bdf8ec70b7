"""What all the pictures share. This is the only module that imports matplotlib."""

from typing import Any

from edfsemi.errors import EdfsemiError

try:
    from matplotlib import pyplot, ticker
    from matplotlib.axes import Axes
except ImportError as error:
    raise EdfsemiError("Plots need matplotlib: pip install matplotlib") from error

__all__ = ["GREY", "WEAK", "Axes", "axes", "plain", "ticker"]

GREY, WEAK = "0.55", "#d55e00"


def axes(ax: Axes | None, height: float = 4.2) -> Axes:
    if ax is None:
        ax = pyplot.subplots(figsize=(6.8, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(label: Any) -> str:
    """Text that matplotlib will not take for mathematics."""
    return str(label).replace("$", r"\$")
