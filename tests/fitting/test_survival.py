"""`fit_survival` against published values, its peers, and `fit`."""

from dataclasses import dataclass, replace

import dask.dataframe as dd
import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight
from SurvSet.data import SurvLoader

import edfsemi
from edfsemi import EdfsemiError
from edfsemi.nuisance import Model
from edfsemi.semiparametric import hazards
from tests.support import cox, followed, numbers, quick

pytestmark = pytest.mark.filterwarnings("ignore::edfsemi.EdfsemiWarning", "ignore:numpy.core:DeprecationWarning")
DATA = followed()


def rotterdam():
    data = SurvLoader().load_dataset("rott2")["df"].rename(columns=lambda name: name.split("_")[-1])
    return data.assign(time=np.round(data["time"] * 365.25 / 12), a=data["hormon"])


def tied_and_competing():
    return DATA.assign(time=np.ceil(4 * DATA["time"]) / 4)


def risks(survival, t=5):
    return numbers(survival.risk(t).means(scale="response"))


def test_without_covariates_it_is_survfit():
    survival = edfsemi.fit_survival("Surv(time, event) ~ a", rotterdam(), "a")
    np.testing.assert_allclose(risks(survival, 1826), [0.2437749, 0.3590049, 0.0084129, 0.0267219], atol=6e-8)
    found = numbers(survival.restricted_mean(1826).means())
    np.testing.assert_allclose(found, [1626.777, 1547.358, 8.0591, 25.3775], rtol=1e-5)
    competing = edfsemi.fit_survival("Surv(time, status) ~ a", tied_and_competing(), "a")
    np.testing.assert_allclose(risks(competing, 8), [0.4618102, 0.3698960, 0.0387878, 0.0371994], atol=6e-8)


@pytest.mark.parametrize(
    ("data", "formula", "t", "published"),
    [
        (
            rotterdam,
            "Surv(time, event) ~ a + age + meno + tsize + grade + nodes + progesterone + estrogen + chemo",
            1826,
            [[0.2566200, 0.2231735, -0.0334465], [0.0089080, 0.0294105, 0.0304386]],
        ),
        (
            tied_and_competing,
            "Surv(time, status) ~ a + x + z",
            8,
            [[0.4961918, 0.3450476, -0.1511442], [0.0411718, 0.0359884, 0.0540778]],
        ),
    ],
)
def test_with_cox_models_it_is_risk_regression(data, formula, t, published):
    """The values are from riskRegression 2026.03.11: ``ate`` by AIPTW, with known nuisances.

    For the coarse times, it was given each censoring a moment later, since it does not itself put events first.
    """
    means = cox(data(), formula, folds=1).risk(t).means(scale="response")
    found, (estimates, errors) = means.contrast([[1, 0], [0, 1], [-1, 1]]), np.array(published)
    assert np.all(np.abs(found.params - estimates) < 0.02 * errors)
    np.testing.assert_allclose(found.bse, errors, rtol=0.02)


@pytest.mark.parametrize("steps", ["every event", "few"])
@pytest.mark.parametrize("tied", [False, True])
def test_crude_curves_are_those_of_statsmodels_with_weights_and_ties(tied, steps, monkeypatch):
    if steps == "few":
        monkeypatch.setattr(hazards, "_BUDGET", 1)
        monkeypatch.setattr(hazards, "_FEWEST_STEPS", 3)
    data = DATA.assign(time=np.floor(DATA["time"]) if tied else DATA["time"], w=DATA["z"] ** 2)
    survival = edfsemi.fit_survival("Surv(time, status) ~ arm", data, "arm", event=2, weights="w")
    found, summary = survival.curves([0, 2, 7.5]).params, str(survival.summary(7.5))
    for arm, rows in data.groupby("arm"):
        peer = CumIncidenceRight(rows["time"], rows["status"], freq_weights=rows["w"])
        wanted = np.r_[0, peer.cinc[1]][np.searchsorted(peer.times, [0, 2, 7.5], "right")]
        np.testing.assert_allclose(found[arm], wanted, atol=1e-12)
        assert summary.count(f"{wanted[-1]:.3f}") >= 2  # crude and adjusted


def test_a_curve_that_reaches_one_is_still_kaplan_and_meiers():
    data = DATA.assign(time=np.minimum(DATA["time"], 9), died=DATA["died"] | (DATA["time"] > 9))
    found = edfsemi.fit_survival("Surv(time, died) ~ a", data, "a").curves([8, 9])
    peer = SurvfuncRight(*data.loc[data["a"] == 1, ["time", "died"]].to_numpy(float).T)
    last = np.searchsorted(peer.surv_times, 8) - 1
    np.testing.assert_allclose(found.params[1], [1 - peer.surv_prob[last], 1], atol=1e-6)
    assert found.bse[1, 8] == pytest.approx(peer.surv_prob_se[last])


@pytest.mark.parametrize("design", [{}, {"cluster": np.arange(400) // 8, "weights": "z"}, {"strata": "region"}])
def test_without_censoring_a_risk_is_the_fit_of_a_binary_outcome(design):
    data = DATA.assign(status=DATA["status"].clip(1), y=(DATA["status"] < 2) & (DATA["time"] <= 5))
    risk = cox(data, censored=0, **design).risk(5)
    binary = quick(data, family="bernoulli", outcome_model=edfsemi.Known(risk.tables[0].mu), **design)
    for query in ({"scale": "ratio"}, {"population": "treated"}, {"method": "tmle", "scale": "difference"}):
        found, wanted = (fit.effect(**query, subtract_remainder=False).summary_frame() for fit in (risk, binary))
        np.testing.assert_allclose(found[["estimate", "se"]], wanted[["estimate", "se"]], rtol=1e-7)


@pytest.mark.parametrize("treatment", ["a", "dose"])
def test_a_restricted_mean_is_the_area_over_the_curve_of_any_event(treatment):
    data = DATA.assign(time=np.ceil(DATA["time"]))
    at, unpenalised = ([9, 11], edfsemi.Sieve(3, 5, measure="doses")) if treatment == "dose" else ([0, 1], None)
    survival = cox(data, f"Surv(time, died) ~ {treatment} + x", treatment, sieve=unpenalised)
    each = [survival.risk(t).means(at, "response") for t in (1, 2, 3)]
    found = survival.restricted_mean(3.5).means(at)
    np.testing.assert_allclose(found.params, 3.5 - each[0].params - each[1].params - each[2].params / 2)
    np.testing.assert_allclose(
        found.influence, -each[0].influence - each[1].influence - each[2].influence / 2, atol=1e-9
    )


def test_the_causes_risks_add_up_to_that_of_any_event():
    first, second = (cox(DATA, event=event) for event in (1, 2))
    total = first.risk(5).tables[0].y + second.risk(5).tables[0].y
    lost = (first.restricted_mean(5).tables[0].y - first.restricted_mean(5 + 1e-6).tables[0].y) / 1e-6 + 1
    np.testing.assert_allclose(total, lost, atol=1e-6)


def test_a_bounded_number_of_steps_changes_next_to_nothing(monkeypatch):
    survival = cox(followed(2000))
    exact = [numbers(ask(8).means(scale="response")) for ask in (survival.risk, survival.restricted_mean)]
    monkeypatch.setattr(hazards, "_BUDGET", 1)
    for wanted, ask in zip(exact, (survival.risk, survival.restricted_mean)):
        assert np.all(np.abs(numbers(ask(8).means(scale="response")) - wanted) < 0.01 * np.tile(wanted[2:], 2))


def test_the_unit_of_time_and_the_scale_of_the_weights_change_nothing():
    plain = risks(cox(DATA, weights="z"))
    np.testing.assert_allclose(risks(cox(DATA.assign(time=DATA["time"] * 1e6), weights=DATA["z"] / 1e4), 5e6), plain)


def test_censoring_at_the_end_of_a_study_leaves_the_model_of_dropout_alone():
    """With the end as one more tied time, Cox's coefficients for dropping out would shrink towards zero."""
    ended = DATA.assign(time=np.minimum(DATA["time"], 4), status=DATA["status"] * (DATA["time"] < 4))
    died = ended.assign(status=ended["status"].mask(ended["time"] == 4, 2))
    np.testing.assert_allclose(risks(cox(ended), 3), risks(cox(died), 3), rtol=1e-9)


def test_risks_stay_unbiased_when_the_hazard_model_alone_is_wrong():
    design = edfsemi.simulate.survival(censored=0.6, competing=True)
    design = replace(design, censoring=lambda x, a: (0.2 * np.exp(1.5 * x[:, 4]), np.ones(len(x))))
    data, truth = design.sample(30_000), design.truth([0, 1], "response")
    models = {"treatment_model": edfsemi.Known(design.true_propensity), "hazard_model": edfsemi.Known(lambda rows: 1)}

    def errors(**others):
        found = cox(data, design.formula, **models, **others).risk(design.horizon).means(scale="response")
        return np.abs(found.params - truth) / found.bse

    assert errors().max() < 2.5
    assert errors(censoring_model=edfsemi.Known(lambda rows: 1)).max() > 3.5


def test_a_hazard_so_high_that_the_risk_is_all_but_one_does_not_carry_the_link_scale():
    design = edfsemi.simulate.survival(hazards="proportional")
    data = design.sample(1000)
    found = cox(data.assign(x1=data["x1"].mask(data["time"] == data["time"].min(), 7)), design.formula).risk(4).effect()
    assert np.ptp(found.conf_int().to_numpy()) < 6 * found.bse.item() < 3


def test_on_the_cloglog_scale_the_coefficient_is_the_log_hazard_ratio():
    design = edfsemi.simulate.survival(hazards="proportional")
    found = cox(design.sample(8000), design.formula, link="cloglog").risk(3).coefficient()
    assert abs(found.params.item() + 0.4) < 3 * found.bse.item() < 0.12


def test_the_default_lets_hazards_cross():
    design = edfsemi.simulate.survival()
    data = design.sample(2000)
    flexible, proportional = (cox(data, design.formula, hazard_model=model, folds=2) for model in ("auto", "glm"))

    def signs(survival):
        return [np.sign(survival.risk(t).effect(scale="difference", method="plugin").params.item()) for t in (1, 5)]

    assert signs(flexible) == [1, -1]
    assert len(set(signs(proportional))) == 1


@pytest.mark.parametrize(("outcome", "link"), [("risk", {}), ("restricted_mean", {"link": "log"})])
def test_the_jackknife_measures_how_the_predicted_means_vary_between_samples(outcome, link):
    """The same rows are followed again and again, with noise among the covariates."""
    rng, rows = np.random.default_rng(0), DATA.assign(**{f"u{j}": followed(seed=j + 1)["x"] for j in range(6)})
    formula = "Surv(time, status) ~ a + x + u0 + u1 + u2 + u3 + u4 + u5"
    rates = np.exp(np.outer([0, 0.5, 0], rows["x"]))
    samples = rng.exponential(10, (12, 3, len(rows))) / rates
    fits = (cox(rows.assign(time=each.min(axis=0), status=each.argmin(axis=0)), formula) for each in samples)
    tables = [getattr(fit, outcome)(4, **link).tables[0] for fit in fits]
    actual = np.var([each.mu_observed for each in tables], axis=0, ddof=1).mean()
    assert np.nanmean([each.mu_variance for each in tables]) == pytest.approx(actual, rel=0.3)


def test_no_rows_hazard_comes_from_a_model_that_learned_from_it():
    @dataclass
    class Spy:
        memory: int

        def fit_outcome(self, task):
            assert task.likelihood.family.name == "poisson"

            def predict(rows, at):
                risk = 1.0 + self.memory * np.isin(rows.index, task.rows.index) * (rows.index % 7)
                return risk if at is None else np.outer(risk, np.ones(len(at)))

            return Model(predict)

    def found(memory, folds):
        return risks(cox(DATA, hazard_model=Spy(memory), censoring_model=Spy(memory), folds=folds))

    np.testing.assert_allclose(found(1, folds=3), found(0, folds=3))
    assert not np.allclose(found(1, folds=1), found(0, folds=1))


@pytest.mark.parametrize(
    "model",
    [
        "spline",
        edfsemi.PerLevel("glm"),
        edfsemi.Stack(["glm", HistGradientBoostingRegressor(loss="poisson", max_iter=5)]),
        LinearRegression(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_any_learner_of_a_rate_will_do(model):
    found, plain = risks(cox(DATA, hazard_model=model, censoring_model=model, folds=2)), risks(cox(DATA, folds=2))
    assert np.all(np.abs(found - plain)[:2] < 0.75 * plain[2:])


@pytest.mark.parametrize("folds", [1, 5])
def test_a_trial_gains_from_its_strata_and_shows_kaplan_and_meier_as_unadjusted(folds):
    stratum = np.argsort(np.argsort(DATA["x"])) // 100
    data = DATA.assign(stratum=stratum, a=DATA.groupby(stratum).cumcount() % 2)
    simple, blocked, adjusted = (
        cox(data, f"Surv(time, status) ~ a{terms}", treatment_model=edfsemi.RCT(strata), folds=folds)
        for terms, strata in (("", None), ("", "stratum"), (" + x + z", "stratum"))
    )
    plain, crude = (each.risk(8).effect(scale="difference") for each in (simple, blocked))
    np.testing.assert_allclose(crude.params, plain.params)
    assert crude.bse.item() < 0.99 * plain.bse.item()
    assert crude.summary(digits=3).to_frame().iloc[0, 0] in adjusted.risk(8).summary().tables[1].to_frame().to_numpy()
    np.testing.assert_allclose(adjusted.curves([1, 8]).bse[:, 8], adjusted.risk(8).means(scale="response").bse)
    assert "randomised within 4 strata" in str(adjusted)


class Forest:
    def predict_survival_function(self, x): ...


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (
            DATA.assign(status=DATA["status"] * (1 - DATA["a"])),
            {},
            r"no events \(status = 1\) in the .* rows with a = 1",
        ),
        (dd.from_pandas(DATA, npartitions=2), {}, "Dask"),
        (DATA, {"missing": "model"}, "is censored"),
        (DATA, {"hazard_model": "cox"}, "pass hazard_model='glm'"),
        (DATA, {"censoring_model": LogisticRegression()}, "need a regressor"),
        (DATA, {"hazard_model": Forest()}, "whole curves"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(data, options, message):
    with pytest.raises(EdfsemiError, match=message):
        cox(data, **options)
