import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import edfsemi
from edfsemi.families import Poisson, family_names, get_family, registry
from tests.support import FAMILIES, assert_same, clinic, quick, quietly

EXAMPLE = Path(__file__).parents[2] / "examples" / "edfsemi-secant"


@pytest.fixture(autouse=True)
def _fresh_registry():
    registry._load.cache_clear()
    yield
    registry._load.cache_clear()


def declare(folder, package, entry):
    info = folder / f"{package}-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[edfsemi.families]\n{entry}\n")


def test_ours_are_entry_points_and_an_unknown_name_lists_them():
    assert set(FAMILIES) <= set(family_names())
    with pytest.raises(edfsemi.EdfsemiError, match="Did you mean 'poisson'.*bernoulli, binomial"):
        get_family("Poison")


def test_the_example_plug_in_installs_and_works_with_every_learner_and_method(tmp_path, monkeypatch):
    source, site = shutil.copytree(EXAMPLE, tmp_path / "source"), tmp_path / "site"
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target", site]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, source], check=True, capture_output=True)
    monkeypatch.syspath_prepend(site)
    edfsemi.check_family("secant")

    design = edfsemi.simulate.linear("secant")
    data, truth = design.sample(600), np.diff(design.truth([0, 1], link="canonical"))
    for model in ["glm", "auto", "boost", "net"]:
        with quietly():
            models = {"outcome_model": model, "treatment_model": "net" if model == "net" else "glm"}
            fit = edfsemi.fit(design.formula, data, "a", "secant", link="canonical", folds=2, **models)
            for method in ["onestep", "tmle"] + ["treg"] * (model == "net"):
                effect = fit.effect(method=method)
                assert abs(effect.params.iloc[0] - truth) < 4 * effect.bse.iloc[0] < 0.5
    fit.save(tmp_path / "fit")
    assert_same(edfsemi.load(tmp_path / "fit"), fit)


def test_a_broken_plug_in_breaks_only_itself(tmp_path, monkeypatch):
    (tmp_path / "exploding.py").write_text("raise RuntimeError('boom')")
    declare(tmp_path, "one", "broken = exploding:Family\npoisson = exploding:Poisson\nodd = os:getcwd\ntwice = a:b")
    declare(tmp_path, "two", "twice = c:d")
    monkeypatch.syspath_prepend(tmp_path)
    assert get_family("poisson") == Poisson()
    for name, message in [("broken", "failed to load.*boom"), ("odd", "is not an edfsemi"), ("twice", "Several")]:
        with pytest.raises(edfsemi.EdfsemiError, match=message):
            get_family(name)


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("Normal", "gaussian"),
        ("POISSON", "poisson"),
        ("quasi-Poisson", "quasipoisson"),
        ("quasibinomial", "fractional"),
        ("beta", "fractional"),
        ("NegBin", "negative_binomial"),
        ("Negative Binomial", "negative_binomial"),
        ("inverse.gaussian", "inverse_gaussian"),
        ("ZTP", "zero_truncated_poisson"),
    ],
)
def test_the_names_that_people_bring(typed, name):
    assert get_family(typed).name == name


def test_a_plug_in_keeps_a_name_that_is_only_an_alias(tmp_path, monkeypatch):
    declare(tmp_path, "mine", "beta = edfsemi.families:Gamma")
    monkeypatch.syspath_prepend(tmp_path)
    assert get_family("beta").name == get_family("Beta").name == "gamma"


def test_a_plug_in_may_be_a_quasi_and_its_fits_open_by_name(tmp_path, monkeypatch):
    line = "Quasi(lambda mu: mu + mu**1.5, Support(low=0, closed=True), name='visits')"
    (tmp_path / "one_liner.py").write_text(f"from edfsemi.families import Quasi, Support\nvisits = {line}")
    declare(tmp_path, "one", "visits = one_liner:visits")
    monkeypatch.syspath_prepend(tmp_path)
    fit = quick(clinic(), family="Visits")
    fit.save(tmp_path / "fit")
    assert_same(edfsemi.load(tmp_path / "fit"), fit)
