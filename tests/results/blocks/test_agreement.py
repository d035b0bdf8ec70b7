"""A Dask frame gives what its rows give in memory, over random untidy frames, options and questions.

The nuisance functions are known, so that the two fits differ only in how the rows are read, solved and pooled.
"""

import re
import warnings
from dataclasses import dataclass

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import edfsemi
from edfsemi import EdfsemiError, Known

N = 2400
STAGES = ["mild", "fair", "grave", "rare"]
LABELS = [[0, 1], [False, True], ["usual", "new"], ["none", "low", "high"], [10, 20, 30]]
INVERSE_LINKS = {"gaussian": lambda eta: eta, "poisson": np.exp, "bernoulli": expit}


@dataclass
class Study:
    data: pd.DataFrame
    formula: str
    family: str
    options: dict
    levels: list | None


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def random_study(rng):
    """The columns ``eta`` and ``lean`` hold the truth, whatever then happens to the others."""
    levels, family = pick(rng, [*LABELS, None, None]), pick(rng, list(INVERSE_LINKS))
    x, z, site = rng.normal(size=N), rng.uniform(1, 3, N), (300 * rng.random(N) ** pick(rng, [1, 2])).astype(int)
    data = pd.DataFrame({"x": x, "z": z, "site": site, "eta": 0.3 * x + 0.2 * z - 0.5, "lean": 0.4 * np.tanh(x)})
    data = data.assign(stage=rng.choice(STAGES, N, p=[0.4, 0.3, 0.25, 0.05]), male=rng.random(N) < 0.5)
    data = data.assign(w=rng.gamma(4, size=N), time=rng.uniform(0.5, 2, N))

    def amount(rows):
        return rows["a"].astype(float) if levels is None else rows["a"].astype(object).map(levels.index).astype(float)

    def chances(rows):
        odds = np.exp(np.outer(rows["lean"], np.arange(len(levels))))
        return odds / odds.sum(axis=1, keepdims=True)

    def propensity(rows):
        if levels is None:
            return stats.norm.pdf(amount(rows), rows["lean"])
        return chances(rows)[np.arange(len(rows)), amount(rows).to_numpy(int)]

    def mean(rows):
        return INVERSE_LINKS[family](rows["eta"] + 0.25 * amount(rows))

    if levels is None:
        data["a"] = rng.normal(data["lean"])
    else:
        data["a"] = np.array(levels)[np.sum(rng.random((N, 1)) > chances(data).cumsum(axis=1), axis=1)]
    options = {"outcome_model": Known(mean), "treatment_model": Known(propensity), "random_state": rng.integers(99)}
    options |= {key: name for key, name in {"weights": "w", "cluster": "site"}.items() if rng.random() < 0.4}
    options |= {"sieve": edfsemi.Sieve(3, 5, measure=pick(rng, ["doses", "uniform"]))} if levels is None else {}
    options |= {"exposure": "time"} if family == "poisson" and rng.random() < 0.3 else {}
    mu = mean(data) * (data["time"] if "exposure" in options else 1)
    data["y"] = {"gaussian": rng.normal, "poisson": rng.poisson, "bernoulli": lambda p: rng.binomial(1, p)}[family](mu)
    term = pick(rng, ["z", "np.log(z)", "bs(z, df=4)", "I(z > 2)"])
    return Study(data, f"y ~ a + x + {term} + stage + male", family, options, levels)


def untidy(rng, study):
    """Each fault of real files, with a chance of a third."""

    def some(share):
        return rng.random(N) < share

    order, levels = {"categories": [*STAGES, "unused"], "ordered": True}, study.levels
    faults = [
        lambda d: d.assign(x=d["x"].mask(some(0.01), -999)),
        lambda d: d.assign(x=d["x"].mask(some(0.1))),
        lambda d: d.assign(y=d["y"].mask(some(0.05))),
        lambda d: d.assign(w=d["w"].mask(some(0.02), 0)),
        lambda d: d.assign(w=d["w"].round(2).astype(str).str.replace(".", ",")),
        lambda d: d.assign(site=d["site"].map("site {}".format)),
        lambda d: d.assign(stage=d["stage"].mask(some(0.02))),
        lambda d: d.assign(stage=pd.Categorical(d["stage"], **order)),
        lambda d: d.assign(a=pd.Categorical(d["a"], levels[::-1], ordered=True)) if levels else d,
        lambda d: d if levels else d.assign(a=d["a"].mask(d["y"].isna(), 40)),
        lambda d: d.astype({"male": "boolean", "z": "float32"}),
        lambda d: d.sort_values(pick(rng, ["a", "y", "stage", "site"])),
        lambda d: d.set_axis(rng.permutation(N) // pick(rng, [1, 3])),
    ]
    data = study.data
    for fault in faults:
        data = fault(data) if rng.random() < 1 / 3 else data
    return data


def random_question(rng, study):
    """A method's name and its arguments."""
    asked = {"by": pick(rng, [None, "male", "stage", ["male", "stage"]]), "scale": pick(rng, ["link", "difference"])}
    of_means = asked | {"scale": pick(rng, ["link", "response"])}
    if study.levels is None:
        asked["by"] = of_means["by"] = pick(rng, [None, "male"])
        own = [("means", of_means | {"at": [-1, 0, 1]}), ("trend", of_means), ("shift", asked | {"delta": 0.3})]
        return pick(rng, own)
    population = pick(rng, ["all", "treated", "untreated", "overlap"])
    ratio = {"scale": "ratio"} if study.family != "gaussian" else {}
    own = [("means", of_means), ("effect", asked | {"population": population}), ("effect", asked | ratio)]
    return pick(rng, [*own, ("shift", asked | {"odds": 2})])


def outcome_of(call, *arguments, **options):
    """The result or the refusal, and how each warning begins, without its figures."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = call(*arguments, **options)
        except EdfsemiError as error:
            result = str(error)
    said = [str(each.message) for each in caught if "few for a block's models" not in str(each.message)]
    return result, {re.sub(r"[\d.,%]+|\brows?\b", "", text)[:30] for text in said}


def assert_agree(pooled, whole, is_exact):
    """Each block has its own measure of the doses, its own balance of a shift, and its own mean exposure.

    In blocks of 500 rows those move an estimate by up to half a standard error. Nothing else may move it at all.
    """
    assert pooled.params.index.equals(whole.params.index)
    shown, se = np.log if whole.description.is_ratio else np.asarray, whole.bse.to_numpy()
    np.testing.assert_allclose((shown(pooled.params) - shown(whole.params)) / se, 0, atol=1e-6 if is_exact else 0.5)
    np.testing.assert_allclose(pooled.bse, se, rtol=1e-6 if is_exact else 0.15)
    ours, theirs = (np.array(shown(each.conf_int())).T - np.array(shown(each.params)) for each in (pooled, whole))
    np.testing.assert_allclose(ours / pooled.bse.to_numpy(), theirs / se, rtol=0.05)


@pytest.mark.parametrize("seed", range(10))
def test_a_dask_frame_gives_what_its_rows_give_in_memory(seed):
    rng = np.random.default_rng(seed)
    study = random_study(rng)
    data, arguments = untidy(rng, study), ("a", study.family)
    with dask.config.set({"edfsemi.block-rows": N // rng.integers(2, 6)}):
        frame = dd.from_pandas(data, npartitions=int(rng.integers(1, 6)), sort=False)
        pooled, ours = outcome_of(edfsemi.fit, study.formula, frame, *arguments, **study.options)
    whole, theirs = outcome_of(edfsemi.fit, study.formula, data, *arguments, **study.options)
    assert not isinstance(pooled, str), pooled
    assert len(pooled._blocks) > 1
    assert (pooled.nobs, pooled.levels, pooled.dose_range, ours) == (whole.nobs, whole.levels, whole.dose_range, theirs)

    columns = slice(None if study.levels else 3)  # a dose's weights differ a little, as its measure does
    pd.testing.assert_frame_equal(*(fit.table_one().to_frame().iloc[:, columns] for fit in (pooled, whole)))
    for name, options in (random_question(rng, study) for _ in range(3)):
        (ours, our_warnings), (theirs, their_warnings) = (
            outcome_of(getattr(fit, name), **options) for fit in (pooled, whole)
        )
        if isinstance(ours, str) or isinstance(theirs, str):
            assert ours == theirs
        else:
            on_rows = study.levels or (name == "means" and not whole.sieve.is_stabilised)
            assert_agree(ours, theirs, on_rows and "exposure" not in study.options)
            assert our_warnings == their_warnings
