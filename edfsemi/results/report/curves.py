"""Estimates along a dose, a shift or a modifier, with their bands."""

from contextlib import suppress

import numpy as np

from edfsemi.results.inference import Inference
from edfsemi.results.report.canvas import GREY, Axes, axes, legend, plain, ratio_ticks
from edfsemi.results.report.digits import label_text, percent
from edfsemi.results.report.estimates import subgroup_names
from edfsemi.results.report.wording import axis_label, shift_labels

FEWEST_POINTS = 6
_FEWEST_SHIFTS = 3


def is_curve(estimate: Inference) -> bool:
    """Whether there are enough points to join."""
    fewest = _FEWEST_SHIFTS if shift_labels(estimate._title) else FEWEST_POINTS
    return estimate._along is not None and estimate._along.nunique() >= fewest


def curve(estimate: Inference, alpha: float, ax: Axes | None, label: str | None = None) -> Axes:
    """A line for each subgroup, inside its pointwise and simultaneous bands."""
    assert estimate._along is not None
    columns = [estimate._along, estimate.params, estimate.conf_int(alpha), estimate.conf_int(alpha, simultaneous=True)]
    ax, groups = axes(ax), subgroup_names(estimate)
    null, (origin, across, up) = float(estimate._is_ratio), _axes_of(estimate)
    names = [", ".join(filter(None, (label, group))) for group in groups] or [label or "estimate"]
    explained = any(text.endswith("pointwise") for text in ax.get_legend_handles_labels()[1])
    marker = "o" if estimate._along.nunique() < 2 * FEWEST_POINTS else None
    for name, points in zip(names, np.split(np.column_stack(columns).astype(float), len(names))):
        if origin is not None and points[:, 0].min() < origin < points[:, 0].max():
            points = np.vstack([points, [origin, *[null] * 5]])
        at, heights, *limits = points[np.argsort(points[:, 0])].T
        (line,) = ax.plot(at, heights, linewidth=2, marker=marker, markersize=4, label=plain(name))
        for pair, opacity, kind in ((limits[:2], 0.27, "pointwise"), (limits[2:], 0.12, "simultaneous")):
            if np.isfinite(pair).any():
                text = None if explained or name != names[-1] else f"{percent(alpha)} {kind}"
                ax.fill_between(at, *pair, color=line.get_color(), alpha=opacity, linewidth=0, label=text)
    if estimate._has_null:
        ax.axhline(null, color=GREY, linewidth=1, linestyle="--", zorder=0)
    if estimate._is_ratio:
        ax.set_yscale("log")
        ratio_ticks(ax.yaxis)
    if estimate._along.name == "odds" and shift_labels(estimate._title):
        ax.set_xscale("log")
        ratio_ticks(ax.xaxis)
    if estimate._range[0] == 0:
        # A risk or a rate is read against zero, if that leaves the curve room.
        ax.update_datalim([(at[0], 0 if ax.dataLim.y0 < ax.dataLim.height / 2 else heights[0])])
    ax.margins(x=0.02 if marker else 0)
    ax.set(xlabel=plain(across), ylabel=plain(up, 45))
    legend(ax)
    return ax


def _axes_of(estimate: Inference) -> tuple[float | None, str, str]:
    """The point at which the effect is known to be none, if there is one, and the labels of the two axes."""
    assert estimate._along is not None
    along, quantity = str(estimate._along.name), axis_label(estimate._title)
    if labels := shift_labels(estimate._title):
        return float(along == "odds"), *labels
    ends = {str(label).partition(" vs ")[2] for label in estimate.params.index.get_level_values(-1)}
    with suppress(ValueError):
        (reference,) = map(float, ends)
        return reference, along, f"{quantity}, against {along} = {label_text(reference)}"
    return None, along, quantity
