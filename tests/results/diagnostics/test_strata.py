"""A trial's strata, given as a survey's."""

import numpy as np
import pandas as pd
import pytest

import edfsemi
from tests.support import no_warnings, quick


def centres(count=12, size=20, block=(0, 0, 1, 1), spread=2.0):
    """Without a block, the arms are drawn one by one."""
    rng, n = np.random.default_rng(0), count * size
    a = np.concatenate([rng.permutation(block) for _ in range(n // len(block))]) if block else rng.integers(2, size=n)
    centre, x = np.repeat(np.arange(count), size), rng.normal(size=n)
    y = a + x + np.linspace(-spread, spread, count)[centre] + rng.normal(size=n)
    return pd.DataFrame({"y": y, "a": a, "x": x, "centre": centre, "w": rng.uniform(1, 2, n), "ward": np.arange(n)})


def fit(data, formula="y ~ C(a) + x", **options):
    return quick(data, formula, family="gaussian", **{"strata": "centre"} | options)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (centres(), {}),
        (centres(count=2, size=100), {}),
        (centres(count=60, size=2, block=(0, 1)), {}),
        (centres(size=21, block=(0, 1, 2)), {}),
        (centres(block=()), {}),
        (centres().loc[np.repeat(range(240), 3)], {"cluster": "ward"}),
    ],
    ids=["blocks", "two strata", "pairs", "three arms", "a coin", "clusters"],
)
def test_a_trial_is_pointed_to_rct(data, options):
    with pytest.warns(edfsemi.DataWarning, match=r"strata of centre.*RCT\(strata="):
        fit(data, **options)


def test_both_ways_out_earn_the_precision():
    with no_warnings():
        mended = (
            fit(centres(), "y ~ a + x + C(centre)"),
            fit(centres(), strata=None, treatment_model=edfsemi.RCT("centre")),
        )
    assert [each.effect().bse.iloc[0] for each in mended] == pytest.approx([2 / np.sqrt(240)] * 2, rel=0.2)


def test_a_survey_is_left_alone():
    with no_warnings():
        fit(centres(), weights="w")
        fit(centres(block=(), spread=0))
        fit(centres(spread=0))  # even arms, but no precision to earn
