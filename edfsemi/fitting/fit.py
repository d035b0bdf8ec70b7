"""`fit`, as the user calls it."""

import sys
from collections import ChainMap
from typing import Any

from edfsemi._docstrings import documented
from edfsemi.errors import warn
from edfsemi.families import Family, Link
from edfsemi.fitting.blocks import fit_blocks, is_dask_frame
from edfsemi.fitting.options import Options
from edfsemi.fitting.pipeline import cross_fitted
from edfsemi.results.fit import Fit
from edfsemi.semiparametric.basis import Sieve


@documented()
def fit(
    formula: str,
    data: Any,
    treatment: str,
    family: str | Family,
    *,
    link: str | Link | None = None,
    outcome_model: Any = "auto",
    treatment_model: Any = "auto",
    missing_model: Any = None,
    exposure_model: Any = None,
    treatment_type: str = "auto",
    dose_range: tuple[float, float] | None = None,
    sieve: Sieve | None = None,
    folds: Any = 5,
    repeats: int = 1,
    clip: float | str = "auto",
    weights: Any = None,
    frequencies: Any = None,
    cluster: Any = None,
    strata: Any = None,
    exposure: Any = None,
    trials: Any = None,
    missing: str = "drop",
    random_state: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Fit:
    """Cross-fit the outcome and treatment models, ready to estimate ``E[g(mu(X, a))]`` and its contrasts.

    ``mu`` is the outcome regression, and ``g`` the link. The treatment's model gives the propensity score: the
    probability of each level, or the density of the dose, given the covariates ``X``. Each row's predictions come from
    models that were fitted to the other folds.

    The estimates are causal under consistency (the outcome is the potential outcome of the treatment that was got), no
    unmeasured confounding given ``X``, and positivity (everyone had some chance of each treatment that is asked about).
    Intervals hold if the product of the two models' errors is small beside ``1 / sqrt(n)``; on the scale of a nonlinear
    link, the outcome model's squared error must be too.

    Parameters
    ----------
    formula : str
        A patsy formula for the outcome, with the treatment and the confounders on the right.
    data : DataFrame
        pandas, polars or Arrow, or a dict of columns; or Dask, for more rows than memory. It is never changed.
    treatment : str
        A column, or a formula for it. With a column alone, its model takes the outcome formula's terms
        that do not involve the treatment.
    family : str or Family
        The outcome's family: see ``edfsemi.families.family_names()``.
    link : str or Link, optional
        The ``g`` of the estimand: ``"canonical"``, a name such as ``"log"``, or by default the family's own.
    outcome_model : str, learner or scikit-learn estimator
        The outcome regression: ``"auto"`` (a super learner), ``"glm"``, ``"spline"``, ``"boost"`` or ``"net"``. A
        network for both models is one shared network, with targeted regularization.
    treatment_model : str, learner or scikit-learn estimator
        The propensity score's model: ``"auto"``, ``"glm"``, ``"spline"``, ``"boost"`` or ``"net"``. For a randomised
        trial, an `RCT`.
    missing_model, exposure_model : str, learner or scikit-learn estimator, optional
        Where they are needed, the models of whether the outcome is seen and of the mean exposure or trials, on the
        terms of both formulas. By default ``"glm"`` if that is the treatment's model (in a trial, the outcome's), and
        otherwise ``"auto"``.
    treatment_type : {"auto", "discrete", "continuous"}
        ``"auto"`` reads a numeric column with more than 10 values as a dose, unless it is in ``C()``.
    dose_range : tuple of float, optional
        The doses that the curve spans; by default from the 2.5% to the 97.5% quantile.
    sieve : Sieve, optional
        The B-splines that the curve is projected on. By default they are many, cubic and placed on the doses' own
        distribution, and a penalty that the data choose keeps the curve smooth.
    folds : int, str or array_like
        The number of folds (1 for no cross-fitting), or a label for each row.
    repeats : int
        The number of splits into folds to average over.
    clip : float or "auto"
        Truncation: the floor on a propensity score, and on a density of the dose rescaled to [0, 1]. ``"auto"`` is
        0.01, or less for a level with under a quarter of the rows. For a dose, it caps the stabilised weights instead.
    weights : str or array_like, optional
        Sampling weights.
    frequencies : str or array_like, optional
        For a table of counts, the number of units that each row stands for. Every result is that of the rows
        repeated so often, and needs their time and memory.
    cluster : str, list of str or array_like, optional
        Independent groups of rows, such as a survey's primary sampling units. Several columns are crossed.
    strata : str, list of str or array_like, optional
        A survey's strata, in which its clusters are nested. A trial's strata go in `RCT`.
    exposure : str or array_like, optional
        The time at risk of a count, so that means are rates.
    trials : str or array_like, optional
        A binomial outcome's number of trials.
    missing : {"drop", "raise", "model"}
        What to do about incomplete rows. ``"model"`` keeps those that lack only the outcome, and weights for it, taking
        it to be missing at random.
    random_state : int or None
        Seeds the folds, and every learner that has no seed of its own.
    n_jobs : int, optional
        Parallel workers, as in joblib. It does not change the numbers.
    progress : bool or "auto"
        ``"auto"`` shows the progress of long fits in a terminal or a notebook.

    Returns
    -------
    Fit
        Print it for a summary, or ask it for an ``effect()``, the ``means()`` and so on.

    References
    ----------
    Li, Yang, Xu, Hua, Zou, Zhen and Guo
    Chernozhukov, Chetverikov, Demirer, Duflo, Hansen, Newey and Robins (2018)
    van der Laan, Polley and Hubbard (2007)

    Examples
    --------
    >>> import edfsemi
    >>> data = edfsemi.simulate.linear("poisson").sample(2000)  # the true log rate ratio is 0.6
    >>> fitted = edfsemi.fit("y ~ a + x1 + x2 + x3 + x4 + x5", data, treatment="a", family="poisson")
    >>> fitted.effect().params.round(1)
    1 vs 0    0.6
    dtype: float64
    """
    arguments, frame = dict(locals()), sys._getframe(1)
    del arguments["data"]
    options = Options.read(**arguments, caller=ChainMap(frame.f_locals, frame.f_globals))
    fitted = fit_blocks(data, options) if is_dask_frame(data) else Fit(cross_fitted(data, options))
    for note in fitted.warnings:
        warn(note)
    return fitted
