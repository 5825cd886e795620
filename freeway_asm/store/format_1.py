"""A store of format 1, read as it stands: its manifests and its ledger, parsed into a catalog in memory."""

import json
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from .. import database, files
from ..errors import DataError
from ..road import Channel, Corridor, FreewayDay, Inventory, Station, loose
from ..settings import CorridorSettings
from . import sealing
from .catalog import Catalog
from .entries import (
    Calibration,
    DayEntry,
    Delivery,
    Digests,
    Frame,
    Part,
    Rejection,
    Result,
    Screening,
    SourceFile,
    Totals,
    from_json,
    id_of,
    new_id,
)
from .layout import Layout
from .tables import Piece, TableFile
from .transaction import NewPart, Transaction

_RECOVERED = "recovered"  # the format of a delivery that is known only from a day's raw_records

_Parsed = dict[str, Any]
_ANY_DAY = date(1980, 1, 1), date(2099, 12, 31)


def _read(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except FileNotFoundError:
        return None
    except ValueError:
        raise DataError(f"{path} is damaged. Restore it from a backup, or delete it and run backfill.") from None


def _piece(path: Path, table: str) -> Piece:
    size, modified_ns, _ = files.signature(path) or (0, 0, 0)
    return Piece(TableFile(path, table, size, "", modified_ns))


def _key(listed: list[str]) -> FreewayDay:
    return FreewayDay(listed[0], listed[1], date.fromisoformat(listed[2]))


def _station(row: _Parsed) -> Station:
    channels = [
        Channel(name, meaning) if isinstance(meaning, str) else Channel(name, *meaning)
        for name, meaning in row["channels"].items()
    ]
    return replace(Station(**row), channels=tuple(sorted(channels)))


def _frame(prepared: _Parsed) -> Frame:
    return Frame(prepared["timezone"], prepared["travel"], **prepared["timing"])


def _screening(prepared: _Parsed) -> Screening:
    health = prepared["health"] or {}
    return Screening(
        records=prepared["records"],
        duplicates=prepared["duplicates"],
        lanes=health.get("lanes"),
        faulty_lanes=health.get("faulty"),
        warnings=len(prepared["warnings"]),
        failure=prepared["failure"],
        frame=None if prepared["failure"] else _frame(prepared),
        morning_margin=prepared["edges"][0],
        evening_margin=prepared["edges"][1],
    )


def _result(manifest: _Parsed) -> Result:
    summary = manifest["summary"]
    return Result(
        frame=_frame(manifest["result"]),
        settings=CorridorSettings.model_validate(manifest["settings"]),
        calibration=manifest["calibration"],
        method=summary["method"],
        coverage=summary["coverage"],
        rmse_by_method=summary["rmse"],
        totals=Totals(**{name: summary.get(name) for name in Totals.__annotations__}),
        warnings=len(summary["warnings"]),
        notices=tuple(summary["notices"]),
    )


def _day(manifest: _Parsed) -> DayEntry:
    digests = manifest["digests"]
    named = (digests.get(name, "") for name in ("inputs", "stations", "screening", "settings", "method"))
    return DayEntry(
        key=_key(manifest["key"]),
        digests=Digests(*named, *digests.get("margins", ())),
        screening=_screening(manifest["prepared"]) if manifest.get("prepared") else None,
        result=_result(manifest) if manifest.get("result") else None,
        failure=manifest.get("reason"),
        error=manifest.get("error"),
    )


def _day_pieces(folder: Path, manifest: _Parsed) -> Iterator[Piece]:
    for name in manifest["files"]:
        yield _piece(folder / name, name.partition(".")[0])
    for name in manifest.get("prepared", {}).get("files", []):
        if name.startswith("station_intervals.") and name not in manifest["files"]:
            yield _piece(folder / name, "_unused_intervals")


def _as_computed(catalog: Catalog, key: FreewayDay) -> list[Station]:
    """The stations that a day was computed with."""
    with database.connect() as connection:
        rows = catalog.sound_rows("stations", [key])
        return database.rows(connection, Station, f"from {rows}")


def _add_delivery(transaction: Transaction, record: _Parsed, folder: Path, inventory: Inventory) -> None:
    names = _read(folder / "names.json") or []
    keys = [_key(part["key"]) for part in record["parts"]]
    waits = bool(record["rejected"].keys() & {"unknown_station", "station_not_valid_that_day"})
    days = [key.day for key in keys] or _ANY_DAY
    first, last = min(days) - timedelta(1), max(days) + timedelta(1)
    delivery = Delivery(
        id=new_id(),
        identity=record["path"],
        name=record["name"],
        sha256=record["sha256"] if not record["error"] else record["content"],
        format=record["format"],
        lines=sum(part["records"] for part in record["parts"]) + sum(record["rejected"].values()),
        first_day=first,
        last_day=last,
        interval_s=record["interval_s"],
        stated_zone=record["stated_zone"],
        rejected=record["rejected"],
        first_rejected=Rejection(*record["example"]) if record["example"] else None,
        reading_digest=record["reading"],
        # Format 1 kept only the text of lines that wait for their station, so their file is read once more.
        routing_digest="" if waits else _routing_digest(record, names, inventory, first, last),
    )
    rejected = [_piece(path, "rejected_records") for path in sorted(folder.glob("rejected.*.parquet"))]
    transaction.put_delivery(delivery, rejected)
    spelled = set(map(loose, names))
    from_records = [replace(_station(row), from_records=True) for row in record["stations"]]
    for key, part in zip(keys, record["parts"]):
        described = inventory.on_day(key)
        if not all(map(inventory.described, names)):
            known = {row.station for row in described + from_records}
            described += [row for row in _as_computed(transaction.catalog, key) if row.station not in known]
        stations = [row for row in from_records if row.corridor == key.corridor]
        stations += [row for row in described if loose(row.station) in spelled]
        paths = sorted((folder / f"part={part['number']}").glob("*.parquet"))
        if paths:
            entry = Part(new_id(), key, part["records"], part["digest"], part["timezone"], tuple(stations))
            transaction.add_part(delivery, NewPart(entry, tuple(_piece(path, "_delivered") for path in paths)))


def _routing_digest(record: _Parsed, names: list[str], inventory: Inventory, first: date, last: date) -> str:
    ids = {row.station for name in names for row in inventory.described(name)}
    return inventory.routing_digest(ids | {row["station"] for row in record["stations"]}, first, last)


def records_digest(parts: list[Part]) -> str:
    """As format 1 took it, with each copy of a file counted under its first name."""
    once = {(part.sha256, part.digest): part for part in reversed(parts)}
    return files.digest([(part.name, part.digest, part.timezone) for part in parts if part in once.values()])


def _recover_lost_deliveries(transaction: Transaction, entry: DayEntry) -> None:
    """Records whose entry in the ledger has gone are still in raw_records, and only a person deletes."""
    catalog, key = transaction.catalog, entry.key
    parts = catalog.parts(key)
    if records_digest(parts) == entry.digests.records:
        return
    with database.connect() as connection:
        rows = catalog.sound_rows("raw_records", [key])
        counts = dict(connection.execute(f"select source_file, count(*) from {rows} group by all").fetchall())
    frame = (entry.screening and entry.screening.frame) or (entry.result and entry.result.frame)
    if not counts and not parts:
        counts = {"unknown file": 0}  # its other tables stay, and `verify` names the loss
    for name, records in counts.items():
        if name not in {part.name for part in parts}:
            content = files.digest(key, name)
            delivery = Delivery(new_id(), name, name, content, _RECOVERED, records, key.day, key.day, sequence=-1)
            stations = tuple(_as_computed(catalog, key))
            part = Part(new_id(), key, records, content, frame.timezone if frame else "UTC", stations)
            transaction.put_delivery(delivery)
            transaction.add_part(delivery, NewPart(part, ()))
            if catalog.source(name) is None:
                transaction.put_source(SourceFile(name, name, (), "", ""))


def _add_calibrations(transaction: Transaction, history: _Parsed) -> None:
    corridor = Corridor(*history["corridor"])
    for item in history["versions"]:
        version = transaction.add_calibration(corridor, from_json(Calibration, json.dumps(item)))
        if version not in history["used"]:
            transaction.undo_calibration(corridor, version)


def as_catalog(layout: Layout) -> Catalog:
    root = layout.root
    catalog = Catalog(layout, sealing.in_memory(), 1)
    transaction = Transaction(catalog, lambda file, _day: file.path.relative_to(root).as_posix())
    inventory = Inventory(map(_station, _read(root / "stations.json") or []))
    transaction.set_fact("inventory", inventory.stations, list[Station])

    days: dict[FreewayDay, DayEntry] = {}
    for path in sorted(root.glob("days/*/????-??-??/manifest.json")):
        manifest = _read(path)
        entry = days[_key(manifest["key"])] = _day(manifest)
        transaction.put_day(entry)
        transaction.add_pieces(id_of(*entry.key), entry.key.day, _day_pieces(path.parent, manifest))
    for record in map(_read, sorted(root.glob("deliveries/*.json"))):
        if "path" in record:
            transaction.put_source(
                SourceFile(
                    record["path"],
                    record["name"],
                    tuple(record["signature"]),
                    record["reading"],
                    "",
                    record.get("sha256"),
                    record["error"],
                )
            )
            if "content" in record:
                _add_delivery(transaction, record, root / "deliveries" / record["folder"], inventory)
    for entry in days.values():
        _recover_lost_deliveries(transaction, entry)
        if not entry.error and records_digest(catalog.parts(entry.key)) == entry.digests.records:
            transaction.dequeue(entry.key)
    for path in sorted(root.glob("calibrations/*.json")):
        _add_calibrations(transaction, _read(path))
    for path in sorted(root.glob("runs/*.parquet")):
        transaction.add_pieces(id_of("run", path.stem), _ANY_DAY[0], [_piece(path, "runs")])
    return catalog
