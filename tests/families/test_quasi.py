"""Derived families, from the fit to the file."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import edfsemi
from edfsemi import EdfsemiError, Family, Support, families
from edfsemi.families import NegativeBinomial, Quasi
from edfsemi.families.registry import fitting_link
from tests.support import assert_same, clinic, no_warnings, quick, quietly

COUNTS = Support(low=0, closed=True)
DATA = clinic(300)
pytestmark = pytest.mark.filterwarnings("ignore::edfsemi.RemainderWarning")


def overdispersed(alpha=0.5, **options):
    return Quasi(lambda mu: mu + alpha * mu**2, support=COUNTS, default_link="log", **options)


@dataclass(frozen=True)
class FromCumulant(Family):
    alpha: float = 0.5
    name, support, default_link, dispersion = "from_cumulant", COUNTS, "log", 1.0

    def cumulant(self, theta):
        return -np.log(1 - np.exp(theta)) / self.alpha


@pytest.mark.parametrize("model", ["glm", "spline", "boost", "auto", "net"])
def test_one_function_gives_the_closed_forms_estimates(model):
    learner = edfsemi.Net(epochs=3) if model == "net" else model
    models = {"outcome_model": learner, "treatment_model": learner if model == "net" else "glm", "folds": 2}
    with quietly():
        closed, *derived = (
            quick(DATA, family=family, link="canonical", **models)
            for family in (NegativeBinomial(0.5), overdispersed(), FromCumulant())
        )
    for fit in derived:
        for method in ["onestep", "tmle"] + ["treg"] * (model == "net"):
            assert_same(fit, closed, rtol=1e-5, method=method, scale="link")


def test_exposure_and_trials_work_as_with_the_closed_forms():
    rates = {"exposure": "z"}
    assert_same(quick(DATA, family=overdispersed(), **rates), quick(DATA, family=NegativeBinomial(0.5), **rates), 1e-5)
    data, shares = DATA.assign(n=DATA["y"] + 3), Quasi(lambda mu: mu * (1 - mu), Support(0, 1, closed=True))
    assert_same(quick(data, family=shares, trials="n"), quick(data, family="quasibinomial", trials="n"), 1e-6)


def test_a_lambda_reaches_worker_processes():
    options = {"family": overdispersed(), "link": "canonical", "outcome_model": "spline", "folds": 2}
    assert_same(quick(DATA, n_jobs=2, **options), quick(DATA, **options), scale="link")


def test_load_takes_the_same_family_and_no_other(tmp_path):
    path, fit = tmp_path / "fit", quick(DATA, family=overdispersed(), link="canonical")
    fit.save(path)
    assert_same(edfsemi.load(path, family=overdispersed()), fit, scale="link", method="tmle")
    for given, message in [
        (None, r"load\(path, family=...\)"),
        (overdispersed(0.6), "variance at a mean of 1 was 1.5, and this one's is 1.6"),
        (overdispersed(dispersion=1), "dispersion was None"),
        (Quasi(lambda mu: mu + 0.5 * mu**2, Support(low=0)), r"support was \[0, inf\)"),
    ]:
        with pytest.raises(EdfsemiError, match=message):
            edfsemi.load(path, family=given)
    quick(DATA, family=FromCumulant(0.2)).save(path)
    assert edfsemi.load(path, family=FromCumulant()).family == FromCumulant(0.2)


def test_studies_can_tell_two_lambdas_apart():
    assert repr(overdispersed(0.5)) == repr(overdispersed(0.5)) != repr(overdispersed(0.6))


@pytest.mark.parametrize("link", ["log", "identity", "canonical"])
def test_the_glm_fits_on_a_link_that_reaches_just_the_range(link):
    rng = np.random.default_rng(0)
    x, a = rng.normal(size=3000), rng.binomial(1, 0.5, 3000)
    data = pd.DataFrame({"x": x, "a": a, "y": rng.geometric(expit(1 - 0.4 * a - x))})
    geometric = Quasi(lambda mu: mu * (mu - 1), Support(low=1, closed=True), link)
    with no_warnings():
        fit = quick(data, "y ~ a + x", family=geometric, folds=1)
    # y - 1 is negative binomial, and its log-linear model is the true one.
    peer = sm.GLM.from_formula("I(y - 1) ~ a + x", data, family=sm.families.NegativeBinomial(alpha=1)).fit()
    wanted = [1 + peer.predict(data.assign(a=level)).mean() for level in (0, 1)]
    np.testing.assert_allclose(fit.means(method="plugin", scale="response").params, wanted, rtol=1e-6)


@pytest.mark.parametrize(
    ("variance", "support", "default", "fitted"),
    [
        (lambda mu: mu * (1 - mu), Support(0, 1), "probit", "probit"),
        (lambda mu: mu * (1 - mu), Support(0, 1), "cloglog", "cloglog"),
        (lambda mu: mu * (1 - mu), Support(0, 1), "log", "logit"),
        (lambda mu: (mu * (1 - mu)) ** 2, Support(0, 1), "canonical", "canonical"),
        (lambda mu: mu, COUNTS, "sqrt", "log"),
        (lambda mu: mu**2, COUNTS, "inverse", "log"),
        (lambda mu: mu**1.05, COUNTS, "canonical", "log"),
        (lambda mu: 1 + mu**2, Support(), "canonical", "identity"),
        (lambda mu: 1, Support(), "log", "identity"),
    ],
)
def test_the_default_link_is_kept_only_if_it_is_onto(variance, support, default, fitted):
    assert fitting_link(Quasi(variance, support, default)).name == fitted


@pytest.mark.parametrize(
    "family",
    [
        Quasi(lambda mu: 1 + mu**2),
        Quasi(lambda mu: (5 - mu) ** 2, Support(high=5)),
        Quasi(lambda mu: mu * (100 - mu), Support(0, 100, closed=True)),
        Quasi(lambda mu: (mu * (1 - mu)) ** 2, Support(0, 1, closed=True)),
        "zero_truncated_poisson",
        "fractional",
        "quasipoisson",
    ],
    ids=str,
)
def test_every_kind_of_support_meets_the_contract_and_finds_the_truth(family):
    edfsemi.check_family(family)
    design = edfsemi.simulate.linear(family)
    fit = quick(design.sample(3000), design.formula, family=family)
    for method in ("onestep", "tmle"):
        means = fit.means(scale="link", method=method)
        assert np.all(np.abs(means.params - design.truth([0, 1])) < 3.5 * means.bse)


def test_a_free_dispersion_changes_no_estimate_and_gives_no_bound():
    free, fixed = (quick(DATA, family=name) for name in ("quasipoisson", "poisson"))
    np.testing.assert_allclose(free.effect().params, fixed.effect().params)
    assert free.family.dispersion is None is families.get_family("quasibinomial").dispersion
