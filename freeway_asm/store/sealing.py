"""Opening the catalog's database, and the seal that shows whether anything else has changed it."""

import os
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from .. import database, files
from ..errors import DataError
from .layout import REPAIR

_WAIT_S = 60


class DamagedCatalog(DataError):
    def __init__(self, path: Path, damage: object) -> None:
        super().__init__(f"The store's catalog {path} is damaged: {damage}. Nothing has been removed. {REPAIR}")
        self.damage = str(damage)


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Tells a damaged catalog from a fault of the machine, such as a full disk."""
    try:
        yield
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
            raise DamagedCatalog(path, error) from None
        raise
    except UnicodeDecodeError:
        raise DamagedCatalog(path, "it has been altered") from None


def _connect(address: str) -> sqlite3.Connection:
    connection = sqlite3.connect(address, timeout=_WAIT_S, uri=True, isolation_level=None, check_same_thread=False)
    connection.create_function("row_checksum", -1, lambda *cells: zlib.crc32(repr(cells).encode()))
    return connection


def in_memory(original: sqlite3.Connection | None = None) -> sqlite3.Connection:
    """A new catalog, or a copy of one, that is never saved unless `save` is called."""
    connection = _connect(":memory:")
    if original is None:
        connection.executescript(database.query("store/catalog"))
    else:
        original.backup(connection)
    return connection


def opened(path: Path, *, at_rest: bool = False) -> sqlite3.Connection:
    """`at_rest` is for a file that nobody writes to. It needs no side files, so it also suits a read-only folder."""
    if not path.exists():
        raise DamagedCatalog(path, "it is missing")
    writable = os.access(path.parent, os.W_OK) and os.access(path, os.W_OK)
    at_rest = at_rest or not (writable or Path(f"{path}-wal").exists())
    connection = _connect(f"{path.as_uri()}?{'immutable=1' if at_rest else 'mode=rw'}")
    try:
        with explained(path):
            connection.execute("pragma foreign_keys = on")
            revision(connection)
    except BaseException:
        connection.close()
        raise
    return connection


def revision(connection: sqlite3.Connection) -> int:
    return int(connection.execute("select revision from seal").fetchone()[0])


def save(connection: sqlite3.Connection, path: Path) -> None:
    """Write a whole catalog to a file, in the mode in which readers block no writer."""
    with files.replacing(path) as temporary, closing(sqlite3.connect(temporary)) as target:
        target.execute("pragma journal_mode = off")
        connection.backup(target)
        target.execute("pragma journal_mode = wal")


def _checksums(connection: sqlite3.Connection, row: str) -> dict[str, str]:
    """For each table, the expression for the checksum of a row."""
    names = connection.execute("select name from sqlite_schema where type = 'table' and name not like 'sqlite%'")
    expressions = {}
    for (table,) in names.fetchall():
        columns = [column for (column,) in connection.execute("select name from pragma_table_info(?)", [table])]
        expressions[table] = f"row_checksum({', '.join(f'{row}.{column}' for column in columns)})"
    del expressions["seal"]
    return expressions


def _total(connection: sqlite3.Connection) -> int:
    return sum(
        connection.execute(f"select coalesce(sum({checksum}), 0) from {table} as each").fetchone()[0]
        for table, checksum in _checksums(connection, "each").items()
    )


def seal(connection: sqlite3.Connection) -> None:
    """For a catalog that has just been filled in bulk."""
    connection.execute("update seal set total = ?", [_total(connection)])


def keep_sealed(connection: sqlite3.Connection) -> None:
    """Have the seal follow this connection's changes. The triggers are temporary, so other changes break it."""
    old, new = _checksums(connection, "old"), _checksums(connection, "new")
    connection.execute("pragma temp_store = memory")  # or each trigger is a commit to a temporary file
    for table in old:
        changes = {"insert": f"+ {new[table]}", "delete": f"- {old[table]}", "update": f"+ {new[table]} - {old[table]}"}
        for event, change in changes.items():
            connection.execute(
                f"create temp trigger seal_{event}_{table} after {event} on main.{table} "
                f"begin update seal set total = total {change}; end"
            )


def check(connection: sqlite3.Connection, path: Path, *, structure: bool = False) -> None:
    """Raises DamagedCatalog if a row is not as it was written. `structure` also checks the indexes."""
    with explained(path):
        if structure and connection.execute("pragma integrity_check").fetchone()[0] != "ok":
            raise DamagedCatalog(path, "it has been cut or altered")
        if _total(connection) != connection.execute("select total from seal").fetchone()[0]:
            raise DamagedCatalog(path, "it has been altered")
