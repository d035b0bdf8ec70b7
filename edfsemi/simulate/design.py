"""A data-generating process whose estimands are known."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from edfsemi._runtime.arrays import Array
from edfsemi.errors import require_choice, require_count
from edfsemi.families import Family, Link, get_link


@dataclass(frozen=True, eq=False)
class Independent:
    """Independent covariates, one for each frozen SciPy distribution in ``margins``."""

    margins: Sequence[Any]

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """``n`` rows of covariates."""
        return self._from_uniform(rng.random((n, len(self.margins))))

    @cached_property
    def population(self) -> Array:
        """Sobol points, whose averages give integrals to three or four decimal places."""
        return self._from_uniform(stats.qmc.Sobol(len(self.margins), seed=0).random_base2(14))

    def _from_uniform(self, u: Array) -> Array:
        return np.column_stack([margin.ppf(column) for margin, column in zip(self.margins, u.T)])


@dataclass(frozen=True, eq=False)
class Resampled:
    """Covariates that are the rows of a matrix, such as a real data set."""

    population: Array

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """``n`` rows, with replacement."""
        return self.population[rng.integers(len(self.population), size=n)]


@dataclass(frozen=True, eq=False)
class Multinomial:
    """A treatment with levels 0, 1, ...: ``probabilities(x)`` is a table of rows by levels."""

    probabilities: Callable[[Array], Array]

    def draw(self, x: Array, rng: np.random.Generator) -> Array:
        """A level for each row."""
        return (rng.random((len(x), 1)) > self.probabilities(x).cumsum(axis=1)[:, :-1]).sum(axis=1)

    def density(self, x: Array, a: Array) -> Array:
        """``pi(a | x)``."""
        return self.probabilities(x)[np.arange(len(x)), a.astype(int)]


@dataclass(frozen=True, eq=False)
class Dose:
    """A continuous treatment: ``distribution(x)`` has SciPy's ``rvs`` and ``pdf``, with parameters for each row."""

    distribution: Callable[[Array], Any]

    def draw(self, x: Array, rng: np.random.Generator) -> Array:
        """A dose for each row."""
        return self.distribution(x).rvs(size=len(x), random_state=rng)

    def density(self, x: Array, a: Array) -> Array:
        """``pi(a | x)``."""
        return self.distribution(x).pdf(a)


@dataclass(frozen=True, eq=False)
class Design:
    """How covariates, a treatment and an outcome arise.

    Parameters
    ----------
    name : str
    family : Family
        It must have a ``sample`` method.
    covariates : Independent or Resampled
    assignment : Multinomial or Dose
    mean : callable
        ``mean(x, a)``, from a matrix of covariates and a vector of treatments.

    Examples
    --------
    >>> from edfsemi.families import Poisson
    >>> coin = Multinomial(lambda x: np.full((len(x), 2), 0.5))
    >>> design = Design("trial", Poisson(), Independent([stats.uniform()]), coin, lambda x, a: np.exp(x[:, 0] + a))
    >>> design.formula, design.truth([0, 1]).round(3)
    ('y ~ a + x1', array([0.5, 1.5]))
    """

    name: str
    family: Family
    covariates: Independent | Resampled
    assignment: Multinomial | Dose
    mean: Callable[[Array, Array], Array]

    @property
    def columns(self) -> list[str]:
        """The covariates' names in a sample."""
        return [f"x{j + 1}" for j in range(self.covariates.population.shape[1])]

    @property
    def formula(self) -> str:
        """The outcome on the treatment and every covariate, each as a linear term."""
        return "y ~ " + " + ".join(["a", *self.columns])

    def sample(self, n: int | None = None, random_state: int | np.random.Generator = 0) -> pd.DataFrame:
        """Draw a frame with columns ``y``, ``a``, ``x1``, ... Without ``n``, each covariate row is used once."""
        rng = np.random.default_rng(random_state)
        if n is not None:
            require_count("n", n)
        x, a = self._rows(n, rng)
        outcomes = pd.DataFrame({"y": self.family.sample(self.mean(x, a), rng), "a": a})
        return outcomes.join(pd.DataFrame(x, columns=self.columns))

    def _rows(self, n: int | None, rng: np.random.Generator) -> tuple[Array, Array]:
        x = self.covariates.population if n is None else self.covariates.draw(n, rng)
        return x, self.assignment.draw(x, rng)

    def truth(self, at: ArrayLike, scale: str = "link", link: str | Link | None = None) -> Array:
        """``E[g(mu(X, a))]`` at each level or dose, on the ``"link"`` or the ``"response"`` scale."""
        require_choice("scale", scale, ("link", "response"))
        g = get_link(link if scale == "link" else "identity", self.family)
        x = self.covariates.population
        return np.array([g(self.mean(x, np.full(len(x), a))).mean() for a in np.atleast_1d(at)])

    def true_mean(self, frame: pd.DataFrame) -> Array:
        """``mu(x, a)`` for each row of a sample: pass it to ``edfsemi.Known``."""
        return self.mean(frame[self.columns].to_numpy(), frame["a"].to_numpy())

    def true_propensity(self, frame: pd.DataFrame) -> Array:
        """``pi(a | x)`` for each row of a sample: pass it to ``edfsemi.Known``."""
        return self.assignment.density(frame[self.columns].to_numpy(), frame["a"].to_numpy())
