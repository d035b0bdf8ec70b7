"""Cox's model of the formula, which turns a hazard into a Poisson regression that any learner can fit.

With the cumulative baseline hazard as each row's exposure, the Poisson score for a relative risk is Cox's own.
"""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from edfsemi._runtime.arrays import Array

_FEWEST_IN_A_PERIOD, _FEWEST_IN_A_STRATUM = 40, 5  # events
_MOST_PERIODS = 4
_CUT = 2  # what choosing the place of a cut counts for, in parameters


@dataclass(frozen=True, eq=False)
class Period:
    """A stretch of follow-up, as a Poisson regression.

    Attributes
    ----------
    end : int
        How many of the events' distinct times have passed when it ends.
    happened : ndarray
        Which rows have the event in it.
    exposure : ndarray
        The baseline hazard that each row accrues in it; zero if the row left earlier. The average rate is 1.
    log_likelihood : float
    """

    end: int
    happened: Array
    exposure: Array
    log_likelihood: float


@dataclass(frozen=True, eq=False)
class Cox:
    """One way of leaving, on some covariates.

    Attributes
    ----------
    z : ndarray
        The design matrix, whitened.
    reach : ndarray
        At how many of the events' distinct times each row was at risk.
    happened, weights : ndarray
    strata : ndarray
        Each has a baseline of its own. They are numbered from 0.
    ridge : float
        The precision of a normal prior on each coefficient.
    """

    z: Array
    reach: Array
    happened: Array
    weights: Array
    strata: Array
    ridge: float = 0.0

    def fit(self, start: int, end: int) -> Period:
        """Maximise Efron's partial likelihood, over the times from number ``start`` to just before ``end``."""
        from scipy.optimize import minimize

        z, weights, shape = self.z, self.weights, (self.strata.max() + 1, end - start + 1)
        last = self.strata * shape[1] + np.clip(self.reach, start, end) - start  # in a table of strata by times
        happened = self.happened & (self.reach > start) & (self.reach <= end)
        events = np.flatnonzero(happened)
        events = events[np.argsort(last[events], kind="stable")]
        when, total, pull = last[events], weights[events].sum(), weights[events] @ z[events]

        def table(cells: Array, values: Array) -> Array:
            return np.bincount(cells, values, shape[0] * shape[1]).reshape(shape)

        def over_ties(values: Array) -> Array:
            return np.bincount(when, values)[when]

        # Tied events leave one by one, each with their average weight, and each taking a like part of their risk.
        ties = over_ties(np.ones(len(when)))
        gone, share = (np.arange(len(when)) - np.searchsorted(when, when)) / ties, over_ties(weights[events]) / ties

        def evaluate(coefficients: Array) -> tuple[float, Array, Array]:
            eta = z @ coefficients
            risk = weights * np.exp(np.maximum(eta - eta.max(), -300))
            at_risk = table(last, risk)[:, ::-1].cumsum(axis=1)[:, ::-1].ravel()[when] - gone * over_ties(risk[events])
            exposure = table(when, share / at_risk).cumsum(axis=1).ravel()[last]
            exposure[events] -= over_ties(gone * share / at_risk)
            value = pull @ coefficients - total * eta.max() - share @ np.log(at_risk)
            return float(value), pull - (risk * exposure) @ z, exposure

        def loss(coefficients: Array) -> tuple[float, Array]:
            value, score, _ = evaluate(coefficients)
            pulled_back = self.ridge * coefficients
            return (pulled_back @ coefficients / 2 - value) / total, (pulled_back - score) / total

        options = {"gtol": 1e-3 / np.sqrt(len(events)), "ftol": 0, "maxiter": 200}  # a thousandth of a standard error
        found = minimize(loss, np.zeros(z.shape[1]), jac=True, method="L-BFGS-B", options=options)
        value, _, exposure = evaluate(found.x)
        return Period(end, happened, exposure * total / (weights @ exposure), value)

    def periods(self, times: Array) -> list[Period]:
        """Cut follow-up where the coefficients change, for as long as Akaike's criterion improves.

        The places that are tried are the quartiles of the events, the quarters of their span, and either side of a
        time that holds a tenth of them, as a planned visit may.
        """
        each = (self.reach[self.happened & (self.strata == stratum)] for stratum in range(self.strata.max() + 1))
        by_stratum = np.cumsum([np.bincount(reach, minlength=len(times) + 1) for reach in each], axis=1)
        counts = by_stratum.sum(axis=0)
        quarters, heaps = np.arange(1, 4) / 4, np.flatnonzero(np.diff(counts) > counts[-1] / 10)
        places = np.searchsorted(counts, quarters * counts[-1]), np.searchsorted(times, quarters * times[-1])
        candidates, fit = np.unique(np.concatenate([*places, heaps, heaps + 1])).tolist(), cache(self.fit)

        def criterion(ends: list[int]) -> float:
            events = np.diff(by_stratum[:, ends])
            if len(ends) > 2 and (
                events.min() < _FEWEST_IN_A_STRATUM or events.sum(axis=0).min() < _FEWEST_IN_A_PERIOD
            ):
                return np.inf
            return sum(self.z.shape[1] - 1 + _CUT - fit(*pair).log_likelihood for pair in pairwise(ends))

        ends = [0, len(times)]
        for _ in range(_MOST_PERIODS - 1):
            ends = min([ends, *(sorted([*ends, cut]) for cut in candidates)], key=criterion)
        return [fit(*pair) for pair in pairwise(ends)]
