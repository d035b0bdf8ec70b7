"""A data-generating process whose estimands are known."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from edfsemi._docstrings import documented
from edfsemi._docstrings.arguments import DESIGNS
from edfsemi._runtime.arrays import Array
from edfsemi.errors import require_choice, require_count
from edfsemi.families import Family, Link, get_link


@documented(DESIGNS)
@dataclass(frozen=True, eq=False)
class Independent:
    """Independent covariates.

    Parameters
    ----------
    margins : sequence
        A frozen SciPy distribution for each.
    """

    margins: Sequence[Any]

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """``n`` rows of covariates.

        Returns
        -------
        ndarray, shape (n, p)
        """
        return self._from_uniform(rng.random((n, len(self.margins))))

    @cached_property
    def population(self) -> Array:
        """Sobol points, whose averages give integrals to three or four decimal places."""
        return self._from_uniform(stats.qmc.Sobol(len(self.margins), seed=0).random_base2(14))

    def _from_uniform(self, u: Array) -> Array:
        return np.column_stack([margin.ppf(column) for margin, column in zip(self.margins, u.T)])


@documented(DESIGNS)
@dataclass(frozen=True, eq=False)
class Resampled:
    """Covariates that are the rows of a matrix, such as a real data set.

    Parameters
    ----------
    population : ndarray, shape (rows, p)
        The matrix.
    """

    population: Array

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """``n`` rows, with replacement.

        Returns
        -------
        ndarray, shape (n, p)
        """
        return self.population[rng.integers(len(self.population), size=n)]


@documented(DESIGNS)
@dataclass(frozen=True, eq=False)
class Multinomial:
    """A treatment with levels 0, 1, and so on.

    Parameters
    ----------
    probabilities : callable
        From a matrix of covariates to the propensity scores, rows by levels.
    """

    probabilities: Callable[[Array], Array]

    def draw(self, x: Array, rng: np.random.Generator) -> Array:
        """A level for each row.

        Returns
        -------
        ndarray, shape (n,)
        """
        return (rng.random((len(x), 1)) > self.probabilities(x).cumsum(axis=1)[:, :-1]).sum(axis=1)

    def density(self, x: Array, a: Array) -> Array:
        """The propensity score, ``pi(a | x)``.

        Returns
        -------
        ndarray, shape (n,)
        """
        return self.probabilities(x)[np.arange(len(x)), a.astype(int)]


@documented(DESIGNS)
@dataclass(frozen=True, eq=False)
class Dose:
    """A continuous treatment.

    Parameters
    ----------
    distribution : callable
        From a matrix of covariates to something with SciPy's ``rvs`` and ``pdf``, with parameters for each row.
    """

    distribution: Callable[[Array], Any]

    def draw(self, x: Array, rng: np.random.Generator) -> Array:
        """A dose for each row.

        Returns
        -------
        ndarray, shape (n,)
        """
        return self.distribution(x).rvs(size=len(x), random_state=rng)

    def density(self, x: Array, a: Array) -> Array:
        """The generalised propensity score: the density ``pi(a | x)``.

        Returns
        -------
        ndarray, shape (n,)
        """
        return self.distribution(x).pdf(a)


@documented(DESIGNS)
@dataclass(frozen=True, eq=False)
class Design:
    """How covariates, a treatment and an outcome arise.

    Parameters
    ----------
    name : str
        What to call it.
    family : Family
        It must have a ``sample`` method.
    covariates : Independent or Resampled
        Their distribution.
    assignment : Multinomial or Dose
        The treatment's distribution given the covariates.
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
        """Draw a sample.

        Parameters
        ----------
        n : int, optional
            The number of rows. Without it, each row of `Resampled` covariates is used once.

        Returns
        -------
        DataFrame
            With the columns ``y``, ``a``, ``x1``, ``x2`` and so on.
        """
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
        """The true ``E[g(mu(X, a))]``.

        Parameters
        ----------
        scale : {"link", "response"}
            On the response scale ``g`` is the identity.
        link : str or Link, optional
            The ``g`` of the link scale; by default the family's own.

        Returns
        -------
        ndarray
            A value for each of ``at``.
        """
        require_choice("scale", scale, ("link", "response"))
        g = get_link(link if scale == "link" else "identity", self.family)
        x = self.covariates.population
        return np.array([g(self.mean(x, np.full(len(x), a))).mean() for a in np.atleast_1d(at)])

    def true_mean(self, frame: pd.DataFrame) -> Array:
        """``mu(x, a)`` for each row of a sample: pass it to ``edfsemi.Known``.

        Returns
        -------
        ndarray, shape (n,)
        """
        return self.mean(frame[self.columns].to_numpy(), frame["a"].to_numpy())

    def true_propensity(self, frame: pd.DataFrame) -> Array:
        """``pi(a | x)`` for each row of a sample: pass it to ``edfsemi.Known``.

        Returns
        -------
        ndarray, shape (n,)
        """
        return self.assignment.density(frame[self.columns].to_numpy(), frame["a"].to_numpy())
