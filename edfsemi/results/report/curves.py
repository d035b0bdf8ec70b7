"""Estimates along a dose or a shift, with their bands."""

from contextlib import suppress

import numpy as np
import pandas as pd

from edfsemi.results.inference import Inference
from edfsemi.results.report.canvas import GREY, Axes, axes, legend, plain, ratio_ticks
from edfsemi.results.report.digits import label_text, percent
from edfsemi.results.report.estimates import subgroup_names
from edfsemi.results.report.wording import axis_label

_FEWEST_POINTS = 6


def is_curve(estimate: Inference) -> bool:
    """Whether there are enough points to join."""
    return estimate._along is not None and estimate._along.nunique() >= _FEWEST_POINTS


def curve(estimate: Inference, alpha: float, ax: Axes | None, label: str | None = None) -> Axes:
    """A line for each subgroup, inside its pointwise and simultaneous bands."""
    assert estimate._along is not None
    columns = [estimate._along, estimate.params, estimate.conf_int(alpha), estimate.conf_int(alpha, simultaneous=True)]
    ax, groups = axes(ax), subgroup_names(estimate)
    null, reference = float(estimate._is_ratio), _reference(estimate)
    names = [", ".join(filter(None, (label, group))) for group in groups] or [label or "estimate"]
    explained = any(text.endswith("pointwise") for text in ax.get_legend_handles_labels()[1])
    for name, points in zip(names, np.split(np.column_stack(columns).astype(float), len(names))):
        if reference is not None and points[:, 0].min() < reference < points[:, 0].max():
            points = np.vstack([points, [reference, *[null] * 5]])  # where the effect is known exactly
        at, heights, *limits = points[np.argsort(points[:, 0])].T
        (line,) = ax.plot(at, heights, linewidth=2, label=plain(name))
        for pair, opacity, kind in ((limits[:2], 0.27, "pointwise"), (limits[2:], 0.12, "simultaneous")):
            if np.isfinite(pair).any():
                text = None if explained or name != names[-1] else f"{percent(alpha)} {kind}"
                ax.fill_between(at, *pair, color=line.get_color(), alpha=opacity, linewidth=0, label=text)
    if estimate._has_null:
        ax.axhline(null, color=GREY, linewidth=1, linestyle="--", zorder=0)
    if estimate._is_ratio:
        ax.set_yscale("log")
        ratio_ticks(ax.yaxis)
    along = estimate._along.name or ""
    against = "" if reference is None else f", against {along} = {label_text(reference)}"
    ax.margins(x=0)
    ax.set(xlabel=plain(along), ylabel=plain(axis_label(estimate._title) + against, 45))
    legend(ax)
    return ax


def _reference(estimate: Inference) -> float | None:
    """The dose that every point is compared with, from labels such as "5 vs 20"."""
    labels: pd.Index = estimate.params.index.get_level_values(-1)
    ends = {str(label).partition(" vs ")[2] for label in labels}
    with suppress(ValueError):
        return float(ends.pop()) if len(ends) == 1 else None
    return None
