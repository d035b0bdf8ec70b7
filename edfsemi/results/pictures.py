"""`Fit.plot`: ask what a kind of picture needs, and have it drawn."""

from typing import Any

import numpy as np

from edfsemi.errors import EdfsemiError, require_choice
from edfsemi.results.diagnostics.balance import group_labels
from edfsemi.results.diagnostics.dispersion import variance_check
from edfsemi.results.diagnostics.overlap import row_weights, weak_doses
from edfsemi.results.estimate import Estimate
from edfsemi.results.groups import Group
from edfsemi.results.queries.arguments import as_dose_hint, subgroups
from edfsemi.results.queries.effect import populations
from edfsemi.results.queries.heterogeneity import effects_along
from edfsemi.results.record import Record
from edfsemi.results.report.canvas import Axes
from edfsemi.results.report.curves import curve, is_curve
from edfsemi.results.report.dose_strip import under_curve
from edfsemi.results.report.forest import forest
from edfsemi.results.report.overlap_plots import balance_plot, propensity_plot, weights_plot
from edfsemi.results.report.variance_plot import variance_plot

_ESTIMATES = ("auto", "curve", "effects", "slopes", "shift", "heterogeneity")
_DIAGNOSTICS = ("overlap", "balance", "sensitivity", "variance")
_POINTS = 101
_SHIFTS = 16


def draw(fit: Any, record: Record, kind: str, ax: Axes | None, alpha: float, query: dict[str, Any]) -> Axes:
    """``query`` goes to the method of the `Fit` that the picture shows."""
    require_choice("kind", kind, _ESTIMATES + _DIAGNOSTICS)
    if kind == "variance":
        _require_only(kind, query)
        return variance_plot(*variance_check(record), record.family, ax)
    if kind in ("overlap", "balance"):
        _require_only(kind, query, "population", "by", "treated", "reference")
        name = record.labels.treatment
        return _overlap(record, ax, **query) if kind == "overlap" else balance_plot(fit.overlap(**query), name, ax)
    if kind == "sensitivity":
        options = {key: query.pop(key) for key in ("row", "confidence") if key in query}
        return fit.sensitivity(alpha=alpha, **query).plot(ax, **options)
    if kind == "heterogeneity":
        return _heterogeneity(fit, record, ax, alpha, **query)
    if kind == "shift":
        return fit.shift(**_shifts(record, query) | query).plot(ax, alpha=alpha)
    estimate = _on_a_fine_grid(fit, record, kind, query)
    ax = estimate.plot(ax, alpha=alpha)
    if not is_curve(estimate):
        return ax
    groups = [Group(subgroup=each) for each in subgroups(record, query.get("by"))]
    return under_curve(row_weights(record, Group()), weak_doses(record, groups), ax)


def _require_only(kind: str, query: dict[str, Any], *known: str) -> None:
    if unused := sorted(set(query) - set(known)):
        raise EdfsemiError(f"The {kind} plot does not depend on {', '.join(unused)}.")


def _overlap(
    record: Record, ax: Axes | None, population: str = "all", by: Any = None, treated: Any = None, reference: Any = None
) -> Axes:
    groups, whom = populations(record, population, by, treated, reference)
    rows = [(name, row_weights(record, group)) for name, group in zip(group_labels(record, groups).index, groups)]
    if record.sieve is None:
        return propensity_plot(rows, record.cells(), whom, ax)
    return weights_plot(rows, weak_doses(record, groups), ax)


def _heterogeneity(fit: Any, record: Record, ax: Axes | None, alpha: float, along: Any = None, **query: Any) -> Axes:
    """A curve for each subgroup and comparison; or a forest plot, if the modifier has few values."""
    if "modifiers" not in query:
        raise EdfsemiError('The heterogeneity plot needs modifiers, as in modifiers=["age"].')
    named = effects_along(record, fit.heterogeneity(**query), along, query)
    if named[0][1].description.along is None:
        return forest(named, alpha, ax)
    for label, effect in named:
        ax = curve(effect, alpha, ax, label)
    assert ax is not None
    return ax


def _on_a_fine_grid(fit: Any, record: Record, kind: str, query: dict[str, Any]) -> Estimate:
    """Means, effects or slopes. A dose's are by default at many points."""
    if record.sieve is None and kind == "curve":
        raise EdfsemiError(
            f"{record.labels.treatment!r} is discrete, so it has no curve: use means().plot().{as_dose_hint(record)}"
        )
    if kind == "auto":
        of_means = ("response",) if record.sieve is None else ("link", "response")
        compares = query.get("scale", "link") not in of_means or {"treated", "reference", "population"} & set(query)
        kind = "effects" if compares else "curve"
    if record.sieve is not None:
        query = {"treated" if kind == "effects" else "at": np.linspace(*record.sieve.domain, _POINTS)} | query
    return {"curve": fit.means, "effects": fit.effect, "slopes": fit.slopes}[kind](**query)


def _shifts(record: Record, query: dict[str, Any]) -> dict[str, Any]:
    """The shifts to draw if none is asked for: odds from a fifth to five times, or an eighth of the dose range."""
    if {"delta", "odds"} & set(query):
        return {}
    if record.sieve is None:
        return {"odds": np.geomspace(0.2, 5, _SHIFTS)}
    deltas, doses = np.linspace(-1, 1, _SHIFTS) * np.ptp(record.sieve.domain) / 8, record.first.a
    if np.all(doses == doses.round()):  # nobody takes a fraction of such a dose
        deltas = np.unique(np.sign(deltas) * np.ceil(np.abs(deltas)))
    return {"delta": deltas}
