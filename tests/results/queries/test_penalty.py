"""Penalised curves, through every question that has one."""

import re
from dataclasses import replace

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import edfsemi
from edfsemi import DataWarning, semiparametric
from tests.support import clinic, no_warnings, numbers, quick, quietly

FORMULA, AT = "y ~ dose + a + x + z", [7, 9, 11, 13]
DATA = clinic(1000)
FIT = quick(DATA, FORMULA, "dose")


def users(seed, n=1000):
    """Half take none, and the lightest users differ from them by a jump."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "dose": rng.gamma(2, 5, n) * rng.binomial(1, 0.5, n)})
    return data.assign(y=data["x"] + (data["dose"] > 0) + 0.02 * data["dose"] + rng.normal(size=n))


def test_it_has_less_error_than_its_own_projection_and_covers():
    errors, covered = [], []
    for seed in range(25):
        with quietly():
            fit = quick(users(seed), "y ~ dose + x", "dose", "gaussian")
        at = np.linspace(*fit.dose_range, 20)
        truth, curve = (at > 0) + 0.02 * at, fit.means(at)
        errors.append(
            [curve.params - truth, semiparametric.one_step(fit.tables[0], fit.link).curve(at).estimate - truth]
        )
        covered.append(np.prod(curve.conf_int().to_numpy().T - truth, axis=0) < 0)
    penalised, plain = np.mean(np.square(errors), axis=(0, 2))
    assert penalised < plain / 2
    assert np.mean(covered) > 0.9


def test_the_questions_agree_with_one_curve():
    beta, means = FIT.sieve_coefficients(), FIT.means(AT)
    np.testing.assert_allclose(numbers(means), numbers(beta.contrast(FIT.sieve(AT))))
    np.testing.assert_allclose(numbers(FIT.slopes(AT)), numbers(beta.contrast(FIT.sieve.derivative(AT))))
    np.testing.assert_allclose(numbers(FIT.effect(13, 7)), numbers(means.contrast([-1, 0, 0, 1])))
    assert np.all(np.abs(FIT.means(AT, method="tmle").params - means.params) < means.bse / 4)
    sampling = means.influence.std(ddof=0) / np.sqrt(1000)
    assert np.all((means.bse > sampling) & (means.bse < 1.3 * sampling))


def test_an_explicit_sieve_has_no_penalty_and_a_large_one_gives_a_line():
    plain = quick(DATA, FORMULA, "dose", sieve=replace(FIT.sieve, penalty=0))
    paper = semiparametric.one_step(plain.tables[0], plain.link).estimate
    np.testing.assert_allclose(plain.sieve_coefficients(subtract_remainder=False).params, paper)
    stiff = quick(DATA, FORMULA, "dose", sieve=edfsemi.Sieve(3, 9, measure="doses", penalty=1e9))
    assert np.ptp(stiff.slopes().params) < 1e-5
    stiffer = quick(DATA, FORMULA, "dose", sieve=replace(stiff.sieve, penalty=1e20))
    np.testing.assert_allclose(stiffer.means(AT).bse, stiff.means(AT).bse, rtol=1e-3)


def test_tests_of_whole_curves_use_no_penalty():
    coarse = quick(DATA, FORMULA, "dose", sieve=FIT.sieve.coarse)
    assert FIT.flatness_test("response").statistic == pytest.approx(coarse.flatness_test("response").statistic, 0.05)
    assert FIT.effect().wald_test()[:3] == pytest.approx(FIT.flatness_test()[:3])
    assert FIT.effect(by="a").homogeneity_test().df == FIT.sieve.coarse.dimension - 1
    assert edfsemi.pool([FIT.effect(), quick(DATA.assign(z=DATA.z**2), FORMULA, "dose").effect()]).wald_test().df == 5
    joined, alone = edfsemi.join({"y": FIT.effect()}), FIT.effect().wald()
    assert joined.wald().wald_test()[:3] == pytest.approx(alone.wald_test()[:3])
    one = FIT.effect(13, 7)
    assert one.wald_test().pvalue == pytest.approx(one.pvalues.iloc[0])


@pytest.mark.parametrize("scale", ["ratio", "odds_ratio"])
def test_a_test_of_ratios_along_a_curve_is_close_to_that_of_differences(scale):
    data = clinic(2000).assign(y=np.random.default_rng(0).binomial(1, 0.4, 2000))
    fits = [quick(data.assign(z=data["z"] ** power), FORMULA, "dose", "bernoulli") for power in (1, 2)]

    def tests(scale):
        yield fits[0].effect(scale=scale).wald_test()
        yield fits[0].effect(scale=scale, by="a").homogeneity_test()
        yield edfsemi.pool(fit.effect(scale=scale) for fit in fits).wald_test()
        yield edfsemi.join({"y": fits[0].effect(scale=scale)}).wald_test()

    for found, expected in zip(tests(scale), tests("difference")):
        assert found.df == expected.df
        assert found.statistic == pytest.approx(expected.statistic, rel=0.25)


def test_a_flat_curve_gives_uniform_p_values():
    with quietly():
        fits = (
            quick(users(seed, 400).pipe(lambda d: d.assign(y=d.x)), "y ~ dose", "dose", "gaussian")
            for seed in range(40)
        )
        assert stats.kstest([fit.flatness_test().pvalue for fit in fits], "uniform").pvalue > 0.01


def test_blocks_are_pooled_before_the_penalty():
    data, density = clinic(4000), edfsemi.Known(lambda rows: stats.norm.pdf(rows["dose"], 10 + rows["x"], 2.5))
    with quietly(), dask.config.set({"edfsemi.block-rows": 1000}):
        fits = [quick(frame, FORMULA, "dose", treatment_model=density) for frame in (data, dd.from_pandas(data, 4))]
        whole, blocks = (fit.means(AT, "response") for fit in fits)
    assert np.all(np.abs(blocks.params - whole.params) < whole.bse / 2)
    np.testing.assert_allclose(blocks.bse, whole.bse, rtol=0.1)


@pytest.mark.parametrize("method", ["onestep", "tmle"])
def test_risks_stay_in_range_and_agree_with_their_differences(method):
    data = DATA.assign(event=DATA["event"] * (DATA["dose"] > 9) + (DATA.index % 150 == 0) * (1 - DATA["event"]))
    with quietly():
        fit = quick(data, "event ~ dose + x", "dose", "bernoulli")
        risks, ratios = fit.means(scale="response", method=method), fit.effect(scale="ratio", method=method)
        differences = fit.effect(risks.params.index, risks.params.index[-1], "difference", method)
    assert risks.params.between(0, 1, inclusive="neither").all()
    np.testing.assert_allclose(differences.params, risks.params - risks.params.iloc[-1], atol=1e-12)
    assert ratios.conf_int()["upper"].max() < 100


def dosed_by_site(seed):
    """A dose for each of a dozen clusters. Some coefficients are then far below zero where the curve is not."""
    rng, site = np.random.default_rng(seed), np.repeat(np.arange(12), 20)
    data = pd.DataFrame({"site": site, "dose": rng.normal(size=12)[site]})
    data["y"] = rng.poisson(np.exp(0.3 * data["dose"] + 0.4 * rng.normal(size=12)[site] - 0.08))
    return quick(data, "y ~ dose", "dose", cluster="site")


def test_a_ratio_whose_mean_is_lost_in_noise_says_so():
    with quietly():
        ratios = [dosed_by_site(seed).effect(scale="ratio") for seed in range(10)]
    warned = ["limits say nothing" in str(each.warnings) for each in ratios]
    assert warned == [each.bse.max() > 2 for each in ratios]
    assert 0 < sum(warned) < 10


def test_keeping_a_curve_in_range_does_not_lift_it():
    with quietly():
        curves = [dosed_by_site(seed).means(scale="response").params for seed in range(20)]
    errors = [np.median(means / np.exp(0.3 * means.index.to_numpy())) - 1 for means in curves]
    assert abs(np.mean(errors)) < 0.15


def test_a_saved_fit_keeps_its_penalty_and_its_heap(tmp_path):
    with quietly():
        fit = quick(users(0), "y ~ dose + x", "dose", "gaussian")
    fit.save(tmp_path / "fit")
    np.testing.assert_array_equal(numbers(edfsemi.load(tmp_path / "fit").means()), numbers(fit.means()))


def test_the_summary_follows_the_rows():
    data = users(0)
    with quietly():
        fit = quick(data, "y ~ dose + x", "dose", "gaussian")
    arms, effects = (table.to_frame() for table in fit.summary().tables)
    none = data[data["dose"] == 0]
    assert arms.iloc[0, :2].tolist() == ["0", str(len(none))]
    assert float(arms.iloc[0, 2]) == pytest.approx(none["y"].mean(), abs=0.005)
    assert np.ptp(arms["Rows"].iloc[1:].astype(int)) <= 2
    assert all(label.endswith(" vs 0") for label in effects.index)
    assert "7.5" in fit.summary(reference=7.5).tables[0].to_frame().index
    assert re.search(r"with \d\.\d effective degrees of freedom; the reference is 0", " ".join(str(fit).split()))
    assert "is the middle of the range" in str(fit.effect())
    assert "middle" not in str(fit.effect(reference=0))


def test_the_summarys_doses_are_round_whatever_their_origin_or_sign():
    def shown(dose):
        with quietly():
            return quick(users(0).assign(dose=dose), "y ~ dose + x", "dose", "gaussian").summary()

    assert all(float(dose) % 1 == 0 for dose in shown(lambda d: d.dose + 1e10).tables[0].to_frame().index)
    assert not re.search(r"-0(?![.\d])", str(shown(lambda d: -d.dose)))


def test_a_shift_warns_of_a_subgroup_in_which_few_move():
    data = users(0).assign(heavy=lambda d: d.x > 0, dose=lambda d: d.dose * np.where(d.x > 0, 3, 1))
    with quietly():
        fit = quick(data, "y ~ dose + x + heavy", "dose", "gaussian")
    light = data["dose"][~data["heavy"]]
    with pytest.warns(DataWarning, match=f"only {(light >= 12).sum()} of {len(light)} rows in the subgroup heavy"):
        fit.shift(-12, by="heavy")


def test_a_shift_says_how_many_move():
    data = users(0)
    with quietly():
        fit = quick(data, "y ~ dose + x", "dose", "gaussian")
    count = (data["dose"] >= 20).sum()
    with pytest.warns(DataWarning, match=f"moves only {count} of 1,000 rows"):
        text = str(fit.shift(-20))
    assert f"This moves {count} of 1,000 rows" in text
    assert "everyone" not in text
    with no_warnings():
        assert "everyone's dose" in str(FIT.shift(0.5))


def test_a_heap_does_not_flatten_the_histogram():
    with quietly():
        ax = quick(users(0), "y ~ dose + x", "dose", "gaussian").plot()
    (strip,) = (each for each in ax.collections if each.get_label() == "doses")
    heights = np.unique(strip.get_paths()[0].vertices[:, 1])
    assert heights[-2] == pytest.approx(heights[-1] / 2)
    assert re.fullmatch(r" 5\d% of rows", ax.texts[0].get_text())
