"""The parts of a summary that differ for a randomised trial."""

from collections.abc import Iterator

import numpy as np

from edfsemi.results.diagnostics.overview import Overview, TrialOverview
from edfsemi.results.report.digits import p_value
from edfsemi.results.report.estimates import cells, decimals_of
from edfsemi.results.report.table import Row, Table
from edfsemi.results.words import capital, label_text

_NOTICEABLE = 0.005


def crude_and_adjusted(found: Overview, trial: TrialOverview) -> Table:
    """A row for each scale, or under each scale a row for each arm against the reference."""
    rows, labels = [], list(map(label_text, next(iter(found.effects.values())).params.index))
    for name, effect in found.effects.items():
        digits = max(decimals_of([effect])[0])
        crude = cells(trial.crude[name], digits=digits) if name in trial.crude else [""] * len(labels)
        lines = list(zip(crude, cells(effect, digits=digits), map(p_value, effect.pvalues)))
        if len(labels) == 1:
            rows.append(Row(capital(name), lines[0]))
        else:
            rows += [Row(capital(name)), *(Row(label, line, 1) for label, line in zip(labels, lines))]
    stub = f"{labels[0]} ({found.estimator.name})" if len(labels) == 1 else capital(found.estimator.name)
    return Table("", stub, ("Crude (95% CI)", "Adjusted (95% CI)", "p"), tuple(rows))


def precision(found: Overview, trial: TrialOverview) -> Iterator[str]:
    """What the covariates and the strata did for the variance of the first scale's comparisons."""
    name = next(iter(found.effects), "")
    if name not in trial.crude:
        return
    adjusted, crude = (each[name].inference.judged_se for each in (found.effects, trial.crude))
    ratios = (adjusted / np.maximum(crude, 1e-150)) ** 2
    ratio = float(np.mean(ratios))
    if ratio < 1 - _NOTICEABLE:
        worth = f", as {1 / ratio - 1:.0%} more participants would have" if ratio > 0.01 else ""
        change = f"cut the variance by {1 - ratio:.0%}{worth}"
    else:
        change = f"raised the variance by {ratio - 1:.0%}" if ratio > 1 + _NOTICEABLE else "gained nothing"
    strata = f" The strata had already cut it by {1 - trial.design_effect:.0%}."
    yield f"Precision: adjusting {change}.{strata * (trial.design_effect < 1 - _NOTICEABLE)}"
    if trial.adjustment < 1 - _NOTICEABLE and len(found.balance):
        yield f"Shrinkage: {trial.adjustment:.0%} of the outcome model's adjustment was kept, for the least variance."
