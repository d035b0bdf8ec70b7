"""`fit` for a Dask frame: an ordinary fit in each block of rows, with what they must share settled by the first."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.jobs import alone, with_callers_settings
from edfsemi.data.formulas.expressions import Scope
from edfsemi.data.formulas.roles import read_formulas
from edfsemi.data.frames import as_frame
from edfsemi.data.treatment import MOST_AUTOMATIC_LEVELS
from edfsemi.errors import DataWarning, EdfsemiError, EdfsemiWarning, nearest_hint
from edfsemi.fitting.options import Options
from edfsemi.fitting.pipeline import cross_fitted
from edfsemi.results.blocks.block import Block, in_one_of, of_one_block
from edfsemi.results.fit import Fit

_PREDICTIONS_OF_A_DOSE = 120  # for each row and repeat


def is_dask_frame(data: Any) -> bool:
    """Tell without importing Dask."""
    return type(data).__module__.startswith("dask") and hasattr(data, "npartitions") and hasattr(data, "columns")


def fit_blocks(frame: Any, options: Options) -> Fit:
    """Shuffle the rows into blocks, and fit each where Dask keeps it."""
    from dask.delayed import delayed

    from edfsemi._runtime import dask_frames

    formulas = f"{options.formula} {options.treatment}"
    named, progress = _named_columns(frame, options.design_columns), options.progress
    # Reading the formulas first refuses a bad one before any row is read.
    scope = Scope(as_frame(frame._meta_nonempty), options.caller)
    outcome, treatment, own = read_formulas(options.formula, options.treatment, scope, [])
    used = {*outcome.variables, *outcome.response.columns.values(), *(own.variables if own else ())}
    used = used.union(*named.values())
    frame = frame if options.reads_any_column else frame[[name for name in frame.columns if name in used]]
    cluster = named.get("cluster", [])
    survey = dask_frames.Survey.of(frame, treatment, cluster, progress)
    if survey.rows == 0:
        raise EdfsemiError("The data have no rows.")

    seed = options.random_state
    seed = int(np.random.default_rng().integers(2**31)) if seed is None else seed  # a lost block is made again alike
    may_be_dose = survey.treatments > MOST_AUTOMATIC_LEVELS or options.treatment_type == "continuous"
    predictions = _PREDICTIONS_OF_A_DOSE if may_be_dose else 2 * survey.treatments
    width = len(frame.columns) + options.repeats * predictions
    parts = dask_frames.shuffled(frame, survey, dask_frames.rows_in_a_block(width), cluster, seed)
    count, caller = len(parts), _names_used(options.caller, formulas, frame.columns)
    if count == 1:
        return Fit(cross_fitted(parts[0].compute(), options))
    options, span = replace(options, caller=caller, n_jobs=1, progress=False), survey.span

    def block(data: pd.DataFrame, number: int, settled: dict[str, Any]) -> Block:
        with in_one_of(count):
            record = alone(cross_fitted, data, replace(options, random_state=seed + number, **settled), count, span)
        weights = pd.to_numeric(data[named["weights"][0]].iloc[record.kept]) if "weights" in named else None
        return Block.of(record, count, len(record) if weights is None else float(weights.sum()))

    one = delayed(with_callers_settings(block))
    first = one(parts[0], 0, {})
    settled = delayed(_settled)(first)
    others = [one(part, number, settled) for number, part in enumerate(parts) if number]
    blocks = dask_frames.Kept[Block]([first, *others], "Fitting", progress)

    levels, notes, rows = zip(*blocks.map(lambda b: (b.labels.levels, b.notes, len(b))))
    if len(set(levels)) > 1:
        rare = set().union(*levels) - set(levels[0]).intersection(*levels)
        raise EdfsemiError(
            f"The treatment's levels {sorted(rare, key=str)} are too rare to be in each of the {count} blocks that the "
            "rows are fitted in. Merge them with others, or drop their rows."
        )
    leader = replace(blocks[0], notes=_notes(notes, sum(rows), survey.rows))
    return Fit(leader, blocks, sum(rows))


def _named_columns(frame: Any, design_columns: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The columns that each argument names."""
    named = {}
    for key, given in design_columns.items():
        if key == "strata":
            raise EdfsemiError("strata= needs every row in one place. Call .compute() on the Dask frame first.")
        named[key] = list(given) if key == "cluster" and isinstance(given, list | tuple) else [given]
        if not all(isinstance(name, str) for name in named[key]):
            raise EdfsemiError(f"With a Dask frame, {key}= must name a column. Add it with data.assign(...).")
        for name in set(named[key]) - set(frame.columns):
            raise EdfsemiError(f"{key}={name!r} is not a column of the data.{nearest_hint(name, frame.columns)}")
    return named


def _names_used(caller: Mapping[str, Any], formulas: str, columns: pd.Index) -> dict[str, Any]:
    """The user's own variables and functions that the formulas may name, to send to the workers."""
    words = set(re.findall(r"(?<![.\w])[^\W\d]\w*", formulas)) - set(columns)
    return {word: caller[word] for word in sorted(words) if word in caller and not is_dask_frame(caller[word])}


def _settled(first: Block) -> dict[str, Any]:
    kind = "discrete" if first.sieve is None else "continuous"
    return {
        "treatment_type": kind,
        "sieve": first.sieve,
        "dose_range": first.sieve and first.sieve.domain,
        "family": first.family,
    }


def _notes(each: tuple[tuple[EdfsemiWarning, ...], ...], analysed: int, rows: int) -> tuple[EdfsemiWarning, ...]:
    """One of each kind of the blocks' warnings, which differ in their numbers alone."""
    kinds: dict[str, EdfsemiWarning] = {}
    for note in (note for notes in each for note in notes):
        kinds.setdefault(re.sub(r"[-\d.,]+", "", str(note)), of_one_block(note, len(each)))
    if analysed < rows:
        kinds["dropped"] = DataWarning(f"In all, {analysed:,} of {rows:,} rows are analysed.")
    return tuple(kinds.values())
