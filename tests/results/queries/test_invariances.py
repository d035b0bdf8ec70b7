"""Each option reaches each question: two ways of asking the same thing give the same numbers."""

from operator import methodcaller as ask

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

from edfsemi import Known, Sieve
from tests.support import clinic, numbers, quick

pytestmark = pytest.mark.filterwarnings("ignore::edfsemi.EdfsemiWarning")

DATA = clinic(600).assign(w=lambda d: 1 + 3 * (d["x"] + 0.2 * (d["dose"] - 10) > 0.5))


def mean(rows):
    """Not the true mean, so that there is something to correct."""
    return np.exp(0.6 + 0.5 * rows["a"] + 0.2 * rows["x"] + 0.1 * rows["a"] * rows["x"])


def propensity(rows, slope=0.5):
    return expit(slope * rows["x"] * (2 * rows["a"] - 1))


def known(data, **options):
    """A fit whose predictions for a row depend on no other row."""
    models = {"outcome_model": Known(mean), "treatment_model": Known(propensity), "folds": 1}
    return quick(data, "y ~ a + x + region", **models | options)


def known_dose(data, **options):
    models = {
        "outcome_model": Known(lambda rows: np.exp(0.2 * rows["x"] + 0.08 * rows["dose"])),
        "treatment_model": Known(lambda rows: stats.norm.pdf(rows["dose"], 10 + rows["x"], 2.5)),
        "sieve": Sieve(2, 4, domain=(6, 14), measure="doses"),
    }
    return quick(data, "y ~ dose + x + region", "dose", folds=1, **models | options)


class InTurn:
    """A learner that is each of some others in turn: with one fold, one for each repeat."""

    parametric = True

    def __init__(self, *learners):
        self.learners, self.seeds = learners, {}

    def _next(self, task):
        return self.learners[self.seeds.setdefault(task.seed, len(self.seeds))]

    def fit_outcome(self, task):
        return self._next(task).fit_outcome(task)

    def fit_treatment(self, task):
        return self._next(task).fit_treatment(task)


QUESTIONS = {
    "means": ("means", {"scale": "response"}),
    "tmle": ("effect", {"scale": "ratio", "method": "tmle"}),
    "treated": ("effect", {"scale": "difference", "population": "treated"}),
    "untreated": ("effect", {"scale": "ratio", "population": "untreated", "method": "tmle"}),
    "overlap": ("effect", {"scale": "difference", "population": "overlap"}),
    "conditional": ("effect", {"scale": "difference", "conditional": True}),
    "remainder": ("means", {"subtract_remainder": True}),
    "odds": ("shift", {"odds": 2, "scale": "ratio"}),
    "heterogeneity": ("heterogeneity", {"modifiers": ["x"], "scale": "difference", "method": "tmle"}),
}


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_subgroups_answer_is_that_of_its_rows_alone(question):
    name, options = QUESTIONS[question]
    together = getattr(known(DATA, weights="w"), name)(by="region", **options)
    north = DATA[DATA["region"] == "north"].assign(region=lambda d: d["z"])
    alone = getattr(known(north, weights="w"), name)(**options)
    np.testing.assert_allclose(np.r_[together.params["north"], together.bse["north"]], numbers(alone), rtol=1e-6)


@pytest.mark.parametrize("method", ["onestep", "tmle"])
def test_a_subgroups_dose_effects_owe_nothing_to_the_others_outcomes(method):
    changed = DATA.assign(y=DATA["y"] + 3 * (DATA["region"] != "north") * (DATA["dose"] > 10))
    for question in (
        ask("shift", 1, "ratio", "region", method=method),
        ask("means", [8, 12], "response", method, by="region"),
    ):
        first, second = (question(known_dose(data)).params for data in (DATA, changed))
        np.testing.assert_allclose(first["north"], second["north"], rtol=1e-6)
        assert not np.allclose(first["east"], second["east"])


def test_labels_for_subgroups_follow_their_rows_past_dropped_ones():
    data = DATA.assign(x=DATA["x"].mask(DATA.index % 7 == 0))
    fit = known(data)
    for labels in (data["region"], data["region"].to_numpy()):
        np.testing.assert_allclose(*(numbers(fit.means(scale="response", by=by)) for by in (labels, "region")))


def test_whole_weights_are_copies_of_rows_for_a_dose():
    data = DATA.round({"dose": 0})
    weighted = known_dose(data, weights="w", clip=1e-6)
    copied = known_dose(data.loc[data.index.repeat(data["w"])], clip=1e-6)
    np.testing.assert_allclose(weighted.sieve.breaks, copied.sieve.breaks)
    for question in (ask("means", [7, 10, 13], "response"), ask("trend", "response")):
        np.testing.assert_allclose(question(weighted).params, question(copied).params, rtol=1e-6)
    np.testing.assert_allclose(weighted.overlap().balance, copied.overlap().balance, atol=1e-9)


def test_whole_weights_are_copies_of_rows_for_the_floor_and_the_balance():
    data = DATA.assign(w=np.where(DATA["a"] == 1, 1, 4 + DATA["w"]))  # which makes the treated a rare level
    steep = {"treatment_model": Known(lambda rows: propensity(rows, 4))}
    weighted, copied = known(data, weights="w", **steep), known(data.loc[data.index.repeat(data["w"])], **steep)
    assert weighted.overlap().weights["clipped"].min() > 0
    np.testing.assert_allclose(weighted.means(scale="response").params, copied.means(scale="response").params)
    np.testing.assert_allclose(weighted.overlap().balance, copied.overlap().balance, atol=1e-9)


def test_the_overlap_population_is_not_moved_by_the_floor():
    steep = {"treatment_model": Known(lambda rows: propensity(rows, 3))}
    plug_in = known(DATA, clip=0.1, **steep).effect(scale="difference", population="overlap", method="plugin")
    weights = (1 - propensity(DATA, 3)) ** 2
    effects = mean(DATA.assign(a=1)) - mean(DATA.assign(a=0))
    assert plug_in.params.iloc[0] == pytest.approx(np.average(effects, weights=weights))


@pytest.fixture
def splits():
    """Three outcome models and three treatment models, as three splits into folds might give."""
    means = [Known(lambda rows, k=k: mean(rows) * np.exp(k * rows["x"])) for k in (-0.3, 0.1, 0.4)]
    return [
        {"outcome_model": outcome, "treatment_model": Known(lambda rows, k=k: propensity(rows, k))}
        for outcome, k in zip(means, (0.2, 0.6, 1.2))
    ]


def repeated(data, splits, **options):
    models = {role: InTurn(*(split[role] for split in splits)) for role in splits[0]}
    return known(data, repeats=len(splits), **models, **options)


def test_repeats_average_their_estimates_and_influence_values_and_add_their_spread(splits):
    each = [known(DATA, **split).means(scale="response") for split in splits]
    means = repeated(DATA, splits).means(scale="response")
    estimates, influence = np.array([e.params for e in each]), np.mean([e.influence for e in each], axis=0)
    np.testing.assert_allclose(means.params, estimates.mean(axis=0))
    np.testing.assert_allclose(means.split_sd, estimates.std(axis=0))
    np.testing.assert_allclose(means.influence, influence, atol=1e-12)
    within, between = np.cov(influence.T, ddof=0) / len(DATA), np.cov(estimates.T, ddof=0)
    np.testing.assert_allclose(means.cov_params(), within + between)


def test_no_repeat_counts_for_more_than_another(splits):
    data = DATA.iloc[:80].assign(y=lambda d: np.round(d["cost"] ** 2 / 3))  # few and skewed, so the limits lean
    first, second = (repeated(data, order, family="negative_binomial") for order in (splits, splits[::-1]))
    for result in (
        lambda fit: fit.family.variance(np.array([2.0])),
        lambda fit: fit.means(scale="response").summary_frame(),
        lambda fit: fit.overlap().weights[["ess", "clipped", "mass"]],
        lambda fit: fit.overlap().balance,
    ):
        np.testing.assert_allclose(result(first), result(second), rtol=1e-6)


@pytest.mark.parametrize("method", ["onestep", "tmle"])
def test_conditional_standard_errors_are_those_of_post_stratified_means(method):
    fit = quick(DATA, "y ~ a * region", "a ~ region", folds=1)
    cells = DATA.groupby(["a", "region"])["y"]
    variance = (cells.var(ddof=0) / cells.size()).unstack() @ DATA["region"].value_counts(normalize=True) ** 2
    means = fit.means(scale="response", method=method, conditional=True)
    np.testing.assert_allclose(means.bse, np.sqrt(variance), rtol=1e-5)


def test_a_targeted_curve_takes_its_variance_from_the_residuals_before_targeting():
    fit = known_dose(DATA)
    np.testing.assert_allclose(*(fit.means([6, 10, 14], "response", method).bse for method in ("tmle", "onestep")))


def test_the_remainder_of_binomial_rows_is_subtracted_from_each_rows_influence_value():
    trials = 2 + DATA.index.to_numpy() % 9
    data = DATA.assign(y=np.random.default_rng(0).binomial(trials, expit(DATA["x"] - 1)))
    fit = known(data, family="binomial", trials=trials, outcome_model=Known(lambda rows: 0.2))
    y, mu, v = data["y"] / trials, 0.2, 0.2 * 0.8
    squared_error = (y - mu) ** 2 - y * (1 - y) / (trials - 1)  # unbiased for (E[Y | X, A] - mu)^2
    values = logit(mu) + data["a"] / propensity(data) * ((y - mu) / v + (2 * mu - 1) / v**2 * squared_error / 2)
    np.testing.assert_allclose(numbers(fit.means(1, subtract_remainder=True)), [values.mean(), values.sem(ddof=0)])


def test_slopes_are_the_curves_derivative_with_the_remainder_subtracted():
    fit = known_dose(DATA)
    low, high = fit.means([7.999, 8.001], subtract_remainder=True).params
    assert fit.slopes(8, subtract_remainder=True).params.iloc[0] == pytest.approx((high - low) / 0.002)


@pytest.fixture
def lazy():
    """The data as a Dask frame in three blocks, with weights so uneven that the blocks' totals differ."""
    data = DATA.assign(w=np.exp(1.5 * np.random.default_rng(0).normal(size=len(DATA))))
    with dask.config.set({"edfsemi.block-rows": len(data) // 3}):
        yield dd.from_pandas(data, npartitions=2)


def test_blocks_pool_to_the_estimate_of_all_their_rows(lazy):
    pooled, whole = (known(data, weights="w") for data in (lazy, lazy.compute()))
    for name, options in map(QUESTIONS.get, ["means", "treated", "overlap", "odds"]):
        for by in (None, "region"):
            pd.testing.assert_series_equal(*(getattr(fit, name)(by=by, **options).params for fit in (pooled, whole)))


def test_blocks_keep_the_spread_between_repeats(lazy):
    pooled, whole = (quick(data, repeats=6, folds=2).means(scale="response") for data in (lazy, lazy.compute()))
    # A block's models have a third of the rows, so they vary more with the split: about 3^(1/2) times, once pooled.
    assert (pooled.split_sd / whole.split_sd).between(0.5, 6).all()
