"""Read the arguments of `Estimate.ratio`, and say what Fieller's limits cannot bound."""

from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError, EdfsemiWarning, nearest_hint
from edfsemi.results.words import label_text
from edfsemi.semiparametric.fieller import gaps
from edfsemi.semiparametric.inference import Inference


def read_ratio(index: pd.Index, numerator: Any, denominator: Any) -> tuple[Array | None, Array, pd.Index]:
    """The positions of the numerators and the denominators, and the ratios' labels."""
    below, own = _select(index, denominator)
    name = f"{1 if numerator is None else _bracketed(numerator)} / {_bracketed(denominator)}"
    if numerator is None:
        return None, below, pd.Index([name]) if own is None else own
    above, labels = _select(index, numerator)
    if len(above) > 1 and len(below) > 1 and (labels is None or not labels.equals(own)):
        raise EdfsemiError(
            f"{numerator!r} and {denominator!r} have different parameters, {list(index[above][:3])} and "
            f"{list(index[below][:3])}. Ask both about the same levels, doses or subgroups."
        )
    labels = labels if len(above) >= len(below) else own
    above, below = np.broadcast_arrays(above, below)
    return above, below, pd.Index([name]) if labels is None else labels


def require_divisors(denominators: pd.Series) -> None:
    for label in denominators.index[denominators == 0]:
        raise EdfsemiError(f"The estimate of {label!r} is exactly zero, so nothing can be divided by it.")


def check_bounded(ratios: Inference, labels: pd.Index) -> list[EdfsemiWarning]:
    """A warning, if any of the 95% limits are infinite."""
    unbounded = gaps(ratios, 0.05)
    if not unbounded:
        return []
    position, (lower, upper) = next(iter(unbounded.items()))
    which = label_text(labels[position]) + f" (and {len(unbounded) - 1} more)" * (len(unbounded) > 1)
    left = "no value" if np.isnan(lower) else f"only the values from {lower:.4g} to {upper:.4g}"
    return [
        EdfsemiWarning(
            f"The 95% limits of {which} are unbounded, since its denominator could be zero: the data rule out {left}. "
            "Its standard error means little. Report the numerator and the denominator themselves."
        )
    ]


def _bracketed(label: Any) -> str:
    text = label_text(label)
    return f"({text})" if " " in text else text


def _select(index: pd.Index, label: Any) -> tuple[Array, pd.Index | None]:
    """The positions that a label picks, and if they are several, what tells them apart."""
    if isinstance(label, tuple) or pd.api.types.is_scalar(label):
        parts = label if isinstance(label, tuple) and index.nlevels > 1 else (label,)
        picked = np.flatnonzero([(each if index.nlevels > 1 else (each,))[: len(parts)] == parts for each in index])
        if len(picked) == 1:
            return picked, None
        if len(picked) > 1:
            return picked, index[picked].droplevel(0) if index.nlevels > 1 else index[picked]
    outer = list(index.get_level_values(0).unique())
    raise EdfsemiError(f"{label!r} is not among the parameters {list(index[:12])}.{nearest_hint(label, outer)}")
