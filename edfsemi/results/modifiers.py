"""Read the variables along which an effect may vary."""

from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.alignment import require_aligned
from edfsemi._runtime.arrays import Array
from edfsemi.errors import EdfsemiError
from edfsemi.results.questions import Group, check_defined_by_covariates, covariate, names_in, require_fixed_beforehand
from edfsemi.results.record import Record


def read_modifiers(record: Record, given: Any, groups: list[Group]) -> pd.DataFrame:
    """The intercept, then each modifier: a number, or an indicator for each category but the first."""
    if names := names_in(record, given):
        columns = [covariate(record, name, "A modifier") for name in names]
    else:
        columns = [values for _, values in _analysed_rows(record, given).items()]
        columns = [values for values in columns if not (values == 1).all()]  # a design matrix brings an intercept
        require_fixed_beforehand(record, [values.name for values in columns], "modifiers")

    parts = [pd.DataFrame({"intercept": np.ones(len(record))}), *map(_coded, columns)]
    frame = pd.concat(parts, axis=1)
    if groups and not names:
        check_defined_by_covariates(record, "modifiers", (frame - frame.mean()).to_numpy())
    for group in groups:
        v = frame.to_numpy()[slice(None) if group.mask is None else group.mask]
        lengths = np.linalg.norm(v, axis=0)
        left = np.abs(np.diag(np.linalg.qr(v, mode="r"))) if len(v) > v.shape[1] else 0 * lengths
        for name in frame.columns[left <= 1e-7 * lengths]:
            where = "" if group.mask is None else f" in the subgroup {group.label!r}"
            raise EdfsemiError(f"The modifier {name!r} is constant, or repeats those before it{where}. Leave it out.")
    return frame


def modifier_values(given: Any, terms: pd.Index, record: Record) -> Array:
    """The same terms, in any block of a fit's rows."""
    frame = read_modifiers(record, given, [])
    for term in terms.symmetric_difference(frame.columns):
        raise EdfsemiError(f"The modifier {term!r} is too rare to have rows everywhere. Merge its category.")
    return frame.to_numpy()


def _analysed_rows(record: Record, given: Any) -> pd.DataFrame:
    record.require_whole("A frame of modifiers", "Name covariates instead.")
    if np.ndim(given) not in (1, 2) or len(given) == 0:
        raise EdfsemiError(
            "modifiers must be a list of covariates' names, or a frame with a row for each of the data's."
        )
    index = record.index if len(given) == len(record.index) or len(given) != len(record) else record.rows
    require_aligned(given, index, "modifiers")
    names = getattr(getattr(given, "design_info", None), "column_names", getattr(given, "columns", None))
    frame = (
        pd.DataFrame(given)
        if isinstance(given, pd.Series | pd.DataFrame)
        else pd.DataFrame(np.asarray(given), columns=names)
    )
    return (frame.iloc[record.kept] if index is record.index else frame).reset_index(drop=True).infer_objects()


def _coded(values: pd.Series) -> pd.DataFrame:
    numeric = pd.api.types.is_numeric_dtype(values)
    if absent := int(np.sum(~np.isfinite(values.to_numpy(float, na_value=np.nan)) if numeric else values.isna())):
        raise EdfsemiError(f"The modifier {values.name!r} is missing or infinite in {absent:,} of the analysed rows.")
    if numeric:
        return values.astype(float).to_frame(str(values.name))
    categories = pd.Categorical(values).remove_unused_categories()
    if not 1 < len(categories.categories) <= 50:
        raise EdfsemiError(f"The modifier {values.name!r} has {len(categories.categories):,} categories, not 2 to 50.")
    coded = {f"{values.name} = {label}": categories.codes == code for code, label in enumerate(categories.categories)}
    return pd.DataFrame(coded, dtype=float).iloc[:, 1:]
