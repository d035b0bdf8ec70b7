"""Arrays, columns and indexes, into a zip archive and out of it."""

import datetime
import zipfile
from typing import Any

import numpy as np
import pandas as pd

from edfsemi._runtime.arrays import Array
from edfsemi.results.record import savable


class Writer:
    """Puts arrays in the archive, and describes everything else in JSON."""

    def __init__(self, archive: zipfile.ZipFile, folder: str = "") -> None:
        self.archive, self.folder = archive, folder
        self.written: dict[int, tuple[str, Array]] = {}

    def array(self, values: Array | None) -> str | None:
        if values is None:
            return None
        if id(values) not in self.written:  # repeats share their outcomes and weights
            self.written[id(values)] = f"{self.folder}{len(self.written)}.npy", values
            with self.archive.open(self.written[id(values)][0], "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)
        return self.written[id(values)][0]

    def column(self, values: pd.Series | pd.Index) -> dict[str, Any]:
        if isinstance(values.dtype, pd.DatetimeTZDtype):
            utc = pd.DatetimeIndex(values).tz_convert(None).to_numpy()
            return {"values": self.array(utc), "zone": _zone_name(values.dtype.tz)}
        if isinstance(values.dtype, pd.PeriodDtype):
            return {"values": self.array(values.array.asi8), "period": str(values.dtype)}
        if isinstance(values.dtype, pd.IntervalDtype):
            ends = values.array
            return {"left": self.column(ends.left), "right": self.column(ends.right), "closed": ends.closed}
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biufmM":
            return {"values": self.array(values.to_numpy())}
        categorical = isinstance(values.dtype, pd.CategoricalDtype)
        codes, labels = (values.array.codes, values.array.categories) if categorical else pd.factorize(values)
        described = {"codes": self.array(codes), "labels": list(map(savable, labels)), "categorical": categorical}
        return described | ({"ordered": bool(values.dtype.ordered)} if categorical else {})

    def frame(self, frame: pd.DataFrame) -> list[Any]:
        return [[savable(name), self.column(values)] for name, values in frame.items()]

    def index(self, index: pd.Index) -> dict[str, Any]:
        names = [None if name is None else savable(name) for name in index.names]
        if isinstance(index, pd.RangeIndex):
            return {"names": names, "range": [index.start, index.stop, index.step]}
        return {"names": names, "levels": [self.column(index.get_level_values(i)) for i in range(index.nlevels)]}


def _zone_name(zone: datetime.tzinfo) -> str:
    """A name that pandas can read: the zone's own, its place in the time zone database, or its fixed offset."""
    offset = zone.utcoffset(None)
    names = [str(zone), str(zone).partition("zoneinfo/")[2].rstrip("')")]
    names += [] if offset is None else [str(datetime.timezone(offset))]
    return next(filter(_is_zone, names), "UTC")


def _is_zone(name: str) -> bool:
    try:
        return bool(name) and pd.Timestamp(0, tz=name).tz is not None
    except (KeyError, ValueError, OSError):
        return False


class Reader:
    """The inverse of `Writer`."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive

    def array(self, name: str | None) -> Any:
        if name is None:
            return None
        with self.archive.open(name) as member:
            values = np.lib.format.read_array(member, allow_pickle=False)
            if member.read():  # Reading to the end also makes zipfile compare the checksum.
                raise ValueError(f"{name} is longer than its header says")
        return values

    def column(self, described: dict[str, Any]) -> Any:
        if "zone" in described:
            instants = pd.DatetimeIndex(self.array(described["values"]), tz="UTC")
            return instants.tz_convert(described["zone"]) if _is_zone(described["zone"]) else instants
        if "period" in described:
            return pd.arrays.PeriodArray(
                self.array(described["values"]), pd.api.types.pandas_dtype(described["period"])
            )
        if "closed" in described:
            ends = self.column(described["left"]), self.column(described["right"])
            return pd.arrays.IntervalArray.from_arrays(*ends, described["closed"])
        if "values" in described:
            return self.array(described["values"])
        codes, labels = self.array(described["codes"]), described["labels"]
        if described["categorical"]:
            return pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object), described.get("ordered", False))
        return np.array([*labels, None], dtype=object)[codes].tolist()

    def frame(self, described: list[Any]) -> pd.DataFrame:
        return pd.DataFrame({name: self.column(values) for name, values in described})

    def index(self, described: dict[str, Any]) -> pd.Index:
        names = described["names"]
        if "range" in described:
            return pd.RangeIndex(*described["range"], name=names[0])
        levels = [self.column(level) for level in described["levels"]]
        return pd.MultiIndex.from_arrays(levels, names=names) if len(levels) > 1 else pd.Index(levels[0], name=names[0])
