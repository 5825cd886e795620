"""The views: those in traffic.duckdb for any DuckDB client, and those of our own connections."""

import hashlib
import re
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import duckdb

from .. import database, files
from ..database import Connection, literal
from . import listing, tables
from .catalog import FILE_COLUMNS, Catalog
from .layout import REPAIR, Layout
from .tables import PIECE

_MACROS = ("home", "listed", "beside_main", "check_place")


def public_tables() -> list[str]:
    return list(filter(tables.is_public, tables.schema()))


def _derived(catalog: Catalog) -> dict[str, str]:
    """Views over other tables. A store of format 1 has not stored its jams."""
    names = ("jams", "bottlenecks") if catalog.format_version == 1 else ("bottlenecks",)
    return {name: database.query(f"store/{name}") for name in names}


def names() -> list[str]:
    return [*public_tables(), "bottlenecks"]


def _current_rows(catalog: Catalog, table: str, warn: Callable[[str], object]) -> str:
    found = catalog.rows(
        f"select packed, {FILE_COLUMNS} from files where table_name = ? and not retired "
        "and exists (select 1 from pieces where file = files.id and state = 'shown') order by day, id",
        [table],
    )
    paths, packed = [], False
    for is_pack, *cells in found:
        file = catalog.table_file(*cells)
        if damage := file.damage(thorough=False):
            warn(f"{table} lacks the rows of {file.path.name}, which is {damage}. {REPAIR}")
        else:
            paths.append(file.path)
            packed |= bool(is_pack)
    rows = tables.no_rows(table)
    if paths:
        rows += f" union all by name from {tables.read_files(paths)}"
    hidden = [str(number) for (number,) in catalog.rows("select id from pieces where state <> 'shown'")]
    if packed and hidden:
        rows += f" where coalesce({PIECE}, 0) not in ({', '.join(hidden)})"
    return f"select {tables.public_columns(table)} from ({rows})"


def _named_in(query: str, catalog: Catalog, warn: Callable[[str], object]) -> dict[str, str]:
    """The query of each view that `query` needs, or else of all. Each comes after those that it uses."""
    derived, needed = _derived(catalog), list[str]()
    for name in reversed([*(table for table in public_tables() if table not in derived), *derived]):
        if re.search(rf"\b{name}\b", query, re.IGNORECASE):
            needed.insert(0, name)
            query += f" {derived.get(name, '')}"
    return {name: derived.get(name) or _current_rows(catalog, name, warn) for name in needed or names()}


@contextmanager
def connect(catalog: Catalog, name: str, warn: Callable[[str], object]) -> Iterator[Connection]:
    """For our own queries of one view. `warn` hears of damaged files."""
    with database.connect() as connection:
        for view, rows in _named_in(name, catalog, warn).items():
            database.view(connection, view, rows)
        yield connection


@contextmanager
def connect_privately(catalog: Catalog, query: str, warn: Callable[[str], object]) -> Iterator[Connection]:
    """For a user's query, which may change anything in its database, and may ask what the views' columns are."""
    with database.connect_privately() as connection:
        for view, rows in _named_in(query, catalog, warn).items():
            connection.execute(f"create view {view} as {rows}")
        yield connection


def _definitions(home: str) -> str:
    """The statements that fill traffic.duckdb. sql/store/views.sql explains them."""
    shared, for_each_table = database.query("store/views").split("-- For each table\n")
    shared = shared.replace("$MD5_OF_HOME", _md5(home)).replace("$HOME", literal(home))
    for table in public_tables():
        shared += for_each_table.replace("$TABLE", table).replace("$COLUMNS", tables.public_columns(table))
    return f"{shared}\ncreate view bottlenecks as {database.query('store/bottlenecks')}"


def _home(layout: Layout) -> str:
    return layout.root.as_posix() + "/"


def _md5(text: str) -> str:
    return hashlib.md5(text.encode(), usedforsecurity=False).hexdigest()


def _content(connection: Connection) -> list[tuple[str, str]]:
    """The name and definition of our views and macros. A client may have added its own."""
    found = connection.execute(database.query("store/stored_definitions")).fetchall()
    ours = {*names(), *_MACROS}
    return [(name, definition) for name, definition in found if name.lstrip("_") in ours]


def _stored_content_digest(path: Path) -> str | None:
    """It is read from a copy, since a client may hold its lock."""
    try:
        with tempfile.TemporaryDirectory() as scratch:
            copy = shutil.copyfile(path, Path(scratch) / "views.duckdb")
            with database.open_database(str(copy), read_only=True) as connection:
                return files.digest(_content(connection))
    except (OSError, duckdb.Error):
        return None


def _stamp(layout: Layout) -> str:
    return files.digest(_definitions(_home(layout)), tables.schema())


def is_current(catalog: Catalog) -> bool:
    """Whether traffic.duckdb was written by this release, for the place where the store is now."""
    layout = catalog.layout
    present = layout.views.exists() and all(layout.empty_file(table).exists() for table in public_tables())
    return present and (catalog.fact("views", dict[str, str]) or {}).get("stamp") == _stamp(layout)


def damaged_files(catalog: Catalog) -> dict[Path, str]:
    """Of the files that the views need, those that are "missing" or "altered"."""
    layout, damaged = catalog.layout, {}
    for name, checksum in (catalog.fact("views", dict[str, str]) or {}).items():
        path = layout.root / name
        if name in ("stamp", "content"):
            continue
        if not path.exists():
            damaged[path] = "missing"
        elif files.checksum(path) != checksum:
            damaged[path] = "altered"
    if damaged.get(layout.views) == "altered":  # a client that may write changes its bytes, and may add its own views
        written = (catalog.fact("views", dict[str, str]) or {}).get("content")
        if _stored_content_digest(layout.views) == written:
            del damaged[layout.views]
    return damaged


class _Blank(NamedTuple):
    """The files that the views need, for a store that has no home yet."""

    files: dict[Path, bytes]  # by their paths within the store
    content: list[tuple[str, str]]


_blanks: dict[str, _Blank] = {}  # by their definitions


def _new_blank(draft: Layout) -> _Blank:
    """Making a view reads its files. So it is made beside empty tables, where no damaged file can stop it."""
    files.write_text(draft.listing, listing.as_text([]))
    with database.open_database(str(draft.views), storage_compatibility_version="v1.0.0") as connection:
        for table in public_tables():
            draft.empty_file(table).parent.mkdir()
            empty = f"select *, null::bigint as {PIECE} from ({tables.no_rows(table)})"
            connection.execute(f"copy ({empty}) to {literal(draft.empty_file(table))} (format parquet)")
        connection.execute(f"begin; {_definitions('')}; commit")  # or each statement is flushed by itself
        connection.execute("checkpoint")  # closing would do it too, but keeps quiet about a full disk
        content = _content(connection)
    paths = [*map(draft.empty_file, public_tables()), draft.views]
    return _Blank({path.relative_to(draft.root): path.read_bytes() for path in paths}, content)


def _with_home(blank: bytes, home: str, path: Path) -> bytes:
    """Of traffic.duckdb. `path` is for a file to work in."""
    path.write_bytes(blank)
    with database.connect() as connection:
        connection.execute(f"attach {literal(path)} as traffic")
        connection.execute(
            f"begin; create or replace macro traffic.main._home() as {literal(home)}; "
            f"drop schema traffic._at_{_md5('')}; create schema traffic._at_{_md5(home)}; commit"
        )
        connection.execute("checkpoint traffic; detach traffic")
    return path.read_bytes()


def write(layout: Layout, scratch: Path) -> dict[str, str]:
    """Write traffic.duckdb. It holds no data, so a run never has to open it. Returns the catalog's fact "views".

    Making the views takes longer than a small day. They differ between stores only in their home, so a process makes
    them once.
    """
    home, definitions = _home(layout), _definitions("")
    if definitions not in _blanks:
        _blanks[definitions] = _new_blank(Layout(scratch / uuid.uuid4().hex[:8]))
    blank = _blanks[definitions]
    content = [(name, literal(home) if name == "_home" else definition) for name, definition in blank.content]
    fact = {"stamp": _stamp(layout), "content": files.digest(content)}
    for name, data in blank.files.items():
        if layout.root / name == layout.views:
            data = _with_home(data, home, scratch / f"{uuid.uuid4().hex[:8]}.duckdb")
        fact[name.as_posix()] = hashlib.sha256(data).hexdigest()
        with files.replacing(layout.root / name) as temporary:
            temporary.write_bytes(data)
    return fact
