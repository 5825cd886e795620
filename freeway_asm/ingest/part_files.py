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
from ..store.tables import Piece, Workspace
from ..store.transaction import NewPart
from .placing import PlacedRecords, as_table

_MOST_HELD_RECORDS = 1_000_000  # about 60 MB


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
    """Holds the detectors' records of small files in memory, and writes one file for each of their freeway-days."""

    def __init__(self, connection: Connection, workspace: Workspace) -> None:
        self.connection, self.workspace = connection, workspace
        self._held: dict[FreewayDay, list[PlacedRecords]] = {}
        self._held_records = 0
        self._days: dict[int, FreewayDay] = {}  # of the parts that are held
        self._written: dict[int, tuple[str, tuple[Piece, ...]]] = {}  # each part's digest and pieces

    def add(self, part: Part, records: list[PlacedRecords]) -> None:
        if self._held_records > _MOST_HELD_RECORDS:
            self._write()
        self._days[part.id] = part.key
        self._held.setdefault(part.key, []).extend(records)
        self._held_records += part.records

    def _write(self) -> None:
        by_day = {key: as_table(held) for key, held in self._held.items()}
        self.connection.register("held_records", pa.concat_tables(by_day.values()))
        digests = self.connection.execute(f"select part, {_digest('_delivered')} from held_records group by part")
        found = digests.fetchall()
        pieces = {key: tuple(self.workspace.write(self.connection, "_delivered", rows)) for key, rows in by_day.items()}
        self._written |= {number: (digest, pieces[self._days[number]]) for number, digest in found}
        self._held, self._held_records, self._days = {}, 0, {}

    def completed(self, parts: tuple[NewPart, ...]) -> tuple[NewPart, ...]:
        """With the digests and the pieces of those whose records were added here."""
        if self._held:
            self._write()
        return tuple(self._completed(new.part) if new.part.id in self._written else new for new in parts)

    def _completed(self, part: Part) -> NewPart:
        digest, pieces = self._written[part.id]
        return NewPart(replace(part, digest=digest), pieces)
