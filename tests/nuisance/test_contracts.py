"""Other libraries' models are used as their manuals say, and what they return is checked."""

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
import statsmodels.api as sm
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import StackingClassifier, VotingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeCV
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import ExtraTreeRegressor
from statsmodels.discrete.discrete_model import GeneralizedPoisson, NegativeBinomialP

import edfsemi
from edfsemi import EdfsemiError, Known, ModelWarning
from edfsemi.nuisance.protocols import Model
from tests.support import assert_same, clinic, no_warnings, quick

DATA = clinic()
SCALED = make_pipeline(StandardScaler(), LinearRegression())
OPEN = Pipeline([("last", "passthrough")])


def means(model, **options):
    return quick(DATA, family="gaussian", outcome_model=model, folds=2, **options).tables[0].mu


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "model",
    [
        SCALED,
        VotingRegressor([("scaled", SCALED), ("plain", LinearRegression())]),
        TransformedTargetRegressor(),
        GridSearchCV(VotingRegressor([("scaled", SCALED)]), {}, cv=2, scoring="r2"),
        GridSearchCV(OPEN, {"last": [LinearRegression()]}, cv=2, scoring="r2"),
    ],
)
def test_weights_reach_nested_least_squares(model, routing):
    with no_warnings(), sklearn.config_context(enable_metadata_routing=routing):
        np.testing.assert_allclose(means(model, weights="z"), means("glm", weights="z"), rtol=1e-7)


def test_a_member_without_weights_is_warned_of():
    with pytest.warns(ModelWarning, match="a part that takes none"):
        means(VotingRegressor([("near", KNeighborsRegressor()), ("plain", LinearRegression())]), weights="z")


class Noisy:
    def fit(self, x, y):
        self.mean = np.random.choice(y, 50).mean()  # noqa: NPY002

    def predict(self, x):
        return np.full(len(x), self.mean)


@pytest.mark.parametrize(
    "model",
    [
        RidgeCV(np.geomspace(1, 100, 8), cv=KFold(2, shuffle=True)),
        GridSearchCV(OPEN, {"last": [ExtraTreeRegressor(max_depth=3)]}, cv=2, scoring="r2"),
        Noisy(),
    ],
)
def test_the_seed_reaches_every_part_and_leaves_the_users_objects_alone(model):
    before = repr(model), np.random.get_state()[1].tolist()  # noqa: NPY002
    np.testing.assert_array_equal(means(model), means(model))
    assert (repr(model), np.random.get_state()[1].tolist()) == before  # noqa: NPY002


def test_a_stack_with_its_default_last_step_is_a_classifier():
    members = [("logit", LogisticRegression())]
    default, named = (StackingClassifier(members, last, cv=2) for last in (None, LogisticRegression()))
    assert_same(quick(DATA, treatment_model=default, folds=2), quick(DATA, treatment_model=named, folds=2))


class Reshaped:
    def __init__(self, change):
        self.change = change

    def fit(self, x, y):
        self.inner = LogisticRegression().fit(x, y)

    def predict_proba(self, x):
        return self.change(self.inner.predict_proba(x))


@pytest.mark.parametrize("change", [lambda p: p[:, 1], lambda p: p[:, 1:], lambda p: pd.DataFrame(p)[[1, 0]], list])
def test_probabilities_with_one_reading_are_read(change):
    assert_same(quick(DATA, treatment_model=Reshaped(change)), quick(DATA, treatment_model=LogisticRegression()))


@pytest.mark.parametrize(
    "change", [np.log, np.transpose, lambda p: 100 * p, lambda p: p[:, [1, 1]], lambda p: p * np.nan]
)
def test_other_probabilities_are_refused(change):
    with pytest.raises(EdfsemiError, match="predict_proba"):
        quick(DATA, treatment_model=Reshaped(change))


def test_a_learner_of_ones_own_must_give_probabilities():
    class Logits:
        def fit_treatment(self, task):
            return Model(lambda rows, at: np.tile([-1.0, 1.0], (len(rows), 1)))

    with pytest.raises(EdfsemiError, match="must predict probabilities"):
        quick(DATA, treatment_model=Logits())


@pytest.mark.parametrize("model", [sm.Poisson, NegativeBinomialP, GeneralizedPoisson, sm.ZeroInflatedPoisson])
@pytest.mark.filterwarnings("ignore")
def test_statsmodels_predicts_rates(model):
    ours, glm = (quick(DATA, outcome_model=m, exposure="z", folds=1).tables[0].mu for m in (model, "glm"))
    np.testing.assert_allclose(ours, glm, rtol=0.05)


def test_statsmodels_takes_no_values_for_each_row():
    with pytest.raises(EdfsemiError, match="Give exposure="):
        edfsemi.Statsmodels(sm.Poisson, offset=np.log(DATA["z"]))


def test_the_multiprocessing_backend_takes_lambdas_and_modules():
    options = {"formula": "y ~ a + np.log(z)", "treatment_model": Known(lambda rows: 0.5)}
    with joblib.parallel_config(backend="multiprocessing"):
        assert_same(quick(DATA, n_jobs=2, **options), quick(DATA, n_jobs=1, **options), rtol=0)


def test_separation_by_a_rare_category_is_not_blamed_on_overlap():
    with pytest.warns(ModelWarning, match="rare categories of 'region'"):
        quick(DATA.assign(region=DATA["region"].mask(DATA.index == 7, "island")), "y ~ a + x + region")


def test_the_advice_on_separation_leads_to_an_answer():
    with pytest.warns(ModelWarning, match="separation.*scale='difference'"):
        fit = quick(DATA.assign(event=DATA["x"] > 0), "event ~ a + x", family="bernoulli")
    with pytest.raises(EdfsemiError, match="scale='difference'") as refusal:
        fit.effect()
    assert "'auto'" not in str(refusal.value)  # which is refused on these data too
    assert abs(fit.effect(scale="difference").params.iloc[0]) < 0.02
