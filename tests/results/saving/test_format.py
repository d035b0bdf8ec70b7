import json
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import edfsemi
from edfsemi import EdfsemiError
from tests.support import assert_same, clinic, numbers, quick, quietly

SAVED = Path(__file__).parents[1] / "saved"
DATA = clinic(300)


def answers(fit):
    """Every kind of query, as numbers."""
    with quietly():
        estimates = [
            fit.means(),
            fit.effect(scale="ratio", method="tmle"),
            fit.sieve_coefficients("response", by="region"),
        ]
        tables = [fit.overlap().weights, fit.overlap().balance, fit.remainder(), fit.sensitivity().bounds]
    return np.concatenate([*map(numbers, estimates), *(table.to_numpy(dtype=float).ravel() for table in tables)])


def rich_fit(treatment):
    data = DATA.assign(y=DATA["y"].mask(DATA.index % 9 == 0), x=DATA["x"].mask(DATA.index == 1))
    options = {
        "weights": "z",
        "exposure": "z",
        "cluster": DATA.index // 3,
        "missing": "model",
        "repeats": 2,
        "folds": 2,
    }
    with quietly():
        stack = edfsemi.Stack(["glm", "spline"])
        return quick(
            data, f"y ~ {treatment} + x + region", treatment, "negative_binomial", outcome_model=stack, **options
        )


def test_a_loaded_fit_answers_with_the_same_numbers_in_a_new_process(tmp_path):
    fits = {name: rich_fit(name) for name in ("arm", "dose")}
    for name, fit in fits.items():
        fit.save(tmp_path / name)
    script = (
        "import sys, numpy, edfsemi; from tests.results.saving.test_format import answers\n"
        "for path in sys.argv[1:]: numpy.save(path + '.npy', answers(edfsemi.load(path)))"
    )
    subprocess.run(
        [sys.executable, "-c", script, *(tmp_path / name for name in fits)], check=True, cwd=SAVED.parents[2]
    )
    for name, fit in fits.items():
        np.testing.assert_allclose(np.load(tmp_path / f"{name}.npy"), answers(fit), rtol=1e-12)
        assert str(edfsemi.load(tmp_path / name).summary()) == str(fit.summary())
        np.testing.assert_array_equal(answers(pickle.loads(pickle.dumps(fit))), answers(fit))
    assert b"patsy" not in pickle.dumps(fit)


@pytest.mark.parametrize("name", ["version-1-levels", "version-1-dose"])
def test_files_of_every_version_still_open(name):
    fit, expected = edfsemi.load(SAVED / f"{name}.edfsemi"), json.loads((SAVED / f"{name}.json").read_text())
    with quietly():
        for method, values in expected["means"].items():
            np.testing.assert_allclose(numbers(fit.means(method=method)), values, rtol=1e-7)
    assert np.isfinite(answers(fit)).any()
    assert [str(warning) for warning in fit.warnings] == expected["warnings"]
    assert list(fit.means(scale="response").influence.index[:3]) == expected["rows"]
    assert len(fit.history() if "treg" in expected["means"] else fit.stack_weights()) == expected["report rows"]


@pytest.mark.parametrize("name", ["version-2-dose", "version-2-blocks", "version-3-dose", "version-3-trial"])
def test_files_of_later_versions_answer_their_questions(name):
    fit, expected = edfsemi.load(SAVED / f"{name}.edfsemi"), json.loads((SAVED / f"{name}.json").read_text())
    assert fit.nobs == expected["rows"]
    with quietly():
        for query, (arguments, values) in expected["answers"].items():
            np.testing.assert_allclose(numbers(getattr(fit, query)(**arguments)), values, rtol=1e-7)


def test_a_survival_fit_of_version_3_gives_its_risks():
    fit, expected = edfsemi.load(SAVED / "version-3-times.edfsemi"), (SAVED / "version-3-times.json").read_text()
    with quietly():
        found = [numbers(each.means()) for each in (fit.risk(1), fit.restricted_mean(1))]
    np.testing.assert_allclose(found, json.loads(expected), rtol=1e-7)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"p{i}" for i in range(300)], name="person"),
        pd.date_range("2020", periods=300, tz="Europe/Paris"),
        pd.MultiIndex.from_product([range(150), ["a", "b"]], names=["id", None]),
    ],
)
def test_labels_survive(index, tmp_path):
    data = DATA.assign(band=pd.cut(DATA["dose"], [-9, 9, 11, 99]), flag=DATA["z"] > 2).set_axis(index)
    fit = quick(data, "y ~ band + flag", "band", link="canonical")
    fit.save(tmp_path / "fit")
    loaded = edfsemi.load(tmp_path / "fit")
    for by in ("flag", data["flag"]):
        query = {"treated": pd.Interval(9, 11), "by": by}
        pd.testing.assert_frame_equal(loaded.effect(**query).influence, fit.effect(**query).influence, check_freq=False)


def test_a_family_or_link_of_ones_own_must_be_passed_back(tmp_path):
    class Mine(edfsemi.families.Tweedie):
        pass

    class Root(edfsemi.Link):
        name, domain = "root", (0, np.inf)
        __call__, inverse = staticmethod(np.sqrt), staticmethod(np.square)
        derivative, second_derivative = staticmethod(lambda mu: mu**-0.5 / 2), staticmethod(lambda mu: -(mu**-1.5) / 4)

    path, fit = tmp_path / "fit", quick(DATA, "y ~ a", family=Mine(1.2), link=Root())
    fit.save(path)
    for given, message in [({}, "family=..."), ({"family": Mine()}, "link=..."), ({"family": "gamma"}, "not 'gamma'")]:
        with pytest.raises(EdfsemiError, match=message):
            edfsemi.load(path, **given)
    loaded = edfsemi.load(path, family=Mine(), link=Root())
    assert loaded.family.power == 1.2
    assert_same(loaded, quick(DATA, "y ~ a", family=Mine(1.2), link="sqrt"))


def test_damaged_and_newer_files_get_clear_errors(tmp_path):
    path = tmp_path / "fit"
    with pytest.raises(EdfsemiError, match="Cannot read"):
        edfsemi.load(path)
    quick(DATA).save(path)
    whole = path.read_bytes()
    flipped = bytearray(whole)
    flipped[len(whole) // 3] ^= 1
    for damaged in (b"", whole[:-30], flipped, pickle.dumps(DATA)):
        path.write_bytes(damaged)
        with pytest.raises(EdfsemiError, match="damaged, or is not a saved"):
            edfsemi.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("manifest.json", json.dumps({"format": "edfsemi-fit", "version": 99}))
    with pytest.raises(EdfsemiError, match="version 99, from a newer edfsemi"):
        edfsemi.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(*arguments, **options):
        raise OSError(28, "No space left on device")

    path = tmp_path / "fit"
    path.write_text("old")
    monkeypatch.setattr(np.lib.format, "write_array", full)
    with pytest.raises(EdfsemiError, match="No space left"):
        quick(DATA).save(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("fit", "old")]
