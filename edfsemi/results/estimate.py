"""`Estimate`: the numbers of `Inference`, with the ways to show them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from edfsemi.results.inference import Inference
from edfsemi.results.report.comparison import Tabulated
from edfsemi.results.report.estimates import Named

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Inference, Tabulated):
    """Estimates with their joint uncertainty, in statsmodels' vocabulary. A `Fit`'s queries return these.

    For ratios, ``params`` and ``conf_int`` are on the ratio scale, and all else is on the log scale.

    Examples
    --------
    >>> import edfsemi
    >>> design = edfsemi.simulate.linear("poisson", "three_levels")
    >>> means = edfsemi.fit(design.formula, design.sample(1000), "a", "poisson").means(scale="response")
    >>> means.conf_int().shape
    (3, 2)
    >>> bool(means.contrast([-1, 0, 1]).pvalues.iloc[0] < 0.001)
    True
    """

    def plot(self, ax: "Axes | None" = None, *, alpha: float = 0.05, label: str | None = None) -> "Axes":
        """Draw a curve with its bands for six or more doses, or three or more shifts, and otherwise a forest plot.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            If they already show estimates, these join them.
        alpha : float
            One less the confidence level.
        label : str, optional
            What to call these estimates beside others.

        Returns
        -------
        matplotlib Axes
        """
        from edfsemi.results.report.curves import curve, is_curve
        from edfsemi.results.report.forest import forest

        return curve(self, alpha, ax, label) if is_curve(self) else forest([(label, self)], alpha, ax)

    def _named(self) -> Sequence[Named]:
        return [(None, self)]
