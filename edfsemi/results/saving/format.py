"""What a saved fit holds, version by version."""

import dataclasses
import json
import os
import uuid
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from edfsemi import errors
from edfsemi.errors import EdfsemiError
from edfsemi.families import Family, Link
from edfsemi.results.record import Labels, Record
from edfsemi.results.saving.archive import Reader, Writer
from edfsemi.results.saving.family import describe_family, describe_link, restore_family, restore_link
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
                archive.writestr(_MANIFEST, json.dumps(_write_record(Writer(archive), record), indent=1))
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
            return _read_record(Reader(archive), manifest, family, link)
    except (EdfsemiError, MemoryError):
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise EdfsemiError(f"Cannot read {name}: {error.strerror}.") from error
    except Exception as error:
        raise EdfsemiError(f"{name} is damaged, or is not a saved edfsemi fit: {error!r}") from error


def _write_record(writer: Writer, record: Record) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": VERSION,
        "labels": dataclasses.asdict(record.labels),
        "family": describe_family(record.family),
        "link": describe_link(record.link),
        "sieve": record.sieve and {key: np.asarray(v).tolist() for key, v in vars(record.sieve).items()},
        "repeats": [_write_tables(writer, tables) for tables in record.repeats],
        "fluctuated": [_write_tables(writer, tables) for tables in record.fluctuated],
        **{name: writer.array(getattr(record, name)) for name in _ROWS},
        "covariates": writer.frame(record.covariates),
        "index": writer.index(record.index),
        "reports": {title: writer.frame(table) for title, table in record.reports.items()},
        "notes": [[type(note).__name__, str(note)] for note in record.notes],
    }


def _write_tables(writer: Writer, tables: Tables) -> dict[str, str | None]:
    return {name: writer.array(getattr(tables, name)) for name in _TABLES}


def _read_record(reader: Reader, manifest: dict[str, Any], family: Family | None, link: Link | None) -> Record:
    levels = manifest["labels"]["levels"]
    labels = Labels(**manifest["labels"] | {"levels": None if levels is None else tuple(levels)})
    basis = Sieve(**manifest["sieve"]) if levels is None else Levels(len(levels))
    family = restore_family(manifest["family"], family)

    def tables(key: str) -> tuple[Tables, ...]:
        return tuple(Tables(basis, *(reader.array(names[n]) for n in _TABLES)) for names in manifest[key])

    rows = {name: reader.array(manifest[name]) for name in _ROWS}
    return Record(
        labels=labels,
        family=family,
        link=restore_link(manifest["link"], link, family),
        repeats=tables("repeats"),
        fluctuated=tables("fluctuated"),
        covariates=reader.frame(manifest["covariates"]).reindex(range(len(rows["kept"]))),
        index=reader.index(manifest["index"]),
        reports={title: reader.frame(table) for title, table in manifest["reports"].items()},
        notes=tuple(_warning(kind, text) for kind, text in manifest["notes"]),
        **rows,
    )


def _warning(kind: str, text: str) -> errors.EdfsemiWarning:
    known = {category.__name__: category for category in errors.EdfsemiWarning.__subclasses__()}
    return known.get(kind, errors.EdfsemiWarning)(text)
