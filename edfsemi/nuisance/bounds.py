"""Hold a nuisance function's out-of-fold predictions within bounds, whatever its learner."""

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiWarning, ModelWarning, OverlapWarning
from edfsemi.families.bounds import AppliedBounds, Bounds
from edfsemi.nuisance.functions import Nuisance

_MOST_ON_FLOOR = 0.02


def bound_predictions(
    function: Nuisance, repeats: list[dict[str, Array]]
) -> tuple[tuple[AppliedBounds, ...], list[EdfsemiWarning]]:
    """Clip the function's tables, and give the report and the warnings. A propensity's floor is the estimator's."""
    if function.is_propensity:
        return (), []
    names = [name for name in (function.table, f"{function.table}_observed") if name in repeats[0]]
    tables = [repeat[name] for name in names for repeat in repeats]
    bounds, notes = _own_bounds(function, tables) if function.bounds else _bounds_for_strays(function, tables)
    if bounds is None:
        return (), []
    applied = bounds.report(np.concatenate(tables[: len(repeats)]))
    for repeat in repeats:
        repeat.update({name: bounds.clip(repeat[name]) for name in names})
    return applied, notes


def _own_bounds(function: Nuisance, tables: list[Array]) -> tuple[Bounds | None, list[EdfsemiWarning]]:
    assert function.bounds is not None
    share = np.mean(tables[0] <= function.bounds[0])
    note = OverlapWarning(f"{share:.1%} of rows {function.on_floor}.", fault=("floor", function.role), shown_by="most")
    notes: list[EdfsemiWarning] = [note] if function.on_floor and share > _MOST_ON_FLOOR else []
    return Bounds.between("clip" if function.on_floor else "observed range", *function.bounds), notes


def _bounds_for_strays(function: Nuisance, tables: list[Array]) -> tuple[Bounds | None, list[EdfsemiWarning]]:
    """The resolvable range, if any mean is on or beyond an edge of the family's."""
    likelihood = function.response
    low, high = likelihood.family.mean_range
    if all(low < table.min() and table.max() < high for table in tables):
        return None, []
    floor, ceiling = likelihood.take(~np.isnan(likelihood.y)).resolvable_range()
    share = sum(np.sum((table <= low) | (table >= high)) for table in tables) / sum(table.size for table in tables)
    note = ModelWarning(
        f"{function.subject} put {share:.2%} of its predictions on or beyond the edge of the "
        f"{likelihood.family.name} family's range, so all were bounded to [{floor:.3g}, {ceiling:.4g}]. "
        "The link scale depends on that bound; the response scale hardly does.",
        fault="bounded means",
    )
    return Bounds.between("resolvable", floor, ceiling), [note]
