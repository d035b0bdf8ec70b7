"""scikit-learn estimators, Known, and what may be passed as a model."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import LinearSVC

import edfsemi
from edfsemi import EdfsemiError, Known, ModelWarning
from edfsemi.nuisance import Model
from tests.support import assert_same, clinic, quick, quietly

DATA = clinic()
LOGISTIC = LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-12)


def test_a_classifier_gives_probabilities_and_gets_the_weights_through_a_pipeline():
    model, options = make_pipeline(StandardScaler(), LOGISTIC), {"family": "bernoulli", "weights": "z"}
    ours = quick(DATA, "event ~ arm + x + region", "arm", outcome_model=model, treatment_model=model, **options)
    assert_same(ours, quick(DATA, "event ~ arm + x + region", "arm", **options), rtol=1e-6)


def test_a_classifier_fits_proportions_and_a_regressor_rates():
    options = {"family": "binomial", "trials": DATA["y"] + DATA.index % 4 + 1}
    assert_same(quick(DATA, outcome_model=LOGISTIC, **options), quick(DATA, **options), rtol=1e-6)
    poisson = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12)
    assert_same(quick(DATA, outcome_model=poisson, exposure="z"), quick(DATA, exposure="z"), rtol=1e-6)


def test_a_column_transformer_gets_named_columns():
    encode = make_column_transformer((OneHotEncoder(drop="first"), ["arm", "region"]), remainder="passthrough")
    options = {"formula": "cost ~ arm + x + region", "treatment": "arm", "family": "gaussian"}
    assert_same(quick(DATA, outcome_model=make_pipeline(encode, LinearRegression()), **options), quick(DATA, **options))


def test_predictions_outside_the_range_are_bounded_with_a_warning():
    with pytest.warns(ModelWarning, match="LinearRegression.*bounded"):
        fit = quick(DATA.assign(y=DATA["y"] ** 2), outcome_model=LinearRegression())
    assert fit.tables[0].mu.min() > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome_model": KNeighborsRegressor(30), "weights": "z"}, "takes no sample weights"),
        ({"outcome_model": "spline", "folds": 1}, "too narrow"),
        ({"treatment_model": Known(lambda rows: 0.3)}, "do not sum to 1"),
    ],
)
def test_doubtful_models_warn(options, message):
    with pytest.warns(edfsemi.EdfsemiWarning) as caught:
        quick(DATA, **options)
    assert any(message in str(warning.message) and warning.filename.endswith("support.py") for warning in caught)


def test_every_form_of_known():
    data = DATA.assign(x=DATA["x"].mask(DATA.index == 3), p=0.4).set_axis(DATA.index[::-1])
    forms = [
        0.4,
        np.full(400, 0.4),
        data["p"],
        np.tile([0.6, 0.4], (400, 1)),
        pd.DataFrame({1: data["p"], 0: 1 - data["p"]}),
        lambda rows: np.where(rows["a"] == 1, rows["p"], 1 - rows["p"]),
    ]
    with quietly():
        fits = [quick(data, treatment_model=Known(form)) for form in forms]
    np.testing.assert_allclose(fits[0].tables[0].pi, np.tile([0.6, 0.4], (399, 1)))
    for fit in fits[1:]:
        assert_same(fit, fits[0])


class Failing:
    def __init__(self, predict):
        self.predict = predict

    def fit_outcome(self, task):
        return Model(self.predict)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome_model": "splines"}, "Did you mean 'spline'"),
        ({"outcome_model": LinearRegression}, "pass an instance"),
        ({"outcome_model": np.exp}, "use edfsemi.Known"),
        ({"outcome_model": LOGISTIC}, "need a regressor"),
        ({"outcome_model": edfsemi.LogDensity()}, "cannot be outcome_model"),
        ({"outcome_model": edfsemi.Stack(["glm", "forest"])}, "member must be one of"),
        ({"outcome_model": Known(lambda rows: -rows["z"])}, "means of the poisson family"),
        ({"outcome_model": Known(lambda rows: rows["nothing"])}, "failed: KeyError"),
        ({"outcome_model": Known(lambda rows: rows["z"].sort_values())}, "another order"),
        ({"outcome_model": Known(np.ones(400))}, "a column for each"),
        ({"outcome_model": Failing(lambda rows, at: np.full((len(rows), 2), np.nan))}, "missing or infinite"),
        ({"outcome_model": Failing(lambda rows, at: np.ones(3))}, "predicted shape"),
        ({"treatment_model": LinearSVC()}, "without predict_proba"),
        ({"treatment_model": Known(1.5)}, "probabilities, from 0 to 1"),
        ({"treatment_model": Known(np.full(5, 0.5))}, "5 values"),
        ({"treatment_model": edfsemi.LocationScale()}, "models a dose"),
    ],
)
def test_unusable_models_are_refused(options, message):
    with pytest.raises(EdfsemiError, match=message):
        quick(DATA, **options)
