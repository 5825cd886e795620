"""The files in which records lie from their reading until their freeway-day is computed."""

from collections import defaultdict

import pyarrow as pa

from .. import database, files
from ..database import Connection, literal
from ..road import FreewayDay, Station
from ..store import tables
from ..store.entries import Part, RecordKind
from ..store.tables import Piece, Workspace
from ..store.transaction import NewPart


def _record(table: str) -> str:
    return ", ".join(name for name in tables.schema()[table] if name != "part")


def new_part(
    connection: Connection,
    number: int,
    key: FreewayDay,
    kind: RecordKind,
    timezone: str,
    pieces: list[Piece],
    stations: tuple[Station, ...] = (),
) -> NewPart:
    """Its digest tells whether a corrected file changed a day."""
    source = database.parquet(*(piece.file.path for piece in pieces))
    sql = f"select count(*), sum(hash({_record(pieces[0].table)}))::varchar from {source}"
    records, digest = connection.execute(sql).fetchall()[0]
    digest = digest if kind == "detectors" else f"{kind} {digest}"
    return NewPart(Part(number, key, records, digest, timezone, stations), tuple(pieces))


class PartFiles:
    """Takes the records of one file, a batch at a time, and keeps those of each part apart."""

    def __init__(self, connection: Connection, workspace: Workspace, table: str) -> None:
        self.connection, self.workspace, self.table = connection, workspace, table
        self._folder = workspace.new_path().with_suffix("")
        self._pieces: dict[int, list[Piece]] = defaultdict(list)

    def add_to(self, part: int, records: pa.Table) -> None:
        """The quicker way, for records that are sorted by part already. `so_far` does not see them."""
        self._pieces[part] += self.workspace.write(self.connection, self.table, records)

    def add(self, records: str) -> None:
        """`records` is what may follow `from` in a query, with the table's columns."""
        self.connection.execute(
            f"copy (select part as folder, part, {_record(self.table)} from {records}) to {literal(self._folder)} "
            f"({tables.parquet_options(self.table)}, partition_by folder, append)"
        )

    def so_far(self) -> str:
        """A subquery for all that has been added."""
        paths = sorted(self._folder.glob("*/*.parquet"))
        return database.parquet(*paths) if paths else f"({tables.no_rows(self.table)})"

    def take(self, part: int) -> list[Piece]:
        paths = sorted(self._folder.glob(f"folder={part}/*.parquet"))
        moved = [self.workspace.finished(path.rename(self.workspace.new_path()), self.table) for path in paths]
        return self._pieces.pop(part, []) + moved

    def discard(self) -> None:
        files.remove(self._folder)
        while self._pieces:
            for piece in self._pieces.popitem()[1]:
                files.remove(piece.file.path)
