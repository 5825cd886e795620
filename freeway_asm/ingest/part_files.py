"""The files in which records lie from their reading until their freeway-day is computed."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from .. import database, files
from ..database import Connection, literal
from ..road import FreewayDay, Station
from ..store import tables
from ..store.entries import Part, RecordKind
from ..store.tables import Piece, TableFile, Workspace
from ..store.transaction import NewPart
from .deliveries import Reading
from .placing import PlacedRecords, as_table

_MOST_HELD_BYTES, _RECORD_BYTES = 64_000_000, 64


def _record(table: str) -> str:
    return ", ".join(name for name in tables.schema()[table] if name != "part")


def _digest(table: str) -> str:
    """It tells whether a corrected file changed a day."""
    return f"sum(hash({_record(table)}))::varchar"


def new_part(
    connection: Connection,
    number: int,
    key: FreewayDay,
    kind: RecordKind,
    timezone: str,
    pieces: list[Piece],
    stations: tuple[Station, ...] = (),
) -> NewPart:
    source = database.parquet(*(piece.file.path for piece in pieces))
    sql = f"select count(*), {_digest(pieces[0].table)} from {source}"
    records, digest = connection.execute(sql).fetchall()[0]
    digest = digest if kind == "detectors" else f"{kind} {digest}"
    return NewPart(Part(number, key, records, digest, timezone, stations), tuple(pieces))


class PartFiles:
    """Takes the records of one file, a batch at a time, and keeps those of each part apart."""

    def __init__(self, connection: Connection, workspace: Workspace, table: str) -> None:
        self.connection, self.workspace, self.table = connection, workspace, table
        self._folder: Path | None = None  # until `add` has made it
        self._pieces: dict[int, list[Piece]] = defaultdict(list)

    def add_to(self, part: int, records: pa.Table) -> None:
        """The quicker way, for records that are sorted by part already. `so_far` does not see them."""
        self._pieces[part] += self.workspace.write(self.connection, self.table, records)

    def add(self, records: str) -> None:
        """`records` is what may follow `from` in a query, with the table's columns."""
        self._folder = self._folder or self.workspace.new_path().with_suffix("")
        self.connection.execute(
            f"copy (select part as folder, part, {_record(self.table)} from {records}) to {literal(self._folder)} "
            f"({tables.parquet_options(self.table)}, partition_by folder, append)"
        )

    def so_far(self) -> str:
        """A subquery for all that has been added."""
        paths = sorted(self._folder.glob("*/*.parquet")) if self._folder else []
        return database.parquet(*paths) if paths else f"({tables.no_rows(self.table)})"

    def take(self, part: int) -> list[Piece]:
        paths = sorted(self._folder.glob(f"folder={part}/*.parquet")) if self._folder else []
        moved = [self.workspace.finished(path.rename(self.workspace.new_path()), self.table) for path in paths]
        return self._pieces.pop(part, []) + moved

    def discard(self) -> None:
        if self._folder:
            files.remove(self._folder)
        while self._pieces:
            for piece in self._pieces.popitem()[1]:
                files.remove(piece.file.path)


class SharedFiles:
    """Holds what small files give in memory, and writes it together.

    The detectors' records go into one file for each freeway-day. If the files are `many`, their rejected lines go into
    one pack, and their waiting records into another.
    """

    def __init__(self, connection: Connection, workspace: Workspace, *, many: bool = False) -> None:
        self.connection, self.workspace, self._many = connection, workspace, many
        self._held_bytes = 0
        self._records: dict[FreewayDay, list[PlacedRecords]] = defaultdict(list)
        self._days: dict[int, FreewayDay] = {}  # of the parts that are held
        self._lines: dict[str, dict[Piece, pa.Table]] = defaultdict(dict)  # by table, and by their stand-in
        self._written_parts: dict[int, tuple[str, tuple[Piece, ...]]] = {}  # each one's digest and pieces
        self._written_lines: dict[Piece, Piece] = {}

    def _make_room(self, size: int) -> None:
        if self._held_bytes > _MOST_HELD_BYTES:
            self._write()
        self._held_bytes += size

    def add_records(self, part: Part, records: list[PlacedRecords]) -> None:
        self._make_room(part.records * _RECORD_BYTES)
        self._days[part.id] = part.key
        self._records[part.key] += records

    def add_lines(self, table: str, rows: pa.Table) -> list[Piece]:
        """Of rejected_records or _waiting. The piece may be a stand-in without a file, which `completed` replaces."""
        if not self._many or not len(rows):
            return self.workspace.write(self.connection, table, rows)
        self._make_room(rows.get_total_buffer_size())
        stand_in = Piece(TableFile(self.workspace.new_path(), table, 0, "", 0))
        self._lines[table][stand_in] = rows
        return [stand_in]

    def _write_records(self) -> None:
        by_day = {key: as_table(held) for key, held in self._records.items()}
        self.connection.register("held_records", pa.concat_tables(by_day.values()))
        sql = f"select part, {_digest('_delivered')} from held_records group by part"
        digests = self.connection.execute(sql).fetchall()
        self.connection.unregister("held_records")
        pieces = {key: tuple(self.workspace.write(self.connection, "_delivered", rows)) for key, rows in by_day.items()}
        self._written_parts |= {number: (digest, pieces[self._days[number]]) for number, digest in digests}

    def _write(self) -> None:
        if self._records:
            self._write_records()
        for table, held in self._lines.items():
            self._written_lines.update(zip(held, self.workspace.write_pack(table, list(held.values()))))
        for emptied in (self._records, self._days, self._lines):
            emptied.clear()
        self._held_bytes = 0

    def _completed(self, new: NewPart) -> NewPart:
        if new.part.id not in self._written_parts:
            return new
        digest, pieces = self._written_parts[new.part.id]
        return NewPart(replace(new.part, digest=digest), pieces)

    def completed(self, reading: Reading) -> Reading:
        """With all that it has added here on the disk, and with the digests of its parts."""
        self._write()
        pieces = tuple(self._written_lines.get(piece, piece) for piece in reading.pieces)
        return replace(reading, parts=tuple(map(self._completed, reading.parts)), pieces=pieces)
