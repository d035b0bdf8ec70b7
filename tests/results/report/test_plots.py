import numpy as np
import pytest
from matplotlib import pyplot
from scipy.special import expit

import edfsemi
from tests.support import clinic, exact, quick, quietly

DATA = clinic(600)


@pytest.fixture
def ax():
    figure, axes = pyplot.subplots()
    yield axes
    figure.canvas.draw()
    pyplot.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_curve_shows_the_estimates_both_bands_and_the_users_names(ax):
    fit = quick(
        DATA.rename(columns={"dose": "dose ($ per $)"}), "y ~ Q('dose ($ per $)') + x", "dose ($ per $)", exposure="z"
    )
    assert fit.plot(ax=ax, scale="response") is ax
    doses, heights = ax.lines[0].get_data()
    means = fit.means(doses, "response")
    np.testing.assert_allclose(heights, means.params)
    for band, simultaneous in zip(ax.collections, (False, True)):
        assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(
            means.conf_int(0.05, simultaneous)["upper"].max()
        )
    assert legend(ax) == ["estimate", "95% pointwise", "95% simultaneous", "doses"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"dose (\$ per \$)", "Rate of y per unit of z")


def test_weak_overlap_is_marked(ax):
    design = edfsemi.simulate.paper("poisson", "dose")
    with quietly():
        assert "weak overlap" in legend(quick(design.sample(1000), design.formula, **exact(design)).plot(ax=ax))


def test_the_response_scale_shows_each_levels_mean(ax):
    fit = quick(DATA)
    fit.plot(ax=ax, scale="response")
    np.testing.assert_allclose(ax.lines[0].get_xdata(), fit.means(scale="response").params)
    with pytest.raises(edfsemi.EdfsemiError, match="scale"):
        fit.plot(scale="response", population="treated")


def test_the_forest_plot_shows_each_effect(ax):
    fit = quick(DATA, "y ~ arm + x + region", "arm")
    fit.plot(ax=ax, scale="ratio", by="region")
    np.testing.assert_allclose(ax.lines[0].get_xdata(), fit.effect(scale="ratio", by="region").params)
    assert ax.get_xscale() == "log"
    east = (DATA["region"] == "east").sum()
    assert [tick.get_text().strip() for tick in ax.get_yticklabels()[:2]] == [
        f"region = east (n = {east})",
        "none vs drug",
    ]


@pytest.mark.parametrize("kind", ["overlap", "balance", "effects"])
@pytest.mark.parametrize("treatment", ["a", "arm", "dose"])
def test_every_plot_names_the_treatment(kind, treatment, ax):
    drawn = quick(DATA, f"y ~ {treatment} + x + region", treatment).plot(kind)
    assert drawn is not ax
    assert treatment in " ".join([drawn.get_xlabel(), *(text.get_text() for text in drawn.texts)]).split()
    drawn.figure.canvas.draw()


def test_a_ratio_curve_passes_through_one_at_its_reference(ax):
    fit = quick(DATA, "y ~ dose + x", "dose")
    doses, ratios = fit.plot(ax=ax, scale="ratio", reference=9).lines[0].get_data()
    np.testing.assert_allclose(ratios, fit.effect(doses, 9, "ratio").params)
    assert (ratios[doses == 9], ax.get_yscale()) == (1, "log")
    assert "dose = 9" in ax.get_ylabel()


@pytest.mark.parametrize(("treatment", "query", "origin"), [("a", "odds", 1), ("dose", "delta", 0)])
def test_several_shifts_are_a_curve_through_no_change(treatment, query, origin, ax):
    fit, values = quick(DATA, f"y ~ {treatment} + x", treatment), np.array([-0.5, 0.5, 1]) + origin
    shifts = fit.shift(**{query: values})
    expected = np.column_stack([np.insert(values, 1, origin), np.insert(shifts.params.to_numpy(), 1, 0)])
    np.testing.assert_allclose(shifts.plot(ax).lines[0].get_xydata(), expected)
    assert legend(ax) == ["estimate", "95% pointwise", "95% simultaneous"]
    assert treatment in fit.plot("shift").get_xlabel().split()


def test_an_effect_is_drawn_along_its_modifier_with_the_others_at_their_means(ax):
    fit = quick(DATA, "y ~ a * x + z + region")
    modifiers = DATA[["x", "z"]].assign(square=DATA["x"] ** 2)
    x, heights = fit.plot("heterogeneity", ax, modifiers=modifiers, along="x").lines[0].get_data()
    b = fit.heterogeneity(modifiers).params
    np.testing.assert_allclose(heights, b["intercept"] + b["x"] * x + b["square"] * x**2 + b["z"] * DATA["z"].mean())
    by_region = fit.plot("heterogeneity", modifiers="region").lines[0].get_xdata()
    np.testing.assert_allclose(by_region, fit.effect(by="region").params)
    with pytest.raises(edfsemi.EdfsemiError, match="No modifier is a function of 'z'"):
        fit.plot("heterogeneity", modifiers=["x"], along="z")


def test_estimates_join_one_forest_plot(ax):
    fit = quick(DATA)
    ratios = {method: fit.effect(scale="ratio", method=method) for method in ("onestep", "tmle")}
    for method, ratio in ratios.items():
        ratio.plot(ax, label=method)
    assert [tick.get_text() for tick in ax.get_yticklabels()] == list(ratios)
    np.testing.assert_allclose(ax.lines[0].get_xdata(), [ratio.params.iloc[0] for ratio in ratios.values()])
    with pytest.raises(edfsemi.EdfsemiError, match="cannot share an axis"):
        fit.effect(scale="difference").plot(ax)


def test_the_overlap_plot_weights_to_the_population_and_shows_a_leading_underscore(ax):
    fit = quick(DATA.rename(columns={"a": "_a"}), "y ~ _a + x", "_a")
    patches = fit.plot("overlap", ax, population="treated").patches
    (_, treated, weighted, own), edges = [patch.get_data().values for patch in patches], patches[0].get_data().edges
    np.testing.assert_allclose(own, treated)
    p = fit.tables[0].pi[DATA["a"] == 0, 1]
    odds = np.histogram(p, edges, weights=p / (1 - p))[0]
    np.testing.assert_allclose(weighted / weighted.sum(), odds / odds.sum())
    with quietly():
        fit = quick(DATA.rename(columns={"arm": "_arm"}), "y ~ _arm + x", "_arm")
    assert [text.strip() for text in legend(fit.plot("overlap"))] == [f"_arm = {level}" for level in fit.levels]


def test_the_contour_of_no_effect_is_where_the_bound_is_zero(ax):
    fit = quick(DATA)
    zero = fit.plot("sensitivity", ax, benchmark="x").collections[-1]
    for treatment, outcome in zero.get_paths()[0].vertices[[5, -5]]:
        bounds = fit.sensitivity(outcome_share=outcome, treatment_share=treatment).bounds.iloc[0]
        assert bounds["lower"] == pytest.approx(0, abs=0.01 * bounds["estimate"])


@pytest.mark.parametrize("kind", ["exposure", "trials", "dispersion"])
def test_under_the_right_family_the_residuals_follow_its_variance_function(kind, ax):
    rng = np.random.default_rng(0)
    x, size = rng.uniform(-1, 1, 6000), rng.integers(2, 9, 6000)
    y, options, variance = {
        "exposure": (rng.poisson(size * np.exp(x)), {"exposure": size}, lambda m: m),
        "trials": (rng.binomial(size, expit(2 * x)), {"trials": size, "family": "binomial"}, lambda m: m * (1 - m)),
        "dispersion": (rng.gamma(4, np.exp(x) / 4), {"family": "gamma"}, lambda m: m**2 / 4),
    }[kind]
    quick({"y": y, "x": x, "a": rng.integers(2, size=6000)}, "y ~ a + x", **options).plot("variance", ax)
    (means, squares), (grid, drawn) = ax.lines[0].get_data(), ax.lines[-1].get_data()
    assert np.mean(squares / variance(means)) == pytest.approx(1, abs=0.07)
    np.testing.assert_allclose(drawn, variance(grid), rtol=0.07)
