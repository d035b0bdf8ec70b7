import numpy as np
import pytest
from scipy import stats

from edfsemi import EdfsemiError, pool
from tests.support import clinic, quick

DATA = clinic(600).assign(site=np.arange(600) % 30)
IMPUTED = [DATA.assign(x=DATA["x"].where(DATA.index > 250, clinic(600, seed)["x"])) for seed in range(1, 6)]


@pytest.mark.parametrize("cluster", [None, "site"])
def test_rubins_rules_with_barnard_and_rubins_degrees_of_freedom(cluster):
    each = [quick(data, cluster=cluster).effect(scale="ratio") for data in IMPUTED]
    logs, within = np.log([e.params.iloc[0] for e in each]), np.mean([e.bse.iloc[0] ** 2 for e in each])
    between = (1 + 1 / 5) * logs.var(ddof=1)
    missing = between / (within + between)
    df = 4 / missing**2
    if cluster:
        df = 1 / (1 / df + 1 / (30 / 32 * 29 * (1 - missing)))
    pooled = pool(each)
    assert pooled.df == pytest.approx(df)
    expected = stats.t.interval(0.95, df, logs.mean(), np.sqrt(within + between))
    np.testing.assert_allclose(pooled.conf_int().iloc[0], np.exp(expected))
    assert pooled.wald_test().pvalue == pytest.approx(pooled.pvalues.iloc[0])


def test_pooled_estimates_have_contrasts_bands_and_tables():
    fits = [quick(data, "y ~ arm + x", "arm") for data in IMPUTED]
    means = pool(fit.means() for fit in fits)
    np.testing.assert_allclose(
        means.contrast([-1, 1, 0]).summary_frame(), pool(f.effect("none") for f in fits).summary_frame()
    )
    assert (means.conf_int(simultaneous=True)["upper"] > means.conf_int()["upper"]).all()
    assert "pooled over 5 imputations" in means.to_markdown()


def test_unlike_estimates_are_refused():
    fit = quick(DATA)
    for given, message in [
        ([fit.effect()], "two or more"),
        ([fit, fit], "two or more estimates"),
        ([fit.effect(), fit.means()], "different parameters"),
        ([fit.effect(), fit.effect(scale="ratio")], "different questions"),
    ]:
        with pytest.raises(EdfsemiError, match=message):
            pool(given)
