"""Ordinary studies, drawn at random on real covariates.

Each has its own size, family, treatment and outcome surface, and fair overlap. Its population is the real rows, so the
truth is exact.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import causaldata
import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from edfsemi import Family, Link

POPULATIONS = {
    "nhefs_complete": "sex race age school smokeintensity smokeyrs exercise active wt71 ht asthma alcoholfreq",
    "cps_mixtape": "age educ black hisp marr nodegree re74 re75",
    "close_college": "nearc4 educ black smsa south married exper lwage",
}
FAMILIES = ["bernoulli", "bernoulli", "poisson", "negative_binomial", "gamma", "tweedie", "gaussian"]
LINKS = {"bernoulli": (special.logit, special.expit), "gaussian": (np.asarray, np.asarray)}

# From a normal score to a dose, and back: symmetric, skewed, and skewed in whole numbers.
DOSES = [
    (lambda t: 50 + 10 * t, lambda a: (a - 50) / 10),
    (lambda t: np.exp(0.8 * t), lambda a: np.log(a) / 0.8),
    (lambda t: np.round(15 * np.exp(0.5 * t)).clip(1), lambda a: np.log(a / 15) / 0.5),
]

# Curves that smoothing might erase, as functions of the normal score.
SHAPES = {
    "sine": lambda t: np.sin(2.5 * t) / 2,
    "threshold": lambda t: np.maximum(t - 0.3, 0),
    "peak": lambda t: np.exp(-2 * (t - 0.2) ** 2),
    "jump": lambda t: np.where(t > -9, 1 + 0.2 * t, 0),  # from those who take none
    "flat": lambda t: 0 * t,
}


@dataclass
class Study:
    data: pd.DataFrame
    family: str
    treatment: str
    mean: Callable[[float], np.ndarray]  # at a treatment, for each row of the population
    propensity: np.ndarray | None  # of a binary treatment, for the same rows

    @property
    def formula(self) -> str:
        return "y ~ a + " + " + ".join(self.data.columns[:-2])

    def truth(self, at: np.ndarray, scale: str) -> np.ndarray:
        link = _links(self.family)[0] if scale == "link" else np.asarray
        return np.array([link(self.mean(a)).mean() for a in at])

    def coefficient(self, family: Family, link: Link) -> np.ndarray:
        """The average link-scale effect, with the weights that a GLM would give."""
        means, chances = np.array([self.mean(0), self.mean(1)]), np.array([1 - self.propensity, self.propensity])
        weights = 1 / np.sum(link.derivative(means) ** 2 * family.variance(means) / chances, axis=0)
        return np.average(np.diff(link(means), axis=0), axis=1, weights=weights)


def draw(seed: int, shape: str | None = None) -> Study:
    """With a ``shape``, the treatment is a dose that acts in that way."""
    rng = np.random.default_rng([77, seed])
    x = _population(list(POPULATIONS)[rng.integers(len(POPULATIONS))])
    features = _features(rng, x.to_numpy())
    n, family = int(np.exp(rng.uniform(np.log(200), np.log(4000)))), FAMILIES[rng.integers(len(FAMILIES))]
    treatment, rows = str(rng.choice(["binary", "dose"], p=[0.65, 0.35])), rng.integers(len(x), size=n)

    def mixture() -> np.ndarray:
        return _standard(features @ rng.normal(size=features.shape[1])).clip(-3, 3)

    risk, modifier = mixture(), mixture() * rng.uniform(0, 0.4)
    lean = _standard(rng.choice([-1, 1]) * risk + mixture()).clip(-2.5, 2.5)
    strength, effect, bend = rng.uniform(0.3, 1.0), rng.normal(0, 0.4), rng.normal(0, 0.3)
    is_binary, propensity = treatment == "binary" and shape is None, None
    if is_binary:
        propensity = special.expit(rng.uniform(-1.2, 0.4) + rng.uniform(0.2, 0.9) * lean)
        a = rng.binomial(1, propensity[rows]).astype(float)
    else:
        scores = rng.uniform(0.1, 0.45) * lean[rows] + rng.normal(size=n)
        to_dose, to_score = DOSES[1 + rng.integers(2) if shape == "jump" else rng.integers(3)]
        a = to_dose(scores)
    if shape == "jump":
        a *= rng.random(n) < special.expit(rng.uniform(-0.5, 1) + 0.4 * lean[rows])
    height = np.copysign(rng.uniform(0.4, 0.9), effect) if shape else 0

    inverse = _links(family)[1]
    typical = np.exp(rng.uniform(np.log(max(0.04, 40 / n)), np.log(0.5 if family == "bernoulli" else 6)))
    level = optimize.brentq(lambda c: inverse(c + strength * risk).mean() - typical, -20, 20)

    def mean(a: np.ndarray | float, of: np.ndarray | slice = slice(None)) -> np.ndarray:
        if is_binary:
            gain = a * (effect + modifier[of])
        elif shape is None:
            gain = np.tanh(to_score(a) / 2) * (effect + modifier[of]) + bend * np.cos(to_score(a))
        else:
            gain = SHAPES[shape](to_score(np.maximum(a, 1e-9))) * height * (1 + modifier[of])
        return inverse(level + strength * risk[of] + gain)

    data = x.iloc[rows].reset_index(drop=True).assign(a=a, y=_outcomes(rng, family, mean(a, rows), typical))
    return Study(data, family, "binary" if is_binary else "dose", mean, propensity)


@cache
def _population(name: str) -> pd.DataFrame:
    return getattr(causaldata, name).load_pandas().data[POPULATIONS[name].split()].dropna().astype(float)[:6000]


def _links(family: str) -> tuple[Callable, Callable]:
    return LINKS.get(family, (np.log, np.exp))


def _standard(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-12)


def _features(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    """Two to six covariates as they are, and up to four squares, waves, steps and products of their normal scores."""
    scores = _standard(special.ndtri((stats.rankdata(x, axis=0) - 0.5) / len(x))).clip(-2.5, 2.5)

    def one() -> np.ndarray:
        return scores[:, rng.integers(x.shape[1])]

    kinds = [
        lambda: one() ** 2,
        lambda: np.sin(rng.uniform(1, 2) * one()),
        lambda: (one() > rng.uniform(-1, 1)) * 1.0,
        lambda: np.tanh(one()) * np.tanh(one()),
    ]
    straight = _standard(x).clip(-3, 3)[:, rng.permutation(x.shape[1])[: rng.integers(2, 7)]]
    curved = [kinds[rng.integers(4)]() for _ in range(rng.integers(5))]
    return _standard(np.column_stack([straight, *curved])).clip(-3, 3)


def _outcomes(rng: np.random.Generator, family: str, mu: np.ndarray, typical: float) -> np.ndarray:
    """The costs are log-normal and the Gaussian errors are Student's, so those two families are not quite right."""
    spread, n = rng.uniform(0.3, 1.0), len(mu)
    match family:
        case "bernoulli":
            return rng.binomial(1, mu)
        case "poisson":
            return rng.poisson(mu)
        case "negative_binomial":
            return rng.poisson(rng.gamma(1 / spread, mu * spread))
        case "gamma":
            return mu * np.exp(spread * rng.normal(size=n) - spread**2 / 2)
        case "tweedie":
            return rng.gamma(1.5 * rng.poisson(np.sqrt(mu / typical)) + 1e-300, np.sqrt(mu * typical) / 1.5).round(9)
    return mu + spread * rng.standard_t(6, size=n)
