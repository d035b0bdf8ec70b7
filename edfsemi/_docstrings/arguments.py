"""The arguments that several public functions share, as numpydoc entries."""

_LEVEL = """
alpha : float
    One less the confidence level.
"""

REPORTS = f"""{_LEVEL}
simultaneous : bool
    Give intervals that cover all of an estimate's parameters at once (a sup-t band), and not each alone.
digits : int, optional
    The number of decimals. By default it follows the intervals' width.
ax : matplotlib Axes, optional
    Where to draw; by default on new axes.
"""

QUESTIONS = f"""{REPORTS}
at : level, dose or list of them, optional
    The values of the treatment; by default every level, or 25 doses across ``dose_range``.
treated : level, dose or list of them, optional
    What to compare with the reference; by default every other level, or a grid of doses.
reference : level or dose, optional
    The control; by default the first level, or the middle of ``dose_range``.
scale : {{"link", "response"}}
    ``"link"`` averages ``g(mu)``, for the fit's link ``g``. ``"response"`` averages ``mu`` itself.
method : {{"onestep", "tmle", "treg", "plugin"}}
    ``"onestep"`` adds the mean of the efficient influence function to the plug-in estimate. On the response
    scale that is augmented inverse probability weighting (AIPW). ``"tmle"`` is targeted maximum likelihood,
    which stays within the family's range. ``"treg"`` is targeted regularization, and needs a `Net` for both
    models. ``"plugin"`` is g-computation, and has no standard errors.
population : {{"all", "treated", "untreated", "overlap"}}
    Whom to average over: everyone (the average treatment effect, ATE), those who got ``treated`` (ATT), those
    who got ``reference`` (ATU), or with the most weight on those who could have had any level (ATO, by overlap
    weights). The last asks least of positivity. A dose takes only ``"all"``.
by : str, list of str or array_like, optional
    Subgroups, each with its own answer: a covariate's name, several to cross, or a label for each row of the
    data that is a function of the covariates.
subtract_remainder : {{"auto", True, False}}
    What to do about the link scale's second-order bias, which is the outcome model's squared error. ``"auto"``
    subtracts the part that is the model's variance, as a jackknife over the folds measures it. ``True``, for
    ``"onestep"`` alone, subtracts all spread beyond the family's variance function, which is too much if there
    is overdispersion. ``False`` subtracts nothing, as in Li and others' paper.
conditional : bool
    Give the interval for the average over these rows' covariates, and not over the population that they were
    drawn from. It is narrower when what is averaged varies with the covariates. The estimate is the same.
path : str or path-like
    The file to write.
"""

ARRAYS = f"""{_LEVEL}
tables : Tables
    Outcomes and treatments, with the outcome regression ``mu`` and the propensity score ``pi``. They bring
    any sampling weights, exposure and weights for missing outcomes.
link : Link
    The ``g`` of the estimand. The identity gives the response scale. In the equations, ``g_a = g(mu(X, a))``,
    and ``r = g'(mu) (Y - mu)`` at the row's own treatment.
family : Family
    Gives the range of the mean.
form : {{"weight", "covariate"}}
    Where the inverse propensity goes. ``"covariate"`` divides the fluctuation by ``pi(a | X)``, as the
    paper does. Both solve the same equation, but ``"weight"`` is steadier when propensities are small.
population : Population, optional
    Whose covariates to average over; by default everyone's.
member : ndarray, shape (n,), optional
    1 in a subgroup that covariates define, and 0 outside it.
at : array_like
    Level numbers or doses.
modifiers : ndarray, shape (n, J), optional
    Replaces ``beta`` by ``V' beta``, and multiplies the equation by ``V``: a least-squares projection.
conditional : bool
    Keep only the residual's part of the influence values: the error about these rows' own average.
y : array_like, shape (n,)
    Outcomes; NaN where one is missing.
weights : array_like, shape (n,), optional
    Sampling weights.
rho : array_like, shape (n,), optional
    If any outcome is missing, the probability that it is seen, given ``X`` and ``A``.
"""

FAMILIES = """
mu : ndarray
    Means.
theta : ndarray
    Canonical parameters.
y : ndarray
    Outcomes.
rng : numpy.random.Generator
    The source of the draws.
"""

ROWS = """
at : float, optional
    A level number or a dose to give every row; by default the treatment that each got.
rows : ndarray
    The positions of the rows to keep.
"""

DESIGNS = """
x : ndarray, shape (n, p)
    Covariates.
a : ndarray, shape (n,)
    Level numbers or doses.
at : array_like
    Level numbers or doses.
frame : DataFrame
    Rows of a sample, with the covariates and ``a``.
n : int
    The number of rows.
rng : numpy.random.Generator
    The source of the draws.
random_state : int or numpy.random.Generator
    Seeds the draws.
"""
