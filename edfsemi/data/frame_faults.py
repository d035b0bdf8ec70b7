"""Signs that a file was read wrongly, and the other reasons why a column cannot be found."""

import pandas as pd

from edfsemi._runtime.labels import label_key
from edfsemi.errors import DataWarning, EdfsemiWarning, nearest_hint

_SEPARATORS = ";\t|,"
_PADDING = " \t\r\n\xa0\"'\ufeffï»¿"  # the last four are a byte-order mark, decoded rightly and wrongly


def absence_hint(name: str, columns: pd.Index, top: pd.DataFrame) -> str:
    """A sentence on why none of the columns has this name, or nothing. ``top`` is the data's first rows."""
    if name in top.index.names:
        return " It is in the index: call reset_index() first."
    for label in columns:
        if isinstance(label, str):
            if label_key(label.strip(_PADDING)) == label_key(name):
                return f" The label {label!r} has stray characters: rename the column, or write Q({label!r})."
        elif isinstance(label, tuple) and name in label:
            return f" The label {label!r} has several levels: give data.columns one string for each column."
        elif label == name.encode() or name == str(label):
            text = "bytes.decode" if isinstance(label, bytes) else "str"
            return f" The label {label!r} is not a string: rename the columns, as with data.rename(columns={text})."
    texts = [label for label in columns if isinstance(label, str)]
    return _unsplit(name, texts) or _header_among_rows(top, name) or nearest_hint(name, columns)


def _unsplit(name: str, labels: list[str]) -> str:
    for label in labels:
        for separator in _SEPARATORS + " " * (len(labels) == 1):
            parts = [part.strip(_PADDING) for part in label.split(separator)]
            if len(parts) > 1 and name in parts and (len(labels) <= len(parts) - 1):
                wanted = "r'\\s+'" if separator == " " else repr(separator)
                return f" The file's fields were not separated, and are in one column. Read it with sep={wanted}."
    return ""


def _header_among_rows(top: pd.DataFrame, name: str) -> str:
    for label, row in zip(top.index, top.to_numpy(dtype=object)):
        cells = [cell for cell in (*(label if isinstance(label, tuple) else [label]), *row) if isinstance(cell, str)]
        if name in (cell.strip(_PADDING) for cell in cells) and len(cells) > 2:
            return (
                " It is a value in one of the first rows, so the file's header is lower down: set header= or skiprows=."
            )
        if len(top.columns) == 1 and _unsplit(name, cells[-1:]):
            return " The file's header is lower down, and its fields were not separated: set skiprows= and sep=."
    numbers = pd.to_numeric(pd.Series([str(label) for label in top.columns]), errors="coerce")
    if numbers.notna().mean() > 0.5:
        return " The columns' labels are numbers. If the file has no header, give names= when you read it."
    return ""


def shifted_columns(frame: object) -> list[EdfsemiWarning]:
    """Warn if each row ended in a separator, which makes pandas put every column under its neighbour's name."""
    if not isinstance(frame, pd.DataFrame):
        return []
    index = frame.index
    if index.name is not None or isinstance(index, pd.MultiIndex | pd.DatetimeIndex) or len(frame.columns) < 3:
        return []
    if not frame.iloc[:, -1].isna().all():
        return []
    if index.dtype.kind in "iu":  # an ID or a few codes, and not the row numbers that filtering leaves
        numbered_from_one = index.equals(pd.RangeIndex(1, len(index) + 1))
        if not numbered_from_one and 10 * index.nunique() > len(index):
            return []
    return [
        DataWarning(
            f"The last column, {frame.columns[-1]!r}, is empty, and the index holds values. If the file's rows end in "
            "a separator, every column is under the wrong name: read it with index_col=False.",
            shown_by="all",
        )
    ]
