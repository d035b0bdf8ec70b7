import numpy as np
import pandas as pd
import pytest
from scipy import stats

from edfsemi import DataWarning, EdfsemiError, Sieve, pool
from tests.support import clinic, no_warnings, quick, quietly

DATA = clinic(600).assign(site=np.arange(600) % 30)
IMPUTED = [DATA.assign(x=DATA["x"].where(DATA.index > 250, clinic(600, seed)["x"])) for seed in range(1, 6)]


@pytest.mark.parametrize("cluster", [None, "site"])
def test_rubins_rules_with_barnard_and_rubins_degrees_of_freedom(cluster):
    each = [quick(data, cluster=cluster).effect(scale="ratio") for data in IMPUTED]
    logs, within = np.log([e.params.iloc[0] for e in each]), np.mean([e.bse.iloc[0] ** 2 for e in each])
    between = (1 + 1 / 5) * logs.var(ddof=1)
    missing = between / (within + between)
    df = 4 / missing**2
    if cluster:
        df = 1 / (1 / df + 1 / (30 / 32 * 29 * (1 - missing)))
    pooled = pool(each)
    assert pooled.df == pytest.approx(df)
    expected = stats.t.interval(0.95, df, logs.mean(), np.sqrt(within + between))
    np.testing.assert_allclose(pooled.conf_int().iloc[0], np.exp(expected), rtol=1e-3)
    assert pooled.wald_test().pvalue == pytest.approx(pooled.pvalues.iloc[0])


def test_pooled_estimates_have_contrasts_bands_and_tables():
    fits = [quick(data, "y ~ arm + x", "arm") for data in IMPUTED]
    means = pool(fit.means() for fit in fits)
    np.testing.assert_allclose(
        means.contrast([-1, 1, 0]).summary_frame(), pool(f.effect("none") for f in fits).summary_frame()
    )
    assert (means.conf_int(simultaneous=True)["upper"] > means.conf_int()["upper"]).all()
    assert "pooled over 5 imputations" in means.to_markdown()


def test_unlike_estimates_are_refused():
    fit = quick(DATA)
    for given, message in [
        ([fit.effect()], "two or more"),
        ([fit, fit], "two or more estimates"),
        ([fit.effect(), fit.means()], "different parameters"),
        ([fit.effect(), fit.effect(scale="ratio")], "different questions"),
    ]:
        with pytest.raises(EdfsemiError, match=message):
            pool(given)


@pytest.mark.parametrize("scale", ["difference", "ratio"])
@pytest.mark.parametrize("m", [2, 5])
def test_a_joint_test_is_d1(scale, m):
    rng, data = np.random.default_rng(m), clinic(9000).assign(a=np.arange(9000) % 4)
    copies = [data.assign(y=data["y"].mask(data.index < 4000, rng.poisson(3, 9000))) for _ in range(m)]
    each = [quick(copy, "y ~ C(a) + x").effect(scale=scale) for copy in copies]
    values, within = np.array([e.tvalues * e.bse for e in each]), np.mean([e.cov_params() for e in each], axis=0)
    r, t = (1 + 1 / m) * np.trace(np.linalg.solve(within, np.cov(values.T))) / 3, 3 * (m - 1)
    df = 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2 if t > 4 else t * (1 + 1 / 3) * (1 + 1 / r) ** 2 / 2
    statistic = values.mean(axis=0) @ np.linalg.solve(within, values.mean(axis=0)) / (3 * (1 + r))
    assert tuple(pool(each).wald_test()) == pytest.approx((statistic, stats.f.sf(statistic, 3, df), 3, df))


@pytest.mark.parametrize("cluster", [None, np.arange(600) % 100])
@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_imputations_that_all_but_agree_keep_their_skewed_limits_and_their_test(scale, cluster):
    data = DATA.assign(event=np.random.default_rng(1).random(600) < 0.02 + 0.07 * (DATA["arm"] == "rest"))
    copies = [data.assign(z=data["z"].mask(data.index == row, 2)) for row in range(3)]
    with quietly():
        fits = [quick(copy, "event ~ arm + z", "arm", "bernoulli", cluster=cluster) for copy in copies]
        each = [fit.effect(scale=scale) for fit in fits]
    np.testing.assert_allclose(pool(each).conf_int(), each[0].conf_int(), rtol=0.01)
    np.testing.assert_allclose(pool(each).pvalues, each[0].pvalues, rtol=0.05)
    assert pool(each).wald_test().pvalue == pytest.approx(each[0].wald_test().pvalue, rel=0.05)


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        ([DATA] * 3, "All 3 estimates are from data identical"),
        ([*IMPUTED[:3], IMPUTED[1]], "1 of the 4"),
        ([DATA, DATA[:550]], "from 550 to 600"),
        ([DATA[:300], DATA[300:]], "different rows"),
        ([DATA, clinic(600, 1)], "different rows"),
    ],
)
def test_data_that_are_no_imputations_are_pointed_out(frames, message):
    each = [quick(frame, random_state=seed).effect() for seed, frame in enumerate(frames)]
    with pytest.warns(DataWarning, match=message):
        assert message in str(pool(each).warnings[0])


def test_stacked_imputations_may_label_their_rows_apart():
    with no_warnings():
        pool(quick(frame.set_axis(frame.index + 600 * k)).effect() for k, frame in enumerate(IMPUTED))


def test_imputations_may_fill_every_variable_or_come_in_another_order():
    filled = [pd.concat([clinic(600, seed)[:150], DATA[150:]]) for seed in (1, 2)]
    shuffled = [frame.sample(frac=1, random_state=k, ignore_index=True) for k, frame in enumerate(IMPUTED[:2])]
    with no_warnings():
        for frames in (filled, shuffled):
            pool(quick(frame).effect() for frame in frames)


def test_coefficients_need_one_sieve_and_curves_do_not():
    copies = [DATA.assign(dose=DATA["dose"].where(DATA.index > 99, clinic(600, seed)["dose"])) for seed in (1, 2)]

    def fits(sieve):
        return [quick(copy, "y ~ dose + x", "dose", sieve=sieve) for copy in copies]

    with quietly():
        apart = fits(Sieve(3, 5, measure="doses"))
        with pytest.raises(EdfsemiError, match=r"different sieves.*sieve=first\.sieve"):
            pool(fit.sieve_coefficients().contrast([1, -1, 0, 0, 0]) for fit in apart)
        curve = pool(fit.means([8, 10, 12]) for fit in apart)
        coefficients = pool(fit.sieve_coefficients() for fit in fits(apart[0].sieve))
    np.testing.assert_allclose(apart[0].sieve([8, 10, 12]) @ coefficients.params, curve.params, atol=0.02)


def test_a_later_imputations_warning_is_kept():
    spoilt = IMPUTED[1].assign(cost=DATA["cost"].mask(DATA.index == 17, 900))
    with quietly():
        each = [quick(d, "cost ~ a + x", family="gamma").effect(scale="difference") for d in (IMPUTED[0], spoilt)]
    assert not each[0].warnings
    assert pool(each).warnings == each[1].warnings != ()


@pytest.fixture(scope="module")
def log_odds_ratios():
    """A fifth of the outcomes differ between them."""
    frames = [
        clinic(300).assign(event=lambda d, s=s: d["event"].mask(d.index < 60, clinic(300, s)["event"]))
        for s in range(1, 6)
    ]
    return [quick(frame, "event ~ arm + x", "arm", "bernoulli").effect(reference="none") for frame in frames]


def test_wald_limits_are_the_same_before_and_after_pooling(log_odds_ratios):
    pooled, before = pool(log_odds_ratios).wald(), pool(each.wald() for each in log_odds_ratios)
    pd.testing.assert_frame_equal(pooled.summary_frame(), before.summary_frame())
    reach = stats.t.ppf(0.975, pooled.inference.df) * pooled.bse
    np.testing.assert_allclose(pooled.conf_int(), np.column_stack([pooled.params - reach, pooled.params + reach]))
    assert pooled.wald_test() == pytest.approx(before.wald_test())


@pytest.mark.parametrize("function", [np.exp, lambda x: np.exp(-x)], ids=["rising", "falling"])
def test_a_monotone_function_keeps_its_limits_through_pooling(log_odds_ratios, function):
    pooled = pool(log_odds_ratios)
    wanted = np.sort(function(pooled.conf_int().to_numpy()), axis=1)
    np.testing.assert_allclose(pooled.transform(function).conf_int(), wanted, rtol=1e-3)
    before = pool(each.transform(function) for each in log_odds_ratios)
    np.testing.assert_allclose(before.conf_int(), wanted, rtol=0.03)
    assert not np.allclose(before.wald().conf_int(), wanted, rtol=0.1)
    limit = before.conf_int().iloc[0, 0]
    assert pool(each.transform(lambda x: function(x) - limit) for each in log_odds_ratios).pvalues.iloc[
        0
    ] == pytest.approx(0.05, rel=1e-3)
