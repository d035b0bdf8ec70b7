"""What a saved fit holds, version by version."""

import dataclasses
import json
import os
import uuid
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from edfsemi import errors
from edfsemi.errors import EdfsemiError
from edfsemi.families import Family, Link
from edfsemi.results.blocks.block import Block, Blocks
from edfsemi.results.record import Labels, Record, Trial
from edfsemi.results.saving.archive import Reader, Writer
from edfsemi.results.saving.censored import read_censored, write_censored
from edfsemi.results.saving.family import describe_family, describe_link, restore_family, restore_link
from edfsemi.semiparametric.basis import Basis, Levels, Sieve
from edfsemi.semiparametric.placement import Placement
from edfsemi.semiparametric.surface import Surface
from edfsemi.semiparametric.tables import Tables

FORMAT, VERSION = "edfsemi-fit", 3
_MANIFEST = "manifest.json"
_TABLES = [field.name for field in dataclasses.fields(Tables) if field.name not in ("basis", "surface")]
_ROWS = ("cluster", "exposure", "trials", "kept", "strata", "stratum_sizes")
_SURFACE = ("doses", "shares", "mu", "density", "marginal")


def save(record: Record, path: str | os.PathLike[str], blocks: Blocks | None, rows: int) -> None:
    """Write beside the destination, then rename, so that a failure leaves any old file as it was."""
    destination = Path(os.path.realpath(path))
    temporary = destination.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with temporary.open("xb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                manifest = _write_record(Writer(archive), record)
                if blocks is not None:
                    manifest |= {"rows": rows, "blocks": _write_blocks(archive, blocks)}
                archive.writestr(_MANIFEST, json.dumps(manifest, indent=1, default=np.generic.item))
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


def load(path: str | os.PathLike[str], family: Family | None, link: Link | None) -> tuple[Record, Blocks | None, int]:
    """Read a file of this version or an earlier one: its record, any blocks, and the number of rows in all."""
    name = repr(os.fspath(path))
    with _reading(name), ExitStack() as stack:
        archive = stack.enter_context(zipfile.ZipFile(path))
        manifest = json.loads(archive.read(_MANIFEST))
        if manifest["format"] != FORMAT:
            raise ValueError(f"its format is {manifest['format']!r}")
        if manifest["version"] > VERSION:
            raise EdfsemiError(
                f"{name} has format version {manifest['version']}, from a newer edfsemi; this one reads up to "
                f"version {VERSION}. Upgrade edfsemi."
            )
        record = _read_record(Reader(archive), _migrated(manifest), family, link)
        if len(manifest.get("blocks", ())) < 2:
            return record, None, len(record)
        stack.pop_all()  # The blocks keep the file open, so that they outlive its being moved or replaced.
        recentred = manifest["blocks"][0].get("is_recentred", False)
        first = Block.of(record, len(manifest["blocks"]), manifest["blocks"][0]["weight"], recentred)
        return first, _Stored(name, archive, first, manifest["blocks"]), manifest["rows"]


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (EdfsemiError, MemoryError):
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise EdfsemiError(f"Cannot read {name}: {error.strerror}.") from error
    except Exception as error:
        raise EdfsemiError(f"{name} is damaged, or is not a saved edfsemi fit: {error!r}") from error


@dataclasses.dataclass(frozen=True, eq=False)
class _Stored:
    """Blocks that are read from their file for each question, one at a time."""

    name: str
    archive: zipfile.ZipFile
    first: Block
    entries: list[dict[str, Any]]

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Iterator[Block]:
        first = self.first
        yield first
        for entry in self.entries[1:]:
            with _reading(self.name):
                record = _read_record(Reader(self.archive), entry, first.family, first.link)
            yield Block.of(record, len(self), entry["weight"], first.is_recentred)

    def map(self, function: Callable[[Block], Any]) -> list[Any]:
        return list(map(function, self))


def _write_blocks(archive: zipfile.ZipFile, blocks: Blocks) -> list[dict[str, Any]]:
    """An entry for each block. The first one's record is the file's own."""
    return [
        {"weight": block.weight, "is_recentred": block.is_recentred}
        | (_write_record(Writer(archive, f"{number}/"), block) if number else {})
        for number, block in enumerate(blocks)
    ]


def _write_record(writer: Writer, record: Record) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": VERSION,
        "labels": dataclasses.asdict(record.labels),
        "family": describe_family(record.family),
        "link": describe_link(record.link),
        "sieve": record.sieve and _describe_sieve(record.sieve),
        "corrects_small_samples": record.corrects_small_samples,
        "leverage": record.leverage,
        "trial": record.trial and vars(record.trial) | {"strata": writer.array(record.trial.strata)},
        "censored": record.censored and write_censored(writer, record.censored),
        "repeats": [_write_tables(writer, tables) for tables in record.repeats],
        "fluctuated": [_write_tables(writer, tables) for tables in record.fluctuated],
        **{name: writer.array(getattr(record, name)) for name in _ROWS},
        "covariates": writer.frame(record.covariates),
        "index": writer.index(record.index),
        "reports": {title: writer.frame(table) for title, table in record.reports.items()},
        "notes": [[type(note).__name__, str(note)] for note in record.notes],
    }


def _write_tables(writer: Writer, tables: Tables) -> dict[str, Any]:
    surface = tables.surface and {name: writer.array(getattr(tables.surface, name)) for name in _SURFACE}
    # Under the doses' own measure, the means at the nodes are some of the surface's columns.
    names = [name for name in _TABLES if not (name == "mu" and surface and tables.basis.is_stabilised)]
    return {name: writer.array(getattr(tables, name)) for name in names} | {"surface": surface}


def _read_tables(reader: Reader, names: dict[str, Any], basis: Basis, family: Family) -> Tables:
    arrays, surface = {name: reader.array(names.get(name)) for name in _TABLES}, None
    if names["surface"]:
        surface = Surface(
            **{name: reader.array(names["surface"][name]) for name in _SURFACE}, mean_range=family.mean_range
        )
        if arrays["mu"] is None:
            start = np.searchsorted(surface.doses, basis.nodes[0])
            arrays["mu"] = surface.mu[:, start : start + len(basis.nodes)]
    return Tables(basis, **arrays, surface=surface)


def _describe_sieve(sieve: Sieve) -> dict[str, Any]:
    placement = dataclasses.asdict(sieve._placed) if sieve.is_stabilised else None
    return {
        "degree": int(sieve.degree),
        "dimension": int(sieve.dimension),
        "domain": sieve.domain,
        "penalty": sieve.penalty if isinstance(sieve.penalty, str) else float(sieve.penalty),
        "placement": placement,
    }


def _restore_sieve(placement: dict[str, Any] | None, **plain: Any) -> Sieve:
    if placement is None:
        return Sieve(**plain)
    fields: dict[str, Any] = {name: tuple(v) if isinstance(v, list) else v for name, v in placement.items()}
    return Sieve(**plain, measure="doses", _placement=Placement(**fields))


def _migrated(manifest: dict[str, Any]) -> dict[str, Any]:
    """A manifest of any version, as the present one."""
    if manifest["version"] == 1:  # its sieve is the paper's, and it keeps the intervals that it had
        manifest |= {"strata": None, "stratum_sizes": None, "corrects_small_samples": False}
        manifest["sieve"] = manifest["sieve"] and manifest["sieve"] | {"placement": None}
        for tables in manifest["repeats"] + manifest["fluctuated"]:
            tables["surface"] = None
    return manifest


def _read_record(reader: Reader, manifest: dict[str, Any], family: Family | None, link: Link | None) -> Record:
    levels, floor = manifest["labels"]["levels"], manifest["labels"]["floor"]
    floor = tuple(floor) if isinstance(floor, list) else floor
    labels = Labels(**manifest["labels"] | {"levels": levels and tuple(levels), "floor": floor})
    basis = _restore_sieve(**manifest["sieve"]) if levels is None else Levels(len(levels))
    censored = read_censored(reader, entry) if (entry := manifest.get("censored")) else None
    family = restore_family(manifest["family"], censored.family if censored else family)

    def tables(key: str) -> tuple[Tables, ...]:
        return tuple(_read_tables(reader, names, basis, family) for names in manifest[key])

    rows, trial = {name: reader.array(manifest[name]) for name in _ROWS}, manifest.get("trial")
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
        corrects_small_samples=manifest["corrects_small_samples"],
        leverage=manifest.get("leverage", 0.0),
        trial=trial and Trial(**trial | {"strata": reader.array(trial["strata"])}),
        censored=censored,
        **rows,
    )


def _warning(kind: str, text: str) -> errors.EdfsemiWarning:
    known = {category.__name__: category for category in errors.EdfsemiWarning.__subclasses__()}
    return known.get(kind, errors.EdfsemiWarning)(text)
