"""Published values, DoubleML, samplics, and a slow version written from the formulas."""

import causaldata
import doubleml
import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from samplics import PopParam, TaylorEstimator
from samplics.datasets import load_nhanes2
from scipy import integrate
from scipy.interpolate import BSpline
from scipy.stats import norm
from sklearn.linear_model import LinearRegression, LogisticRegression

import edfsemi
from edfsemi import Known, Sieve
from tests.support import clinic, numbers, quick

L = (
    "sex + race + age + I(age**2) + C(education) + smokeintensity + I(smokeintensity**2) + smokeyrs"
    " + I(smokeyrs**2) + C(exercise) + C(active) + wt71 + I(wt71**2)"
)
DATA = clinic(600)


@pytest.mark.parametrize(
    ("formula", "family", "scale", "expected"),
    [
        ("wt82_71 ~ qsmk + qsmk:smokeintensity", "gaussian", "link", ("3.457284", "0.488651")),
        ("death ~ qsmk", "bernoulli", "difference", ("-0.000146839", "0.0208944")),
        ("death ~ qsmk", "bernoulli", "link", ("0.00302403", "0.312756")),
    ],
)
def test_nhefs_to_the_digits_given(formula, family, scale, expected):
    fit = quick(causaldata.nhefs_complete.load_pandas().data, f"{formula} + {L}", f"qsmk ~ {L}", family, folds=1)
    for found, text in zip(numbers(fit.effect(scale=scale)), expected):
        assert f"{found:.{len(text.partition('.')[2])}f}" == text


def peer_data(treatment):
    return doubleml.DoubleMLData(DATA.assign(arm=DATA["arm"].factorize(sort=True)[0]), "cost", treatment, ["x", "z"])


@pytest.mark.parametrize(("score", "population"), [("ATE", "all"), ("ATTE", "treated")])
def test_doubleml_irm_and_its_sensitivity_bounds(score, population):
    peer = doubleml.DoubleMLIRM(
        peer_data("a"), LinearRegression(), LogisticRegression(), score=score, draw_sample_splitting=False
    )
    folds = np.arange(600) % 3
    peer.set_sample_splitting([(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(3)]).fit()
    g0, g1, m = (peer.predictions[name].ravel() for name in ("ml_g0", "ml_g1", "ml_m"))
    options = {"formula": "cost ~ a + x + z", "family": "gaussian", "folds": folds}
    given = quick(DATA, outcome_model=Known(np.column_stack([g0, g1])), treatment_model=Known(m), **options)
    refitted = quick(
        DATA, outcome_model=edfsemi.PerLevel(LinearRegression()), treatment_model=LogisticRegression(), **options
    )
    for fit in (given, refitted):
        np.testing.assert_allclose(
            numbers(fit.effect(population=population)), [*peer.coef, *peer.se], atol=1e-8, rtol=0
        )

    theirs = peer.sensitivity_analysis(cf_y=0.05, cf_d=0.02, rho=0.8).sensitivity_params
    ours = given.sensitivity(population=population, outcome_share=0.05, treatment_share=0.02, correlation=0.8).bounds
    for side, other in [("lower", "upper"), ("upper", "lower")]:
        np.testing.assert_allclose(ours[side], theirs["theta"][side], atol=1e-8, rtol=0)
        # DoubleML 0.11 gives each bound the other's standard error: its scaled score is minus the influence
        # function. The next test holds ours to a numerical derivative.
        se = abs(ours[f"ci_{side}"] - ours[side]) / norm.ppf(0.95)
        np.testing.assert_allclose(se, theirs["se"][other], atol=1e-8, rtol=0)
    np.testing.assert_allclose(ours["robustness_value"], theirs["rv"], atol=1e-5)  # the tolerance of its search


def test_a_sensitivity_bounds_standard_error_is_that_of_its_numerical_derivative():
    data, h = DATA.iloc[:40], 1e-6
    models = {"outcome_model": Known(lambda rows: 2 + rows["a"]), "treatment_model": Known(0.45), "folds": 1}

    def bounds(weights):
        fit = quick(data, "cost ~ a", family="gamma", weights=weights, **models)
        return fit.sensitivity(outcome_share=0.2, treatment_share=0.2).bounds.iloc[0]

    centre = bounds(np.ones(40))
    slopes = np.array([(bounds(1 + h * row) - centre)[["lower", "upper"]] / h for row in np.eye(40)])
    reach = [centre["lower"] - centre["ci_lower"], centre["ci_upper"] - centre["upper"]]
    np.testing.assert_allclose(reach, norm.ppf(0.95) * np.linalg.norm(slopes, axis=0), rtol=1e-4)


def test_doubleml_apos():
    peer = doubleml.DoubleMLAPOS(peer_data("arm"), LinearRegression(), LogisticRegression(), [0, 1, 2]).fit()
    mu, pi = (
        np.column_stack([m.predictions[name].ravel() for m in peer.modellist]) for name in ("ml_g_d_lvl1", "ml_m")
    )
    fit = quick(DATA, "cost ~ arm + x + z", "arm", "gaussian", outcome_model=Known(mu), treatment_model=Known(pi))
    np.testing.assert_allclose(numbers(fit.means()), [*peer.coef, *peer.se], atol=1e-8, rtol=0)
    contrast = peer.causal_contrast(0)
    np.testing.assert_allclose(numbers(fit.effect()), [*contrast.thetas, *contrast.ses], atol=1e-8, rtol=0)


def test_a_dose_curve_against_a_slow_version_on_the_same_folds():
    formula, folds, (low, high) = "y ~ dose * x + I(dose**2) + z", np.arange(600) % 2, (7.0, 13.0)
    spline = BSpline([low] * 4 + [10.0] + [high] * 4, np.eye(5), 3, extrapolate=False)
    grid, phi = np.linspace(low, high, 61), np.empty((600, 5))
    gram = integrate.quad_vec(lambda a: np.outer(spline(a), spline(a)), low, high, points=[10])[0]
    nodes, weights = np.polynomial.legendre.leggauss(6)
    for fold in (0, 1):
        train, test = DATA[folds != fold], DATA[folds == fold]
        outcome, dose = (
            smf.glm(formula, train, family=sm.families.Poisson()).fit(tol=1e-13),
            smf.ols("dose ~ x + z", train).fit(),
        )
        mu, pi = outcome.predict(test), norm.pdf(test["dose"], dose.predict(test), np.sqrt(dose.scale))
        residual = (
            np.nan_to_num(spline(test["dose"])) * ((test["y"] / mu - 1) / np.maximum(pi, 0.01 / 6)).to_numpy()[:, None]
        )
        points = [(centre + 1.5 * node, 1.5 * weight) for centre in (8.5, 11.5) for node, weight in zip(nodes, weights)]
        phi[folds == fold] = residual + sum(
            w * np.outer(np.log(outcome.predict(test.assign(dose=a))), spline(a)) for a, w in points
        )

    fit = quick(DATA, formula, "dose", folds=folds, dose_range=(low, high), sieve=Sieve(3, 5))
    beta = phi @ np.linalg.inv(gram)
    for estimate, rows in [
        (fit.sieve_coefficients(subtract_remainder=False), np.eye(5)),
        (fit.means(grid, subtract_remainder=False), spline(grid)),
        (fit.slopes(grid, subtract_remainder=False), spline(grid, 1)),
    ]:
        values = beta @ rows.T
        np.testing.assert_allclose(
            numbers(estimate), [*values.mean(axis=0), *values.std(axis=0) / np.sqrt(600)], atol=1e-8
        )


@pytest.mark.parametrize("cluster", ["psuid", None])
def test_a_stratified_survey_against_samplics(cluster):
    """With no confounders, adjusted means are the survey's domain means."""
    data = load_nhanes2()["data"].dropna(subset="diabetes")
    design = {"weights": "finalwgt", "strata": "stratid", "cluster": cluster, "folds": 1}
    fit = quick(data, "highbp ~ diabetes * C(race)", "diabetes ~ C(race)", "bernoulli", **design)
    peer = TaylorEstimator(PopParam.mean)
    domain = (10 * data["race"] + data["diabetes"]).astype(int)
    peer.estimate(data["highbp"], data["finalwgt"], stratum=data["stratid"], psu=data.get(cluster), domain=domain)
    cells, means = sorted(peer.point_est), fit.means(scale="response", by="race")
    expected = [found[cell] for found in (peer.point_est, peer.stderror) for cell in cells]
    np.testing.assert_allclose(numbers(means), expected, rtol=1e-6)
    assert fit.effect().df <= (31 if cluster else len(data) - 31)


def test_tmle_and_lmtp_in_r():
    """Their figures are from tmle 2.1.1 and lmtp 1.5.3, by ``r_peers.R``."""

    def classical(treatment, n, **options):
        data = edfsemi.simulate.linear("bernoulli", treatment).sample(n)
        return quick(data, "y ~ a + x1 + x2 + x3 + x4 + x5", family="bernoulli", folds=1, **options)

    def check(found, estimate, se, distance, share):
        on = np.log if found.description.is_ratio else np.asarray
        assert abs(on(found.params.iloc[0]) - on(estimate)) < distance * se
        assert found.bse.iloc[0] == pytest.approx(se, rel=share)

    fit = classical("binary", 1000, clip=0)
    for options, *theirs in [
        ({"scale": "difference"}, 0.1896759, 0.03161609),
        ({"scale": "ratio"}, 1.604939, 0.08217616),
        ({"scale": "odds_ratio"}, 2.217723, 0.1360341),
        ({"scale": "difference", "population": "treated"}, 0.1840458, 0.0330999),
        ({"scale": "difference", "population": "untreated"}, 0.1947344, 0.03256691),
    ]:
        check(fit.effect(method="tmle", **options), *theirs, 0.02, 0.002)
    # lmtp learns its weights by a classifier, and not from a propensity score.
    check(fit.means(1, "response", method="tmle"), 0.5020457, 0.02345922, 0.2, 0.07)
    shift = classical("normal_dose", 2000).shift(0.05, scale="difference", method="tmle")
    check(shift, 0.006979115, 0.002135625, 0.2, 0.07)
