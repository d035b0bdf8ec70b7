"""Combine estimates from several fits."""

from collections.abc import Iterable
from dataclasses import replace

from edfsemi.errors import EdfsemiError
from edfsemi.results.estimate import Estimate
from edfsemi.semiparametric.imputation import rubin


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
    index, description = given[0].params.index, given[0].description
    for other in given[1:]:
        if not other.params.index.equals(index):
            raise EdfsemiError(
                f"The estimates have different parameters, such as {list(index[:3])} and "
                f"{list(other.params.index[:3])}. Ask each fit about the same levels, doses and subgroups."
            )
        if (title := other.description.title) != description.title:
            raise EdfsemiError(f"The estimates answer different questions: {description.title!r} and {title!r}.")
    pooled = replace(description, remarks=(*description.remarks, f"pooled over {len(given)} imputations"))
    return Estimate(rubin([each.inference for each in given]), index, pooled, given[0].warnings)
