import numpy as np
import pytest

import edfsemi
from edfsemi import EdfsemiError, Known, simulate
from tests.support import clinic, exact, no_warnings, quick, quietly

DATA = clinic(600)


def test_overlap_and_balance_by_hand():
    fit = quick(DATA)
    found, tables = fit.overlap(), fit.tables[0]
    treated, weights = DATA["a"] == 1, 1 / tables.pi_observed
    w = weights[treated]
    assert list(found.weights.loc[1]) == pytest.approx([len(w), w.sum() ** 2 / (w @ w), 0, w.sum() / 600, False])
    pooled = np.sqrt(DATA.groupby("a")["x"].var(ddof=0).mean())
    means = [np.average(DATA["x"][rows], weights=weights[rows]) for rows in (treated, ~treated)]
    assert found.balance.loc["x", "after"] == pytest.approx(abs(means[0] - means[1]) / pooled)
    assert found.balance.loc["x", "before"] > 0.3 > 0.1 > found.balance.loc["x", "after"]
    dose = quick(clinic(3000), "y ~ dose + x", "dose").overlap().balance.loc["x"]
    assert dose["before"] > 0.3 > 0.1 > dose["after"]


@pytest.mark.parametrize("model", ["glm", "auto"])
def test_a_treatment_decided_by_a_covariate(model):
    with pytest.warns(edfsemi.EdfsemiWarning) as caught:
        fit = quick(DATA.assign(a=(DATA["x"] > 0) * 1), treatment_model=model)
    (message,) = [str(w.message) for w in caught if w.category is edfsemi.OverlapWarning]
    assert "of propensities are clipped, the effective sample size is" in message
    assert fit.overlap().weights["clipped"].min() > 0.3


@pytest.mark.parametrize("model", ["glm", "auto"])
@pytest.mark.parametrize(("outcome", "family"), [("event", "bernoulli"), ("y", "poisson")])
def test_no_events_in_one_arm(outcome, family, model):
    data = DATA.assign(**{outcome: DATA[outcome] * (1 - DATA["a"])})
    with pytest.warns(edfsemi.EdfsemiWarning) as caught:
        fit = quick(data, f"{outcome} ~ a + x", family=family, outcome_model=model)
    assert any("is 0 in every row with a = 1" in str(w.message) for w in caught)
    for method in ("onestep", "tmle", "plugin"):
        for scale in ("link", "ratio"):
            with pytest.raises(EdfsemiError, match="No events"):
                fit.effect(scale=scale, method=method)
        with quietly():
            assert fit.means(1, "response", method).params.iloc[0] == pytest.approx(0, abs=0.05)
    assert "No events" in str(fit.summary())
    assert fit.sensitivity().e_values is None


@pytest.mark.parametrize("model", ["glm", "auto"])
def test_take_up_that_no_control_could_have_is_no_alarm(model):
    data = DATA.assign(took=DATA["event"] * DATA["a"], high=DATA["z"] > 2)
    with no_warnings():
        fit = quick(data, "took ~ a + x + high", family="bernoulli", outcome_model=model)
        fit.effect(scale="difference", by="high")
        assert fit.effect(scale="difference").params.iloc[0] == pytest.approx(data["took"][data["a"] == 1].mean(), 0.1)
    with pytest.warns(edfsemi.DataWarning, match="interval for that mean is too narrow"):
        fit.means(scale="response")
    with pytest.raises(EdfsemiError, match="No events"):
        fit.effect(scale="ratio")
    rare = data.assign(took=data["took"] * (data["took"].cumsum() < 8))
    with pytest.warns(edfsemi.DataWarning, match="No events"):
        quick(rare, "took ~ a + x", family="bernoulli", outcome_model=model)


def test_a_link_scale_tmle_that_runs_to_the_edge_is_refused():
    rng = np.random.default_rng(0)
    a = rng.random(400)
    data = {"a": a, "y": rng.poisson(3, 400) * (a > 0.45)}  # every basis function has events, but low doses have none
    models = {"outcome_model": Known(lambda rows: 2.0), "treatment_model": Known(lambda rows: 1.0)}
    with quietly():
        fit = quick(data, "y ~ a", sieve=edfsemi.Sieve(3, 5), **models)
        with pytest.raises(EdfsemiError, match="TMLE pushes the means to the edge"):
            fit.means(method="tmle")
        assert fit.means(0.1, "response", "tmle").params.iloc[0] == pytest.approx(0, abs=0.2)


@pytest.mark.parametrize("treatment", ["binary", "dose"])
def test_the_remainder_table_tracks_the_true_second_order_term(treatment):
    design = simulate.nonlinear("poisson", treatment)
    data, at = design.sample(10_000), [0, 1] if treatment == "binary" else [0.3, 0.6]
    fit = quick(data, design.formula, treatment_model=exact(design)["treatment_model"])
    tables = fit.tables[0]
    mu = np.column_stack([design.true_mean(data.assign(a=node)) for node in tables.basis.nodes])
    truth = tables.basis(at) @ tables.basis.project(np.mean((mu / tables.mu - 1) ** 2 / 2, axis=0))
    with pytest.warns(edfsemi.RemainderWarning):
        table = fit.remainder(at).iloc[:2]
    assert table["matters"].all()
    np.testing.assert_allclose(table["bias"], truth, rtol=0.3)
    np.testing.assert_allclose(table["bound"], truth, rtol=0.35)
    with no_warnings():
        fit.effect(scale="ratio")


def test_the_remainder_search_is_blind_to_the_order_of_rows():
    rng = np.random.default_rng(0)
    x, a = rng.uniform(-1, 1, 24_000), np.arange(24_000) % 2
    fit = quick({"x": x, "a": a, "y": rng.poisson(np.exp(1 + a * x**2))}, "y ~ a + x")
    with pytest.warns(edfsemi.RemainderWarning):
        assert list(fit.remainder()["matters"]) == [False, True, True]


def test_a_right_model_draws_no_warning_though_overdispersion_inflates_the_bound():
    design = simulate.linear("negative_binomial")
    with no_warnings():
        table = quick(design.sample(4000), design.formula).remainder().iloc[:2]
    np.testing.assert_allclose(table["bound"], 0.5 / 2, rtol=0.25)
    assert table["bias_over_se"].abs().max() < 0.3


def test_e_values_match_the_published_example():
    # VanderWeele and Ding: a risk ratio of 3.9 has an E-value of 7.26.
    data = {"a": np.repeat([0, 1], 1000), "y": np.r_[np.arange(1000) < 100, np.arange(1000) < 390]}
    fit = quick(data, "y ~ a", family="bernoulli", folds=1)
    forwards, backwards = fit.sensitivity().e_values.iloc[0], fit.sensitivity(0, 1).e_values.iloc[0]
    assert (forwards["ratio"], round(forwards["e_value"], 2)) == (pytest.approx(3.9), 7.26)
    lower = fit.effect(scale="ratio").conf_int().iloc[0, 0]
    assert forwards["e_value_ci"] == pytest.approx(lower + np.sqrt(lower * (lower - 1)))
    assert list(backwards)[1:] == pytest.approx(list(forwards)[1:])


@pytest.mark.parametrize("method", ["onestep", "tmle"])
@pytest.mark.parametrize(("treatment", "query"), [("a", {"by": "region"}), ("dose", {"treated": 12, "reference": 8})])
def test_a_confounder_at_the_robustness_value_takes_the_bound_to_zero(treatment, query, method):
    data = DATA.assign(y=DATA["y"].mask(DATA.index % 9 == 0))
    fit = quick(data, f"y ~ {treatment} + x + region", treatment, weights="z", cluster=DATA.index // 3, missing="model")
    bounds = fit.sensitivity(method=method, **query).bounds
    row = bounds["robustness_value_ci"].argmax()  # one that is significant to begin with
    first = bounds.iloc[row]
    for value, column in [("robustness_value", "lower"), ("robustness_value_ci", "ci_lower")]:
        shares = {"outcome_share": first[value], "treatment_share": first[value]}
        assert fit.sensitivity(method=method, **query, **shares).bounds[column].iloc[row] == pytest.approx(0, abs=1e-9)


def test_sensitivity_warns_when_the_weights_are_not_to_be_trusted():
    fit = quick(DATA, treatment_model=Known(np.where(DATA["z"] > 2.5, 0.1, 0.5)))
    with pytest.warns(edfsemi.ModelWarning, match="bounds may be much too narrow"):
        fit.sensitivity()


def test_a_dose_contrasts_weights_have_their_closed_form():
    rng = np.random.default_rng(0)
    data = {"a": rng.random(20_000), "y": rng.normal(size=20_000)}
    models = {"outcome_model": Known(lambda rows: 0.0), "treatment_model": Known(lambda rows: 1.0)}
    fit = quick(data, "y ~ a", family="gaussian", sieve=edfsemi.Sieve(1, 2), dose_range=(0, 1), **models)
    bounds = fit.sensitivity(1, 0, outcome_share=0.5, treatment_share=0.5).bounds.iloc[0]
    # A least-squares slope on a uniform dose has weights of mean square 12.
    assert bounds["upper"] - bounds["estimate"] == pytest.approx(np.sqrt(0.5 * 12), rel=0.02)


def test_the_summary_says_what_was_estimated_and_escapes_html():
    data = DATA.rename(columns={"x": "<b>"}).assign(arm=DATA["arm"].replace("drug", "<script>"))
    fit = quick(data, "y ~ arm + Q('<b>')", "arm", exposure="z", repeats=2)
    text = str(fit.summary())
    for words in ["Effect of arm on y per unit of z", "the reference is <script>", "2 repeats", "split_sd", "Overlap"]:
        assert words in text
    assert max(map(len, text.splitlines())) <= 100
    for shown in (fit, fit.summary(), fit.effect(), fit.overlap(), fit.sensitivity()):
        html = shown._repr_html_()
        assert "&lt;script&gt;" in html
        assert "<script>" not in html
        assert "<b>" not in html


def test_treg_reports_and_warns_about_its_distance_from_the_score_equation():
    options = {"formula": "y ~ a + x + z", "treatment_model": "net", "folds": 2}
    fit = quick(DATA, outcome_model="net", **options)
    with quietly():
        gap, treg, tmle = fit.score_gap(), fit.means(method="treg"), fit.means(method="tmle")
        assert "distance from the score equation" in str(fit.summary("treg"))
    assert fit.score_gap(method="tmle")["gap_over_se"].abs().max() < 1e-6
    np.testing.assert_allclose(treg.params + gap["gap"], tmle.params, atol=0.5 * tmle.bse.min())
    untrained = quick(DATA, outcome_model=edfsemi.Net(beta=0, epochs=1), **options)
    with pytest.warns(edfsemi.EdfsemiWarning) as caught:
        untrained.means(method="treg")
    assert any(w.category is edfsemi.TargetingWarning for w in caught)


def test_sensitivity_limits_follow_the_clusters():
    data = DATA.assign(person=DATA.index)
    once, five = (quick(rows, cluster="person", folds=1) for rows in (data, data.loc[data.index.repeat(5)]))
    np.testing.assert_allclose(five.sensitivity().bounds, once.sensitivity().bounds, rtol=1e-3)


def test_sensitivity_counts_the_chance_of_being_seen():
    rng = np.random.default_rng(0)
    data = {
        "a": rng.integers(2, size=40_000),
        "y": np.where(rng.random(40_000) < 0.25, rng.normal(size=40_000), np.nan),
    }
    models = {"outcome_model": Known(lambda rows: 0.0), "treatment_model": Known(0.5)}
    fit = quick(data, "y ~ a", family="gaussian", missing="model", missing_model=Known(lambda rows: 0.25), **models)
    bounds = fit.sensitivity(outcome_share=0.5, treatment_share=0.5).bounds.iloc[0]
    # A quarter of the rows have a residual, of variance 1, and a weight of 8.
    assert bounds["upper"] - bounds["estimate"] == pytest.approx(np.sqrt(0.5 * 0.25 * 0.25 * 64), rel=0.03)


def test_the_overlap_table_counts_sampling_weights():
    fit = quick(DATA, weights="z")
    w = (DATA["z"] / DATA["z"].mean() / fit.tables[0].pi_observed)[DATA["a"] == 1]
    assert list(fit.overlap().weights.loc[1, ["ess", "mass"]]) == pytest.approx([w.sum() ** 2 / (w @ w), w.sum() / 600])


def test_the_remainders_bound_counts_exposure():
    rng = np.random.default_rng(0)
    time = rng.uniform(2, 6, 20_000)
    data = {"a": rng.integers(2, size=20_000), "t": time, "y": rng.poisson(3 * time)}
    with quietly():
        table = quick(data, "y ~ a", exposure="t", outcome_model=Known(lambda rows: 2.5)).remainder()
    np.testing.assert_allclose(table["bound"].iloc[:2], (3 / 2.5 - 1) ** 2 / 2, rtol=0.15)
