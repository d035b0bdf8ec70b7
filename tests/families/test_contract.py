import threading

import numpy as np
import pytest

import edfsemi
from edfsemi.families import Poisson


@pytest.mark.parametrize(
    ("attribute", "wrong", "message"),
    [
        ("cumulant", lambda self, theta: 2 * np.exp(theta), "derivative of cumulant"),
        ("mean", lambda self, theta: np.exp(theta) + 1, "inverse of canonical"),
        ("variance", lambda self, mu: mu**2, "variance must be 1 / canonical"),
        ("variance_derivative", lambda self, mu: 1.0, "shape of mu"),
        ("canonical", lambda self, mu: np.log(np.exp(mu) ** 0 * mu + np.exp(mu) * 0), "must be finite"),
        ("deviance", lambda self, y, mu: (y - mu) ** 2, "deviance must be"),
        ("sample", lambda self, mu, rng: rng.poisson(1.2 * mu), "with the mean"),
        ("sample", lambda self, mu, rng: 2 * rng.poisson(mu / 2), "with variance"),
        ("sample", lambda self, mu, rng: rng.normal(mu, np.sqrt(mu)), "from the support"),
        ("default_link", "logit", "default_link must be finite"),
        ("support", None, "raised"),
    ],
)
def test_each_fault_is_named(attribute, wrong, message):
    broken = type("Broken", (Poisson,), {attribute: wrong})
    with pytest.raises(edfsemi.EdfsemiError, match=message):
        edfsemi.check_family(broken())


def test_a_fault_that_only_a_fit_near_an_end_meets_is_named():
    class Fragile(Poisson):
        def deviance(self, y, mu):
            return np.where(mu < 0.02, np.nan, super().deviance(y, mu))

    with pytest.raises(edfsemi.EdfsemiError, match="contract:\n- a small fit must converge .* low end[^\n]*$"):
        edfsemi.check_family(Fragile())


def test_what_cannot_reach_a_worker_is_named():
    locked = edfsemi.families.Quasi(lambda mu: 1 + mu**2)
    locked.lock = threading.Lock()
    with pytest.raises(edfsemi.EdfsemiError, match="cannot pickle"):
        edfsemi.check_family(locked)
