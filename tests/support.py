"""Data and shorthands that several test modules share."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
from scipy.special import expit

import edfsemi
from edfsemi.data.sample import make_sample

FAMILIES = ["gaussian", "bernoulli", "binomial", "poisson", "gamma", "inverse_gaussian", "negative_binomial", "tweedie"]
GLMS = {"outcome_model": "glm", "treatment_model": "glm"}


def clinic(n=400, seed=0):
    """A confounded frame with a treatment and an outcome of each kind."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=n), rng.uniform(1, 3, n)
    a = rng.binomial(1, expit(0.5 * x))
    dose = 10 + x + 2.5 * rng.normal(size=n)
    eta = 0.4 * a + 0.3 * x + 0.2 * (z - 2) + 0.1 * (dose - 10)
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "region": rng.choice(["east", "north", "west"], n),
            "a": a,
            "arm": np.array(["drug", "none", "rest"])[(x + 4 * rng.normal(size=n) > [[-1.8], [1.8]]).sum(axis=0)],
            "dose": dose,
            "y": rng.poisson(np.exp(0.7 + eta)),
            "event": rng.binomial(1, expit(eta)),
            "cost": rng.gamma(2, np.exp(eta)),
        }
    )


def quick(data, formula="y ~ a + x + z", treatment="a", family="poisson", **options):
    """A fit with GLMs, which takes milliseconds."""
    return edfsemi.fit(formula, data, treatment, family, **GLMS | options)


def sampled(data, formula, treatment="a", caller=None, **options):
    """The checked sample, with no model fitted."""
    family = edfsemi.families.Poisson() if "design_columns" in options else edfsemi.families.Gaussian()
    return make_sample(formula, data, treatment, family, caller=caller or {}, **options)


def said(*arguments, **options):
    """The warnings about a formula and its data, as one text."""
    return " ".join(map(str, sampled(*arguments, **options).notes))


def exact(design):
    return {"outcome_model": edfsemi.Known(design.true_mean), "treatment_model": edfsemi.Known(design.true_propensity)}


def numbers(estimate):
    return np.concatenate([estimate.params, estimate.bse])


def assert_same(first, second, rtol=1e-8, **query):
    """Two fits give the same means and standard errors."""
    with quietly():
        np.testing.assert_allclose(numbers(first.means(**query)), numbers(second.means(**query)), rtol=rtol)


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", edfsemi.EdfsemiWarning)
        yield


@contextmanager
def no_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", edfsemi.EdfsemiWarning)
        yield


def followed(n=400, seed=0):
    """The clinic's rows with a time to an event: status 1 is the event, 2 a competing one, and 0 censoring."""
    data, rng = clinic(n, seed), np.random.default_rng([seed, 1])
    rates = np.exp([0.4 * data["x"] - 0.7, 0.5 * data["x"] - 0.4 * data["a"], 0.3 * data["z"] - 1.6])
    times = 10 * rng.exponential(size=(3, n)) / rates
    return data.assign(time=times.min(axis=0), status=times.argmin(axis=0), died=times.argmin(axis=0) > 0)


def cox(data, formula="Surv(time, status) ~ a + x + z", treatment="a", **options):
    """A survival fit with Cox's models, which takes milliseconds."""
    models = dict.fromkeys(["hazard_model", "censoring_model", "treatment_model"], "glm")
    return edfsemi.fit_survival(formula, data, treatment, **models | options)
