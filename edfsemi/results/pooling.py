"""Combine the estimates from multiple imputations."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.results.estimate import Estimate
from edfsemi.results.inference import Uncertainty
from edfsemi.semiparametric.imputation import barnard_rubin, rubin


@dataclass(frozen=True, eq=False)
class _Imputed(Uncertainty):
    """The uncertainty of pooled estimates, which are their own coefficients."""

    estimates: tuple[Estimate, ...] = ()
    between: Array | None = None

    def influence_values(self, jacobian: Array) -> Array:
        raise EdfsemiError("Pooled estimates have no influence values: much of their variance is between imputations.")

    def freedom(self, jacobian: Array, *, jointly: bool = False) -> Array:
        def variances(cov: Array | None) -> Array:
            each = np.sum(jacobian @ cov * jacobian, axis=1)
            return each.mean(keepdims=True) if jointly else each

        inverse = [1 / e._uncertainty.freedom(jacobian @ e._jacobian, jointly=jointly) for e in self.estimates]
        missing = variances(self.between) / np.maximum(variances(self.cov), 1e-300)
        tested = len(jacobian) if jointly else 1
        with np.errstate(divide="ignore"):
            found = barnard_rubin(missing, tested * (len(self.estimates) - 1), 1 / np.mean(inverse, axis=0))
        return found + tested - 1  # which Hotelling's test takes off again


def pool(estimates: Iterable[Estimate]) -> Estimate:
    """Combine the answers to one question from several imputed data sets, by Rubin's rules.

    Ratios are pooled on the log scale. The degrees of freedom are Barnard and Rubin's, for small samples.

    Parameters
    ----------
    estimates : iterable of Estimate
        Two or more, with the same parameters. For a dose, ask each fit about the same doses.

    Examples
    --------
    >>> import edfsemi
    >>> design, models = edfsemi.simulate.linear("poisson"), {"outcome_model": "glm", "treatment_model": "glm"}
    >>> data = design.sample(500)
    >>> imputed = [data.assign(x3=design.sample(500, seed)["x3"].where(data.index < 50, data["x3"])) for seed in (1, 2)]
    >>> fits = [edfsemi.fit(design.formula, each, "a", "poisson", **models) for each in imputed]
    >>> list(pool(fit.effect(scale="ratio") for fit in fits).params.index)
    ['1 vs 0']
    """
    given = tuple(estimates) if isinstance(estimates, Iterable) else ()
    if len(given) < 2 or not all(isinstance(each, Estimate) for each in given):
        raise EdfsemiError("pool takes two or more estimates, such as [fit.effect() for fit in fits].")
    first = given[0]
    for other in given[1:]:
        if not other._index.equals(first._index):
            raise EdfsemiError(
                f"The estimates have different parameters, such as {list(first._index[:3])} and "
                f"{list(other._index[:3])}. Ask each fit about the same levels, doses and subgroups."
            )
        if (other._title, other._is_ratio) != (first._title, first._is_ratio):
            raise EdfsemiError(f"The estimates answer different questions: {first._title!r} and {other._title!r}.")

    values, within, between = rubin([each._values for each in given], [each.cov_params().to_numpy() for each in given])
    uncertainty = _Imputed([], [], within + between, 0 * within, np.inf, first._uncertainty.rows, None, given, between)
    return replace(
        first,
        _values=values,
        _jacobian=np.eye(len(values)),
        _uncertainty=uncertainty,
        _title=f"{first._title}, pooled over {len(given)} imputations",
    )
