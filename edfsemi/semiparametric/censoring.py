"""Censored times: the pseudo-outcomes that carry the efficient influence function.

Given a row's covariates and treatment, let ``F(s)`` be the risk of the event by ``s``, ``S(s)`` the chance of no event
of any kind, and ``G(s-)`` the chance of being uncensored just before ``s``. With ``dM1`` and ``dM`` for the row's
martingale increments, of this event and of any,

    Y* = F(t)  +  sum over s <= t of  [ dM1(s) - Q(s) dM(s) ] / G(s-)          Q(s) = (F(t) - F(s)) / S(s)

``Y*`` has mean ``P(event by t | X, A)`` if either ``G`` or the pair ``F, S`` is right. With ``Y*`` as the outcome and
``F(t)`` as ``mu``, every influence function for an uncensored outcome becomes the one for a censored outcome.

``Q(s)`` is the risk that is left to a row which has survived ``s``. The martingales' compensators add up to its change,
so for a row that leaves at ``T`` the sum is

    sum over s <= min(T, t) of  (Q(s) - Q(s-)) / G(s-)   +   [any event by t] ([this event] - Q(T)) / G(T-)
    [                    drift                       ]       [                   jump                   ]
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from edfsemi._docstrings import documented
from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError

_LEAST_SURVIVAL = 1e-9


@dataclass(frozen=True, eq=False)
class EventCurves:
    """Each row's predicted curves, at the treatment that it got.

    Parameters
    ----------
    times : ndarray, shape (m,)
        The increasing times at which ``risk`` and ``survival`` step. They need not be the times of the events.
    risk, survival : ndarray, shape (n, m)
        ``F(s)`` and ``S(s)``. Without competing events, they sum to 1.
    uncensored : ndarray, shape (n, m)
        ``G(s-)``. At a tie, events come before censorings.
    uncensored_at_exit : ndarray, shape (n,)
        ``G(T-)``, at the row's own time.
    """

    times: Array
    risk: Array
    survival: Array
    uncensored: Array
    uncensored_at_exit: Array


@documented()
def risk_pseudo_outcome(t: ArrayLike, time: ArrayLike, status: ArrayLike, curves: EventCurves) -> Array:
    """``Y*``, which stands for whether a row had the event by ``t``. It may lie outside [0, 1].

    Parameters
    ----------
    t : float or array_like, shape (K,)
        The time horizon, or several.
    time : array_like, shape (n,)
        When each row left.
    status : array_like, shape (n,)
        0 if it was censored, 1 for the event, and any other number for a competing event.
    curves : EventCurves
        The predicted risks, and the chances of being uncensored.

    Returns
    -------
    ndarray, shape (n,) or (n, K)
        The augmented inverse probability of censoring weighted (AIPCW) outcome, for each row and horizon.

    References
    ----------
    Robins and Rotnitzky (1992)
    Ozenne, Scheike, Staerk and Gerds (2020)

    Examples
    --------
    Of four rows, the second is censored. With Kaplan and Meier's curves, the mean is their estimate:

    >>> risk = np.tile([0.25, 0.625], (4, 1))
    >>> curves = EventCurves(np.array([1, 3]), risk, 1 - risk, np.tile([1, 2 / 3], (4, 1)), np.r_[1, 1, 2 / 3, 2 / 3])
    >>> y = risk_pseudo_outcome(3, time=[1, 2, 3, 4], status=[1, 0, 1, 0], curves=curves)
    >>> y.round(3), float(y.mean().round(3))
    (array([ 1.  ,  0.5 ,  1.25, -0.25]), 0.625)
    """
    time, status = _checked(time, status, curves)
    found = _augmented(np.atleast_1d(t), time, status, status == 1, curves.risk, curves)
    return found if np.ndim(t) else found[:, 0]


@documented(risk_pseudo_outcome)
def restricted_mean_pseudo_outcome(t: float, time: ArrayLike, status: ArrayLike, curves: EventCurves) -> Array:
    """What stands for ``min(T, t)``, a row's time free of any event until ``t``.

    It is the integral over ``t`` of one less `risk_pseudo_outcome` for any event. The sum is the same, with the time
    that an event takes away, ``t - T``, in place of its indicator.

    Parameters
    ----------
    t : float
        The time horizon.

    Returns
    -------
    ndarray, shape (n,)
        Its mean estimates the restricted mean survival time (RMST).

    Examples
    --------
    >>> risk = np.tile([0.25, 0.625], (4, 1))
    >>> curves = EventCurves(np.array([1, 3]), risk, 1 - risk, np.tile([1, 2 / 3], (4, 1)), np.r_[1, 1, 2 / 3, 2 / 3])
    >>> float(restricted_mean_pseudo_outcome(4, [1, 2, 3, 4], [1, 0, 1, 0], curves).mean().round(3))
    2.875
    """
    time, status = _checked(time, status, curves)
    lost = np.cumsum(-np.diff(curves.survival, prepend=1) * (t - np.asarray(curves.times)), axis=1)
    return t - _augmented(np.array([t]), time, status, t - time, lost, curves)[:, 0]


def _augmented(t: Array, time: Array, status: Array, payoff: Array, expected: Array, curves: EventCurves) -> Array:
    """Rows by ``t``: ``Y*`` for an outcome that is ``payoff`` after an event by ``t``, and otherwise zero.

    ``expected`` is that outcome's mean by each of the curves' times, and takes the place of ``F``.
    """
    times = np.asarray(curves.times)
    f = np.column_stack([np.zeros(len(time)), expected])
    over_s = np.column_stack([np.ones(len(time)), 1 / np.maximum(curves.survival, _LEAST_SURVIVAL)])
    f_t = f[:, np.searchsorted(times, t, "right")]

    # Q is F(t) / S - F / S, so two sums over the times serve every t.
    weight, until_t = (times <= time[:, None]) / curves.uncensored, (times[:, None] <= t).astype(float)
    drift = f_t * ((weight * np.diff(over_s)) @ until_t) - (weight * np.diff(f * over_s)) @ until_t

    at_exit = np.arange(len(time)), np.searchsorted(times, time, "right")
    q = (f_t - f[at_exit][:, None]) * over_s[at_exit][:, None]
    jump = (time[:, None] <= t) * (payoff[:, None] - q) * ((status != 0) / curves.uncensored_at_exit)[:, None]
    return f_t + drift + jump


def _checked(time: ArrayLike, status: ArrayLike, curves: EventCurves) -> tuple[Array, Array]:
    time, status = np.asarray(time, dtype=float), np.asarray(status)
    rows, table = (time.size,), (time.size, np.size(curves.times))
    shapes = {"time": rows, "status": rows, "uncensored_at_exit": rows}
    for name, values in ({"time": time, "status": status} | vars(curves)).items():
        if name != "times" and np.shape(values) != (wanted := shapes.get(name, table)):
            raise EdfsemiError(f"{name} must have shape {wanted}; got {np.shape(values)}.")
    if not np.all(np.diff(curves.times) > 0):
        raise EdfsemiError("The curves' times must increase.")
    if not (np.min(curves.uncensored, initial=1) > 0 and np.min(curves.uncensored_at_exit, initial=1) > 0):
        raise EdfsemiError("The chances of being uncensored must be positive. Give them a floor.")
    return time, status
