"""The changes that can be made to a catalog. All those of one transaction happen together, or not at all."""

import json
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date

from .. import files
from ..road import Corridor, FreewayDay, Station
from .catalog import Catalog, Fact, key_cells
from .entries import Calibration, DayEntry, Delivery, Part, RunEntry, SourceFile, id_of, to_json
from .tables import RECORD_TABLES, Piece, TableFile

WAITING_REASONS = ("unknown_station", "station_not_valid_that_day", "not_main_line", "no_position")


@dataclass(frozen=True)
class NewPart:
    part: Part
    pieces: tuple[Piece, ...]


class Transaction:
    """`place` moves a new file into the store, and returns its name there."""

    def __init__(self, catalog: Catalog, place: Callable[[TableFile, date], str]) -> None:
        self.catalog, self._place, self._run = catalog, place, catalog.rows
        self.changed_results: set[FreewayDay] = set()  # the jams around these are derived again
        self.removed_days: list[FreewayDay] = []
        self._description_ids: dict[Station, int] = {}
        self._last_listed: tuple[tuple[Station, ...], str] = (), "[]"
        self._in_use: set[tuple[str, str]] = set()  # the days and lists of descriptions that it has noted
        self._file_ids: dict[TableFile, int] = {}  # of those that it has moved in

    def _put(self, table: str, key: str, **cells: object) -> None:
        names, updates = ", ".join(cells), ", ".join(f"{name} = excluded.{name}" for name in cells)
        marks = ", ".join("?" * len(cells))
        sql = f"insert into {table} ({names}) values ({marks}) on conflict ({key}) do update set {updates}"
        self._run(sql, list(cells.values()))

    def set_fact(self, name: Fact, value: object, kind: object = None) -> None:
        self._put("facts", "name", name=name, value=to_json(value, kind))

    def put_run(self, run: RunEntry) -> None:
        self._put("runs", "id", id=run.run_id, entry=to_json(run))

    # Pieces

    def add_file(self, file: TableFile, day: date, *, packed: bool = False) -> int:
        cells = self._place(file, day), file.table, str(day), file.size, file.sha256, file.modified_ns, packed
        return int(self._run("insert into files values (null, ?, ?, ?, ?, ?, ?, ?, false) returning id", cells)[0][0])

    def _file_of(self, piece: Piece, day: date) -> int:
        """The pieces of small files share their files, each of which is moved in with the first of them.

        All that a new pack holds is hidden until it is added, since some may be of a file that is then refused.
        """
        number = self._file_ids.get(piece.file)
        if number is None:
            number = self._file_ids[piece.file] = self.add_file(piece.file, day, packed=bool(piece.ids_of_new_pack))
        elif not self._run("update files set retired = false where id = ? and retired returning 1", [number]):
            return number
        for unclaimed in piece.ids_of_new_pack:
            self._run("insert into pieces values (?, 0, ?, 'dropped')", [unclaimed, number])
        return number

    def add_pieces(self, owner: int, day: date, pieces: Iterable[Piece]) -> None:
        for piece in pieces:
            number = self._file_of(piece, day)
            if piece.ids_of_new_pack:
                self._run("update pieces set owner = ?, state = 'shown' where id = ?", [owner, piece.id_in_pack])
            else:
                self._run("insert into pieces values (null, ?, ?, 'shown')", [owner, number])

    def discard_unused(self, pieces: Iterable[Piece]) -> None:
        """Free the workspace of those new files that the transaction has not taken."""
        for file in {piece.file for piece in pieces} - self._file_ids.keys():
            files.remove(file.path)

    def drop_pieces(self, owner: int, tables: Collection[str] | None = None) -> None:
        sql = "select pieces.id, file, table_name from pieces join files on files.id = file where owner = ?"
        for number, file, table in self._run(sql, [owner]):
            if tables is None or table in tables:
                self._run("update pieces set state = 'dropped' where id = ?", [number])
                if not self._run("select 1 from pieces where file = ? and state <> 'dropped' limit 1", [file]):
                    self.retire(file)

    def retire(self, file: int) -> None:
        self._run("delete from pieces where file = ?", [file])
        self._run("update files set retired = true where id = ?", [file])

    def repack(self, old_files: Iterable[int], pack: int) -> None:
        for file in old_files:
            self._run("update pieces set file = ? where file = ? and state <> 'dropped'", [pack, file])
            self.retire(file)

    # Stations

    def _listed(self, stations: tuple[Station, ...]) -> str:
        """The ids of these descriptions as JSON, without what would make each stations file's differ."""
        if stations == self._last_listed[0]:
            return self._last_listed[1]
        ids = []
        for station in stations:
            if station not in self._description_ids:
                entry = to_json(replace(station, valid_from=str(date.min), valid_to=str(date.max), origin=""))
                found = self._run("select id from descriptions where entry = ?", [entry])
                found = found or self._run("insert into descriptions (entry) values (?) returning id", [entry])
                self._description_ids[station] = found[0][0]
            ids.append(self._description_ids[station])
        self._last_listed = stations, json.dumps(ids, separators=(",", ":"))
        return self._last_listed[1]

    # Deliveries

    def put_source(self, source: SourceFile) -> None:
        self._put("sources", "identity", identity=source.identity, entry=to_json(source))

    def remove_source(self, identity: str) -> None:
        self._run("delete from sources where identity = ?", [identity])

    def put_delivery(self, delivery: Delivery, pieces: Sequence[Piece] = ()) -> None:
        """`pieces` are its rejected lines, and its records that wait for their stations."""
        waiting_lines = sum(delivery.rejected.get(reason, 0) for reason in WAITING_REASONS)
        self._put(
            "deliveries",
            "id",
            **{
                name: getattr(delivery, name) for name in ("id", "identity", "name", "sha256", "sequence", "interval_s")
            },
            waiting_lines=waiting_lines if delivery.waiting_ids else 0,
            entry=to_json(delivery),
        )
        self.add_pieces(delivery.id, delivery.first_day, pieces)
        if self._run("select 1 from deliveries where sha256 = ? and id <> ? limit 1", [delivery.sha256, delivery.id]):
            self._show_one_copy(delivery.sha256)

    def _show_one_copy(self, sha256: str) -> None:
        """Identical files count once, and so do their rejected lines."""
        seen = []
        for delivery in self.catalog.deliveries_with_content(sha256):
            content = delivery.rejected, delivery.routing_digest
            state = "held" if content in seen else "shown"
            self._run("update pieces set state = ? where owner = ? and state <> 'dropped'", [state, delivery.id])
            seen.append(content)

    def clear_rejected(self, delivery: Delivery) -> None:
        """Drop its rejected lines, and its records that wait."""
        self.drop_pieces(delivery.id)
        self.put_delivery(replace(delivery, rejected={}, first_rejected=None, waiting_ids=(), unknown_ids=()))

    def remove_delivery(self, delivery: Delivery) -> None:
        for part in self.catalog.parts_of(delivery):
            self.remove_part(part)
        self.drop_pieces(delivery.id)
        self._run("delete from deliveries where id = ?", [delivery.id])
        self._show_one_copy(delivery.sha256)

    def remove_if_spent(self, number: int) -> None:
        """A delivery with no records left has no use for its rejected lines, nor an earlier one for its entry."""
        delivery = self.catalog.delivery(number)
        if delivery is None or delivery.waiting_ids:
            return
        states = {part.state for part in self.catalog.parts_of(delivery)}
        if not states and delivery != self.catalog.newest_delivery(delivery.identity):
            self.remove_delivery(delivery)
        elif states == {"withdrawn"}:
            self.clear_rejected(delivery)

    def add_part(self, delivery: Delivery, new: NewPart) -> None:
        part, day = new.part, str(new.part.key.day)
        stations = self._listed(part.stations)
        self._run(
            "insert into parts values (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            [
                part.id,
                delivery.id,
                *key_cells(part.key),
                part.records,
                part.digest,
                part.timezone,
                stations,
                part.state,
            ],
        )
        if (day, stations) not in self._in_use:
            self._in_use.add((day, stations))
            self._run(
                "update descriptions set first_day = min(coalesce(first_day, ?1), ?1), "
                "last_day = max(coalesce(last_day, ?1), ?1) where id in (select value from json_each(?2)) "
                "and not coalesce(?1 between first_day and last_day, false)",
                [day, stations],
            )
        self.add_pieces(part.id, part.key.day, new.pieces)
        self.enqueue(part.key)

    def hand_over(self, part: Part, delivery: Delivery, stations: tuple[Station, ...]) -> None:
        """A newer delivery holds the very same records for that day, so those stay where they are."""
        listed = self._listed(stations)
        self._run("update parts set delivery = ?, stations = ? where id = ?", [delivery.id, listed, part.id])
        self.enqueue(part.key)

    def withdraw_part(self, part: Part) -> None:
        """Its entry stays, so that reading the file again does not bring the records back."""
        self._run("update parts set state = 'withdrawn' where id = ?", [part.id])
        self._after_losing(part)

    def remove_part(self, part: Part) -> None:
        self._run("delete from parts where id = ?", [part.id])
        self._after_losing(part)

    def _after_losing(self, part: Part) -> None:
        self.drop_pieces(part.id)
        self.enqueue(part.key)
        is_empty = not self.catalog.has_parts(part.key)
        if is_empty and self._run("delete from days where id = ? returning 1", [id_of(*part.key)]):
            self.drop_pieces(id_of(*part.key))
            self.removed_days.append(part.key)
            self._after_new_result(part.key)

    # Freeway-days

    def enqueue(self, key: FreewayDay) -> None:
        self._run("insert or ignore into queue values (?, ?, ?)", key_cells(key))

    def dequeue(self, key: FreewayDay) -> None:
        self._run("delete from queue where freeway = ? and direction = ? and day = ?", key_cells(key))

    def _after_new_result(self, key: FreewayDay) -> None:
        self.changed_results.add(key)
        for neighbour in key.neighbours():
            if self._run("select 1 from days where id = ?", [id_of(*neighbour)]):
                self.enqueue(neighbour)

    def put_day(self, entry: DayEntry) -> None:
        freeway, direction, day = key_cells(entry.key)
        self._put(
            "days",
            "id",
            id=id_of(*entry.key),
            freeway=freeway,
            direction=direction,
            day=day,
            stations=self._listed(entry.stations),
            entry=to_json(replace(entry, stations=())),
        )

    def replace_tables(self, key: FreewayDay, tables: Collection[str], pieces: Iterable[Piece]) -> None:
        """Drop what a day has in these tables, and give it these pieces."""
        self.drop_pieces(id_of(*key), tables)
        self.add_pieces(id_of(*key), key.day, pieces)
        self._after_new_result(key)

    def prune(self, entry: DayEntry, tables: Collection[str]) -> None:
        self.drop_pieces(id_of(*entry.key), tables)
        if "raw_records" in tables:
            self.drop_pieces(id_of(*entry.key), RECORD_TABLES)
            for part in self.catalog.parts(entry.key):
                self.drop_pieces(part.id)
                self._run("update parts set state = 'pruned' where id = ?", [part.id])
        self.put_day(replace(entry, pruned=tuple(sorted({*entry.pruned, *tables}))))

    # Calibrations

    def add_calibration(self, corridor: Corridor, calibration: Calibration) -> int:
        """Put it in use, and return its version."""
        version = len(self.catalog.calibrations(corridor)) + 1
        entry = to_json(replace(calibration, version=version))
        self._run("insert into calibrations values (?, ?, ?, false, ?)", [*corridor, version, entry])
        return version

    def undo_calibration(self, corridor: Corridor, version: int) -> None:
        sql = "update calibrations set undone = true where freeway = ? and direction = ? and version = ?"
        self._run(sql, [*corridor, version])
