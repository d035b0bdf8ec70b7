"""Estimates along a dose, a shift or a modifier, with their bands."""

from collections.abc import Sequence

import numpy as np

from edfsemi.results.estimate import Estimate, Named
from edfsemi.results.report.canvas import GREY, Axes, axes, legend, plain, ratio_ticks
from edfsemi.results.report.digits import percent
from edfsemi.results.report.estimates import require_one_scale

_MOST_MARKERS = 11


def is_curve(estimate: Estimate) -> bool:
    """Whether there are enough points to join."""
    along = estimate.description.along
    return along is not None and along.points.nunique() >= along.fewest


def curves(named: Sequence[Named], alpha: float, ax: Axes | None) -> Axes:
    """Several estimates along one axis."""
    require_one_scale(named)
    ax = axes(ax)
    for label, estimate in named:
        curve(estimate, alpha, ax, label)
    if len({estimate.description.estimand for _, estimate in named}) > 1:
        ax.set_ylabel("Estimate")
    return ax


def curve(estimate: Estimate, alpha: float, ax: Axes | None, label: str | None = None) -> Axes:
    """A line for each subgroup, inside its pointwise and simultaneous bands."""
    about, along = estimate.description, estimate.description.along
    assert along is not None
    columns = [along.points, estimate.params, estimate.conf_int(alpha), estimate.conf_int(alpha, simultaneous=True)]
    ax, null, origin = axes(ax), float(about.is_ratio), along.origin
    names = [", ".join(filter(None, (label, group))) for group, _ in about.subgroups] or [label or "estimate"]
    explained = any(text.endswith("pointwise") for text in ax.get_legend_handles_labels()[1])
    marker = "o" if along.points.nunique() <= _MOST_MARKERS else None
    for name, points in zip(names, np.split(np.column_stack(columns).astype(float), len(names))):
        if origin is not None and points[:, 0].min() < origin < points[:, 0].max():
            points = np.vstack([points, [origin, *[null] * 5]])
        at, heights, *limits = points[np.argsort(points[:, 0])].T
        (line,) = ax.plot(at, heights, linewidth=2, marker=marker, markersize=4, label=plain(name))
        for pair, opacity, kind in ((limits[:2], 0.27, "pointwise"), (limits[2:], 0.12, "simultaneous")):
            if np.isfinite(pair).any():
                text = None if explained or name != names[-1] else f"{percent(alpha)} {kind}"
                ax.fill_between(at, *pair, color=line.get_color(), alpha=opacity, linewidth=0, label=text)
    if about.has_null:
        ax.axhline(null, color=GREY, linewidth=1, linestyle="--", zorder=0)
    if about.is_ratio:
        ax.set_yscale("log")
        ratio_ticks(ax.yaxis)
    if along.logarithmic:
        ax.set_xscale("log")
        ratio_ticks(ax.xaxis)
    if estimate.inference.bounds[0] == 0:
        # A risk or a rate is read against zero, if that leaves the curve room.
        ax.update_datalim([(at[0], 0 if ax.dataLim.y0 < ax.dataLim.height / 2 else heights[0])])
    ax.margins(x=0.02 if marker else 0)
    quantity = [clause for clause in (*about.essentials, along.against) if clause and clause != about.intervention]
    ax.set(xlabel=plain(along.label), ylabel=plain(", ".join(quantity), 45))
    legend(ax)
    return ax
