"""Several estimates in one table or one forest plot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from edfsemi.errors import EdfsemiError
from edfsemi.results.inference import Inference
from edfsemi.results.report.digits import label_text
from edfsemi.results.report.estimates import Named, estimates_table
from edfsemi.results.report.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Tabulated:
    """The tables of one estimate or of several."""

    def _named(self) -> Sequence[Named]:
        raise NotImplementedError

    def summary(self, alpha: float = 0.05, simultaneous: bool = False, *, digits: int | None = None) -> Table:
        """A table with cells such as "0.99 (0.79, 1.23)". Subgroups show their rows and a test that they are equal.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        simultaneous : bool
            Give intervals that cover all of an estimate's parameters at once.
        digits : int, optional
            The number of decimals. By default it follows the intervals' width.
        """
        return estimates_table(self._named(), alpha, simultaneous, digits)

    def to_latex(self, alpha: float = 0.05, simultaneous: bool = False, *, digits: int | None = None) -> str:
        """The table of `summary` in LaTeX. It needs the package ``booktabs``, and ``graphicx`` if it is wide."""
        return self.summary(alpha, simultaneous, digits=digits).to_latex()

    def to_markdown(self, alpha: float = 0.05, simultaneous: bool = False, *, digits: int | None = None) -> str:
        """The table of `summary` in Markdown."""
        return self.summary(alpha, simultaneous, digits=digits).to_markdown()

    def to_html(self, alpha: float = 0.05, simultaneous: bool = False, *, digits: int | None = None) -> str:
        """The table of `summary` in HTML, which a word processor can paste."""
        return self.summary(alpha, simultaneous, digits=digits).to_html()

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.to_html()


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Tabulated):
    """Estimates side by side. `edfsemi.compare` returns one."""

    _estimates: tuple[Named, ...]

    def plot(self, ax: "Axes | None" = None, *, alpha: float = 0.05) -> "Axes":
        """Draw one forest plot of all the estimates, and return its axes. Ratios and differences cannot share one."""
        from edfsemi.results.report.forest import forest

        return forest(self._estimates, alpha, ax)

    def _named(self) -> Sequence[Named]:
        return self._estimates


def compare(estimates: Mapping[Any, Inference] | Sequence[Inference]) -> Comparison:
    """Put several estimates, from one fit or from many, in one table or one forest plot.

    Parameters
    ----------
    estimates : dict or list of Estimate
        A dict's keys label them. In a list, each is labelled by what sets its title apart, such as its method.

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
    if not named or not all(isinstance(estimate, Inference) for _, estimate in named):
        raise EdfsemiError('compare takes a dict or a list of estimates, as in compare({"All": fit.effect(), ...}).')
    return Comparison(tuple(named))
