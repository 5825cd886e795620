"""Reading the catalog: deliveries, freeway-days, and the pieces of tables that belong to them."""

import json
import sqlite3
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import ValidationError

from ..road import Corridor, FreewayDay, Inventory, Selection, Station
from . import entries, sealing, tables
from .entries import Calibration, DayEntry, Delivery, Frame, Part, RunEntry, SourceFile, id_of
from .layout import Layout
from .tables import Piece, TableFile

Entry = TypeVar("Entry")
Fact = Literal[
    "inventory",  # the stations that the store knows
    "parsed_stations",  # the last stations files, so that a large one is parsed only once
    "rerouted_for",  # a digest of the stations for which all waiting records have been tried
    "views",  # a digest of the definitions in traffic.duckdb, and that file's checksum
    "latest_report",  # a digest of what it shows
    "last_night",  # each corridor's last freeway-day that a night has checked
    "trip_salt",  # random, and never changed: the ids of trips are hashed with it
    "road_files",  # the TMC files and SUMO nets that runs have been given
]

_OF_DAY = "freeway = ? and direction = ? and day = ?"
_IN_SPAN = "freeway = ? and direction = ? and day between ? and ?"
FILE_COLUMNS = "files.name, files.table_name, files.size, files.sha256, files.modified_ns"


def key_cells(key: FreewayDay) -> tuple[str, str, str]:
    return key.freeway, key.direction, key.day.isoformat()


def _key(freeway: str, direction: str, day: str) -> FreewayDay:
    return FreewayDay(freeway, direction, date.fromisoformat(day))


@lru_cache(maxsize=64)
def _remembered(kind: Any, text: str) -> Any:
    """A day's entry is also asked for by its neighbours, and a delivery's by each of its days."""
    return entries.from_json(kind, text)


@lru_cache(maxsize=256)
def _table_file(root: Path, name: str, *rest: Any) -> TableFile:
    """A packed file is asked for by each of its days."""
    return TableFile(root / name, *rest)


@dataclass(frozen=True)
class DayTables:
    """The aggregates of a freeway-day and the tables beside them, in a form that any worker can read."""

    key: FreewayDay
    frame: Frame
    pieces: tuple[Piece, ...]

    def has(self, table: str) -> bool:
        return any(piece.table == table for piece in self.pieces)

    def scan(self, table: str) -> str:
        return tables.scan(table, self.pieces)


@dataclass(frozen=True)
class StationInUse:
    """A description that stored records came with, and a span that holds their days."""

    id: int
    station: Station
    first_day: date
    last_day: date


class Catalog:
    """Safe to use from several threads."""

    def __init__(self, layout: Layout, connection: sqlite3.Connection, format_version: int) -> None:
        self.layout, self.connection, self.format_version = layout, connection, format_version
        self._lock = threading.Lock()
        self._path = layout.catalog
        self.known_descriptions: dict[int, Station] = {}
        self._last_listed: tuple[str, tuple[Station, ...]] = "[]", ()

    def rows(self, sql: str, parameters: Sequence[object] = ()) -> list[Any]:
        with self._lock, sealing.explained(self._path):
            return self.connection.execute(sql, parameters).fetchall()

    def _parsed(self, kind: type[Entry], text: str) -> Entry:
        parse: Callable[..., Entry] = _remembered if kind in (DayEntry, Delivery) else entries.from_json
        try:
            return parse(kind, text)
        except ValidationError:
            raise sealing.DamagedCatalog(self.layout.catalog, "an entry cannot be read") from None

    def _entries(self, kind: type[Entry], sql: str, parameters: Sequence[object] = ()) -> list[Entry]:
        return [self._parsed(kind, text) for (text,) in self.rows(sql, parameters)]

    def fact(self, name: Fact, kind: type[Entry]) -> Entry | None:
        return next(iter(self._entries(kind, "select value from facts where name = ?", [name])), None)

    def runs(self) -> list[RunEntry]:
        return self._entries(RunEntry, "select entry from runs")

    # Stations

    def inventory(self) -> Inventory:
        return Inventory(self.fact("inventory", list[Station]) or [])

    def _description(self, number: int) -> Station:
        if number not in self.known_descriptions:
            (station,) = self._entries(Station, "select entry from descriptions where id = ?", [number])
            self.known_descriptions[number] = station
        return self.known_descriptions[number]

    def _descriptions(self, listed: str) -> tuple[Station, ...]:
        """The many parts of a day that arrives by the minute mostly have the same."""
        last = self._last_listed
        if listed != last[0] or not self.known_descriptions:
            last = self._last_listed = listed, tuple(map(self._description, self._parsed(list[int], listed)))
        return last[1]

    def stations_in_use(self) -> list[StationInUse]:
        found = self.rows("select id, entry, first_day, last_day from descriptions where first_day is not null")
        return [
            StationInUse(number, self._parsed(Station, entry), date.fromisoformat(first), date.fromisoformat(last))
            for number, entry, first, last in found
        ]

    def parts_with(self, used: StationInUse, first: date, last: date, *, only_ends: bool = False) -> list[Part]:
        """The kept parts in a span of days that have a station, by day; or only the earliest and the latest."""
        condition = f"{_IN_SPAN} and state = 'kept' and ? in (select value from json_each(stations)) order by day"
        cells = *used.station.corridor, str(first), str(last), used.id
        if only_ends:
            return self._parts(f"{condition} limit 1", cells) + self._parts(f"{condition} desc limit 1", cells)
        return self._parts(condition, cells)

    # Deliveries

    def source(self, identity: str) -> SourceFile | None:
        return next(iter(self._entries(SourceFile, "select entry from sources where identity = ?", [identity])), None)

    def sources_with_errors(self) -> list[SourceFile]:
        return self._entries(SourceFile, "select entry from sources where json_extract(entry, '$.error') is not null")

    def identities_named(self, name: str) -> list[str]:
        found = self.rows("select identity from sources where json_extract(entry, '$.name') = ? order by 1", [name])
        return [identity for (identity,) in found]

    def _deliveries(self, condition: str, *parameters: object) -> list[Delivery]:
        return self._entries(Delivery, f"select entry from deliveries where {condition}", parameters)

    def delivery(self, number: int) -> Delivery | None:
        return next(iter(self._deliveries("id = ?", number)), None)

    def newest_delivery(self, identity: str) -> Delivery | None:
        return next(iter(self._deliveries("identity = ? order by sequence desc limit 1", identity)), None)

    def deliveries_of(self, identity: str) -> list[Delivery]:
        return self._deliveries("identity = ? order by sequence", identity)

    def deliveries_with_content(self, sha256: str) -> list[Delivery]:
        return self._deliveries("sha256 = ? order by name, identity, sequence desc", sha256)

    def deliveries_that_wait(self, most: int = -1) -> list[Delivery]:
        """Those with lines whose station is unknown or was not to be used, the most lines first."""
        return self._deliveries("waiting_lines > 0 order by waiting_lines desc limit ?", most)

    def deliveries_without_records(self) -> list[Delivery]:
        """Those of which every line was rejected, if their file has had no other content since."""
        found = self._deliveries(
            "id not in (select delivery from parts) and json_extract(entry, '$.first_rejected') is not null"
        )
        return [
            delivery
            for delivery in found
            if delivery.lines == sum(delivery.rejected.values()) and delivery == self.newest_delivery(delivery.identity)
        ]

    def deliveries_with_rejected_lines(self, ending_by: date) -> list[Delivery]:
        """`ending_by` is held against last_day, which is a day after their timestamps end."""
        condition = "json_extract(entry, '$.rejected') is not null and json_extract(entry, '$.last_day') <= ?"
        return self._deliveries(condition, str(ending_by))

    def _parts(self, condition: str, parameters: Sequence[object]) -> list[Part]:
        found = self.rows(
            "select parts.id, freeway, direction, day, records, digest, timezone, stations, state, "
            "delivery, identity, name, sha256, sequence, interval_s "
            f"from parts join deliveries on deliveries.id = delivery where {condition}",
            parameters,
        )
        return [
            Part(number, _key(freeway, direction, day), records, digest, zone, self._descriptions(stations), *rest)
            for number, freeway, direction, day, records, digest, zone, stations, *rest in found
        ]

    def parts(self, key: FreewayDay, *, withdrawn_too: bool = False) -> list[Part]:
        """A day's parts, by the names of their files and then from old to new."""
        parts = self._parts(f"{_OF_DAY} order by name, identity, sequence", key_cells(key))
        return [part for part in parts if withdrawn_too or part.state != "withdrawn"]

    def has_parts(self, key: FreewayDay) -> bool:
        return bool(self.rows(f"select 1 from parts where {_OF_DAY} and state <> 'withdrawn' limit 1", key_cells(key)))

    def parts_from(self, identities: Iterable[str], key: FreewayDay) -> list[Part]:
        """Like `parts` with the withdrawn ones, but only of these files. The + keeps SQLite from the day's index."""
        condition = f"identity in (select value from json_each(?)) and +{_OF_DAY} order by name, identity, sequence"
        return self._parts(condition, [json.dumps(list(identities)), *key_cells(key)])

    def parts_of(self, delivery: Delivery) -> list[Part]:
        return self._parts("delivery = ? order by freeway, direction, day", [delivery.id])

    def part(self, number: int) -> Part | None:
        return next(iter(self._parts("parts.id = ?", [number])), None)

    def newest_part(self, corridor: Corridor, *, with_stations: bool = False) -> Part | None:
        """`with_stations` passes over probes and segments."""
        condition = "freeway = ? and direction = ? and state <> 'withdrawn'"
        condition += " and stations <> '[]'" if with_stations else ""
        condition += " order by day desc limit 1"
        return next(iter(self._parts(condition, corridor)), None)

    def corridors_of(self, identity: str) -> set[Corridor]:
        found = self.rows(
            "select distinct freeway, direction from parts join deliveries on deliveries.id = delivery "
            "where identity = ?",
            [identity],
        )
        return {Corridor(*row) for row in found}

    # Freeway-days

    def spans(self) -> dict[Corridor, tuple[date, date]]:
        """Each corridor's first and last day with records."""
        found = self.rows(
            "select freeway, direction, min(day), max(day) from parts where state <> 'withdrawn' group by 1, 2"
        )
        return {Corridor(*row[:2]): (date.fromisoformat(row[2]), date.fromisoformat(row[3])) for row in found}

    def _selected(self, selection: Selection, sql: str) -> list[Any]:
        first, last = str(selection.first or date.min), str(selection.last or date.max)
        corridors = filter(selection.has_corridor, self.spans())
        return [row for corridor in corridors for row in self.rows(sql, [*corridor, first, last])]

    def delivered_days(self, selection: Selection) -> list[FreewayDay]:
        sql = f"select distinct freeway, direction, day from parts where {_IN_SPAN} and state <> 'withdrawn'"
        return sorted(_key(*row) for row in self._selected(selection, sql))

    def _day(self, entry: str, stations: str) -> DayEntry:
        return replace(self._parsed(DayEntry, entry), stations=self._descriptions(stations))

    def day(self, key: FreewayDay) -> DayEntry | None:
        found = self.rows(f"select entry, stations from days where {_OF_DAY}", key_cells(key))
        return self._day(*found[0]) if found else None

    def days(self, selection: Selection) -> list[DayEntry]:
        found = self._selected(selection, f"select entry, stations from days where {_IN_SPAN} order by day")
        return [self._day(*row) for row in found]

    def days_between(self, corridor: Corridor, first: date, last: date) -> list[FreewayDay]:
        found = self.rows(f"select day from days where {_IN_SPAN} order by day", [*corridor, str(first), str(last)])
        return [_key(*corridor, day) for (day,) in found]

    def day_shares_before(self, key: FreewayDay, most: int) -> list[float]:
        """Those of the corridor's last stored days before this one."""
        sql = (
            "select json_extract(entry, '$.screening.day_share') from days "
            "where freeway = ? and direction = ? and day < ? order by day desc limit ?"
        )
        return [share for (share,) in self.rows(sql, [*key_cells(key), most]) if share]

    def queue(self) -> list[FreewayDay]:
        return [_key(*row) for row in self.rows("select freeway, direction, day from queue order by 1, 2, 3")]

    # Pieces

    def table_file(self, name: str, *rest: Any) -> TableFile:
        """From the cells of FILE_COLUMNS."""
        return _table_file(self.layout.root, name, *rest)

    def pieces(self, owners: Iterable[int], table: str | None = None) -> list[Piece]:
        found = self.rows(
            f"select pieces.id, packed, {FILE_COLUMNS} from json_each(?) as wanted "
            "cross join pieces on owner = wanted.value cross join files on files.id = file "
            "where state <> 'dropped' and table_name = coalesce(?, table_name) order by pieces.id",
            [json.dumps(list(owners)), table],
        )
        files = {tuple(cells): self.table_file(*cells) for cells in {row[2:] for row in found}}
        return [Piece(files[tuple(cells)], number if packed else None) for number, packed, *cells in found]

    def pieces_of(self, key: FreewayDay, table: str | None = None) -> list[Piece]:
        return self.pieces([id_of(*key)], table)

    def pieces_in_pack_of(self, piece: Piece) -> int:
        sql = "select count(*) from pieces where file = (select file from pieces where id = ?)"
        return int(self.rows(sql, [piece.id_in_pack])[0][0])

    def sound_rows(self, table: str, keys: Iterable[FreewayDay]) -> str:
        """A subquery for a table's rows on many days, so that one damaged day does not stop the others."""
        pieces = self.pieces((id_of(*key) for key in keys), table)
        damaged = {file for file in {piece.file for piece in pieces} if file.damage()}
        return tables.scan(table, [piece for piece in pieces if piece.file not in damaged])

    def damage(self, key: FreewayDay) -> str | None:
        """What is wrong with the files of a day, by a quick look. `verify` reads them all."""
        owners = [
            id_of(*key),
            *(number for (number,) in self.rows(f"select id from parts where {_OF_DAY}", key_cells(key))),
        ]
        return tables.first_damage(self.pieces(owners), thorough=False)

    def result_tables(self, entry: DayEntry) -> DayTables:
        """The tables that a day's stored grid was made from, and those that came of it."""
        assert entry.result is not None
        pieces = self.pieces_of(entry.key)
        if entry.failure:  # these belong to the attempt that failed
            of_attempt = ("raw_records", "detector_health", "detector_outages", *tables.PROBE_TABLES)
            pieces = [piece for piece in pieces if piece.table not in of_attempt]
        return DayTables(entry.key, entry.result.frame, tuple(pieces))

    def margin_tables(self, key: FreewayDay) -> DayTables | None:
        """The newest aggregates and probes of a day, for its neighbours. None if there are none that can be read."""
        entry = self.day(key)
        if entry is None or entry.screening is None or entry.screening.frame is None:
            return None
        pieces = self.pieces_of(key)
        if unused := [piece for piece in pieces if piece.table == "_unused_intervals"]:
            pieces = [piece for piece in pieces if piece.table in tables.PROBE_TABLES]
            pieces += [replace(piece, file=replace(piece.file, table="station_intervals")) for piece in unused]
        elif entry.screening.probe_records and not entry.screening.records:
            # The day has only probes now, so any aggregates are those of an earlier result.
            pieces = [piece for piece in pieces if piece.table != "station_intervals"]
        giving = ("station_intervals", *tables.PROBE_TABLES)
        needed = (*giving, "stations", "raw_records", "detector_health", "detector_outages")
        sound = [piece for piece in pieces if piece.table in needed and not piece.file.damage(thorough=False)]
        day = DayTables(key, entry.screening.frame, tuple(sound))
        return day if any(map(day.has, giving)) else None

    # Calibrations

    def calibrations(self, corridor: Corridor) -> list[Calibration]:
        sql = "select entry from calibrations where freeway = ? and direction = ? order by version"
        return self._entries(Calibration, sql, corridor)

    def calibration(self, corridor: Corridor, version: int | None) -> Calibration | None:
        return self.calibrations(corridor)[version - 1] if version else None

    def calibration_in_use(self, corridor: Corridor) -> Calibration | None:
        sql = "select max(version) from calibrations where freeway = ? and direction = ? and not undone"
        return self.calibration(corridor, self.rows(sql, corridor)[0][0])
