import numpy as np
import pytest
from scipy import stats

import edfsemi
from edfsemi import EdfsemiError
from tests.support import clinic, exact, quick, quietly

DATA = clinic(4000)


def test_without_covariates_it_is_levins_fraction_with_the_limits_of_its_log():
    """The variance is Fleiss's, for a cross-sectional table."""
    found = quick(DATA, "event ~ a", family="bernoulli", folds=1).attributable_fraction()
    (d, c), (b, a) = np.histogram2d(DATA["a"], DATA["event"], 2)[0] / len(DATA)
    fraction = 1 - c / (c + d) / (a + c)
    se = np.sqrt((b + fraction * (a + d)) / (len(DATA) * c))
    assert found.params.iloc[0] == pytest.approx(fraction)
    limits = 1 - (1 - fraction) * np.exp(np.array([1, -1]) * stats.norm.ppf(0.975) * se)
    np.testing.assert_allclose(found.conf_int().iloc[0], limits, rtol=1e-4)
    assert found.pvalues.iloc[0] == pytest.approx(2 * stats.norm.cdf(np.log(1 - fraction) / se), rel=0.01)


@pytest.mark.parametrize("method", ["onestep", "tmle"])
def test_subgroups_and_other_references_compare_with_the_weighted_mean(method):
    data = DATA.assign(old=DATA["z"] > 2)
    fit = quick(data, "y ~ arm + x + old", "arm", weights="z")
    happened = [np.average(group["y"], weights=group["z"]) for _, group in data.groupby("old")]
    wanted = 1 - fit.means("rest", "response", method, by="old").params / happened
    np.testing.assert_allclose(fit.attributable_fraction("rest", "old", method=method).params, wanted)


def test_a_dose_is_compared_with_its_lowest():
    design = edfsemi.simulate.linear("poisson", "dose")
    data = design.sample(4000)
    found = edfsemi.fit(
        design.formula, data, "a", "poisson", dose_range=(0, 1), **exact(design)
    ).attributable_fraction()
    truth = 1 - design.true_mean(data.assign(a=0.0)).mean() / design.true_mean(data).mean()
    assert list(found.params.index) == ["observed vs 0"]
    assert abs(found.params.iloc[0] - truth) < 3 * found.bse.iloc[0] < truth


def test_an_outcome_with_negative_values_has_no_fraction():
    with pytest.raises(EdfsemiError, match="has negative values"), quietly():
        quick(DATA, "x ~ a + z", family="gaussian").attributable_fraction()
