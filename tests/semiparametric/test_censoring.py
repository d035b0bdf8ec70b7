"""The pseudo-outcomes, on distributions with a few atoms, where every expectation is an exact sum."""

from dataclasses import replace

import numpy as np
import pytest

from edfsemi import EdfsemiError
from edfsemi.families import get_link
from edfsemi.semiparametric import (
    EventCurves,
    Tables,
    one_step,
    restricted_mean_pseudo_outcome,
    risk_pseudo_outcome,
)

TIMES, SHAPE = np.array([0.5, 1.0, 2.5, 3.0]), (2, 2, 4, 3)  # covariate, treatment, time and status
X, A, K, STATUS = np.indices(SHAPE).reshape(4, -1)


def law(seed):
    p = np.random.default_rng(seed).uniform(0.2, 1, SHAPE)
    return p / p.sum()


def curves_of(p):
    """F, S and G(s-) by covariate and treatment. Events come before censorings."""
    at_risk = p.sum(axis=3)[:, :, ::-1].cumsum(axis=2)[:, :, ::-1]
    events, ones = p[..., 1:].sum(axis=3), np.ones((2, 2, 1))
    survival = np.cumprod(1 - events / at_risk, axis=2)
    risk = np.cumsum(np.dstack([ones, survival[:, :, :-1]]) * p[..., 1] / at_risk, axis=2)
    return risk, survival, np.dstack([ones, np.cumprod(1 - p[..., 0] / (at_risk - events), axis=2)[:, :, :-1]])


def mean_of(p, t, restricted):
    risk, survival, _ = curves_of(p)
    if restricted:
        return TIMES[0] + survival @ np.diff(np.minimum([*TIMES, np.inf], t))
    return risk[:, :, np.sum(t >= TIMES) - 1]


def pseudo_outcomes(t, restricted, events, censoring):
    """A value for each atom, with the curves of two laws."""
    (risk, survival, _), uncensored = curves_of(events), curves_of(censoring)[2]
    curves = EventCurves(TIMES, risk[X, A], survival[X, A], uncensored[X, A], uncensored[X, A, K])
    return (restricted_mean_pseudo_outcome if restricted else risk_pseudo_outcome)(t, TIMES[K], STATUS, curves)


@pytest.mark.parametrize("t", [1.0, 2.7, 3.0])
@pytest.mark.parametrize(
    ("restricted", "link"), [(False, "identity"), (False, "logit"), (True, "identity"), (True, "log")]
)
def test_influence_values_are_the_gateaux_derivatives(t, restricted, link):
    p, g = law(0), get_link(link)

    def estimand(p):
        return p.sum(axis=(1, 2, 3)) @ g(mean_of(p, t, restricted)) / p.sum()

    pi = p.sum(axis=(2, 3)) / p.sum(axis=(1, 2, 3))[:, None]
    y = pseudo_outcomes(t, restricted, p, p)
    tables = Tables.for_levels(y, A, mean_of(p, t, restricted)[X], pi[X], weights=p.ravel())
    found = one_step(tables, g)
    steps = 1e-7 * (np.eye(p.size).reshape(-1, *SHAPE) - p)
    derivatives = [(estimand(p + step) - estimand(p - step)) / 2e-7 for step in steps]
    np.testing.assert_allclose(found.estimate, estimand(p), rtol=1e-12)
    np.testing.assert_allclose(found.influence / tables.weights[:, None], derivatives, atol=1e-6)


@pytest.mark.parametrize("restricted", [False, True])
def test_either_model_alone_gives_the_right_mean(restricted):
    p, wrong = law(1), law(2)

    def bias(events, censoring):
        y = pseudo_outcomes(2.7, restricted, events, censoring).reshape(SHAPE)
        return np.abs((p * y).sum(axis=(2, 3)) / p.sum(axis=(2, 3)) - mean_of(p, 2.7, restricted)).max()

    assert bias(p, wrong) < 1e-14
    assert bias(wrong, p) < 1e-14
    assert bias(wrong, wrong) > 1e-4


def test_curves_may_step_at_other_times_than_the_events():
    p, times = law(3), np.array([0.7, 1.9])
    uncensored, risk = curves_of(p)[2], np.tile([0.2, 0.5], (p.size, 1))
    curves = EventCurves(times, risk, 0.9 - risk, uncensored[X, A][:, 1:3], uncensored[X, A, K])
    y = risk_pseudo_outcome([1.0, 2.5], TIMES[K], STATUS, curves).reshape(*SHAPE, 2)
    found = (p[..., None] * y).sum(axis=(2, 3)) / p.sum(axis=(2, 3))[..., None]
    np.testing.assert_allclose(found, curves_of(p)[0][:, :, 1:3], rtol=1e-12)


def test_a_row_that_outlives_its_predicted_curve_keeps_its_outcome():
    risk = np.array([[1.0, 1.0]] * 2)
    curves = EventCurves(np.array([1.0, 2.0]), risk, 1 - risk, np.ones((2, 2)), np.ones(2))
    np.testing.assert_allclose(risk_pseudo_outcome(2, [2, 3], [1, 0], curves), [1, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"risk": np.zeros((3, 2))}, "risk must have shape"),
        ({"times": np.array([2.0, 1.0])}, "must increase"),
        ({"uncensored_at_exit": np.zeros(2)}, "floor"),
    ],
)
def test_bad_curves_are_refused(change, message):
    curves = EventCurves(np.array([1.0, 2.0]), np.zeros((2, 2)), np.ones((2, 2)), np.ones((2, 2)), np.ones(2))
    with pytest.raises(EdfsemiError, match=message):
        risk_pseudo_outcome(1, [1, 2], [1, 0], replace(curves, **change))
