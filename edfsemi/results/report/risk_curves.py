"""Risks over time, with their bands and the numbers at risk."""

from typing import Any

import numpy as np

from edfsemi.results.description import Cohort
from edfsemi.results.estimate import Estimate
from edfsemi.results.report.canvas import Axes, axes, legend, plain, ticker
from edfsemi.results.report.digits import percent
from edfsemi.results.words import capital

_LINE = 13  # points, between the rows of numbers
_FIRST_LINE = 46  # points under the axes, which clears their label
_DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (1, 1.2)))  # so that the curves can be told apart in print
_AT_RISK = "Number at risk"


def risk_plot(
    estimate: Estimate, alpha: float, ax: Axes | None, label: str | None = None, *, survival: bool = False
) -> Axes:
    """A curve for each cohort from time zero, inside the simultaneous band. A ``survival`` curve is 1 less the risk."""
    about, along = estimate.description, estimate.description.along
    assert along is not None
    ax, cohorts = axes(ax, 4.4 + 0.18 * len(about.cohorts)), about.cohorts
    is_first = not any(text.get_text() == _AT_RISK for text in ax.texts)
    table = np.column_stack([along.points, estimate.params, estimate.conf_int(alpha, simultaneous=True)])
    style, colours = "steps-post" if along.steps else "default", []
    for cohort, points in zip(cohorts, np.split(table, len(cohorts))):
        at, *risks = np.vstack([np.zeros(4), points]).T
        curve, lower, upper = 1 - np.array(risks) if survival else risks
        name, dashes = ", ".join(filter(None, (label, cohort.name))), _DASHES[len(ax.lines) % len(_DASHES)]
        (line,) = ax.plot(at, curve, linewidth=1.8, linestyle=dashes, drawstyle=style, label=plain(name))
        ax.fill_between(
            at, lower, upper, color=line.get_color(), alpha=0.16, linewidth=0, step="post" if along.steps else None
        )
        colours.append(line.get_color())
    if is_first:
        ax.fill_between([], [], color="0.5", alpha=0.25, linewidth=0, label=f"{percent(alpha)} simultaneous band")
        ax.set_xlim(0, along.points.max() or 1)
        ax.set_xticks(
            [
                tick
                for tick in ticker.MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(*ax.get_xlim())
                if tick <= ax.get_xlim()[1] * (1 + 1e-9)
            ]
        )
        shown = f"survival (1 - {about.estimand})" if survival else about.estimand
        ax.set(xlabel=plain(along.label), ylabel=plain(capital(", ".join([shown, *about.remarks])), 45))
        _numbers_at_risk(cohorts, colours, ax)
    ax.set_ylim(0, min(1, 1.04 * ax.dataLim.y1) or 1)
    ax.yaxis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=None if ax.get_ylim()[1] < 0.06 else 0))
    legend(ax, 85)
    return ax


def _numbers_at_risk(cohorts: tuple[Cohort, ...], colours: list[Any], ax: Axes) -> None:
    """They hang from the axes as annotations, so that any layout makes room for them."""

    def write(text: str, time: float, line: int, shift: float = 0, **style: Any) -> None:
        where: dict[str, Any] = {
            "xycoords": ax.get_xaxis_transform(),
            "textcoords": "offset points",
            "annotation_clip": False,
        }
        ax.annotate(text, (time, 0), (shift, -_FIRST_LINE - _LINE * line), size="small", va="center", **where, **style)

    ticks = ax.get_xticks()
    margin = -9 - 2.7 * len(f"{max(len(cohort.exits) for cohort in cohorts):,}")
    write(_AT_RISK, 0, 0, margin, ha="right", weight="bold")
    for line, (cohort, colour) in enumerate(zip(cohorts, colours), 1):
        write(plain(cohort.name), 0, line, margin, ha="right", color=colour)
        for tick in ticks:
            write(f"{np.sum(cohort.exits >= tick):,}", tick, line, ha="center")
