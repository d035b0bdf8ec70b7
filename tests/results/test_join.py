"""`join` and `Estimate.ratio`."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import optimize, stats

import edfsemi
from edfsemi import RCT, DataWarning, EdfsemiError, EdfsemiWarning, join
from tests.support import clinic, no_warnings, quick, quietly

DATA = clinic(500).assign(
    ward=np.arange(500) // 10, area=np.arange(500) // 100, total=lambda d: d.y + d.cost, old=lambda d: d.z > 2
)


def linear(outcome, data=DATA, terms="a + x + old", **options):
    with quietly():
        return quick(data, f"{outcome} ~ {terms}", family="gaussian", **{"folds": 1} | options)


def both(data=DATA, **options):
    return join({name: linear(name, data, **options).effect() for name in ("y", "cost")})


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"cluster": "ward", "weights": "z"},
        {"cluster": "ward", "strata": "area"},
        {"treatment_model": RCT("area"), "weights": "z"},
        {"folds": 4},
    ],
)
def test_a_sum_of_effects_has_the_error_of_the_effect_on_the_sum(design):
    """Least squares is linear in the outcome, so the two are one estimate."""
    design = design | {"folds": np.arange(500) % design.get("folds", 1)} if "folds" in design else design
    found, wanted = both(**design).contrast([1, 1]), linear("total", **design).effect()
    np.testing.assert_allclose([found.params, found.bse], [wanted.params, wanted.bse], rtol=1e-6)
    assert found.df == pytest.approx(wanted.df, rel=0.1)


@pytest.mark.parametrize("design", [{}, {"cluster": "ward"}, {"treatment_model": RCT("area"), "folds": 1}])
def test_each_keeps_its_scale_limits_and_tests(design):
    data = DATA.assign(cost=DATA.cost.mask(DATA.index < 45))[:200].assign(event=lambda d: d.event * (d.x > 0))
    with quietly():
        events = quick(data, "event ~ a + z", family="bernoulli", **design)
        given = {
            "ratio": quick(data, **{"repeats": 1 if "folds" in design else 2} | design).effect(scale="ratio"),
            "risks": events.means(scale="response"),
            "fraction": events.attributable_fraction(),
            "cost": quick(data, "cost ~ a + x + old", family="gamma", **design).effect(scale="difference", by="old"),
        }
    joined = join(given)
    for name, own in given.items():
        columns = ["estimate", "se", "lower", "upper", "p"]
        np.testing.assert_allclose(joined.summary_frame().loc[name, columns], own.summary_frame()[columns], rtol=1e-6)
    assert np.linalg.eigvalsh(joined.cov_params()).min() > -1e-12
    lower, upper = joined.conf_int(simultaneous=True).loc["ratio"].iloc[0]
    assert f"({lower:.2f}, {upper:.2f})" in str(joined.summary(simultaneous=True, digits=2))
    assert lower < given["ratio"].conf_int()["lower"].iloc[0]
    assert joined.wald_test(joined.params).pvalue == pytest.approx(1, abs=1e-3)


def test_rows_are_lined_up_by_label_and_a_dropped_one_has_no_influence():
    data = DATA.set_axis([f"id{k}" for k in range(500)])
    some = data[100:].sample(frac=1, random_state=0)
    joined = join({"y": linear("y", data[:400], "a").effect(), "total": linear("total", some, "a").effect()})
    # Two differences of means covary through the rows that they share.
    expected = 0
    for _, arm in data.groupby("a"):
        y, total = arm.y[arm.index.isin(data.index[:400])], arm.total[arm.index.isin(some.index)]
        expected += ((y - y.mean()) * (total - total.mean())).sum() / len(y) / len(total)
    assert joined.cov_params().loc["y", "total"] == pytest.approx(expected)
    assert not joined.influence.loc[data.index[:100], "total"].any()


def test_a_joint_test_and_band_are_those_of_the_bivariate_normal():
    joined = join({name: linear(name).effect() for name in ("y", "total")})
    values, cov = joined.params.to_numpy(), joined.cov_params().to_numpy()
    assert joined.wald_test().statistic == pytest.approx(values @ np.linalg.solve(cov, values))
    reach = (joined.conf_int(simultaneous=True)["upper"] - values).to_numpy()
    assert stats.multivariate_normal(cov=cov).cdf(reach, lower_limit=-reach) == pytest.approx(0.95, abs=0.002)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: linear("cost", DATA.set_axis(DATA.index + 500)).effect(), "no row label in common"),
        (lambda: linear("cost", DATA.sort_values("x", ignore_index=True)).effect(), "do not seem to be the same rows"),
        (lambda: linear("cost", DATA.set_axis(DATA.ward)[10:]).effect(), "'other' cannot be lined up"),
        (lambda: linear("cost", cluster="ward").effect(), "'other' has clusters, and 'y' has none"),
        (lambda: linear("cost", treatment_model=RCT()).effect(), "'other' has randomised arms"),
        (lambda: linear("cost").effect(method="plugin"), "'other' is a plug-in"),
        (lambda: edfsemi.pool([linear("cost").effect()] * 2), "'other' has no influence values"),
        (lambda: linear("cost"), "a dict of estimates"),
    ],
)
def test_what_cannot_be_lined_up_is_refused_by_name(other, message):
    with pytest.raises(EdfsemiError, match=message), quietly():
        join({"y": linear("y").effect(), "other": other()})


def test_frames_that_agree_only_in_what_sorts_them_draw_a_warning():
    first, second = (DATA.sort_values(["a", then], ignore_index=True) for then in ("x", "z"))
    effect = linear("y", first).effect()
    with pytest.warns(DataWarning, match="different values of 'x', 'old', so"):
        join({"y": effect, "cost": linear("cost", second).effect()})
    renamed = linear("y", first.assign(y=first.cost)).effect()
    with no_warnings():
        join({"y": effect, "cost": renamed})


def test_different_clusters_and_mixed_scales_are_refused():
    with pytest.raises(EdfsemiError, match="clusters of 'area' are not those of 'ward'"):
        join({name: linear("y", cluster=name).effect() for name in ("ward", "area")})
    mixed = join({scale: quick(DATA).effect(scale=scale) for scale in ("ratio", "difference")})
    for combine in (lambda: mixed.contrast([1, 1]), lambda: mixed.ratio("ratio", "difference")):
        with pytest.raises(EdfsemiError, match="'ratio' is a ratio and 'difference' is not"):
            combine()
    assert mixed.contrast([2, 0]).params.iloc[0] == pytest.approx(mixed.params["ratio"] ** 2)
    with pytest.raises(EdfsemiError, match="cannot share an axis"):
        mixed.plot()


def test_fiellers_limits_are_where_the_test_of_a_contrast_rejects():
    joined = both(cluster="ward")
    with no_warnings():
        ratio = joined.ratio("cost", "y")
    middle = ratio.params["cost / y"]
    assert middle == pytest.approx(joined.params["cost"] / joined.params["y"])

    def excess(value):
        return joined.contrast([-value, 1]).wald().pvalues.iloc[0] - 0.1

    limits = [optimize.brentq(excess, middle, middle + side) for side in (-50, 50)]
    np.testing.assert_allclose(ratio.conf_int(0.1).iloc[0], limits, rtol=1e-6)
    assert ratio.wald_test(limits[1]).pvalue == pytest.approx(0.1)
    assert ratio.pvalues.iloc[0] == pytest.approx(joined.wald().pvalues["cost"], rel=1e-5, abs=0)
    assert ratio.bse.iloc[0] == pytest.approx(joined.transform(lambda p: p["cost"] / p["y"]).bse.iloc[0])


def test_unbounded_limits_say_what_they_still_rule_out():
    data = DATA.assign(noise=np.random.default_rng(1).normal(size=500))
    joined = join({name: linear(name, data).effect() for name in ("y", "noise")})
    with pytest.warns(EdfsemiWarning, match="unbounded.*only the values from") as caught:
        ratio = joined.ratio("y", "noise")
    assert list(ratio.conf_int().iloc[0]) == [-np.inf, np.inf]
    for end in str(caught[0].message).partition(" from ")[2].partition(". ")[0].split(" to "):
        assert joined.contrast([1, -float(end)]).pvalues.iloc[0] == pytest.approx(0.05, abs=1e-3)
    assert "(-inf, inf)" in str(ratio)
    assert list(ratio.contrast([1000]).conf_int().iloc[0]) == [-np.inf, np.inf]
    assert np.isfinite(ratio.plot().get_xlim()).all()
    pyplot.close("all")


def test_a_number_needed_to_treat_has_the_reciprocals_of_the_limits():
    difference = quick(DATA[:300].assign(event=DATA.y > 5), "event ~ a + x", family="bernoulli").effect(
        scale="difference"
    )
    needed = difference.ratio(None, "1 vs 0")
    np.testing.assert_allclose(needed.conf_int().iloc[0], 1 / difference.conf_int().iloc[0, ::-1])
    np.testing.assert_allclose(needed.pvalues, difference.pvalues)


@pytest.mark.parametrize("factor", [1000, -2])
def test_a_multiple_or_a_reciprocal_keeps_limits_that_are_an_estimates_own(factor):
    joined = both(DATA.assign(cost=DATA.cost + DATA.a))
    for own in (joined.ratio("cost", "y"), joined.ratio(None, "y"), linear("y").effect().transform(np.exp)):
        multiple, limits = own.contrast([factor]), own.conf_int().to_numpy()
        np.testing.assert_allclose(multiple.conf_int(), np.sort(factor * limits))
        np.testing.assert_allclose(multiple.pvalues, own.pvalues)
        reciprocal = own.ratio(None, own.params.index[0])
        np.testing.assert_allclose(reciprocal.conf_int(), np.sort(1 / limits))
        for each in (multiple, reciprocal):
            assert each.wald_test(each.conf_int()["upper"]).pvalue == pytest.approx(0.05)


def test_keys_with_several_parameters_are_divided_one_by_one():
    joined = join({name: linear(name).effect(by="old") for name in ("y", "cost")})
    pd.testing.assert_series_equal(joined.ratio("cost", "y").params, joined.params["cost"] / joined.params["y"])
    ratios = join({name: linear(name).effect(scale="ratio") for name in ("y", "cost")})
    np.testing.assert_allclose(ratios.ratio("cost", "y").conf_int(), ratios.contrast([-1, 1]).conf_int())
    assert linear("y").means(method="plugin").ratio(1, 0).conf_int().isna().all(axis=None)
    with pytest.raises(EdfsemiError, match="'costs' is not among.*'cost'"):
        joined.ratio("costs", "y")
    with pytest.raises(EdfsemiError, match="have different parameters"):
        join({"y": linear("y").means(), "cost": linear("cost").effect(by="old")}).ratio("cost", "y")


def test_joined_estimates_are_pooled_before_their_ratio():
    imputed = [DATA.assign(x=DATA.x.where(DATA.index > 50, seed)) for seed in (0, 1)]
    each = list(map(both, imputed))
    pooled, alone = edfsemi.pool(each), edfsemi.pool([linear("y", data).effect() for data in imputed])
    np.testing.assert_allclose(pooled.summary_frame().loc["y"], alone.summary_frame().iloc[0], rtol=1e-6)
    assert "pooled over 2 imputations" in " ".join(str(pooled).split())
    assert np.isfinite(pooled.ratio("cost", "y").conf_int()).all(axis=None)
    with pytest.raises(EdfsemiError, match="Pool the estimates first"):
        edfsemi.pool([one.ratio("cost", "y") for one in each])
    with pytest.raises(EdfsemiError, match="different questions"):
        edfsemi.pool([each[0], join({"y": linear("y").effect(), "cost": linear("total").effect()})])


def test_joined_curves_are_drawn_as_curves():
    with quietly():
        fits = {name: quick(DATA, f"{name} ~ dose + x", "dose", "gaussian") for name in ("y", "cost")}
        ax = join({name: fit.means(np.linspace(8, 12, 7)) for name, fit in fits.items()}).plot()
    assert [(line.get_label(), len(line.get_xdata())) for line in ax.lines] == [("y", 7), ("cost", 7)]
    pyplot.close("all")


def test_risks_at_two_times_are_joined_as_their_curves_join_them():
    data = DATA.assign(time=DATA.cost, died=DATA.z > 1.5)
    models = dict.fromkeys(["hazard_model", "censoring_model", "treatment_model"], "glm")
    survival = edfsemi.fit_survival("Surv(time, died) ~ a + x", data, "a", **models)
    joined = join({time: survival.risk(time).means(scale="response") for time in (1, 2)})
    order = [0, 2, 1, 3]
    curves = survival.curves([1, 2])
    np.testing.assert_allclose(joined.cov_params().iloc[order, order], curves.cov_params(), rtol=1e-6)
    np.testing.assert_allclose(join({"risks": curves, "y": linear("y").effect()}).bse["risks"], curves.bse)
    fine = survival.curves(np.linspace(0.05, 4, 40))
    np.testing.assert_allclose(join({"y": linear("y").effect(), "risks": fine}).conf_int()[1:], fine.conf_int())
