import pickle
import time

import numpy as np
import pandas as pd
import patsy
import pytest

import edfsemi
from edfsemi import EdfsemiError
from edfsemi.data.sample import make_sample
from edfsemi.families import Poisson
from tests.support import GLMS, assert_same, clinic, quick, quietly

DATA = clinic()


@pytest.mark.parametrize(
    ("right", "treatment", "value"),
    [
        ("a * x + region", "a", 1),
        ("C(a) : region + x - 1", "a", 0),
        ("bs(x, df=4):arm:region + arm:z + I(z * (arm == 'rest')):arm", "arm", "rest"),
        ("I(a * x) + I(a == 1)", "a", 1),
        ("arm * (x + C(region, Sum)) + bs(z, df=4):arm", "arm", "rest"),
        ("C(arm, Treatment('none')) + I(x > 0)", "arm", "none"),
        ("bs(dose, df=5) * region + np.log(dose)", "dose", 9.5),
        ("center(dose):standardize(x) + cr(dose, df=4) + I(dose > 10)", "dose", 11.0),
    ],
)
def test_design_matrices_match_patsy(right, treatment, value):
    rows = make_sample(f"y ~ {right}", DATA, treatment, Poisson(), caller={}).outcome_rows
    whole, some = patsy.dmatrix(right, DATA), np.arange(3, 400, 7)
    (expected,) = patsy.build_design_matrices([whole.design_info], DATA.iloc[some].assign(**{treatment: value}))
    at = value if rows.treatment.levels is None else rows.treatment.levels.index(value)
    np.testing.assert_allclose(rows.matrix(), whole, atol=1e-12)
    np.testing.assert_allclose(rows.take(some).matrix(at), expected, atol=1e-12)
    beta = np.arange(rows.width) / 10
    np.testing.assert_allclose(rows.take(some).linear_predictor(beta, np.array([at]))[:, 0], expected @ beta, atol=1e-9)
    if "np." not in right:  # modules need joblib's own pickler
        np.testing.assert_allclose(pickle.loads(pickle.dumps(rows)).take(some).matrix(at), expected, atol=1e-12)


@pytest.mark.parametrize("treatment", ["a", "dose"])
@pytest.mark.parametrize("term", ["I(T - T.mean())", "I((T - np.mean(T)) / T.std())", "center(T)", "standardize(T)"])
def test_centring_the_treatment_does_not_erase_its_effect(term, treatment):
    centred = quick(DATA, f"y ~ {term.replace('T', treatment)} + x", treatment)
    assert_same(centred, quick(DATA, f"y ~ {treatment} + x", treatment))


@pytest.mark.parametrize(
    ("formula", "treatment", "message"),
    [
        ("y ~ I(dose.rank()) + x", "dose", "depends on other rows"),
        ("y ~ pd.qcut(dose, 3) + x", "dose", "depends on other rows"),
        ("y ~ x + z", "a", "not in the outcome's formula"),
        ("y ~ a + np.log1p(y)", "a", "among the covariates"),
        ("y ~ a + x", "a ~ x + y", "among the covariates"),
        ("y ~ a + x", "a ~ a + x", "its own predictors"),
        ("y ~ y + x", "y", "both the treatment and the outcome"),
        ("y ~ a + regoin", "a", "Did you mean 'region'"),
        ("y ~ dose + x", "Dose", "Did you mean 'dose'"),
        ("y ~ a + log(z)", "a", r"Did you mean np\.log"),
        ("y ~ a + np.log(x)", "a", r"'np.log\(x\)' is infinite or undefined in \d+ rows"),
        ("np.log(y) ~ a + x", "a", r"'np.log\(y\)' is infinite"),
        ("y ~ a + (1 | region)", "a", "as cluster="),
        ("y ~ a + offset(np.log(z))", "a", "as exposure="),
        ("y ~ a + .", "a", "list the columns"),
        ("y ~ a + (x", "a", "Cannot parse"),
        ("a + x", "a", "exactly one response"),
        ("y + event ~ a", "a", "trials="),
        ("y ~ a + x", "I(x > 0) ~ z", "must be a column"),
        ("y ~ a + C(region, Treatment('south'))", "a", "cannot be coded"),
        ("y ~ a + np.sum(x)", "a", "one value for each row"),
        (None, "a", "must be text"),
    ],
)
def test_bad_formulas_are_refused(formula, treatment, message):
    with pytest.raises(EdfsemiError, match=message):
        quick(DATA, formula, treatment)


@pytest.mark.parametrize("coding", ["Treatment('none')", "levels=['none', 'drug', 'rest']"])
def test_a_reference_in_the_formula_is_not_ignored_in_silence(coding):
    with pytest.warns(edfsemi.DataWarning, match="Pass reference='none'"):
        fit = quick(DATA, f"y ~ C(arm, {coding}) + x", "arm")
    text = str(fit.summary(reference="none"))
    assert "the reference is none" in text
    assert "drug vs none" in text


def test_the_callers_functions_and_constants_work_but_not_their_arrays():
    def squared(values):
        return values**2

    knots, stray, frame = [0.0], DATA["z"].to_numpy(), DATA  # noqa: F841
    fit = edfsemi.fit("y ~ a + squared(z) + bs(x, knots=knots)", DATA, "a", "poisson", **GLMS)
    assert_same(fit, quick(DATA, "y ~ a + I(z**2) + bs(x, knots=[0.0])"))
    for term in ["stray", "I(x * stray)", "frame.z"]:
        with pytest.raises(EdfsemiError, match="a variable of yours"):
            edfsemi.fit(f"y ~ a + {term}", DATA, "a", "poisson")


@pytest.mark.parametrize("name", ["dose mg", "lambda", "C", "I", "np", "a~b", "âge", "a\u0302ge", "__import__('os')"])
def test_awkward_column_names(name):
    data = DATA.rename(columns={"a": name})
    written = name if name in ("C", "I", "np") or name.endswith("ge") else f"Q({name!r})"
    fit = quick(data, f"y ~ {written} + C(region) + I(np.log(z))", name)
    assert_same(fit, quick(DATA, "y ~ a + C(region) + np.log(z)"))


@pytest.mark.parametrize("name", ["dose mg", "lambda", "wt.kg"])
def test_an_unquoted_awkward_name_gets_a_hint(name):
    with pytest.raises(EdfsemiError, match=rf"write Q\('{name}'\)"):
        quick(DATA.rename(columns={"x": name}), f"y ~ a + {name}")


@pytest.mark.parametrize("model", ["glm", "auto"])
def test_a_level_seen_once_and_splines_run_with_folds(model):
    data = DATA.assign(region=DATA["region"].mask(DATA.index == 0, "south"))
    with quietly():
        effects = [quick(frame, "y ~ a + bs(x, df=5) + region", outcome_model=model).effect() for frame in (data, DATA)]
    assert abs(effects[0].params.iloc[0] - effects[1].params.iloc[0]) < 0.3 * effects[1].bse.iloc[0]


@pytest.mark.parametrize(
    "right",
    ["x + z + one + label", "x + z + copy", "x + z + I(x - 2 * z)", "I(1e9 * x) + I(1e-9 * z)", "I(x + 1e7) + z"],
)
@pytest.mark.parametrize("treatment", ["a", "arm"])
def test_redundant_and_badly_scaled_covariates_change_nothing(right, treatment):
    data = DATA.assign(one=1.0, copy=DATA["x"], label="only")
    plain = quick(DATA, f"y ~ {treatment} + x + z", treatment)
    assert_same(quick(data, f"y ~ {treatment} + {right}", treatment), plain, rtol=1e-6)


def test_a_treatment_column_alone_takes_the_terms_that_do_not_involve_it():
    formula = "y ~ a * x + I(z**2) + a:region"
    assert_same(quick(DATA, formula), quick(DATA, formula, "a ~ x + I(z**2)"))


def test_an_id_as_a_category_is_refused_quickly_with_its_size():
    n = 300_000
    data = pd.DataFrame({"y": np.arange(n) % 5, "a": np.arange(n) % 2, "id": np.arange(n), "site": np.arange(n) % 3001})
    started = time.process_time()
    with pytest.raises(EdfsemiError, match=r"looks like an ID.*720\.0 GB"):
        quick(data, "y ~ a + C(id)")
    with pytest.raises(EdfsemiError, match=r"300,000 rows by 6,002 columns \(14\.4 GB\)"):
        quick(data, "y ~ C(a):C(site)")
    assert time.process_time() - started < 10
