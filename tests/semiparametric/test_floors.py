import numpy as np
import pytest

from edfsemi import Known
from tests.support import quick, quietly

RNG = np.random.default_rng(0)
RARE = {"a": np.arange(5000) < 20, "y": RNG.normal(size=5000)}


@pytest.mark.parametrize(("clip", "least"), [("auto", 0.004), (0.01, 0.01), (0, 0.004)])
def test_the_floor_follows_a_levels_share_unless_one_is_given(clip, least):
    with quietly():
        fit = quick(RARE, "y ~ a", family="gaussian", treatment_model=Known(0.004), clip=clip)
    assert fit.tables[0].pi.min() == pytest.approx(least)


def test_even_arms_keep_the_usual_floor():
    chances = np.r_[1e-4, np.full(4999, 0.5)]
    fit = quick(RARE | {"a": np.arange(5000) % 2}, "y ~ a", family="gaussian", treatment_model=Known(chances))
    assert fit.tables[0].pi.min() == 0.01
