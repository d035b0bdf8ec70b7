"""Which form of TMLE is steadier under small propensities: their inverse as a weight, or as a covariate?

    python -m benchmarks.tmle_forms

The propensity is exact and unclipped, and falls to 0.001. The outcome model is a little wrong, so that there
is something to target. The estimand is the treated level's mean.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.tables import markdown, percent
from edfsemi.families import get_family, get_link
from edfsemi.semiparametric import Tables, confidence_limits, covariance, one_step, tmle

N, RUNS = 2000, 300


def cell(name: str, scale: str) -> list[dict[str, str]]:
    family, rng = get_family(name), np.random.default_rng(2026)
    own = get_link(None, family)
    link = own if scale == "link" else get_link("identity")
    truth = link(own.inverse(0.2 + np.linspace(-1, 1, 100_001))).mean()
    results = []
    for _ in range(RUNS):
        x = rng.uniform(-1, 1, N)
        p, eta = expit(-2.5 + 4.4 * x), 0.2 + x
        a = rng.binomial(1, p)
        y = family.sample(own.inverse(eta), rng)
        mu = own.inverse(np.column_stack([eta, 0.85 * eta + 0.1]))
        tables = Tables.for_levels(y, a, mu, np.column_stack([1 - p, p]))
        solutions = {form: tmle(tables, link, family, form=form) for form in ("weight", "covariate")}
        for form, solution in (solutions | {"one-step": one_step(tables, link)}).items():
            lower, upper = confidence_limits(solution.estimate, covariance(solution.influence))[1]
            results.append({"form": form, "error": abs(solution.estimate[1] - truth), "covered": lower < truth < upper})
    return [
        {
            "family": name,
            "scale": scale,
            "form": str(form),
            "RMSE": f"{np.sqrt((runs['error'] ** 2).mean()):.3g}",
            "worst error": f"{runs['error'].max():.3g}",
            "coverage": percent(runs["covered"].mean()),
        }
        for form, runs in pd.DataFrame(results).groupby("form", sort=False)
    ]


if __name__ == "__main__":
    cells = product(["bernoulli", "poisson", "gamma"], ["link", "response"])
    print(markdown(pd.DataFrame([row for family, scale in cells for row in cell(family, scale)])))
