"""The first table of a paper: covariates by arm, before and after weighting."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from edfsemi.results.diagnostics.balance import Tally
from edfsemi.results.report.digits import decimals_for, number
from edfsemi.results.report.table import Row, Table
from edfsemi.results.words import label_text


def table_one(
    tallies: list[Tally],
    groups: pd.Index,
    arms: pd.Index,
    covariates: pd.DataFrame,
    weights: str | None,
    whom: str,
    randomised: bool,
) -> Table:
    """For groups with these names. ``arms`` holds levels or intervals of dose, and ``weights`` names any survey's."""
    name, is_dose, rows = arms.name, isinstance(arms, pd.IntervalIndex), []
    for heading, each in zip(groups, tallies):
        own = list(_rows(each, covariates, is_dose, weighted=weights is not None))
        rows += [Row(heading), *(replace(row, depth=row.depth + 1) for row in own)] if heading else own
    if is_dose:
        measure, meaning = "|r|", f"size of the correlation with {name}"
    else:
        measure, meaning = "SMD", f"{'largest' if len(arms) > 2 else 'absolute'} standardised mean difference"
    note = f"Mean (SD), n (%) or %. {measure}: {meaning}."
    if weights is not None:
        note += f" All but the counts are weighted by {weights}{', on both sides' * (not randomised)}."
    headings = (*(_spans(arms) if is_dose else map(label_text, arms)), measure)
    if randomised:  # nothing is weighted for
        halves = [replace(row, cells=row.cells[: len(headings)]) for row in rows]
        shown = tuple(row for row in halves if any(row.cells) or not row.cells)
        return Table(f"Baseline covariates by {name}", name, headings, shown, (note,), _decimal=False)
    whom = whom.partition(" ")[2]
    title = f"Covariates by {name}, before and after weighting{whom and ' to '}{whom}"
    spanners = tuple(side for side in ("Before weighting", "After weighting") for _ in range(len(arms) + 1))
    return Table(title, name, headings * 2, tuple(rows), (note,), spanners, _decimal=False)


def _spans(bands: pd.IntervalIndex) -> list[str]:
    places = int(decimals_for(bands[-1].right - bands[0].left, 3))
    ends = [[label_text(float(round(end, places))) for end in (band.left, band.right)] for band in bands]
    return [" to ".join(dict.fromkeys(pair)) for pair in ends]


def _rows(tally: Tally, covariates: pd.DataFrame, is_dose: bool, weighted: bool) -> Iterator[Row]:
    found = tally.moments
    imbalance, blank = tally.balance(is_dose), ("",) * len(found.rows)
    yield Row("Rows", (*(f"{count:,.0f}" for count in found.rows), "", *blank, ""))
    before, after = ([f"{size:,.0f}" for size in sizes] for sizes in found.effective_rows[1:])
    yield Row("Effective sample size", (*(before if weighted else blank), "", *after, ""))
    every_mean, every_deviation = found.means, np.sqrt(found.variances)

    def row(label: str, column: str, is_share: bool, depth: int = 0) -> Row:
        position = tally.covariates.get_loc(column)
        means, deviations = every_mean[..., position], every_deviation[..., position]
        if is_share:
            shares = [[f"{number(100 * share, 1)}%" if share == share else "" for share in side] for side in means[1:]]
            counts = zip(np.nan_to_num(means[0]) * found.rows, shares[0])
            sides = [[f"{count:z,.0f} ({share})" if share else "" for count, share in counts], shares[1]]
        else:
            places = int(np.nan_to_num(decimals_for(np.nanmax(deviations[1]) / 2), nan=1))
            places = max(places, 1) if np.nanmax(deviations[1]) < 100 else places
            sides = [
                [f"{number(mean, places)} ({number(sd, places)})" if mean == mean else "" for mean, sd in zip(*side)]
                for side in zip(means[1:], deviations[1:])
            ]
        gaps = [number(gap, 2) for gap in imbalance.loc[column]]
        return Row(label, (*sides[0], gaps[0], *sides[1], gaps[1]), depth)

    for name, values in covariates.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            columns = {f"{name} = {level}": level for level in values.cat.categories}
            shown = [column for column in columns if column in imbalance.index]
            if len(columns) > 2 and shown:
                yield Row(label_text(name))
                yield from (row(label_text(columns[column]), column, True, 1) for column in shown)
            else:
                yield from (row(label_text(column), column, True) for column in shown)
        elif name in imbalance.index:
            mean, variance = (each[0, :, tally.covariates.get_loc(name)] for each in (every_mean, found.variances))
            # The values may be only some of the rows'. Any count above 1 in the others shows in the variance.
            is_share = bool(values.isin([0, 1]).all()) and np.allclose(variance, mean * (1 - mean), 0, 1e-10, True)
            yield row(label_text(name) + " = 1" * (is_share and values.dtype != bool), str(name), is_share)
