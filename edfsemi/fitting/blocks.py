"""`fit` for a Dask frame: an ordinary fit in each block of rows, once what they must share is settled."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.categories import common_type
from edfsemi._runtime.jobs import alone, with_callers_settings
from edfsemi.data.columns import read_column, read_numbers
from edfsemi.data.frames import as_frame, column
from edfsemi.data.incomplete import Gaps
from edfsemi.data.sample import TRIAL_STRATA
from edfsemi.data.treatment import MOST_AUTOMATIC_LEVELS, read_treatment
from edfsemi.data.units import read_grouping
from edfsemi.errors import EdfsemiError, EdfsemiWarning, nearest_hint
from edfsemi.fitting.block_terms import Needs, require_own_rows
from edfsemi.fitting.options import Options
from edfsemi.fitting.pipeline import AllDoses, cross_fitted, read_sample
from edfsemi.nuisance.known import Known
from edfsemi.results.blocks.block import MOST_DOSES, Block, Blocks, evenly
from edfsemi.results.blocks.faults import in_one_of, of_the_whole
from edfsemi.results.fit import Fit
from edfsemi.results.record import savable

_PREDICTIONS_OF_A_DOSE = 120  # for each row and repeat


def is_dask_frame(data: Any) -> bool:
    """Tell without importing Dask."""
    return type(data).__module__.startswith("dask") and hasattr(data, "npartitions") and hasattr(data, "columns")


def fit_blocks(frame: Any, options: Options) -> Fit:
    """Shuffle the rows into blocks, and fit each where Dask keeps it."""
    from dask.delayed import delayed

    from edfsemi._runtime.dask_frames import Kept, Partitions

    needs, named = Needs.of(frame._meta, options), _named_columns(frame, options.design_columns)
    columns = set(frame.columns) if options.reads_any_column else needs.columns.union(*named.values())
    sizes = [key for key in ("exposure", "trials") if options.missing == "model"]  # which then may be missing too
    required = needs.required.union(*(names for key, names in named.items() if key not in sizes))
    is_complete = partial(_is_complete, sorted(required), named.get("weights", []))
    found = Partitions.read(frame, columns, needs.treatment, named.get("cluster", []), is_complete, options.progress)
    if found.rows == 0:
        raise EdfsemiError("The data have no rows.")

    seed = options.random_state
    seed = int(np.random.default_rng().integers(2**31)) if seed is None else seed  # a lost block is made again alike
    may_be_dose = found.treatments > MOST_AUTOMATIC_LEVELS or options.treatment_type == "continuous"
    predictions = _PREDICTIONS_OF_A_DOSE if may_be_dose else 2 * found.treatments
    count = found.count_blocks(len(columns) + options.repeats * predictions)
    parts = found.shuffled(count, seed)
    if count == 1:
        record = cross_fitted(parts[0].compute(), options)
        return Fit(replace(record, notes=tuple({str(note): note for note in (*needs.notes, *record.notes)}.values())))

    for name, model in options.models.items():
        if isinstance(model, Known) and np.shape(model.values)[:1] == (found.rows,):
            raise EdfsemiError(
                f"With a Dask frame, {name} cannot be an array, since the rows are shuffled into blocks. Add its "
                "values with data.assign(...), and give Known a function that reads them."
            )
    sent = replace(options, caller=needs.variables, n_jobs=1, progress=False, random_state=seed, blocks=count)
    doses = None
    if may_be_dose:
        look = delayed(partial(_doses, sent, -(-found.complete // MOST_DOSES)))
        doses = delayed(partial(_all_doses, needs.treatment, options.dose_range))(list(map(look, parts)))
    block = delayed(with_callers_settings(partial(_block, sent)))
    first = block(parts[0], 0, doses, {})
    shared = delayed(_shared)(first)
    others = [block(part, number, doses, shared) for number, part in enumerate(parts) if number]
    blocks = Kept[Block]([first, *others], "Fitting", options.progress)
    return _fit_of(blocks[0], blocks, needs, found.categories, found.rows)


def _named_columns(frame: Any, design_columns: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The columns that each argument names."""
    named = {}
    for key, given in design_columns.items():
        if key in ("strata", TRIAL_STRATA, "frequencies"):
            raise EdfsemiError(f"{key}= needs every row in one place. Call .compute() on the Dask frame first.")
        named[key] = list(given) if key == "cluster" and isinstance(given, list | tuple) else [given]
        if not all(isinstance(name, str) for name in named[key]):
            raise EdfsemiError(f"With a Dask frame, {key}= must name a column. Add it with data.assign(...).")
        for name in set(named[key]) - set(frame.columns):
            raise EdfsemiError(f"{key}={name!r} is not a column of the data.{nearest_hint(name, frame.columns)}")
    return named


def _is_complete(required: list[str], weights: list[str], part: pd.DataFrame) -> Array:
    """A first look, by which the blocks are sized. Each block then drops its rows as any fit does."""
    return (part[required].notna().all(axis=1) & ~part[weights].isin([0]).any(axis=1)).to_numpy()


def _mean_weight(data: pd.DataFrame, options: Options, kept: Array) -> float:
    """What a fit divides its sampling weights by."""
    name = options.design_columns.get("weights")
    return 1.0 if name is None else float(read_numbers(column(as_frame(data), name), name, []).iloc[kept].mean())


def _doses(options: Options, stride: int, data: pd.DataFrame) -> tuple[Array, Array, Array] | None:
    """Of a block's analysed rows: every so many doses in order, their weights, and the least and the greatest."""
    with in_one_of(options.blocks):
        sample = alone(read_sample, data, options)
    if sample.treatment.levels is not None:
        return None
    doses, weights = sample.treatment.values, sample.weights * _mean_weight(data, options, sample.kept)
    chosen = evenly(doses, stride)
    return doses[chosen], weights[chosen], np.array([doses.min(), doses.max()])


def _all_doses(name: str, given: Any, each: Sequence[tuple[Array, Array, Array] | None]) -> AllDoses | None:
    if not (found := list(filter(None, each))):
        return None
    doses, weights, ends = map(np.concatenate, zip(*found))
    dose_range = read_treatment(name, pd.Series(doses), "continuous", None).dose_range if given is None else given
    return AllDoses(doses, weights, dose_range, (ends.min(), ends.max()))


def _block(options: Options, data: pd.DataFrame, number: int, doses: AllDoses | None, shared: dict[str, Any]) -> Block:
    assert options.random_state is not None
    fitted = replace(options, **shared, random_state=options.random_state + number)
    fitted = replace(fitted, treatment_type="continuous", dose_range=doses.dose_range) if doses else fitted
    cluster = options.design_columns.get("cluster")
    with in_one_of(options.blocks):
        frame = as_frame(data)
        units = np.arange(len(data)) if cluster is None else read_grouping(frame, cluster, "cluster", []).codes
    require_own_rows(frame, options, units)
    with in_one_of(options.blocks):
        record = alone(cross_fitted, data, fitted, doses)
    record = replace(record, labels=replace(record.labels, family_estimated=options.family.needs_estimate))
    return Block.of(record, options.blocks, len(record) * _mean_weight(data, options, record.kept))


def _shared(first: Block) -> dict[str, Any]:
    """What the first block settles for the others."""
    return {"sieve": first.sieve, "family": first.family}


def _fit_of(first: Block, blocks: Blocks, needs: Needs, declared: dict[Any, pd.CategoricalDtype], rows: int) -> Fit:
    """The first block labels the answers. So it is given the warnings and the categories of them all."""
    levels, notes, kinds, reports, lengths = zip(*blocks.map(_outline))
    if len(set(levels)) > 1:
        rare = set().union(*levels) - set(levels[0]).intersection(*levels)
        raise EdfsemiError(
            f"The treatment's levels {sorted(rare, key=str)} are too rare to be in each of the {len(blocks)} blocks "
            "that the rows are fitted in. Merge them with others, or drop their rows."
        )
    covariates = first.covariates.copy(deep=False)
    for name in set().union(*kinds):
        if not all(name in each for each in kinds):
            raise EdfsemiError(f"Column {name!r} holds numbers in some blocks, and labels in others. Give it one type.")
        covariates[name] = covariates[name].cat.set_categories(
            _categories([each[name] for each in kinds], name, declared.get(name))
        )
    stacks = {"stack": pd.concat(reports, ignore_index=True)} if "stack" in first.reports else {}
    gathered = _warnings([(*needs.notes, *each) for each in notes], rows)
    leader = replace(first, covariates=covariates, notes=gathered, reports=first.reports | stacks)
    return Fit(leader, blocks, sum(lengths))


def _outline(block: Block) -> tuple[Any, ...]:
    kinds = {name: kind for name, kind in block.covariates.dtypes.items() if isinstance(kind, pd.CategoricalDtype)}
    return block.labels.levels, block.notes, kinds, block.reports.get("stack"), len(block)


def _warnings(each: list[tuple[EdfsemiWarning, ...]], rows: int) -> tuple[EdfsemiWarning, ...]:
    """One for each fault. That of the dropped rows counts them all."""
    notes = of_the_whole([[note for note in notes if not isinstance(note.fault, Gaps)] for notes in each])
    if not (gaps := [note.fault for notes in each for note in notes if isinstance(note.fault, Gaps)]):
        return tuple(notes)
    by_column = Counter({name: sum(one.by_column[name] for one in gaps) for name in gaps[0].by_column})
    return Gaps(rows, sum(one.incomplete for one in gaps), by_column).dropped(), *notes


def _categories(kinds: list[pd.CategoricalDtype], name: str, declared: pd.CategoricalDtype | None) -> pd.Index:
    """A covariate's categories in all the blocks, as one frame would have them, and refused where it would be."""
    union = common_type(kinds, name).categories
    if all(len(kind.categories) == len(union) for kind in kinds):
        return union
    in_order = read_column(pd.Series(union, dtype=object), name, [], as_labels=True).cat.categories
    if declared is not None:
        in_order = read_column(pd.Series(declared.categories, dtype=declared), name, [], as_labels=True).cat.categories
    places = pd.Index(map(savable, in_order), dtype=object).unique().get_indexer(union)
    return union[np.argsort(places, kind="stable")]
