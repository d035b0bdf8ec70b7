"""Whether every unit could have had every treatment."""

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiWarning, OverlapWarning
from edfsemi.results.record import Record
from edfsemi.semiparametric.tables import Tables

_MOST_CLIPPED = 0.02
_MASS_TOLERANCE = 0.2
_FEWEST_EFFECTIVE_ROWS = 10


def weights_table(record: Record) -> pd.DataFrame:
    """The ``weights`` table of `Overlap`."""
    basis, n = record.basis, len(record)
    rows, integrals = basis(record.first.a), basis.quadrature.sum(axis=0)
    counts = basis.counts(record.first.a)

    def measures(tables: Tables) -> Array:
        weights = tables.weights * tables.inverse_weights
        total, squares = weights @ rows, np.einsum("i,ij,ij->j", weights**2, rows, rows)
        clipped = np.einsum("i,ij->j", tables.weights / n, tables.pi <= record.labels.floor) @ basis.quadrature
        noise = np.sqrt(np.maximum(squares - total**2 / n, 0)) / n
        return np.array([total**2 / np.maximum(squares, 1e-300), *(np.array([clipped, total / n, noise]) / integrals)])

    ess, clipped, mass, noise = np.mean([measures(tables) for tables in record.repeats], axis=0)
    off = np.abs(mass - 1) > np.maximum(_MASS_TOLERANCE, 3.5 * noise)
    weak = (clipped > _MOST_CLIPPED) | off | (ess < _FEWEST_EFFECTIVE_ROWS)
    return pd.DataFrame({"rows": counts, "ess": ess, "clipped": clipped, "mass": mass, "weak": weak}, record.parts())


def overlap_notes(record: Record) -> list[EdfsemiWarning]:
    """Warnings about weak overlap, in the treatment or in being observed."""
    notes: list[EdfsemiWarning] = []
    table = weights_table(record)
    if table["weak"].any():
        weak = table.reset_index(drop=True).query("weak")
        worst = weak.sort_values(["clipped", "ess"], ascending=[False, True]).iloc[0]
        others = f" and {len(weak) - 1} more" if len(weak) > 1 else ""
        narrower = "Narrow dose_range or restrict" if record.sieve else "Restrict"
        notes.append(
            OverlapWarning(
                f"Weak overlap at {record.describe_part(worst.name)}{others}: {worst['clipped']:.1%} of "
                f"propensities are clipped, the effective sample size is {worst['ess']:.0f} of {worst['rows']:,} "
                f"rows, and the weight mass is {worst['mass']:.2f} where it should be 1. Estimates there lean on "
                f"the outcome model, and intervals may not cover. {narrower} the sample. See overlap()."
            )
        )
    rho = record.first.rho
    if rho is not None and (unseen := np.mean(rho <= record.labels.clip)) > _MOST_CLIPPED:
        notes.append(OverlapWarning(f"{unseen:.1%} of rows had next to no chance of an observed outcome."))
    return notes
