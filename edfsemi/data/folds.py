"""Split rows into folds that keep clusters whole and spread the treatment evenly."""

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.data.sample import Sample
from edfsemi.data.splitting import stratified_split
from edfsemi.errors import EdfsemiError

_MOST_UNSEEN = 0.1


def make_folds(sample: Sample, count: int, rng: np.random.Generator) -> Array:
    """Each row's fold: from the user's labels if there are any, else ``count`` stratified folds."""
    folds = sample.fold_labels if sample.fold_labels is not None else _stratified(sample, count, rng)
    if sample.cluster is not None and len(np.unique(sample.cluster * (folds.max() + 1) + folds)) > sample.units:
        raise EdfsemiError("The fold labels split some clusters. Give all of a cluster's rows one label.")
    if folds.max() > 0:
        if sample.trial_strata is None:  # a trial's small strata are balanced, whether or not a model knows them
            _require_categories_in_training(sample, folds)
        _require_spread_levels(sample, folds)
    elif sample.cluster is not None:
        _require_spread_levels(sample, sample.cluster)
    return folds


def _stratified(sample: Sample, count: int, rng: np.random.Generator) -> Array:
    unit = "rows" if sample.cluster is None else "clusters"
    if sample.units < count:
        raise EdfsemiError(
            f"There are {sample.units} {unit}, too few for {count} folds. Use fewer folds.{sample.why_few}"
        )
    treatment = sample.treatment
    strata = treatment.strata(np.arange(len(sample)))
    if treatment.levels is not None:
        sizes = np.bincount(strata[sample.observed], minlength=len(treatment.levels))
        if sizes.min() < max(count, 2):
            listed = ", ".join(f"{level!r}: {size:,}" for level, size in zip(treatment.levels, sizes))
            fewer = f", or use folds={sizes.min()}" * int(sizes.min() > 1)
            raise EdfsemiError(
                f"Each level of {treatment.name!r} needs {max(count, 2)} rows with an outcome for {count} folds, "
                f"but the counts are {listed}. Merge or drop the small levels{fewer}.{sample.why_few}"
            )
    if not sample.observed.all():
        strata = 2 * strata + ~sample.observed
    apart = sample.strata if sample.trial_strata is None else sample.trial_strata
    return stratified_split(count, strata, sample.cluster, rng, apart=apart)


def _require_spread_levels(sample: Sample, folds: Array) -> None:
    treatment = sample.treatment
    levels = np.zeros(len(sample), dtype=int) if treatment.levels is None else treatment.values.astype(int)
    shape = (levels.max() + 1, folds.max() + 1)
    counts = np.bincount((levels * shape[1] + folds)[sample.observed], minlength=shape[0] * shape[1]).reshape(shape)
    for level, by_fold in enumerate(counts):
        if np.count_nonzero(by_fold) < 2:
            which = "an outcome" if treatment.levels is None else treatment.describe(level)
            raise EdfsemiError(
                f"All {by_fold.sum():,} rows with {which} are in one fold or cluster. They must be spread over at "
                f"least two, for a model to learn from some and for a standard error to exist.{sample.why_few}"
            )


def _require_categories_in_training(sample: Sample, folds: Array) -> None:
    """A category that lies within one fold is new to the models that predict it, so they cannot adjust for it."""
    for name, values in sample.covariates.items():
        if not isinstance(values.dtype, pd.CategoricalDtype):
            continue
        count, cells = folds.max() + 1, values.cat.codes.to_numpy().astype(int)
        table = np.bincount(cells * count + folds, minlength=(cells.max() + 1) * count).reshape(-1, count)
        unseen = table[np.count_nonzero(table, axis=1) == 1].sum() / len(folds)
        if unseen > _MOST_UNSEEN:
            raise EdfsemiError(
                f"In {unseen:.0%} of rows, the category of {name!r} lies within one fold (as it must if it is within "
                "one cluster), so cross-fitting cannot adjust for it. Use folds=1 with 'glm' models, merge its "
                f"categories, or replace it by covariates that describe them.{sample.why_few}"
            )
