"""The first table of a paper: covariates by arm, before and after weighting."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.results.diagnostics.balance import Moments, arm_numbers, group_labels, tallies
from edfsemi.results.questions import Group
from edfsemi.results.record import Record
from edfsemi.results.report.digits import decimals_for, label_text, number
from edfsemi.results.report.table import Row, Table
from edfsemi.results.report.wording import subgroup_name
from edfsemi.results.solver import Solver


def table_one(solver: Solver, groups: list[Group], by: str | None, whom: str) -> Table:
    """The table of `Fit.table_one`."""
    record = solver.record
    name, (arms, cuts) = record.labels.treatment, _arms(record)
    labels, rows = group_labels(record, groups, by), []
    for position, sums in enumerate(tallies(solver, groups, cuts)[0]):
        own = list(_rows(record, sums))
        heading = ", ".join(subgroup_name(key, value) for key, value in labels.iloc[position].items())
        rows += [Row(heading), *(replace(row, depth=row.depth + 1) for row in own)] if heading else own
    if record.sieve is not None:
        measure, meaning = "|r|", f"size of the correlation with {name}"
    else:
        measure, meaning = "SMD", f"{'largest' if len(arms) > 2 else 'absolute'} standardised mean difference"
    note = f"Mean (SD), n (%) or %. {measure}: {meaning}."
    if "weights" in record.labels.columns:
        note += f" All but the counts are weighted by {record.labels.columns['weights']}, on both sides."
    whom = whom.partition(" ")[2]
    title = f"Covariates by {name}, before and after weighting{whom and ' to '}{whom}"
    spanners = tuple(side for side in ("Before weighting", "After weighting") for _ in range(len(arms) + 1))
    return Table(title, name, (*arms, measure) * 2, tuple(rows), (note,), spanners, _decimal=False)


def _arms(record: Record) -> tuple[list[str], Array]:
    """The levels; or thirds of the doses, as near as ties allow, and the doses that end the lower ones."""
    if record.sieve is None:
        return list(map(label_text, record.labels.levels or ())), np.empty(0)
    doses = record.first.a[arm_numbers(record, np.empty(0)) == 0]
    cuts = np.unique(np.quantile(doses, [1 / 3, 2 / 3], method="lower"))
    cuts = cuts[cuts < doses.max()]
    bands = np.searchsorted(cuts, doses)
    ends = [(doses[bands == band].min(), doses[bands == band].max()) for band in range(len(cuts) + 1)]
    places = int(decimals_for(np.ptp(doses), 3))
    return [" to ".join(dict.fromkeys(label_text(float(round(end, places))) for end in pair)) for pair in ends], cuts


def _rows(record: Record, found: Moments) -> Iterator[Row]:
    imbalance, blank = found.imbalance(record.sieve is not None), ("",) * len(found.rows)
    yield Row("Rows", (*(f"{count:,.0f}" for count in found.rows), "", *blank, ""))
    before, after = ([f"{size:,.0f}" for size in sizes] for sizes in found.effective_rows[1:])
    yield Row("Effective sample size", (*(before if "weights" in record.labels.columns else blank), "", *after, ""))
    every_mean, every_deviation = found.means, np.sqrt(found.variances)

    def row(label: str, column: str, is_share: bool, depth: int = 0) -> Row:
        position = found.centre.index.get_loc(column)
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

    for name, values in record.covariates.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            columns = {f"{name} = {level}": level for level in values.cat.categories}
            shown = [column for column in columns if column in imbalance.index]
            if len(columns) > 2 and shown:
                yield Row(label_text(name))
                yield from (row(label_text(columns[column]), column, True, 1) for column in shown)
            else:
                yield from (row(label_text(column), column, True) for column in shown)
        elif name in imbalance.index:
            is_share = bool(values.isin([0, 1]).all())
            yield row(label_text(name) + " = 1" * (is_share and values.dtype != bool), str(name), is_share)
