"""One file for a fit: a zip of NumPy arrays and a JSON manifest, with no pickle."""

import dataclasses
import json
import os
import uuid
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from edfsemi import errors
from edfsemi._typing import Array
from edfsemi.errors import EdfsemiError
from edfsemi.families import Family, Link, family_names, get_family, get_link
from edfsemi.families.base import CanonicalLink, parameters_of
from edfsemi.families.links import NAMED_LINKS
from edfsemi.results.record import Labels, Record, savable
from edfsemi.semiparametric.basis import Levels, Sieve
from edfsemi.semiparametric.tables import Tables

FORMAT, VERSION = "edfsemi-fit", 1
_MANIFEST = "manifest.json"
_TABLES = ("y", "a", "mu", "pi", "mu_observed", "pi_observed", "weights", "rho", "relative_exposure")
_ROWS = ("cluster", "exposure", "trials", "kept")


def save(record: Record, path: str | os.PathLike[str]) -> None:
    """Write beside the destination, then rename, so that a failure leaves any old file as it was."""
    destination = Path(os.path.realpath(path))
    temporary = destination.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with temporary.open("xb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(_MANIFEST, json.dumps(_Writer(archive).manifest(record), indent=1))
            file.flush()
            os.fsync(file.fileno())
        if destination.is_file():
            temporary.chmod(destination.stat().st_mode)  # the file holds the data, so a private one stays private
        temporary.replace(destination)
    except OSError as error:
        raise EdfsemiError(f"Cannot write {os.fspath(path)!r}: {error.strerror or error}.") from error
    finally:
        if temporary.exists():
            temporary.unlink()


def load(path: str | os.PathLike[str], family: Family | None, link: Link | None) -> Record:
    """Read a record of this version or an earlier one."""
    name = repr(os.fspath(path))
    try:
        with zipfile.ZipFile(path) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] != FORMAT:
                raise ValueError(f"its format is {manifest['format']!r}")
            if manifest["version"] > VERSION:
                raise EdfsemiError(
                    f"{name} has format version {manifest['version']}, from a newer edfsemi; this one reads up to "
                    f"version {VERSION}. Upgrade edfsemi."
                )
            return _Reader(archive).record(manifest, family, link)
    except (EdfsemiError, MemoryError):
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise EdfsemiError(f"Cannot read {name}: {error.strerror}.") from error
    except Exception as error:
        raise EdfsemiError(f"{name} is damaged, or is not a saved edfsemi fit: {error!r}") from error


class _Writer:
    """Puts arrays in the archive, and describes everything else in JSON."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self.written: dict[int, tuple[str, Array]] = {}

    def manifest(self, record: Record) -> dict[str, Any]:
        standard = isinstance(record.link, CanonicalLink) or record.link in NAMED_LINKS.values()
        return {
            "format": FORMAT,
            "version": VERSION,
            "labels": dataclasses.asdict(record.labels),
            "family": _describe_family(record.family),
            "link": {"name": record.link.name, "standard": standard},
            "sieve": record.sieve and {key: np.asarray(v).tolist() for key, v in vars(record.sieve).items()},
            "repeats": [self.tables(tables) for tables in record.repeats],
            "fluctuated": [self.tables(tables) for tables in record.fluctuated],
            **{name: self.array(getattr(record, name)) for name in _ROWS},
            "covariates": self.frame(record.covariates),
            "index": self.index(record.index),
            "reports": {title: self.frame(table) for title, table in record.reports.items()},
            "notes": [[type(note).__name__, str(note)] for note in record.notes],
        }

    def array(self, values: Array | None) -> str | None:
        if values is None:
            return None
        if id(values) not in self.written:  # repeats share their outcomes and weights
            self.written[id(values)] = f"{len(self.written)}.npy", values
            with self.archive.open(self.written[id(values)][0], "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)
        return self.written[id(values)][0]

    def tables(self, tables: Tables) -> dict[str, str | None]:
        return {name: self.array(getattr(tables, name)) for name in _TABLES}

    def column(self, values: pd.Series | pd.Index) -> dict[str, Any]:
        if isinstance(values.dtype, pd.DatetimeTZDtype):
            utc = pd.DatetimeIndex(values).tz_convert(None).to_numpy()
            return {"values": self.array(utc), "zone": str(values.dtype.tz)}
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biufmM":
            return {"values": self.array(values.to_numpy())}
        categorical = isinstance(values.dtype, pd.CategoricalDtype)
        codes, labels = (values.array.codes, values.array.categories) if categorical else pd.factorize(values)
        return {"codes": self.array(codes), "labels": list(map(savable, labels)), "categorical": categorical}

    def frame(self, frame: pd.DataFrame) -> list[Any]:
        return [[savable(name), self.column(values)] for name, values in frame.items()]

    def index(self, index: pd.Index) -> dict[str, Any]:
        names = [None if name is None else savable(name) for name in index.names]
        if isinstance(index, pd.RangeIndex):
            return {"names": names, "range": [index.start, index.stop, index.step]}
        return {"names": names, "levels": [self.column(index.get_level_values(i)) for i in range(index.nlevels)]}


class _Reader:
    """The inverse of `_Writer`."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive

    def record(self, manifest: dict[str, Any], family: Family | None, link: Link | None) -> Record:
        levels = manifest["labels"]["levels"]
        labels = Labels(**manifest["labels"] | {"levels": None if levels is None else tuple(levels)})
        basis = Sieve(**manifest["sieve"]) if levels is None else Levels(len(levels))
        family = _restore_family(manifest["family"], family)

        def tables(key: str) -> tuple[Tables, ...]:
            return tuple(Tables(basis, *(self.array(names[n]) for n in _TABLES)) for names in manifest[key])

        rows = {name: self.array(manifest[name]) for name in _ROWS}
        return Record(
            labels=labels,
            family=family,
            link=_restore_link(manifest["link"], link, family),
            repeats=tables("repeats"),
            fluctuated=tables("fluctuated"),
            covariates=self.frame(manifest["covariates"]).reindex(range(len(rows["kept"]))),
            index=self.index(manifest["index"]),
            reports={title: self.frame(table) for title, table in manifest["reports"].items()},
            notes=tuple(_warning(kind, text) for kind, text in manifest["notes"]),
            **rows,
        )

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
            return pd.DatetimeIndex(self.array(described["values"]), tz="UTC").tz_convert(described["zone"])
        if "values" in described:
            return self.array(described["values"])
        codes, labels = self.array(described["codes"]), described["labels"]
        if described["categorical"]:
            return pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object))
        return np.array([*labels, None], dtype=object)[codes].tolist()

    def frame(self, described: list[Any]) -> pd.DataFrame:
        return pd.DataFrame({name: self.column(values) for name, values in described})

    def index(self, described: dict[str, Any]) -> pd.Index:
        names = described["names"]
        if "range" in described:
            return pd.RangeIndex(*described["range"], name=names[0])
        levels = [self.column(level) for level in described["levels"]]
        return pd.MultiIndex.from_arrays(levels, names=names) if len(levels) > 1 else pd.Index(levels[0], name=names[0])


def _warning(kind: str, text: str) -> errors.EdfsemiWarning:
    known = {category.__name__: category for category in errors.EdfsemiWarning.__subclasses__()}
    return known.get(kind, errors.EdfsemiWarning)(text)


def _describe_family(family: Family) -> dict[str, Any]:
    """Its name and parameters, and whether those two are enough to make it again."""
    values = parameters_of(family)
    parameters = {name: v for name, v in values.items() if isinstance(v, bool | int | float | str | None)}
    complete = len(parameters) == len(values) and (dataclasses.is_dataclass(family) or not vars(family))
    try:
        registered = family.name in family_names() and type(get_family(family.name)) is type(family)
    except EdfsemiError:  # a broken plug-in of the same name
        registered = False
    return {"name": family.name, "parameters": parameters, "registered": registered and complete}


def _restore_family(described: dict[str, Any], given: Family | None) -> Family:
    name, parameters = described["name"], described["parameters"]
    if given is None and not (described["registered"] and name in family_names()):
        raise EdfsemiError(
            f"This fit used the family {name!r}, which a name alone cannot restore here. Install its plug-in, "
            "or pass the object: load(path, family=...)."
        )
    family: Any = get_family(name if given is None else given)
    if family.name != name:
        raise EdfsemiError(f"This fit used the family {name!r}, not {family.name!r}.")
    return dataclasses.replace(family, **parameters) if parameters else family


def _restore_link(described: dict[str, Any], given: Link | None, family: Family) -> Link:
    name = described["name"]
    if given is None and not described["standard"]:
        raise EdfsemiError(f"This fit used your own link {name!r}. Pass the object: load(path, link=...).")
    link = get_link(name if given is None else given, family)
    if link.name != name:
        raise EdfsemiError(f"This fit used the link {name!r}, not {link.name!r}.")
    return link
