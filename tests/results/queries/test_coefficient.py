"""The coefficient against statsmodels' GLMs, where those are right, and against its definition where they are not."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit

import edfsemi
from edfsemi import DataWarning, EdfsemiError
from tests.support import clinic, no_warnings, quick, quietly

DATA = clinic(4000)
RNG = np.random.default_rng(1)
DATA["years"] = np.exp(0.5 * DATA["a"] + 0.5 * DATA["x"]) * RNG.gamma(4, 0.25, len(DATA))
DATA["falls"] = RNG.poisson(DATA["years"] * np.exp(0.4 * DATA["a"] - 0.3 * DATA["x"]))
DATA["tries"] = 1 + RNG.poisson(np.exp(1 + 0.7 * DATA["x"]))
DATA["hits"] = RNG.binomial(DATA["tries"], expit(0.4 * DATA["a"] - 0.5 * DATA["x"]))
POISSON, GAMMA = sm.families.Poisson(), sm.families.Gamma(sm.families.links.Log())


def assert_like(estimate, model, names):
    peer = model.fit(cov_type="HC0")
    np.testing.assert_allclose((estimate.params - peer.params[names].to_numpy()) / estimate.bse, 0, atol=0.3)
    np.testing.assert_allclose(estimate.bse, peer.bse[names], rtol=0.06)


@pytest.mark.parametrize(
    ("outcome", "family", "peer"),
    [("y", "poisson", POISSON), ("event", "bernoulli", sm.families.Binomial()), ("cost", "gamma", GAMMA)],
)
@pytest.mark.parametrize(
    ("treatment", "names"), [("a", ["a"]), ("dose", ["dose"]), ("arm", ["arm[T.none]", "arm[T.rest]"])]
)
@pytest.mark.filterwarnings("ignore:The reference is")
def test_it_is_a_right_glms_coefficient_and_as_precise(outcome, family, peer, treatment, names):
    formula = f"{outcome} ~ a + dose + x + z" + " + arm" * (treatment == "arm")
    assert_like(quick(DATA, formula, treatment, family).coefficient(), smf.glm(formula, DATA, family=peer), names)


def test_rows_count_by_their_exposure_and_their_trials():
    rates = quick(DATA, "falls ~ a + x", exposure="years").coefficient()
    assert_like(rates, smf.glm("falls ~ a + x", DATA, family=POISSON, exposure=DATA["years"]), ["a"])
    odds = quick(DATA, "hits ~ a + x", family="binomial", trials="tries").coefficient()
    assert_like(odds, smf.glm("hits + I(tries - hits) ~ a + x", DATA, family=sm.families.Binomial()), ["a"])


def test_subgroups_and_references():
    fit = quick(DATA, "y ~ a * region + dose + x + z")
    peer = smf.glm("y ~ region / (a + dose + x + z)", DATA, family=POISSON)
    assert_like(fit.coefficient(by="region"), peer, [f"region[{name}]:a" for name in ("east", "north", "west")])
    np.testing.assert_allclose(fit.coefficient(reference=1).params, -fit.coefficient().params)
    with pytest.raises(EdfsemiError, match="no reference"):
        quick(DATA, "y ~ dose + x", "dose").coefficient(reference=10)


def test_it_holds_where_the_glm_is_confounded():
    rng = np.random.default_rng(2)
    data = clinic(3000).assign(a=lambda d: rng.binomial(1, expit(np.cos(2 * d.x))))
    data["y"] = rng.poisson(np.exp(0.3 * data["a"] + np.cos(2 * data["x"])))
    low, high = quick(data, outcome_model="spline", treatment_model="spline").coefficient().conf_int().iloc[0]
    assert low < 0.3 < high < smf.glm("y ~ a + x + z", data, family=POISSON).fit().conf_int().loc["a", 0]


def test_rows_near_an_edge_are_named_as_the_cause_of_a_wide_link_scale():
    rng = np.random.default_rng(3)
    data = clinic(3000).assign(y=lambda d: rng.poisson(np.exp(0.3 * d.a + np.where(d.z < 1.4, -3.5, 1))))
    fit = quick(data.assign(young=data["z"] < 1.4), "y ~ a + x + young")
    with pytest.warns(DataWarning, match=r"is near 0 carry the link-scale estimate.*coefficient\(\)"):
        effect = fit.effect()
    with no_warnings():
        assert fit.coefficient().bse.iloc[0] < effect.bse.iloc[0] / 2
        fit.effect(scale="ratio")
        quick(DATA).effect()


def test_rows_near_an_edge_are_found_in_either_arm_of_many_alternating_rows():
    data = clinic(30_000).assign(a=np.arange(30_000) % 2, young=lambda d: d.z < 1.4)
    data["y"] = np.random.default_rng(3).poisson(np.exp(np.where(data["young"] & (data["a"] == 1), -4, 1)))
    with pytest.warns(DataWarning, match="is near 0 carry the link-scale estimate"):
        quick(data, "y ~ a * young + x").effect()


def test_large_means_are_named_where_they_tell_least():
    data = clinic(500).assign(y=lambda d: np.random.default_rng(0).wald(np.exp(1.3 * d.x), 30))
    with pytest.warns(DataWarning, match="predicted mean is large carry"):
        quick(data, family="inverse_gaussian").effect()


def test_limits_allow_for_what_two_glms_of_many_terms_share():
    """Each adds 14 parts in 160 to the variance. With a known propensity, the folds share nothing."""
    rng, names, factors = np.random.default_rng(4), [f"x{k}" for k in range(12)], []
    for _ in range(10):
        data = pd.DataFrame(rng.normal(size=(200, 12)), columns=names).assign(
            a=np.arange(200) % 2, y=rng.poisson(3, 200)
        )
        for model in ("glm", edfsemi.Known(0.5)):
            found = quick(data, f"y ~ a + {' + '.join(names)}", treatment_model=model).coefficient().wald()
            factors.append((np.ptp(found.conf_int().to_numpy()) / (2 * 1.959964 * found.bse.iloc[0])) ** 2)
    assert np.mean(factors[::2]) == pytest.approx(1 + 28 / 188, abs=0.03)
    np.testing.assert_allclose(factors[1::2], 1, rtol=1e-6)


def test_the_summary_shows_it():
    fit = quick(DATA)
    assert f"Coefficient, as in a GLM: conditional log ratio of means {fit.coefficient().params.iloc[0]:.3f}" in str(
        fit
    )


def test_a_saved_fit_gives_it_again(tmp_path):
    fit = quick(DATA, "falls ~ a + dose + x", "dose", exposure="years")
    fit.save(tmp_path / "fit")
    opened = edfsemi.load(tmp_path / "fit")
    with quietly():
        for ask in (edfsemi.Fit.coefficient, edfsemi.Fit.trend):
            assert ask(opened).summary_frame().equals(ask(fit).summary_frame())
