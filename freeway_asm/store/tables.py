"""The Parquet files: writing them in the types of sql/store/schema.sql, and reading them back."""

import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from .. import database, files
from ..database import Connection, literal
from ..errors import DataError
from ..road import FreewayDay
from .entries import RecordKind, new_id
from .layout import REPAIR

if TYPE_CHECKING:
    import pyarrow as pa

UNKEYED = ("rejected_records", "runs", "_delivered", "_delivered_probes", "_waiting")
PROBE_TABLES = ("probe_records", "segment_records")
PIECE = "_piece"  # the column of a packed file that says whose each row is

_KEY_COLUMNS = {"freeway": "VARCHAR", "direction": "VARCHAR", "day": "DATE"}
_CHEAP_TO_CHECK_BYTES = 4 * 2**20


class RecordTables(NamedTuple):
    """Where the records of one kind are kept."""

    shown: str
    delivered: str  # those whose day is yet to be computed, and those that lost as duplicates


OF_KIND: dict[RecordKind, RecordTables] = {
    "detectors": RecordTables("raw_records", "_delivered"),
    "probes": RecordTables("probe_records", "_delivered_probes"),
    "segments": RecordTables("segment_records", "_delivered_probes"),
}
RECORD_TABLES = tuple(dict.fromkeys(table for pair in OF_KIND.values() for table in pair))


@cache
def schema() -> dict[str, dict[str, str]]:
    """The type of each column of each stored table."""
    with database.connect() as connection:
        connection.execute(database.query("store/schema"))
        columns = connection.execute(
            "select table_name, column_name, data_type from duckdb_columns() where not internal "
            "order by table_oid, column_index"
        ).fetchall()
    tables: dict[str, dict[str, str]] = {}
    for table, column, kind in columns:
        tables.setdefault(table, {} if table in UNKEYED else dict(_KEY_COLUMNS))[column] = kind
    return tables


def is_public(name: str) -> bool:
    return not name.startswith("_")


def public_columns(table: str) -> str:
    """The select list of a table as users see it."""
    columns = []
    for name, kind in schema()[table].items():
        if is_public(name):
            columns.append(f'"{name}"::double as "{name}"' if kind.startswith("DECIMAL") else f'"{name}"')
    return ", ".join(columns)


@lru_cache(maxsize=4096)
def _checksum(path: Path, _signature: tuple[int, ...]) -> str:
    return files.checksum(path)


@dataclass(frozen=True)
class TableFile:
    path: Path
    table: str
    size: int
    sha256: str  # empty in a store of format 1, which kept none
    modified_ns: int

    @classmethod
    def of(cls, path: Path, table: str) -> "TableFile":
        status = path.stat()
        return cls(path, table, status.st_size, files.checksum(path), status.st_mtime_ns)

    def damage(self, *, thorough: bool = True) -> str | None:
        """ "missing", "cut" or "altered". Unless `thorough`, a large file that looks untouched is not read."""
        signature = files.signature(self.path)
        if not signature:
            return "missing"
        size, modified_ns, _ = signature
        if size != self.size:
            return "cut" if size < self.size else "altered"
        worth_reading = thorough or size <= _CHEAP_TO_CHECK_BYTES or modified_ns != self.modified_ns
        if self.sha256 and worth_reading and _checksum(self.path, signature) != self.sha256:
            return "altered"
        return None


@dataclass(frozen=True)
class Piece:
    """Rows of a table that are kept, replaced and dropped together: a whole file, or some of a packed one.

    Several parts of one freeway-day may have the same file of _delivered. Its column `part` tells their rows apart.
    """

    file: TableFile
    id_in_pack: int | None = None
    ids_of_new_pack: range = range(0)  # all that its pack holds, if the catalog has yet to learn of that

    @property
    def table(self) -> str:
        return self.file.table


class Damaged(DataError):
    """A file of the store is not as it was written."""


def first_damage(pieces: Iterable[Piece], *, thorough: bool = True) -> str | None:
    for file in dict.fromkeys(piece.file for piece in pieces):
        if damage := file.damage(thorough=thorough):
            return f"the store is damaged: {file.path.name} of {file.table.lstrip('_')} is {damage}. {REPAIR}"
    return None


def no_rows(table: str) -> str:
    columns = ", ".join(f'null::{kind} as "{name}"' for name, kind in schema()[table].items())
    return f"select {columns} where false"


def read_files(paths: Iterable[Path]) -> str:
    """By column name, since only packs have PIECE, and a later release may have added a column."""
    listed = literal([database.unglobbed(path) for path in paths])
    return f"read_parquet({listed}, hive_partitioning = false, union_by_name = true)"


def scan(table: str, pieces: Iterable[Piece]) -> str:
    """A subquery for the rows of those pieces that are of this table. Raises Damaged rather than give wrong ones."""
    pieces = [piece for piece in pieces if piece.table == table]
    if damage := first_damage(pieces):
        raise Damaged(damage)
    whole = dict.fromkeys(piece.file.path for piece in pieces if piece.id_in_pack is None)
    packs = dict.fromkeys(piece.file.path for piece in pieces if piece.id_in_pack is not None)
    sources = [no_rows(table)]
    if whole:
        sources.append(f"from {read_files(whole)}")
    if packs:
        ids = [piece.id_in_pack for piece in pieces if piece.id_in_pack is not None]
        wanted = f"{PIECE} between {min(ids)} and {max(ids)} and {PIECE} in ({', '.join(map(str, ids))})"
        sources.append(f"select * exclude ({PIECE}) from {read_files(packs)} where {wanted}")
    return f"({' union all by name '.join(sources)})"


def parquet_options(table: str) -> str:
    options = "format parquet, compression zstd, compression_level 1, parquet_version v2, write_bloom_filter false"
    if table.endswith("grid"):
        options += ", dictionary_size_limit 600"  # smooth values are smaller and faster as differences
    return options


@dataclass(frozen=True)
class Workspace:
    """A run's own folder, in which any worker may write. Nothing in it counts until the run commits it."""

    folder: Path

    def new_path(self) -> Path:
        return self.folder / f"{uuid.uuid4().hex[:16]}.parquet"

    def finished(self, path: Path, table: str) -> Piece:
        files.flush(path)
        return Piece(TableFile.of(path, table))

    def copy(self, connection: Connection, table: str, query: str) -> list[Piece]:
        """Write a query as it is. No rows make no file."""
        path = self.new_path()
        if database.value(connection, f"copy ({query}) to {literal(path)} ({parquet_options(table)})"):
            return [self.finished(path, table)]
        files.remove(path)
        return []

    def write(self, connection: Connection, table: str, rows: Any, key: FreewayDay | None = None) -> list[Piece]:
        """Write a query, an Arrow table or stream, or a list of dataclasses. Columns that it lacks are NULL."""
        if hasattr(rows, "__len__") and not len(rows):
            return []
        constants = dict(zip(_KEY_COLUMNS, key)) if key and table not in UNKEYED else {}
        if isinstance(rows, str):
            return self._convert(connection, table, rows, connection.sql(rows).columns, constants)
        from . import arrow_files  # a night with nothing new does without Arrow

        rows = arrow_files.as_arrow(rows) if isinstance(rows, Sequence) else rows
        if arrow_files.write(path := self.new_path(), rows, schema()[table], constants):
            return [self.finished(path, table)]
        connection.register("outgoing", rows)
        return self._convert(connection, table, "from outgoing", rows.schema.names, constants)

    def write_pack(self, table: str, pieces: Sequence["pa.Table"]) -> list[Piece]:
        """One file for all these, of a table without a key. Their ids are negative, as the catalog's own are not."""
        import numpy as np
        import pyarrow as pa

        from . import arrow_files

        ids = range(first := -new_id() - len(pieces), first + len(pieces))
        rows = pa.concat_tables(pieces, promote_options="default").combine_chunks()
        rows = rows.append_column(PIECE, pa.array(np.repeat(np.array(ids, np.int64), list(map(len, pieces)))))
        is_written = arrow_files.write(path := self.new_path(), rows, schema()[table] | {PIECE: "BIGINT"}, {})
        assert is_written, "the columns must have the table's types"
        file = self.finished(path, table).file
        return [Piece(file, number, ids) for number in ids]

    def _convert(
        self, connection: Connection, table: str, query: str, names: list[str], constants: dict[str, Any]
    ) -> list[Piece]:
        values = {name: f'"{name}"' for name in names} | {name: literal(cell) for name, cell in constants.items()}
        kinds = dict(schema()[table])
        if constants:
            kinds |= {name: f"enum({values[name]})" for name in ("freeway", "direction")}  # quick, and stored as text
        columns = ", ".join(f'cast({values.get(name, "null")} as {kind}) as "{name}"' for name, kind in kinds.items())
        return self.copy(connection, table, f"select {columns} from ({query})")
