"""A study resumes its own runs, and never another model's."""

import functools
import json
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.linear_model import RidgeCV

import edfsemi
from edfsemi import Known, Stack, Statsmodels, simulate
from edfsemi.simulate.fingerprint import digest, settings_of
from tests.support import GLMS

DESIGN = simulate.linear("bernoulli")


def wrapper(model):
    return lambda **arguments: edfsemi.fit(**arguments, outcome_model=model)


@pytest.mark.parametrize(
    "make",
    [
        lambda k: Statsmodels([sm.Logit, sm.Probit][k]),
        lambda k: Stack([Statsmodels(sm.GLM, family=sm.families.Tweedie(var_power=1.2 + k / 2))]),
        lambda k: Known(lambda rows: rows["x1"] + k),
        lambda k: Known([lambda rows: rows["x1"], lambda rows: rows["x2"]][k]),
        lambda k: Known(simulate.linear(["poisson", "gamma"][k]).true_mean),
        lambda k: RidgeCV(np.where(np.arange(2000) == 1000, k + 2, 1.0)),
        lambda k: settings_of(functools.partial(edfsemi.fit, folds=2 + k)),
        lambda k: settings_of(wrapper(["glm", "spline"][k])),
    ],
)
def test_a_digest_follows_what_a_model_holds(make):
    assert digest(make(0)) == digest(make(0)) != digest(make(1))


def test_another_model_is_refused_by_name_and_an_older_file_resumes(tmp_path):
    def run(model, runs):
        options = GLMS | {"outcome_model": Statsmodels(model)}
        return simulate.study(edfsemi.fit, DESIGN, 200, runs, path=tmp_path / "runs", **options)

    first = run(sm.Logit, 1)
    with pytest.raises(edfsemi.EdfsemiError, match="another outcome_model"):
        run(sm.Probit, 1)
    header, entry = map(json.loads, (tmp_path / "runs").read_text().split("\n")[1:])
    del header["contents"]
    (tmp_path / "runs").write_text(f"\n{json.dumps(header)}\n{json.dumps(entry)}")
    with pytest.warns(edfsemi.DataWarning, match="too old to record what outcome_model held"):
        pd.testing.assert_frame_equal(run(sm.Logit, 2).runs.query("run == 0"), first.runs)


def test_threads_count_warnings_as_one_worker_does():
    alone = simulate.study(edfsemi.fit, DESIGN, 40, 8, **GLMS).warnings
    with joblib.parallel_config(backend="threading"), warnings.catch_warnings():
        warnings.simplefilter("error", edfsemi.EdfsemiWarning)
        threaded = simulate.study(edfsemi.fit, DESIGN, 40, 8, n_jobs=4, **GLMS).warnings
    assert 0 < alone.min() < 1
    pd.testing.assert_series_equal(threaded, alone)


def test_a_wrappers_own_tally_does_not_change_it():
    calls = []

    def counting(**arguments):
        calls.append(None)
        return edfsemi.fit(**arguments, outcome_model="glm")

    before = digest(settings_of(counting))
    calls.append(None)
    assert digest(settings_of(counting)) == before
