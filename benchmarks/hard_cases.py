"""Coverage with real doses, rare events, small arms, far values and unequal clusters.

    python -m benchmarks.hard_cases [cell ...] [--runs N] [--jobs N]

It prints a table of ``docs/coverage.md``. Runs are saved as they end, and the same command resumes.
"""

from dataclasses import replace
from functools import cache, partial
from typing import Any

import causaldata
import numpy as np

import edfsemi
from benchmarks.cells import GLMS, Asked, Cell, report
from edfsemi import families, simulate
from edfsemi.simulate import Design, linear, nonlinear

DEFAULTS: dict[str, str] = {}


class LogNormal(families.Gamma):
    """Costs with a coefficient of variation of 1.8, and a skewness of 11."""

    def sample(self, mu: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return mu * rng.lognormal(-0.72, 1.2, len(mu))


def _means(fit: edfsemi.Fit, design: Design, scale: str, method: str) -> tuple[edfsemi.Estimate, np.ndarray]:
    means = fit.means(scale=scale, method=method)
    return means, design.truth(means.params.index, scale)


def _effect(fit: edfsemi.Fit, design: Design, scale: str) -> tuple[edfsemi.Estimate, np.ndarray]:
    before, after = design.truth([0, 1], "response")
    return fit.effect(scale=scale), after / before if scale == "ratio" else after - before


def _questions(fit: edfsemi.Fit, design: Design, method: str = "onestep") -> dict[str, Asked]:
    """For two levels, their difference and ratio; and otherwise the band of all the means, on each scale."""
    if len(fit.levels or ()) == 2:
        scales = ["difference", "ratio"] if design.family.mean_range[0] == 0 else ["difference"]
        return {scale: partial(_effect, fit, design, scale) for scale in scales}
    scales = ["response"] if fit.link.name == "identity" else ["response", "link"]
    return {f"{scale} band": partial(_means, fit, design, scale, method) for scale in scales}


def drawn(design: Design, n: int, models: dict[str, Any] = GLMS, method: str = "onestep", **more: Any) -> Cell:
    """Samples of a design, as it is."""

    def cell(rng: np.random.Generator) -> dict[str, Asked]:
        arguments = {"formula": design.formula, "treatment": "a", "family": design.family.name} | models | more
        return _questions(edfsemi.fit(data=design.sample(n, rng), **arguments), design, method)

    return cell


@cache
def _nhefs(dose: str) -> Design:
    data = causaldata.nhefs_complete.load_pandas().data
    covariates = ["age", "smokeyrs", "wt71", "sex", "race", "exercise"]
    return simulate.on_rows(data, dose, covariates, "bernoulli", typical=0.2)


def nhefs(dose: str, rng: np.random.Generator) -> dict[str, Asked]:
    """Real covariates and doses, with a simulated event."""
    design = _nhefs(dose)
    return _questions(edfsemi.fit(design.formula, design.sample(None, rng), "a", "bernoulli"), design)


def far_value(rng: np.random.Generator) -> dict[str, Asked]:
    """One row's covariate is mistyped as 50 standard deviations."""
    design = linear("poisson")
    data = design.sample(600, rng)
    data.loc[0, "x1"] = 50.0
    return _questions(edfsemi.fit(design.formula, data, "a", "poisson"), design)


def unequal_clusters(family: str, rng: np.random.Generator) -> dict[str, Asked]:
    """Thirty sites with log-normal sizes. Half are treated, and each scales its means by its own factor."""
    design = linear(family, typical=0.15 if family == "bernoulli" else 2.0)
    site = np.repeat(np.arange(30), 1 + rng.lognormal(3, 1.2, 30).astype(int))
    data, factors = design.sample(len(site), rng).assign(a=site % 2), rng.uniform(0.4, 1.6, 30)[site]
    data["y"] = design.family.sample(np.minimum(design.true_mean(data) * factors, design.family.mean_range[1]), rng)
    return _questions(edfsemi.fit(design.formula, data, "a", family, cluster=site, **GLMS), design)


def informative_trials(rng: np.random.Generator) -> dict[str, Asked]:
    """Units with many trials have higher chances, for a reason that is not among the covariates."""
    design = linear("binomial", typical=0.15)
    data, keen = design.sample(2000, rng), rng.random(2000) < 0.5
    trials = np.where(keen, 25, 2)
    data["y"] = rng.binomial(trials, np.minimum(design.true_mean(data) * np.where(keen, 1.4, 0.6), 1))
    fit = edfsemi.fit(design.formula, data, "a", "binomial", trials=trials, **GLMS)
    return {"link band": partial(_means, fit, design, "link", "onestep")}


def _only_the_dose_curved(treatment: str) -> Design:
    """The outcome's GLM is right in the covariates and wrong in the dose, so the weights must find the curve."""
    plain, wavy = linear("gaussian", treatment), nonlinear("gaussian", treatment)
    return replace(plain, mean=lambda x, a: plain.mean(x, a) + 3 * wavy.mean(0 * x, a))


CELLS: dict[str, Cell] = {
    "dose, 5% events": drawn(linear("bernoulli", "normal_dose", typical=0.05), 1500),
    "dose, rare counts": drawn(linear("poisson", "normal_dose", typical=0.1), 1000),
    "dose, log-normal costs": drawn(linear(LogNormal(), "normal_dose"), 1500),
    "dose, TMLE": drawn(linear("poisson", "normal_dose"), 1000, method="tmle"),
    "whole numbers, wrong curve": drawn(_only_the_dose_curved("whole_number_dose"), 3000),
    "twenty levels, events": drawn(
        linear("bernoulli", "twenty_levels", typical=0.25), 1200, formula="y ~ C(a) + x1 + x2 + x3 + x4 + x5"
    ),
    "1 in 250 treated, wrong outcome model": drawn(
        replace(linear("gaussian", "rare"), mean=nonlinear("gaussian").mean), 30_000
    ),
    "few events": drawn(linear("bernoulli", typical=0.025), 1000),
    "small study, log-normal costs": drawn(linear(LogNormal()), 200),
    "unequal clusters, counts": partial(unequal_clusters, "poisson"),
    "unequal clusters, events": partial(unequal_clusters, "bernoulli"),
    "informative trials": informative_trials,
    "one far value*": far_value,
    "long-tailed dose*": drawn(nonlinear("poisson", "long_tailed_dose"), 1000, DEFAULTS),
    "heaped dose, 8% events*": drawn(nonlinear("bernoulli", "heaped_dose", typical=0.08), 1000, DEFAULTS),
    "half the doses zero, costs*": drawn(nonlinear("gamma", "zero_inflated_dose"), 1000, DEFAULTS),
    "NHEFS cigarettes*": partial(nhefs, "smokeintensity"),
    "NHEFS change in cigarettes*": partial(nhefs, "smkintensity82_71"),
}


if __name__ == "__main__":
    report(__doc__, CELLS)
