"""What no single block can see: scarce rows, terms that read other rows, and the bias of many small fits."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import edfsemi
from edfsemi import EdfsemiError
from tests.support import clinic, no_warnings, quick, quietly

N = 3000
DATA = clinic(N)
HALF = {"outcome_model": edfsemi.Known(lambda rows: 0.2 + 0 * rows["x"]), "treatment_model": edfsemi.Known(0.5)}


def in_blocks(data, *arguments, count=3, **options):
    with dask.config.set({"edfsemi.block-rows": -(-len(data) // count)}):
        return quick(dd.from_pandas(data, npartitions=2, sort=False), *arguments, **options)


@pytest.mark.parametrize(
    "formula",
    ["y ~ a + I(x.shift(1).fillna(0))", "y ~ a + I(x.groupby(region).transform('mean'))", "I(y / y.max()) ~ a + x"],
)
def test_a_term_that_reads_other_rows_is_refused(formula):
    with pytest.raises(EdfsemiError, match="reads other rows"):
        in_blocks(DATA, formula)


def test_a_thinly_spread_subgroup_keeps_its_skewed_limits_and_is_named():
    n, rng = 40_000, np.random.default_rng(0)
    data = pd.DataFrame({"a": np.arange(n) % 2, "y": rng.poisson(0.2, n), "x": np.arange(n) < 60})
    data = data.assign(y=np.where(data["x"], rng.poisson(0.4, n), data["y"]))
    pooled, whole = (fit(data, "y ~ a + x", **HALF) for fit in (in_blocks, quick))
    with pytest.warns(edfsemi.DataWarning, match="x = True has about 20 outcomes in each of the 3 blocks"):
        ours = pooled.means(scale="response", by="x")
    theirs = whole.means(scale="response", by="x")
    # Each block scales the working model of the noise to its own 20 rows.
    np.testing.assert_allclose((ours.conf_int() - theirs.conf_int()).div(theirs.bse, axis=0), 0, atol=0.2)
    assert (ours.conf_int().mean(axis=1) - ours.params).iloc[-1] > 0.1 * ours.bse.iloc[-1]


def test_a_few_large_clusters_cost_only_their_own_subgroup_degrees_of_freedom():
    site = np.where(np.arange(N) < 600, np.arange(N) // 100, np.arange(N) // 10)
    data = DATA.assign(site=site, large=site < 6, cost=DATA["cost"] + np.random.default_rng(0).normal(size=N)[site])
    options = {"formula": "cost ~ a + x + large", "family": "gaussian", "cluster": "site"}
    with quietly():
        effects = [fit(data, **options).effect(by="large") for fit in (in_blocks, quick)]
    ours, theirs = ([effect.contrast(own).df for own in np.eye(2)] for effect in effects)
    assert ours[0] == theirs[0] == 239
    assert 3 < ours[1] <= theirs[1] == 5


def test_a_curve_keeps_the_variance_between_clusters_that_are_alone_in_their_blocks():
    site = np.where(np.arange(N) < 800, np.arange(N) // 200, np.arange(N) // 10)
    data = DATA.assign(site=site, large=site < 4, cost=DATA["x"] + np.random.default_rng(0).normal(size=N))
    data["cost"] += np.where(data["large"], site, 0)
    options = {"formula": "cost ~ dose + x + large", "treatment": "dose", "family": "gaussian", "cluster": "site"}
    with quietly():
        pooled = in_blocks(data, count=4, outcome_model=edfsemi.Known(lambda rows: rows["x"]), **options)
        ours = pooled.means(10, by="large").bse.iloc[1]
    assert ours == pytest.approx(np.std(np.arange(4)) / 2, rel=0.25)  # that of the mean of the four sites


def test_rows_are_named_only_if_they_carry_the_estimate_that_was_asked_for():
    data = DATA.assign(cost=DATA["cost"].mask(DATA.index == DATA.index[DATA["arm"] == "rest"][0], 900))
    with quietly():
        fit = in_blocks(data, "cost ~ arm + x", "arm", "gaussian")
    with no_warnings():
        fit.effect("drug", "none")
    with pytest.warns(edfsemi.DataWarning, match=f"Row {data['cost'].idxmax()} carries"):
        fit.effect("rest", "none")


def test_copies_are_noticed_though_most_fall_in_other_blocks():
    data = clinic(12_000)
    with pytest.warns(edfsemi.DataWarning, match="are copies of others"):
        in_blocks(pd.concat([data, data[:720]]), count=6)  # 6% of all the rows, but 1% of a block's


def test_pool_judges_imputations_by_all_their_rows_however_they_fell():
    frames = DATA, DATA, DATA.assign(x=DATA["x"].mask(DATA.index == 5, 0))
    first, same, imputed = (in_blocks(data, random_state=10 * k).effect() for k, data in enumerate(frames))
    with no_warnings():
        edfsemi.pool([first, imputed])
    with pytest.warns(edfsemi.DataWarning, match="identical"):
        edfsemi.pool([first, same])
    with pytest.raises(EdfsemiError, match="from a Dask frame"):
        edfsemi.join({"first": first, "same": same})


def test_pool_takes_imputations_of_every_variable_that_fell_into_other_blocks():
    filled = DATA.assign(**{name: DATA[name].mask(DATA.index < 9, 2) for name in ("y", "x", "z")})
    each = [in_blocks(data, random_state=10 * k).effect() for k, data in enumerate((DATA, filled))]
    with no_warnings():
        edfsemi.pool(each)


def test_the_share_of_bounded_predictions_is_that_of_all_the_rows():
    truth = edfsemi.Known(lambda rows: 1 / (1 + np.exp((0.5 - rows["a"]) * rows["x"])))
    with quietly():
        ours, theirs = (fit(DATA, treatment_model=truth, clip=0.35).bounds() for fit in (in_blocks, quick))
    assert theirs.loc[("treatment", "clip"), "share"] > 0.05
    np.testing.assert_allclose(ours.loc["treatment"], theirs.loc["treatment"], rtol=0.01)


def test_a_trial_has_its_crude_answer():
    data, options = DATA.assign(a=np.arange(N) % 2), {"family": "gaussian", "treatment_model": edfsemi.RCT()}
    crude, summary = np.diff(data.groupby("a")["y"].mean())[0], str(in_blocks(data, **options).summary())
    (line,) = [line for line in summary.splitlines() if line.startswith("Difference in means")]
    assert float(line.split()[3]) == pytest.approx(crude, abs=0.01)
    assert "adjusting cut the variance" in summary


def test_many_small_blocks_leave_no_bias_on_the_link_scale():
    rng, names = np.random.default_rng(0), [f"x{j}" for j in range(10)]
    data = pd.DataFrame(rng.normal(size=(12_000, 10)), columns=names).assign(a=rng.integers(2, size=12_000))
    data["y"], formula = rng.poisson(np.exp(0.3 * data["a"] + 0.2 * data["x0"])), f"y ~ a + {' + '.join(names)}"
    with quietly():
        pooled, whole = in_blocks(data, formula, count=20), quick(data, formula).means()
        left_in, subtracted = (pooled.means(subtract_remainder=each).params for each in (False, "auto"))
    assert ((left_in - whole.params) / whole.bse).mean() > 0.7
    assert abs(((subtracted - whole.params) / whole.bse).mean()) < 0.35
