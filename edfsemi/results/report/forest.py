"""The forest plot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edfsemi.errors import EdfsemiError
from edfsemi.results.estimate import Named
from edfsemi.results.report.canvas import GREY, Axes, axes, plain, ratio_ticks
from edfsemi.results.report.estimates import Line, interval_heading, lay_out, require_one_scale


@dataclass(frozen=True)
class _Drawn:
    """What a forest plot holds, kept on its axes so that more estimates can join it."""

    named: list[Named]
    alpha: float
    artists: list[Any]
    height: float | None  # of the figure, if it is ours to resize


def forest(named: Sequence[Named], alpha: float, ax: Axes | None) -> Axes:
    """A point, an interval and their numbers for each parameter, under any that the axes already show."""
    before: _Drawn | None = getattr(ax, "_edfsemi_forest", None)
    if ax is not None and before is not None and before.artists[0] not in ax.lines:
        before = None  # the axes were cleared
    named = [*(before.named if before else []), *named]
    require_one_scale(named)
    if before and before.alpha != alpha:
        raise EdfsemiError(f"These axes show intervals with alpha={before.alpha:g}, and one plot has one level.")
    layout, is_ratio = lay_out(named, alpha), named[0][1].description.is_ratio
    lines, height = layout.lines, 1.3 + 0.3 * len(layout.lines) + 0.18 * len(layout.notes)
    ours = ax is None or (before is not None and before.height == ax.figure.bbox.height / ax.figure.dpi)
    ax = axes(ax, height)
    figure: Any = ax.figure
    if ours:
        figure.set_size_inches(7.4, height)
    for artist in before.artists if before else []:
        artist.remove()

    rows = [row for row, line in enumerate(lines) if line.values]
    middle, lower, upper = np.array([line.values for line in lines if line.values]).T
    artists: list[Any] = [*ax.plot(middle, rows, "s", color="C0", markersize=5)]
    bounded = np.isfinite(upper - lower) | np.isnan(lower)
    artists.append(ax.hlines(np.array(rows)[bounded], lower[bounded], upper[bounded], color="C0"))
    artists += [ax.axhline(row, color="C0", linestyle=":") for row in np.array(rows)[~bounded]]
    if any(estimate.description.has_null for _, estimate in named):
        artists.append(ax.axvline(float(is_ratio), color=GREY, linewidth=1, linestyle="--", zorder=0))
    if is_ratio:
        ax.set_xscale("log")
        ratio_ticks(ax.xaxis)

    def write(text: str, x: float, y: float, points: float, **style: Any) -> None:
        style |= {"xycoords": ax.get_yaxis_transform(), "xytext": (points, 0), "textcoords": "offset points"}
        artists.append(ax.annotate(text, (x, y), va="center", annotation_clip=False, **style))

    ax.set_yticks(range(len(lines)), list(map(_label, lines)), ha="left")
    for row, (tick, line) in enumerate(zip(ax.get_yticklabels(), lines)):
        tick.set_fontweight("normal" if line.values else "bold")
        write(line.text.replace("-", "\N{MINUS SIGN}"), 1, row, 8)
    widest = max(tick.get_window_extent().width for tick in ax.get_yticklabels()) * 72 / figure.dpi
    about = named[0][1].description
    shared = all(
        (each.description.treatment, each.description.comparison) == (about.treatment, about.comparison)
        for _, each in named
    )
    treatment = about.treatment if shared and about.comparison else ""
    quantity = ", ".join(
        clause
        for clause in layout.shared
        if clause in about.essentials and (about.has_null or clause != about.intervention)
    )
    stub = layout.stub if layout.stub.startswith(treatment) else " = ".join(filter(None, [treatment, layout.stub]))
    margin = max(widest, 7 * len(stub)) + 8
    ax.tick_params(axis="y", length=0, pad=margin)
    write(plain(stub), 0, -1, -margin, fontweight="bold")
    write(interval_heading(layout, alpha), 1, -1, 8, fontweight="bold")
    ax.spines["left"].set_visible(False)
    ax.set(ylim=(len(lines) - 0.4, -1.4), xlabel=plain(quantity or "Estimate", 55))
    if layout.notes:
        notes = "\n".join(plain(note, 80) for note in layout.notes)
        place: dict[str, Any] = {"xycoords": ax.xaxis.label, "xytext": (0, -4), "textcoords": "offset points"}
        artists.append(ax.annotate(notes, (0.5, 0), ha="center", va="top", fontsize="small", color="0.3", **place))
    vars(ax)["_edfsemi_forest"] = _Drawn(named, alpha, artists, figure.bbox.height / figure.dpi if ours else None)
    return ax


def _label(line: Line) -> str:
    return "   " * line.depth + plain(line.label) + (f" (n = {line.rows})" if line.rows else "")
