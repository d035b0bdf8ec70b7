"""Numbers as a journal prints them: as many digits as their precision earns."""

from typing import Any

import numpy as np

from edfsemi._runtime.arrays import Array

_MOST_DECIMALS = 7  # beyond this, and above the next, powers of ten are easier to read
_LARGEST = 1e12


def number(value: float, decimals: int) -> str:
    """A number to so many decimals, and never as minus zero. One that is missing is blank."""
    if np.isnan(value):
        return ""
    if value and np.isfinite(value) and (decimals > _MOST_DECIMALS or abs(value) >= _LARGEST):
        return f"{value:.{np.clip(decimals + int(np.floor(np.log10(abs(value)))), 1, 6)}e}"
    return f"{value:z{',' if abs(value) >= 1e4 else ''}.{min(decimals, _MOST_DECIMALS)}f}"


def decimals_for(size: Any, significant: int = 2) -> Array:
    """The decimals that show a quantity of this size to so many digits; NaN if it has no size."""
    size = np.abs(np.asarray(size, dtype=float))
    size = np.where(np.isfinite(size) & (size > 0), size, np.nan)
    return np.maximum(significant - 1 - np.floor(np.log10(size)), 0)


def interval_decimals(rows: Array, *, is_ratio: bool, alike: bool = False) -> list[int]:
    """The decimals for each estimate with its limits: two digits of its standard error; for ratios, two as a rule.

    Rows of about one precision share their decimals, and so do all the rows if they are ``alike``.
    """
    (estimate, lower, _), width = rows.T, _widths(rows)
    needed = decimals_for(width / 4)
    if is_ratio:
        needed = np.fmax(np.maximum(decimals_for(width / 4, 1), 2), decimals_for(lower + 0 * width, 1))
    if np.isnan(needed).all():
        needed = decimals_for(estimate, 3)
    known = needed[~np.isnan(needed)]
    if len(known) == 0:
        return [2] * len(needed)
    usual = np.ceil(np.median(known))
    if alike or np.ptp(known) <= 1:
        return [int(usual if alike else known.max())] * len(needed)
    return [int(decimals) for decimals in np.nan_to_num(needed, nan=usual)]


def intervals(rows: Array, decimals: list[int]) -> list[str]:
    """Cells such as "0.99 (0.79, 1.23)". An estimate with no interval stands alone."""
    texts = [[number(value, places) for value in row] for row, places in zip(rows, decimals)]
    between = " to " if any("," in text for row in texts for text in row) else ", "
    has_width = ~np.isnan(_widths(rows))
    return [f"{mid} ({low}{between}{high})" if wide else mid for (mid, low, high), wide in zip(texts, has_width)]


def p_value(p: float) -> str:
    """Three decimals where the third can matter, and never zero or one."""
    if p < 0.001 or p > 0.99:
        return "<0.001" if p < 0.001 else ">0.99"
    return number(p, 3 if p < 0.0995 else 2)


def p_clause(p: float) -> str:
    """A p-value inside a sentence."""
    text = p_value(p)
    return f"p {text[0]} {text[1:]}" if text[0] in "<>" else f"p = {text}"


def percent(alpha: float) -> str:
    """The confidence level."""
    return f"{100 * (1 - alpha):g}%"


def _widths(rows: Array) -> Array:
    """NaN where there is no interval, or it is a point but for rounding."""
    estimate, lower, upper = rows.T
    return np.where(upper - lower > 1e-12 * np.abs(np.nan_to_num(estimate)).max(), upper - lower, np.nan)
