"""The picture that helps to choose a family."""

from typing import Any

import numpy as np
import pandas as pd

from edfsemi.families import Family
from edfsemi.results.report.canvas import GREY, Axes, axes, legend, plain, ratio_ticks


def variance_plot(bins: pd.DataFrame, function: pd.Series, fitted: float, family: Family, ax: Axes | None) -> Axes:
    """Squared residuals beside the family's variance function, from what ``variance_check`` gives."""
    ax, (means, variances, errors) = axes(ax), bins.to_numpy().T
    positive = family.mean_range[0] >= 0 and family.mean_range[1] == np.inf and variances.min() > 0
    logarithmic = positive and means.max() > 4 * means.min()
    # A mean of squares is skewed, so its interval is set on the log scale.
    factor = np.exp(1.96 * errors / np.where(variances > 0, variances, np.inf))
    reach = [variances - variances / factor, variances * factor - variances]
    ax.errorbar(means, variances, reach, fmt="o", markersize=4, linewidth=1, label="residuals, with 95% intervals")
    if family.dispersion is not None:
        ax.plot(family.dispersion * function, color="0.15", label=plain(family.name))
    if family.dispersion is None or (not family.support.ends_only and abs(fitted / family.dispersion - 1) > 0.1):
        style: dict[str, Any] = {"color": "0.15"} if family.dispersion is None else {"color": GREY, "linestyle": "--"}
        ax.plot(fitted * function, label=plain(f"{family.name}, dispersion {fitted:.3g}"), **style)
    if logarithmic:
        ax.set(xscale="log", yscale="log")
        ratio_ticks(ax.xaxis)
        ratio_ticks(ax.yaxis)
    else:
        ax.set_ylim(bottom=0)
    ax.set(xlabel=plain(function.index.name), ylabel=function.name)
    legend(ax)
    return ax
