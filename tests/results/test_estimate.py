import numpy as np
import pandas as pd
import pytest
from scipy import stats

from edfsemi import EdfsemiError
from edfsemi.semiparametric import one_step
from tests.support import clinic, numbers, quick

DATA = clinic(600)
FIT = quick(DATA, "event ~ arm * x", "arm", "bernoulli")
CURVE = quick(DATA, "y ~ dose + x", "dose", dose_range=(6, 14))


@pytest.mark.parametrize("scale", ["link", "difference", "ratio", "odds_ratio"])
def test_the_parts_of_an_estimate_agree(scale):
    effect = FIT.effect(scale=scale)
    shown = np.log if "ratio" in scale else np.array
    assert list(effect.params.index) == ["none vs drug", "rest vs drug"]
    np.testing.assert_allclose(effect.influence.mean(), 0, atol=1e-12)
    np.testing.assert_allclose(effect.bse, effect.influence.std(ddof=0) / np.sqrt(600))
    np.testing.assert_allclose(effect.cov_params(), effect.influence.cov(ddof=0) / 600)
    np.testing.assert_allclose(
        shown(effect.conf_int(0.1)).T, stats.norm.interval(0.9, shown(effect.params), effect.bse)
    )
    np.testing.assert_allclose(effect.pvalues, 2 * stats.norm.sf(abs(shown(effect.params)) / effect.bse))
    assert list(effect.summary_frame()) == ["estimate", "se", "lower", "upper", "p"]
    chi2 = shown(effect.params) @ np.linalg.solve(effect.cov_params(), shown(effect.params))
    assert effect.wald_test()[:3] == pytest.approx((chi2, stats.chi2.sf(chi2, 2), 2))
    assert effect.wald_test(effect.params).pvalue == pytest.approx(1)


def test_marginal_effects_are_functions_of_the_response_means():
    means = FIT.means(scale="response")
    for scale, function in [("difference", np.array), ("ratio", np.log), ("odds_ratio", lambda p: np.log(p / (1 - p)))]:
        effect = FIT.effect(scale=scale)
        effect = effect if scale == "difference" else effect.transform(np.log)
        np.testing.assert_allclose(
            numbers(means.transform(function).contrast([[-1, 1, 0], [-1, 0, 1]])), numbers(effect), rtol=1e-7
        )


def test_contrasts_and_transforms_by_label_or_position():
    means, expected = FIT.means(), numbers(FIT.effect("rest", "none"))
    for derived in (
        means.contrast(pd.Series({"rest": 1, "none": -1})),
        means.transform(lambda p: p["rest"] - p["none"]),
        means.transform(lambda p: p[2] - p[1]),
        FIT.effect().contrast([-1, 1]),
    ):
        np.testing.assert_allclose(numbers(derived), expected, rtol=1e-7)
    np.testing.assert_allclose(
        numbers(FIT.effect(scale="ratio").contrast([-1, 1])), numbers(FIT.effect("rest", "none", "ratio"))
    )


def test_curves_slopes_and_coefficients_are_one_thing():
    beta = CURVE.sieve_coefficients()
    np.testing.assert_allclose(numbers(beta.contrast(CURVE.sieve([7, 13]))), numbers(CURVE.means([7, 13])))
    secant = CURVE.means([9 - 1e-4, 9 + 1e-4]).contrast([-5e3, 5e3])
    np.testing.assert_allclose(numbers(CURVE.slopes(9)), numbers(secant), rtol=1e-5)
    assert CURVE.effect().wald_test()[:3] == pytest.approx(CURVE.flatness_test()[:3])


def test_repeats_average_and_add_their_spread():
    fit = quick(DATA, repeats=4)
    each = [one_step(tables, fit.link).apply([-1, 1]) for tables in fit.tables]
    estimates, influence = [s.estimate[0] for s in each], np.mean([s.influence for s in each], 0)
    effect = fit.effect(subtract_remainder=False)
    assert np.std(estimates) > 0
    np.testing.assert_allclose(
        numbers(effect), [np.mean(estimates), np.sqrt(influence.var() / 600 + np.var(estimates))]
    )
    assert effect.summary_frame()["split_sd"].iloc[0] == pytest.approx(np.std(estimates))


def test_a_confidence_level_passed_as_alpha_warns():
    with pytest.warns(UserWarning, match="gives a 5% interval"):
        FIT.means().conf_int(0.95)


def test_changing_what_a_query_returns_changes_no_later_answer():
    before = numbers(FIT.means())
    params = FIT.means().params
    params[:] = 0
    FIT.tables[0].mu[:] = 0.5
    np.testing.assert_array_equal(numbers(FIT.means(method="onestep")), before)
    assert FIT.means(method="plugin").params.abs().min() > 0


@pytest.mark.parametrize(
    ("query", "message"),
    [
        (lambda: CURVE.means(14.5), r"outside dose_range, \(6, 14\)"),
        (lambda: CURVE.effect(10, 5), "outside dose_range"),
        (lambda: CURVE.slopes(np.nan), "outside dose_range"),
        (lambda: CURVE.means("high"), "must be doses"),
        (lambda: FIT.means("Drug"), "Did you mean 'drug'"),
        (lambda: CURVE.means().transform(lambda p: p[3] - p[1]), "For a position, use .iloc"),
        (lambda: CURVE.means().wald_test(CURVE.means().params + 0.3 * (-1) ** np.arange(25)), "not in line"),
        (lambda: FIT.means([[1], [1, 2]]), "one value"),
        (lambda: FIT.means([]), "one value"),
        (lambda: FIT.means(scale="ratio"), "scale must be one of 'link', 'response'"),
        (lambda: FIT.effect(scale="risk_ratio"), "Did you mean 'ratio'"),
        (lambda: FIT.effect("ratio"), "Did you mean scale='ratio'"),
        (lambda: FIT.effect(scale="response"), "scale must be one of"),
        (lambda: FIT.effect(method="aipw"), "method must be one of"),
        (lambda: FIT.summary("aipw"), "method must be one of"),
        (lambda: FIT.effect("none", "none"), "both treated and the reference"),
        (lambda: FIT.slopes(), "is discrete"),
        (lambda: FIT.history(), "is a network"),
        (lambda: FIT.means().contrast([1, -1]), "needs 3 weights"),
        (lambda: FIT.means().contrast(pd.Series({"other": 1})), "labels must be among"),
        (lambda: FIT.means().transform(lambda p: np.log(-(p**2))), "must be finite"),
        (lambda: FIT.means().conf_int(95), "alpha must be"),
        (lambda: FIT.means(method="plugin").wald_test(), "no standard errors"),
        (lambda: FIT.means(subtract_remainder=True), "cannot be subtracted"),
    ],
)
def test_bad_queries_are_refused(query, message):
    with pytest.raises(EdfsemiError, match=message):
        query()
