"""`Estimate`: the numbers of `Inference`, with the ways to show them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from edfsemi.results.inference import Inference
from edfsemi.results.report.display import Displayed, Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Inference, Displayed):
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

    def plot(self, ax: "Axes | None" = None, *, alpha: float = 0.05) -> "Axes":
        """Draw a forest plot of the estimates and their intervals, and return its axes."""
        from edfsemi.results.report.forest import forest

        null = (1.0 if self._is_ratio else 0.0) if self._has_null else None
        return forest(self.summary_frame(alpha), self._title, null, self._is_ratio, alpha, ax)

    def _sections(self) -> Iterator[Section]:
        table = self.summary_frame().rename(columns={"lower": "2.5%", "upper": "97.5%"})
        table = table.rename(columns={"se": "se of log"}) if self._is_ratio else table
        yield Section(self._title, table=table if self._has_null else table.drop(columns="p"))
