"""statsmodels' own models as learners."""

import copy
import inspect
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from edfsemi._docstrings import documented
from edfsemi._runtime.arrays import Array
from edfsemi.data.rows import Rows
from edfsemi.data.whitening import whiten
from edfsemi.errors import EdfsemiError, EdfsemiWarning, ModelWarning
from edfsemi.nuisance.protocols import Model, OutcomeLearner, Task, TreatmentLearner, at_each, pick_levels
from edfsemi.nuisance.scikit import UNWEIGHTED
from edfsemi.nuisance.treatment_models import treatment_by_regression

_PER_ROW = {"offset", "exposure", "weights", "var_weights", "freq_weights"}
_NOT_MEANS = {"QuantReg": "a quantile", "RLM": "a robust centre", "PHReg": "a hazard ratio"}


@documented(OutcomeLearner, TreatmentLearner)
class Statsmodels:
    """A statsmodels model, fitted to the formula's design matrix.

    Parameters
    ----------
    model : class
        Such as ``sm.GLM``, ``sm.Probit``, ``sm.NegativeBinomial``, ``sm.OLS``, or ``sm.MNLogit`` for levels.
    fit_options : mapping, optional
        Passed to the model's ``fit``.
    **options
        Passed to its constructor.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> Statsmodels(sm.GLM, family=sm.families.Binomial(sm.families.links.CLogLog())).label
    'statsmodels GLM'
    """

    parametric = True
    _spread: OutcomeLearner | None = None

    def __init__(self, model: type, *, fit_options: Mapping[str, Any] | None = None, **options: Any) -> None:
        if not isinstance(model, type):
            raise EdfsemiError(f"Statsmodels takes a model's class, such as sm.Probit; got {model!r}.")
        if per_row := sorted(options.keys() & _PER_ROW):
            raise EdfsemiError(
                f"Statsmodels cannot take {per_row[0]}=, since each fold has other rows. Give exposure= or weights= "
                "to edfsemi.fit."
            )
        self.model, self.fit_options, self.options = model, dict(fit_options or {}), options

    @property
    def label(self) -> str:
        return f"statsmodels {self.model.__name__}"

    def fit_outcome(self, task: Task) -> Model:
        predict, notes = self._fit(task)
        return Model(lambda rows, at: at_each(lambda a: predict(rows, a), at), notes=notes)

    def fit_treatment(self, task: Task) -> Model:
        if "MNLogit" not in (kind.__name__ for kind in self.model.__mro__):
            return treatment_by_regression(self, task, self._spread)
        predict, notes = self._fit(task)
        return Model(lambda rows, at: pick_levels(predict(rows, None), rows, at), notes=notes)

    def _with_spread(self, spread: OutcomeLearner) -> Self:
        """A copy that models a dose's spread, about its own prediction, with another learner."""
        other = copy.copy(self)
        other._spread = spread
        return other

    def _fit(self, task: Task) -> tuple[Callable[[Rows, float | None], Array], tuple[EdfsemiWarning, ...]]:
        # Whitening changes no prediction, and spares statsmodels redundant columns and extreme scales.
        z, transform = whiten(task.rows.matrix())
        likelihood, options = task.likelihood, dict(self.options)
        accepted = inspect.signature(self.model).parameters
        y, weights = likelihood.y, likelihood.sizes
        link = getattr(options.get("family"), "link", None)
        takes_exposure = "exposure" in accepted and ("family" not in accepted or type(link).__name__ == "Log")
        if likelihood.exposure is not None and takes_exposure:
            y, weights, options["exposure"] = y * likelihood.exposure, likelihood.weights, likelihood.exposure

        notes: list[EdfsemiWarning] = []
        if np.ptp(weights) > 1e-12 * weights.max():
            keyword = next((name for name in ("var_weights", "weights") if name in accepted), None)
            options |= {keyword: weights} if keyword else {}
            notes += [] if keyword else [UNWEIGHTED]

        model = self.model(y, z, **options)
        quiet = {"disp": 0, "maxiter": 500} if "disp" in inspect.signature(model.fit).parameters else {}
        with np.errstate(all="ignore"):
            fitted = model.fit(**(quiet | self.fit_options))
        if not getattr(fitted, "converged", getattr(fitted, "mle_retvals", {}).get("converged", True)):
            notes.append(ModelWarning("did not converge. Simplify its formula, or raise maxiter in fit_options."))
        if self.model.__name__ in _NOT_MEANS:
            notes.append(ModelWarning(f"predicts {_NOT_MEANS[self.model.__name__]}, which was taken for the mean."))

        def predict(rows: Rows, at: float | None) -> Array:
            # Some models fall back on the training rows' exposure, so a rate must be asked for.
            per_unit = {"exposure": 1.0} if "exposure" in options else {}
            return np.asarray(fitted.predict(rows.matrix(at) @ transform, **per_unit))

        return predict, tuple(notes)
