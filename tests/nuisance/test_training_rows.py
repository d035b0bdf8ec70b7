"""What `fit` hands to each model: which rows, with which response, weights, clusters, terms and seed."""

import numpy as np
import pytest

import edfsemi
from tests.support import clinic, quick

ROLES = ["outcome_model", "treatment_model", "missing_model", "exposure_model"]
DATA = clinic(240).assign(
    y=lambda d: d["y"].mask(d.index % 7 == 0),
    t=np.random.default_rng(0).uniform(0.5, 2, 240),
    w=1 + np.arange(240) % 5,
    site=np.arange(240) // 4,
    fold=np.arange(240) // 4 % 3,
)
SEEN = DATA["y"].notna()


class Spy:
    """A GLM that keeps its tasks."""

    def __init__(self):
        self.tasks = []

    def fit_outcome(self, task):
        self.tasks.append(task)
        return edfsemi.GLM().fit_outcome(task)

    def fit_treatment(self, task):
        self.tasks.append(task)
        return edfsemi.GLM().fit_treatment(task)


def tasks(**options):
    spies = {role: Spy() for role in ROLES}
    quick(DATA, "y ~ a + x", "a ~ z", weights="w", cluster="site", exposure="t", missing="model", **spies, **options)
    return {role: spy.tasks for role, spy in spies.items()}


@pytest.mark.parametrize(
    ("role", "response", "needs_outcome", "variables"),
    [
        ("outcome_model", DATA["y"] / DATA["t"], True, {"a", "x"}),
        ("treatment_model", DATA["a"], False, {"z"}),
        ("missing_model", SEEN, False, {"a", "x", "z"}),
        ("exposure_model", DATA["t"], True, {"a", "x", "z"}),
    ],
    ids=ROLES,
)
def test_each_model_learns_its_own_response_from_the_other_folds(role, response, needs_outcome, variables):
    given, usable = tasks(folds="fold")[role], DATA[SEEN] if needs_outcome else DATA
    expected = [list(usable.index[usable["fold"] != fold]) for fold in range(3)]
    assert sorted(list(task.rows.index) for task in given) == sorted(expected)
    for task in given:
        rows = DATA.iloc[task.rows.index]
        sites = rows["site"].to_numpy()
        assert set(task.rows.variables()) == variables
        np.testing.assert_allclose(task.likelihood.y, response[rows.index].astype(float))
        np.testing.assert_allclose(task.likelihood.weights / task.likelihood.weights.sum(), rows["w"] / rows["w"].sum())
        np.testing.assert_array_equal(np.equal.outer(task.groups, task.groups), np.equal.outer(sites, sites))


def test_each_model_fold_and_repeat_has_a_seed_of_its_own_which_random_state_sets():
    first, again, other = (
        [task.seed for given in tasks(folds=2, repeats=2, random_state=seed).values() for task in given]
        for seed in (1, 1, 2)
    )
    assert first == again
    assert len({*first, *other}) == 2 * len(ROLES) * 2 * 2
