"""Dask frames, on small data cut into a few blocks."""

import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import edfsemi
from edfsemi import EdfsemiError
from tests.support import clinic, numbers, quick, quietly

N = 24_000
DATA = clinic(N).assign(
    site=np.arange(N) % 600, t=np.random.default_rng(1).uniform(0.5, 2, N), w=lambda d: 1 + 3 * (d["z"] > 2)
)
FORMULA = "y ~ a * x + np.log(z) + region"


@pytest.fixture(autouse=True)
def three_blocks():
    with dask.config.set({"edfsemi.block-rows": N // 3}):
        yield


def lazy(data=DATA, partitions=5):
    return dd.from_pandas(data, npartitions=partitions, sort=False)


def assert_close(pooled, whole):
    assert pooled.params.index.equals(whole.params.index)
    shown = np.log if whole.description.is_ratio else np.asarray
    assert (abs(shown(pooled.params) - shown(whole.params)) / whole.bse).max() < 0.2
    np.testing.assert_allclose(pooled.bse, whole.bse, rtol=0.02)


@pytest.mark.parametrize("options", [{}, {"weights": "w", "cluster": "site", "exposure": "t"}], ids=["plain", "survey"])
def test_questions_about_levels_match_the_ordinary_fit(options):
    data = DATA.sort_values(["a", "y"])
    data = data.assign(y=np.random.default_rng(2).poisson(data["y"] * data["t"])) if options else data
    pooled, whole = (quick(each, FORMULA, **options) for each in (lazy(data), data))
    assert (pooled.nobs, len(pooled._blocks)) == (N, 3)
    for ask in (
        lambda fit: fit.means(scale="response", method="tmle"),
        lambda fit: fit.effect(scale="ratio", population="treated", by="region"),
        lambda fit: fit.effect(population="overlap"),
        lambda fit: fit.shift(odds=[0.5, 2]),
        lambda fit: fit.heterogeneity(["x", "region"]),
        lambda fit: fit.coefficient(by="region").wald(),
    ):
        assert_close(ask(pooled), ask(whole))
    assert pooled.effect(by="region").description.subgroups == whole.effect(by="region").description.subgroups
    assert pooled.effect().df == pytest.approx(whole.effect().df, rel=0.05)
    assert pooled.overlap().weights["rows"].equals(whole.overlap().weights["rows"])
    np.testing.assert_allclose(pooled.overlap().weights["ess"], whole.overlap().weights["ess"], rtol=0.01)
    np.testing.assert_allclose(pooled.overlap().balance["before"], whole.overlap().balance["before"], atol=1e-9)
    assert str(pooled.table_one()).splitlines()[4] == str(whole.table_one()).splitlines()[4]  # the rows
    assert f"Rows: {N:,}" in str(pooled.summary())


def test_questions_about_a_dose_match_the_ordinary_fit():
    pooled = quick(lazy(DATA.sort_values("dose")), "y ~ dose + a + x + z", "dose", "negative_binomial")
    whole = quick(DATA, "y ~ dose + a + x + z", "dose", "negative_binomial", sieve=pooled.sieve)
    for ask in (lambda f: f.means([8, 10, 12]), lambda f: f.trend(), lambda f: f.shift([-1, 1], "ratio")):
        assert_close(ask(pooled), ask(whole))
    assert pooled.plot().lines
    ends = pooled._blocks.map(lambda block: block.first.surface.doses[[0, -1]].tolist())
    assert ends == [[DATA["dose"].min(), DATA["dose"].max()]] * 3  # which decide whom a shift moves


def test_rows_that_fit_in_one_block_give_the_ordinary_fit():
    def root(values):
        return np.sqrt(values)

    data, models = DATA.iloc[:500], {"outcome_model": "glm", "treatment_model": "glm"}
    pooled = edfsemi.fit("y ~ a + root(z)", lazy(data), "a", "poisson", **models)
    whole = edfsemi.fit("y ~ a + root(z)", data, "a", "poisson", **models)
    pd.testing.assert_frame_equal(pooled.effect().summary_frame(), whole.effect().summary_frame())


def test_an_empty_partition_and_a_category_in_one_partition_alone():
    parts = [DATA[DATA["arm"] == arm].astype({"arm": "category"}) for arm in ("rest", "drug", "none")]
    frame = dd.from_map(lambda part: part, [parts[0].iloc[:0], *parts], meta=parts[0].iloc[:0], enforce_metadata=False)
    pooled = quick(frame, "y ~ arm + x", "arm")
    assert pooled.levels == ("drug", "none", "rest")
    assert_close(pooled.means(), quick(DATA, "y ~ arm + x", "arm").means())


def test_warnings_from_any_block_reach_the_user():
    data = DATA.assign(x=DATA["x"].mask(DATA.index < 30), cost=DATA["cost"].mask(DATA.index == 777, 4321.5))
    with pytest.warns(edfsemi.DataWarning) as caught:
        fit = quick(lazy(data), "cost ~ a + x", family="gaussian")
    assert f"30 of {N:,} rows have missing values ('x': 30), and were dropped." in [
        str(each.message) for each in caught
    ]
    with pytest.warns(edfsemi.DataWarning, match="Row 777 carries"):
        fit.effect()


def test_what_needs_every_row_is_refused_by_name():
    fit = quick(lazy(), FORMULA)
    for name, ask in {
        "influence": lambda: fit.effect().influence,
        "index": lambda: fit.index,
        "tables": lambda: fit.tables,
        "sensitivity": fit.sensitivity,
        "by=": lambda: fit.effect(by=DATA["x"] > 0),
        "modifiers": lambda: fit.heterogeneity(DATA[["x"]]),
        "pickle": lambda: pickle.dumps(fit),
        "frequencies=": lambda: quick(lazy(), frequencies="w"),
        "strata=": lambda: quick(lazy(), strata="region"),
    }.items():
        with pytest.raises(EdfsemiError, match=f"{name}.* needs every row in one place"):
            ask()
    with pytest.raises(EdfsemiError, match="weights= must name a column"):
        quick(lazy(), weights=DATA["w"])
    with pytest.raises(EdfsemiError, match="treatment_model cannot be an array"):
        quick(lazy(), treatment_model=edfsemi.Known(np.full(N, 0.5)))
    with pytest.raises(EdfsemiError, match="Did you mean 'cost'"):
        quick(lazy(), "y ~ a + costs")
    with quietly(), pytest.raises(EdfsemiError, match="blocks"):
        quick(lazy(DATA.assign(a=DATA["a"].mask(DATA.index < 2, 2))), folds=1)


def test_the_numbers_survive_other_workers_a_lost_one_and_a_file(tmp_path):
    local = quick(lazy(), FORMULA, cluster="site").effect(by="region")
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        fit = quick(lazy(), FORMULA, cluster="site")
        with pytest.raises(EdfsemiError, match="poisson"):  # a refusal must spare what is on the cluster
            quick(lazy(DATA.assign(y=-DATA["y"])), FORMULA)
        holder = next(address for address, keys in client.has_what().items() if keys)
        client.sync(cluster.scheduler.remove_worker, holder, stimulus_id="lost")
        np.testing.assert_array_equal(numbers(fit.effect(by="region")), numbers(local))
        fit.save(tmp_path / "fit")
    with pytest.raises(EdfsemiError, match="client is closed"):
        fit.means()
    loaded = edfsemi.load(tmp_path / "fit")
    loaded.save(tmp_path / "fit")
    for each in (loaded, edfsemi.load(tmp_path / "fit")):
        assert each.nobs == N
        np.testing.assert_array_equal(numbers(each.effect(by="region")), numbers(local))
