"""Signs that a file was read wrongly, and the other reasons why a column cannot be found."""

import pandas as pd

from edfsemi.errors import DataWarning, EdfsemiWarning, nearest_hint

_SEPARATORS = ";\t|,"
_PADDING = " \t\r\n\xa0\"'\ufeffï»¿"  # the last four are a byte-order mark, decoded rightly and wrongly
_ROWS_ABOVE_HEADER = 20


def absence_hint(frame: pd.DataFrame, name: str) -> str:
    """A sentence on why the data have no column of this name, or nothing."""
    if name in frame.index.names:
        return " It is in the index: call reset_index() first."
    for label in frame.columns:
        if not isinstance(label, str):
            if name == str(label) or (isinstance(label, tuple) and name in label) or label == name.encode():
                return f" The label {label!r} is not a string: rename the columns, as with data.rename(columns=str)."
        elif label.strip(_PADDING) == name:
            return f" The label {label!r} has stray characters: strip them from data.columns, or write Q({label!r})."
    texts = [label for label in frame.columns if isinstance(label, str)]
    return _unsplit(name, texts) or _header_among_rows(frame, name) or nearest_hint(name, frame.columns)


def _unsplit(name: str, labels: list[str]) -> str:
    for label in labels:
        for separator in _SEPARATORS + " " * (len(labels) == 1):
            parts = [part.strip(_PADDING) for part in label.split(separator)]
            if len(parts) > 1 and name in parts and (len(labels) <= len(parts) - 1):
                wanted = "r'\\s+'" if separator == " " else repr(separator)
                return f" The file's fields were not separated, and are in one column. Read it with sep={wanted}."
    return ""


def _header_among_rows(frame: pd.DataFrame, name: str) -> str:
    top = frame.iloc[:_ROWS_ABOVE_HEADER, :200]
    for label, row in zip(top.index, top.to_numpy(dtype=object)):
        cells = [cell for cell in (*(label if isinstance(label, tuple) else [label]), *row) if isinstance(cell, str)]
        if name in (cell.strip(_PADDING) for cell in cells) and len(cells) > 2:
            return (
                " It is a value in one of the first rows, so the file's header is lower down: set header= or skiprows=."
            )
        if len(frame.columns) == 1 and _unsplit(name, cells[-1:]):
            return " The file's header is lower down, and its fields were not separated: set skiprows= and sep=."
    numbers = pd.to_numeric(pd.Series(frame.columns.map(str)), errors="coerce")
    if numbers.notna().mean() > 0.5:
        return " The columns' labels are numbers. If the file has no header, give names= when you read it."
    return ""


def shifted_columns(frame: pd.DataFrame) -> list[EdfsemiWarning]:
    """Warn if each row ended in a separator, which makes pandas put every column under its neighbour's name."""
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
            "a separator, every column is under the wrong name: read it with index_col=False."
        )
    ]
