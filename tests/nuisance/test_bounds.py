"""`Fit.bounds` lists the bounds that were applied, and no others."""

import numpy as np
import pytest

import edfsemi
from edfsemi.nuisance import Model
from edfsemi.nuisance.protocols import at_each
from tests.support import clinic, quick, quietly


def test_the_default_stacks_means_lie_within_what_it_reports(tmp_path):
    fit = edfsemi.fit("event ~ a + x + z", clinic(), "a", "bernoulli", folds=2)
    bounds, mu = fit.bounds(), fit.tables[0].mu
    assert bounds.loc["outcome"].index.tolist() == ["span", "variance"]
    assert bounds.loc["outcome", "lower"].min() <= mu.min() < mu.max() <= bounds.loc["outcome", "upper"].max()
    fit.save(tmp_path / "fit.zip")
    assert edfsemi.load(tmp_path / "fit.zip").bounds().equals(bounds)


def test_glms_have_only_the_propensitys_floor():
    data = clinic()
    chance = np.where(data.index < 40, 0.02, 0.5)
    with quietly():
        bounds = quick(data, treatment_model=edfsemi.Known(chance), clip=0.05).bounds()
    assert bounds.index.tolist() == [("treatment", "clip")]
    assert bounds.iloc[0].tolist() == pytest.approx([0.05, 1, 40 / 800])


def test_stray_means_are_reported_with_their_share():
    class Straying:
        def fit_outcome(self, task):
            return Model(lambda rows, at: at_each(lambda _: np.where(rows.index < 100, -1.0, 2.0), at))

    with pytest.warns(edfsemi.ModelWarning, match="25.00% of its predictions"):
        fit = quick(clinic(), outcome_model=Straying())
    lower, _, share = fit.bounds().loc[("outcome", "resolvable")]
    assert (lower, share) == (fit.tables[0].mu.min(), 0.25)
