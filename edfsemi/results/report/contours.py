"""The contour plot of sensitivity to an omitted confounder."""

from collections.abc import Callable
from typing import Any

import numpy as np

from edfsemi.results.report.canvas import GREY, WEAK, Axes, axes, plain, ticker


def contours(
    height: Callable[[float, float], float],
    robust: float,
    marks: dict[str, tuple[float, float]],
    title: str,
    ax: Axes | None,
) -> Axes:
    """``height`` against the shares of outcome and treatment, with the robustness value and the benchmarks."""
    ax = axes(ax, 5.0)
    robust = float(np.nan_to_num(robust))
    reach = [min(max(0.05, 2 * robust, *(1.25 * mark[k] for mark in marks.values())), 0.99) for k in (0, 1)]
    # The bound moves with the shares' square roots, so the grid is finest near zero.
    outcome, treatment = (end * np.linspace(0, 1, 60) ** 2 for end in reach)
    heights = np.array([[height(y, x) for x in treatment] for y in outcome])
    start, end = heights[0, 0], heights[-1, -1]
    levels = ticker.MaxNLocator(9, steps=[1, 2, 5, 10]).tick_values(*sorted([start, end]))
    span = abs(end - start)  # zero has a line of its own, and one beside the axes would have no room for its label
    levels = [level for level in levels if abs(level) > 1e-9 * span and abs(level - start) > 0.08 * span]
    drawn = ax.contour(treatment, outcome, heights, levels, colors=GREY, linewidths=0.8, linestyles="solid")
    ax.clabel(drawn, fmt=lambda level: f"{level:g}".replace("-", "\N{MINUS SIGN}"), fontsize="small", colors="0.3")
    if start * end < 0:
        zero = ax.contour(treatment, outcome, heights, [0], colors=WEAK, linewidths=1.8, linestyles="dashed")
        ax.clabel(zero, fmt={0: "no effect"}, fontsize="small")

    def mark(text: str, y: float, x: float, **style: Any) -> None:
        x, y = min(x, reach[1]), min(y, reach[0])
        ax.plot(x, y, clip_on=False, zorder=5, **style)
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.8}
        ax.annotate(text, (x, y), xytext=(7, 3), textcoords="offset points", fontsize="small", bbox=box, zorder=4)

    if robust > 0:
        mark(f"robustness value, {robust:.1%}", robust, robust, marker="o", color=WEAK)
    for name, shares in marks.items():
        mark(plain(name), *shares, marker="D", color="C0", markersize=5)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    ax.set_xlabel("Confounder's share of the weights' mean square (treatment)")
    ax.set_ylabel("Confounder's share of the residual variance (outcome)")
    ax.set_title("\n".join(plain(line, 75) for line in title.splitlines()), fontsize="medium", loc="left")
    return ax
