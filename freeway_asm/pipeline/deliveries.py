"""The ledger of delivered files: which need reading, and what they hold for each freeway-day."""

import hashlib
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import files
from ..errors import UsageError
from ..road import Inventory
from ..settings import Settings
from ..store.layout import Json, Key

Delivery = dict[str, Any]

_UNFINISHED = (".part", ".partial", ".tmp", ".temp", ".filepart", ".crdownload", ".swp", "~")
_NO_DATA = (".md", ".toml", ".log", ".md5", ".sha256", ".done", ".ok", ".db", ".ini")
_TORN_S = 600  # for this long, a text file whose last line has no end counts as unfinished


@dataclass
class IngestOrder:
    path: Path
    name: str  # what source_file shows
    identity: str  # a file with the same identity replaces this one
    folder: Path
    earlier: Delivery
    reread: bool
    catalog: Inventory
    catalog_digest: str
    settings: Settings

    @property
    def record_path(self) -> Path:
        return record_path(self.folder, self.identity)

    def __str__(self) -> str:
        return self.name


def record_path(folder: Path, identity: str) -> Path:
    return folder / f"{files.digest(identity)}.json"


def reading_digest(settings: Settings) -> str:
    """Of the settings that decide what a file's lines mean."""
    limits = {"max_line_bytes", "max_unpacked_gb", "max_packing_ratio", "max_span_days"}
    zones = {name: corridor.timezone for name, corridor in settings.corridors.items() if corridor.timezone}
    return files.digest(
        settings.input.model_dump(exclude=limits, exclude_defaults=True),
        settings.format,
        settings.timezone,
        zones,
    )


def routing_digest(catalog: Inventory, names: list[str], parts: list[Json], rejected: bool) -> str:
    """Of what the catalog says about a file's stations. Where nothing was rejected, only its own days matter."""
    days = sorted(part["key"][2] for part in parts)
    first, last = (days[0], days[-1]) if days and not rejected else ("0", "9999-12-31")
    return files.digest(
        [
            (
                row.station,
                row.corridor,
                row.main_line,
                row.timezone,
                row.channels,
                max(row.valid_from, first),
                min(row.valid_to, last),
            )
            for name in names
            for row in catalog.described(name)
            if row.valid_from <= last and row.valid_to >= first
        ]
    )


def load(folder: Path) -> dict[str, Delivery]:
    """Each delivered file's record, by identity."""
    found = (files.read_json(path) for path in folder.glob("*.json"))
    return {record["path"]: record for record in found if record and "path" in record}


def sweep(folder: Path, ledger: dict[str, Delivery]) -> None:
    """Remove what a killed run left behind."""
    in_use = {record.get("folder") for record in ledger.values()} | {"empty"}
    for path in folder.iterdir():
        if path.suffix != ".json" and path.name not in in_use:
            files.remove(path)


def files_in(folder: Path, settings: Settings) -> Iterator[Path]:
    """The data files in a folder and below it."""
    if not folder.is_dir():
        raise UsageError(f"The inbox {folder} is not a folder. Make it, or correct the setting inbox.")
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if name[0] != "." and Path(parent, name) != settings.store)
        for name in sorted(names):
            path = Path(parent, name)
            if (
                not name.startswith((".", "~$"))
                and not name.casefold().endswith(_UNFINISHED + _NO_DATA)
                and path.is_file()
            ):
                yield path


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def identity(path: Path, settings: Settings) -> str:
    """A file's path: within the inbox if it is there, so that the inbox can move."""
    inside = settings.inbox and path.is_relative_to(settings.inbox) and path.relative_to(settings.inbox)
    return (inside or path).as_posix().encode(errors="replace").decode()


def orders(
    paths: list[Path],
    ledger: dict[str, Delivery],
    folder: Path,
    catalogs: tuple[Inventory, Inventory],
    settings: Settings,
    *,
    revisit: bool,
) -> list[IngestOrder]:
    """An order for each file that is new or changed, or whose stations have been moved or made known.

    With `revisit`, also for each that failed before, or was read with other settings. `catalogs` are the
    stations given for this run, and all that the store knows. A file keeps the corridors that it had.
    """
    given, everything = catalogs
    catalog_digest, reading = files.digest([vars(row) for row in given.stations]), reading_digest(settings)
    described = set(given.corridors)
    found = []
    for path in paths:
        known_as = identity(path, settings)
        earlier = ledger.get(known_as, {})
        catalog = given
        if others := {Key(*part["key"]).corridor for part in earlier.get("parts", [])} - described:
            kept = [row for row in everything.stations if row.corridor in others and not given.described(row.station)]
            catalog = Inventory(given.stations + kept) if kept else given
        other_stations = earlier.get("catalog") != catalog_digest
        if earlier.get("error") or "folder" not in earlier:
            reread = revisit or other_stations or earlier.get("reading") != reading
        else:
            reread = revisit and earlier["reading"] != reading
            if other_stations and not reread:
                names = files.read_json(folder / earlier["folder"] / "names.json") or []
                reread = earlier["routing"] != routing_digest(
                    catalog, names, earlier["parts"], bool(earlier["rejected"])
                )
        if (signature := files.signature(path)) and (reread or earlier.get("signature") != signature):
            name = Path(known_as).name if Path(known_as).is_absolute() else known_as
            found.append(IngestOrder(path, name, known_as, folder, earlier, reread, catalog, catalog_digest, settings))
    return found


def location(identity: str, settings: Settings) -> Path:
    return (settings.inbox or Path()) / identity


def superseded(ledger: dict[str, Delivery], fresh: list[str], settings: Settings) -> set[str]:
    """The records of files that have just been read under another name: after a move, or a new inbox setting."""
    read = [ledger[name] for name in fresh if not ledger[name]["error"]]
    places, contents = {location(record["path"], settings) for record in read}, {record["sha256"] for record in read}
    found = set()
    for name in ledger.keys() - set(fresh) if read else ():
        path = location(name, settings)
        findable = path.is_absolute()  # a run without the inbox cannot tell what is still in it
        if path in places or (findable and ledger[name].get("sha256") in contents and not path.exists()):
            found.add(name)
    return found


def _torn(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 4, 0))
        end = file.read()
    return path.suffix.casefold() in (".csv", ".tsv", ".txt") and not end.rstrip(b"\0").endswith((b"\n", b"\r"))


def unfinished(paths: list[Path], settle_s: float) -> set[Path]:
    """The files that are still being written. Waits until each has had `settle_s` to change."""
    before = {path: files.signature(path) for path in paths}
    newest = max((max(state[1:], default=0) / 1e9 for state in before.values()), default=0)
    time.sleep(min(max(newest + settle_s - time.time(), 0), settle_s))
    busy = set()
    for path, state in before.items():
        try:
            if (
                not state
                or files.signature(path) != state
                or (settle_s and time.time() - state[1] / 1e9 < _TORN_S and _torn(path))
            ):
                busy.add(path)
        except FileNotFoundError:
            busy.add(path)
        except PermissionError:
            continue  # reading it will say so
    return busy


def by_day(ledger: dict[str, Delivery]) -> dict[Key, list[Json]]:
    """The parts delivered for each freeway-day, in the order of their files' names. Copies count once."""
    days: dict[Key, list[Json]] = {}
    contents = set()
    for record in sorted(ledger.values(), key=lambda record: (record["name"], record["path"])):
        if "content" in record and record["content"] not in contents:
            contents.add(record["content"])
            for part in record["parts"]:
                key = Key(*part["key"])
                own = [row for row in record["stations"] if (row["freeway"], row["direction"]) == key.corridor]
                shared = {name: record[name] for name in ("name", "folder", "interval_s")}
                days.setdefault(key, []).append(part | shared | {"stations": own})
    return days
