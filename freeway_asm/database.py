"""DuckDB connections, and the queries in sql/."""

import inspect
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import duckdb

from .budget import BUDGET

if TYPE_CHECKING:
    import pyarrow as pa

Connection = duckdb.DuckDBPyConnection
Row = TypeVar("Row")

_BATCH_ROWS = 65_536  # small enough that memory is used again rather than asked for anew
_BYTES_FOR_A_THREAD = 250_000_000  # each thread holds buffers that cannot be spilled
_FEW_ROWS = 200_000  # hardly more than DuckDB gives to one thread anyway
_SESSION = "set TimeZone = 'UTC'; set enable_progress_bar = false"


@dataclass(eq=False)
class _Engine:
    """A started DuckDB. Each has a memory limit of its own, so the open ones divide the budget between them."""

    control: Connection  # for its settings. Queries run on a cursor.
    limit_bytes: int | None = None
    _settings: dict[str, object] = field(default_factory=dict)

    def set(self, **settings: object) -> None:
        """Global ones. Those that it has already are passed over, since every statement takes its time."""
        for name, setting in settings.items():
            if self._settings.get(name) != setting:
                self.control.execute(f"set {name} = {literal(setting)}")
                self._settings[name] = setting

    def limit_to(self, limit_bytes: int | None) -> None:
        if limit_bytes != self.limit_bytes:
            self.control.execute(f"set memory_limit = '{limit_bytes}B'" if limit_bytes else "reset memory_limit")
            self.limit_bytes = limit_bytes


_idle: list[_Engine] = []
_busy: set[_Engine] = set()
_dividing = threading.Lock()
_has_few_rows = ContextVar("_has_few_rows", default=False)
if hasattr(os, "register_at_fork"):  # DuckDB's threads do not come along into a child
    os.register_at_fork(before=_idle.clear, after_in_child=_busy.clear)
    os.register_at_fork(before=_dividing.acquire, after_in_parent=_dividing.release, after_in_child=_dividing.release)


def resource(name: str) -> str:
    """A file such as sql/macros.sql: inside the package in a wheel, at the top level in a checkout."""
    package = Path(__file__).parent
    root = package if (package / name).exists() else package.parent
    return (root / name).read_text(encoding="utf-8")


@cache
def query(name: str) -> str:
    """The text of sql/NAME.sql, for a name such as "aggregate/station_intervals"."""
    return resource(f"sql/{name}.sql")


def open_database(database: str = ":memory:", read_only: bool = False, **config: Any) -> Connection:
    """A DuckDB of its own, which fetches no extension, draws no progress bar and ignores the host's time zone."""
    if database == ":memory:":  # or it would spill into the current folder
        config = {"temp_directory": str(BUDGET.new_spill_folder() or ""), **config}
    connection = duckdb.connect(database, read_only, {"autoinstall_known_extensions": False, **config})
    connection.execute(_SESSION)
    return connection


@cache
def _cores() -> int:
    """As DuckDB counts them, which heeds a container's limit."""
    with open_database() as connection:
        return int(value(connection, "select current_setting('threads')"))


def _divide_memory() -> None:
    for engine in _busy:
        with suppress(duckdb.Error):  # its query cannot spare the memory just now, and is asked again the next time
            engine.limit_to(BUDGET.bytes_each(len(_busy)))


@contextmanager
def expecting_rows(rows: int) -> Iterator[None]:
    """For the connections that this thread opens in the block. Sharing a few rows between threads only costs time."""
    token = _has_few_rows.set(rows <= _FEW_ROWS)
    try:
        yield
    finally:
        _has_few_rows.reset(token)


@contextmanager
def _within_budget(engine: _Engine) -> Iterator[Connection]:
    try:
        with _dividing:
            _busy.add(engine)
            _divide_memory()
            # Workers share the cores. More threads than that only cost time and memory.
            threads = 1 if _has_few_rows.get() else max((BUDGET.cores or _cores()) // len(_busy), 1)
            if engine.limit_bytes:
                threads = min(threads, max(engine.limit_bytes // _BYTES_FOR_A_THREAD, 1))
            engine.set(threads=threads)
        with engine.control.cursor() as connection:
            connection.execute(_SESSION)
            yield connection
    finally:
        with _dividing:
            _busy.discard(engine)
            _divide_memory()


@contextmanager
def connect_privately() -> Iterator[Connection]:
    """A database in memory that is never used again, so that a user's query may change anything in it."""
    with open_database() as control, _within_budget(_Engine(control)) as connection:
        yield connection


@contextmanager
def connect(*, joins_as_written: bool = False) -> Iterator[Connection]:
    """An empty database in memory with the macros of sql/macros.sql, for a block. Leave its global settings alone.

    With `joins_as_written`, the right side of each join is the one held in memory. DuckDB cannot tell how many rows of
    an Arrow table pass a filter, and would often choose the day's records.

    Starting DuckDB takes longer than most queries of a small day. So one that has been started is emptied, and used
    again by whichever thread comes next; but not after an error, nor once it has spilled, which ties it to that folder.
    """
    try:
        engine = _idle.pop()
    except IndexError:
        engine = _Engine(open_database(enable_external_file_cache=False))
        engine.control.execute(query("macros"))
    unwanted = "join_order,build_side_probe_side" if joins_as_written else ""
    spill_folder = BUDGET.new_spill_folder()
    try:
        with _within_budget(engine) as connection:
            engine.set(temp_directory=str(spill_folder or ""), disabled_optimizers=unwanted)
            connection.execute("attach ':memory:' as scratch; set search_path = 'scratch,memory'")
            yield connection
    except BaseException:
        engine.control.close()
        raise
    if spill_folder and spill_folder.exists():
        engine.control.close()
    else:
        engine.control.execute("detach scratch")
        _idle.append(engine)


def derive(connection: Connection, name: str, kind: str = "table", *, empty: bool = False) -> None:
    """Run sql/NAME.sql, and keep the result under the file's name. `empty` skips a scan known to find nothing."""
    sql = f"{query(name)} limit 0" if empty else query(name)
    if kind == "view":
        view(connection, Path(name).name, sql)
    else:
        connection.execute(f"create or replace table {Path(name).name} as {sql}")


def view(connection: Connection, name: str, sql: str) -> None:
    """DuckDB looks into it only when a query uses it. Otherwise, each view would plan all those beneath it again."""
    connection.execute(f"create or replace view {name} with (defer_binding) as {sql}")


def value(connection: Connection, sql: str) -> Any:
    """The one cell of a query's result."""
    return connection.execute(sql).fetchall()[0][0]


def count(connection: Connection, table: str) -> int:
    return int(value(connection, f"select count(*) from {table}"))


def rows(connection: Connection, kind: type[Row], sql: str) -> list[Row]:
    """A query's rows as dataclasses or named tuples. Columns for which `kind` has no field are left out."""
    result = connection.execute(sql)
    names = [column[0] for column in result.description]
    fields = inspect.signature(kind).parameters
    return [kind(**{name: cell for name, cell in zip(names, row) if name in fields}) for row in result.fetchall()]


def arrow(connection: Connection, sql: str) -> "pa.Table":
    """DuckDB plans such a query twice. So `derive` a long query with a short result first, and fetch that."""
    return connection.sql(sql).to_arrow_table(_BATCH_ROWS)


def literal(value: object) -> str:
    """A SQL literal, for the places where DuckDB takes no parameter."""
    if value is None:
        return "null"
    if isinstance(value, float):
        return f"'{value!r}'::double"
    if isinstance(value, int):
        return str(value)
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(literal, value))}]"
    return "'" + str(value).replace("'", "''") + "'"


def literal_rows(columns: str, cells: Sequence[Sequence[object]]) -> str:
    """A query that gives a few rows. `columns` is written like "station varchar, lanes integer"."""
    names, kinds = zip(*(column.split() for column in columns.split(",")))
    typed = ", ".join(f'"{name}"::{kind} as "{name}"' for name, kind in zip(names, kinds))
    listed = ", ".join(f"({', '.join(map(literal, row))})" for row in cells or [[None] * len(names)])
    quoted = ", ".join(f'"{name}"' for name in names)
    return f"select {typed} from (values {listed}) as listed ({quoted}) where {bool(cells)}"


def unglobbed(path: Path) -> str:
    """A path in which DuckDB's readers find no wildcard."""
    return "".join(f"[{character}]" if character in "*?[" else character for character in path.as_posix())


def parquet(*paths: Path) -> str:
    """The table function that reads these files."""
    return f"read_parquet({literal([unglobbed(path) for path in paths])}, hive_partitioning = false)"


def constants(connection: Connection, name: str, values: Mapping[str, object]) -> None:
    """A view of one row, through which a query gets its thresholds."""
    view(connection, name, "select " + ", ".join(f'{literal(cell)} as "{key}"' for key, cell in values.items()))
