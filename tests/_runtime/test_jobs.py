import io
import os
import random
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
import sklearn
from distributed import Client, LocalCluster
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

import edfsemi
from edfsemi._runtime.jobs import run_jobs
from tests.support import assert_same, clinic, quick

DATA = clinic()
FORMULA = "y ~ bs(dose, df=4) + I(dose * np.tanh(x)) + C(region, Sum)"


def test_unseeded_learners_repeat_exactly_for_any_n_jobs_and_leave_global_state_alone():
    models = {
        "outcome_model": RandomForestRegressor(5, min_samples_leaf=20),
        "treatment_model": RandomForestClassifier(5, min_samples_leaf=40),
    }
    before = random.getstate(), np.random.get_state()[1].tobytes(), np.random.get_state()[2]  # noqa: NPY002
    serial = quick(DATA, **models)
    assert before == (random.getstate(), np.random.get_state()[1].tobytes(), np.random.get_state()[2])  # noqa: NPY002
    assert_same(quick(DATA, n_jobs=2, **models), serial, rtol=0)
    with joblib.parallel_config(backend="threading", n_jobs=2):
        assert_same(quick(DATA, **models), serial, rtol=0)
    assert models["outcome_model"].random_state is None
    assert not quick(DATA, random_state=1, **models).means().params.equals(serial.means().params)


def test_the_default_stack_repeats_exactly_in_other_processes():
    serial, parallel = (edfsemi.fit(FORMULA, DATA, "dose", "poisson", folds=3, n_jobs=jobs) for jobs in (None, 2))
    assert_same(parallel, serial, rtol=0)


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as connected:
        yield connected


def witness(folder, die):
    """A GLM that notes each time it is unpickled, and may kill the first worker that asks it for a fold."""

    @dataclass
    class Witness:
        folder: Path

        def __setstate__(self, state):
            self.__dict__.update(state)
            with (self.folder / "arrivals").open("a") as file:
                file.write(f"{os.getpid()}\n")

        def fit_outcome(self, task):
            try:
                (self.folder / "died").touch(exist_ok=False)
            except FileExistsError:
                return edfsemi.GLM().fit_outcome(task)
            if die:
                os._exit(1)
            return edfsemi.GLM().fit_outcome(task)

    return Witness(folder)


@pytest.mark.parametrize("die", [False, True])
def test_dask_gives_the_same_numbers_sends_the_data_once_and_survives_a_lost_worker(client, tmp_path, die):
    (tmp_path / "here").mkdir()
    expected = quick(DATA, FORMULA, "dose", repeats=2, outcome_model=witness(tmp_path / "here", die=False))
    with joblib.parallel_config(backend="dask"):
        found = quick(DATA, FORMULA, "dose", repeats=2, outcome_model=witness(tmp_path, die))
    assert_same(found, expected, rtol=0)
    arrivals = [pid for pid in (tmp_path / "arrivals").read_text().split() if int(pid) != os.getpid()]
    assert len(arrivals) == len(set(arrivals)) >= 2
    assert (tmp_path / "died").exists()
    assert not any(name.startswith("edfsemi") for name in client.cluster.scheduler.worker_plugins)


@pytest.mark.parametrize(
    ("progress", "terminal", "shown"),
    [("auto", False, False), ("auto", True, True), (True, False, True), (False, True, False)],
)
def test_progress_shows_in_a_terminal_and_is_silent_otherwise(progress, terminal, shown, capsys, monkeypatch):
    monkeypatch.setattr("edfsemi._runtime.progress._PATIENCE", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    quick(DATA, progress=progress)
    captured = capsys.readouterr()
    assert captured.out == ""
    assert ("Fitting:" in captured.err) if shown else (captured.err == "")


def test_ctrl_c_stops_the_workers_and_the_session_goes_on(tmp_path):
    script = f"""
import os, pathlib, signal, time
import edfsemi

signal.signal(signal.SIGINT, signal.default_int_handler)

def slow(rows):
    pathlib.Path({str(tmp_path)!r}, str(os.getpid())).touch()
    time.sleep(100)

data = edfsemi.simulate.linear("poisson").sample(100)
try:
    edfsemi.fit("y ~ a", data, "a", "poisson", outcome_model=edfsemi.Known(slow), n_jobs=2)
except KeyboardInterrupt:
    for marker in pathlib.Path({str(tmp_path)!r}).iterdir():
        try:
            os.kill(int(marker.name), 0)
            print("a worker is left")
        except ProcessLookupError:
            pass
    print(edfsemi.fit("y ~ a", data, "a", "poisson", outcome_model="glm", treatment_model="glm").nobs)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as process:
        deadline = time.monotonic() + 90
        while not any(tmp_path.iterdir()) and time.monotonic() < deadline:
            time.sleep(0.1)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[0] == "100\n"


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_scikit_learns_settings_reach_the_workers_and_do_not_stay(backend):
    def settings():
        look = lambda shared, job: sklearn.get_config()["transform_output"]  # noqa: E731
        return set(run_jobs(look, None, range(4), n_jobs=2, label="", progress=False))

    with joblib.parallel_config(backend=backend):
        with sklearn.config_context(transform_output="pandas"):
            assert settings() == {"pandas"}
        assert settings() == {"default"}


def test_a_cluster_with_one_thread():
    options = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as one, Client(one), joblib.parallel_config("dask"):
        found = quick(DATA)
    assert_same(found, quick(DATA), rtol=0)


@pytest.mark.parametrize("progress", ["auto", True])
@pytest.mark.parametrize("kind", ["log", "closed", "none"])
def test_any_stand_in_for_standard_error(kind, progress, monkeypatch):
    written, closed = [], io.StringIO()
    closed.close()
    monkeypatch.setattr("edfsemi._runtime.progress._PATIENCE", 0)
    monkeypatch.setattr(sys, "stderr", {"log": SimpleNamespace(write=written.append), "closed": closed}.get(kind))
    quick(DATA, progress=progress)
    assert bool(written) == (kind == "log" and progress is True)
