"""Several estimates in one table or one forest plot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from edfsemi._docstrings import documented
from edfsemi._docstrings.arguments import REPORTS
from edfsemi.errors import EdfsemiError
from edfsemi.results.estimate import Estimate, Named, Tabulated
from edfsemi.results.words import label_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented(REPORTS)
@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Tabulated):
    """Estimates side by side. `edfsemi.compare` returns one."""

    _estimates: tuple[Named, ...]

    def plot(self, ax: "Axes | None" = None, *, alpha: float = 0.05) -> "Axes":
        """Draw one forest plot of all the estimates. Ratios and differences cannot share one.

        Returns
        -------
        matplotlib Axes
        """
        from edfsemi.results.report.forest import forest

        return forest(self._estimates, alpha, ax)

    def _named(self) -> Sequence[Named]:
        return self._estimates


def compare(estimates: Mapping[Any, Estimate] | Sequence[Estimate]) -> Comparison:
    """Put several estimates, from one fit or from many, in one table or one forest plot.

    Parameters
    ----------
    estimates : dict or list of Estimate
        A dict's keys label them. In a list, each is labelled by what sets its title apart, such as its method.

    Returns
    -------
    Comparison
        Print it, ``plot()`` it, or write it with ``to_latex()``, ``to_markdown()`` or ``to_html()``.

    Examples
    --------
    >>> import edfsemi
    >>> design = edfsemi.simulate.linear("poisson")
    >>> fit = edfsemi.fit(design.formula, design.sample(500), "a", "poisson")
    >>> both = edfsemi.compare([fit.effect(scale="ratio", method=method) for method in ("onestep", "tmle")])
    >>> list(both.summary().to_frame().index)
    ['One-step', 'TMLE']
    """
    named: list[Named] = []
    if isinstance(estimates, Mapping):
        named = [(label_text(name), estimate) for name, estimate in estimates.items()]
    elif isinstance(estimates, Sequence):
        named = [(None, estimate) for estimate in estimates]
    if not named or not all(isinstance(estimate, Estimate) for _, estimate in named):
        raise EdfsemiError('compare takes a dict or a list of estimates, as in compare({"All": fit.effect(), ...}).')
    return Comparison(tuple(named))
