"""The tables' rows that edfsemi computes. Each function gives the errors of the rows that share a fit."""

import warnings

import numpy as np

import edfsemi
from benchmarks.paper.baselines import dina
from benchmarks.paper.replication import Replication
from edfsemi.nuisance.protocols import Model
from edfsemi.semiparametric import Tables, plug_in


def targeted(run: Replication, net: edfsemi.Net) -> dict[str, float]:
    """The paper's estimator, and the same network's means before they are fluctuated."""
    mu, _, mu_star = net.fit_jointly(run.outcome, run.treatment, run.target)
    return {
        "targeted": run.error(run.average(mu_star.predict)),
        "unfluctuated": run.error(run.average(mu.predict)),
    }


def untargeted(run: Replication, net: edfsemi.Net) -> dict[str, float]:
    """The network with ``beta=0``: its plug-in estimate, and the estimators that build on its two models."""
    mu, pi, _ = net.fit_jointly(run.outcome, run.treatment, run.target)
    plain = run.average(mu.predict)
    errors = {"untargeted": run.error(plain), "dr": run.error(plain + _correction(run, mu, pi))}
    return errors if run.is_dose else errors | {"dina": dina(run, mu, pi)}


def default(run: Replication) -> dict[str, float | None]:
    """``edfsemi.fit`` as a user calls it, which cross-fits on every row. A refusal to answer is None."""
    design, x = run.design, run.data[run.design.columns].to_numpy()
    at, order = np.unique(run.scored_at, return_inverse=True)

    def error(method: str) -> float | None:
        try:
            curve = fit.means(at if run.is_dose else None, method=method)
        except edfsemi.EdfsemiError:  # an arm without events, or separation
            return None
        return run.error_of_values(curve.params.to_numpy()[order], x)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", edfsemi.EdfsemiWarning)  # nearly all of these designs lack overlap
        options = {"dose_range": run.span if run.is_dose else None, "random_state": run.seed}
        fit = edfsemi.fit(design.formula, run.data, "a", design.family, progress=False, **options)
        return {method: error(method) for method in ("onestep", "tmle")}


def _correction(run: Replication, mu: Model, pi: Model) -> np.ndarray:
    """The mean influence value on the rows that the fluctuation also sees, to compare like with like."""
    rows, nodes, floor = run.outcome.rows, run.basis.nodes, run.target.floor
    tables = Tables.for_dose(
        run.basis,
        run.outcome.likelihood.y,
        rows.a(),
        mu.predict(rows, nodes),
        np.maximum(pi.predict(rows, nodes), floor),
        mu.predict(rows, None),
        np.maximum(pi.predict(rows, None), floor),
    )
    return plug_in(tables, run.link).score
