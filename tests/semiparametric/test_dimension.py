import numpy as np

from tests.support import quick, quietly


def test_a_finer_curve_keeps_more_degrees_of_freedom():
    rng = np.random.default_rng(0)
    a, noise = rng.uniform(0, 1, 2000), rng.normal(size=2000)
    smooth, wavy = (quick({"a": a, "y": np.sin(k * a) + noise}, "y ~ a", family="gaussian") for k in (2, 25))
    assert smooth.sieve == wavy.sieve
    assert smooth.means().description.curve_df[0] < 6 < 12 < wavy.means().description.curve_df[0]
    assert np.abs(wavy.means().params - np.sin(25 * wavy.means().params.index)).mean() < 0.15


def test_the_curve_does_not_swing_between_a_few_tied_doses():
    rng = np.random.default_rng(0)
    doses, levels = np.cumsum(rng.exponential(1, 20) ** 2), rng.normal(size=20)
    drawn = rng.integers(20, size=4000)
    with quietly():
        fit = quick({"a": doses[drawn], "y": levels[drawn] + rng.normal(size=4000)}, "y ~ a", family="gaussian")
    assert fit.means(np.linspace(*fit.dose_range, 200)).bse.max() < 1
