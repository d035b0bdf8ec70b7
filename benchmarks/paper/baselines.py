"""The methods that the paper compares itself with, all scored on the family's link scale."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from benchmarks.paper.replication import Predict, Replication
from edfsemi import Net
from edfsemi.data.rows import Rows
from edfsemi.families import Family, Gaussian, get_link
from edfsemi.nuisance.protocols import Model, at_each

_MARGINS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3)  # as shares of the way from an edge to the average outcome
_RIDGES = (0.001, 0.01, 0.1, 1.0, 10.0)


def squared_error_network(run: Replication, net: Net) -> dict[str, float]:
    """Dragonnet, or VCNet for a dose: squared error in the outcome's loss and in the targeted term."""
    return {"squared": _gaussian_targeting(run, net, Gaussian())}


def adapted_network(run: Replication, net: Net) -> dict[str, float]:
    """Their "adapt" variants: the family's likelihood for the outcome, squared error in the targeted term."""
    return {"adapt": _gaussian_targeting(run, net, run.design.family)}


def _gaussian_targeting(run: Replication, net: Net, family: Family) -> float:
    """Our own layers and training, so that only the losses differ. Here ``mu* = mu + epsilon / pi``."""
    from edfsemi.learners.nets.learner import fit_jointly

    outcome = run.outcome.towards(family, run.outcome.likelihood.y)
    target = replace(run.target, link=get_link("identity"))
    _, _, mu_star = fit_jointly(net, outcome, run.treatment, target, Gaussian())
    return run.error(run.average(_within_range(run, mu_star.predict)))


def causal_forest(run: Replication, trees: int = 100) -> dict[str, float]:
    """EconML's forest on out-of-bag residuals, with ``mu(x, a) = E[Y|x] + tau(x)' (t(a) - E[t(A)|x])``.

    ``t(a)`` is the treatment. For a dose it is a cubic, where a forest would otherwise assume a line.
    """
    from econml.grf import CausalForest
    from sklearn.ensemble import RandomForestRegressor

    def powers(a: np.ndarray) -> np.ndarray:
        return np.polynomial.legendre.legvander(2 * a - 1, 3 if run.is_dose else 1)[:, 1:]

    training = run.outcome.take(~run.validation)
    x, y, t = training.rows.covariates, training.likelihood.y, powers(training.rows.a())
    options = {"min_samples_leaf": 5, "max_features": 0.5, "max_samples": 0.5, "oob_score": True}
    of_y, of_t = (
        RandomForestRegressor(trees // 2, random_state=run.seed, **options).fit(x, response.squeeze())
        for response in (y, t)
    )
    forest = CausalForest(trees, inference=False, random_state=run.seed, n_jobs=1)
    forest.fit(x, t - of_t.oob_prediction_.reshape(t.shape), y - of_y.oob_prediction_)

    def predict(rows: Rows, at: np.ndarray | None) -> np.ndarray:
        x = rows.covariates
        tau, usual, centre = forest.predict(x), of_t.predict(x).reshape(len(x), -1), of_y.predict(x)
        return at_each(lambda a: centre + (tau * (powers(rows.a(a)) - usual)).sum(axis=1), at)

    return {"forest": run.error(run.average(_within_range(run, predict)))}


def dina(run: Replication, mu: Model, pi: Model) -> float:
    """Gao and Hastie's learner of the difference in natural parameters, taken to be linear in the covariates.

    It is a GLM of ``Y`` on ``(A - w(x)) x`` with offset ``w theta_1 + (1 - w) theta_0``, where ``w`` is the
    propensity tilted by the two levels' variances. The slopes' ridge is chosen on the validation rows.
    """
    family, rows, y = run.design.family, run.outcome.rows, run.outcome.likelihood.y
    means = mu.predict(rows, run.basis.nodes)
    tilted = pi.predict(rows, run.basis.nodes) * family.variance(means)
    tilted /= tilted.sum(axis=1, keepdims=True)
    offset = (tilted * family.canonical(means)).sum(axis=1)
    centre, spread = rows.covariates.mean(axis=0), rows.covariates.std(axis=0)

    def terms(x: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(x)), (x - centre) / np.where(spread > 0, spread, 1)])

    design = (rows.a() - tilted[:, 1])[:, None] * terms(rows.covariates)

    def loss(beta: np.ndarray, used: np.ndarray, ridge: float) -> tuple[float, np.ndarray]:
        theta, slopes = np.minimum(offset[used] + design[used] @ beta, 50), np.r_[0, beta[1:]]
        value = np.mean(family.cumulant(theta) - y[used] * theta) + ridge * slopes @ slopes / 2
        return value, (family.mean(theta) - y[used]) @ design[used] / used.sum() + ridge * slopes

    start = np.zeros(design.shape[1])
    fits = [minimize(loss, start, (~run.validation, ridge), "L-BFGS-B", jac=True).x for ridge in _RIDGES]
    best = min(fits, key=lambda beta: loss(beta, run.validation, 0.0)[0])
    return run.error(np.array([0.0, np.mean(terms(run.test.covariates) @ best)]))


def _within_range(run: Replication, predict: Predict) -> Predict:
    """Means that the link can take: clipped at whichever margin gives the least validation deviance."""
    validation = run.outcome.take(run.validation)
    edges, average = np.array(run.design.family.mean_range), run.outcome.likelihood.average()
    observed = predict(validation.rows, None)
    choices = [(1 - margin) * edges + margin * average for margin in _MARGINS]
    limits = min(choices, key=lambda limits: validation.likelihood.deviance(observed.clip(*limits)).sum())
    return lambda rows, at: predict(rows, at).clip(*limits)
