"""DuckDB connections, and the queries in sql/."""

from functools import cache
from pathlib import Path
from typing import Any

import duckdb

Connection = duckdb.DuckDBPyConnection


def resource(name: str) -> str:
    """A file such as sql/store/schema.sql: inside the package in a wheel, at the top level in a checkout."""
    package = Path(__file__).parent
    root = package if (package / name).exists() else package.parent
    return (root / name).read_text(encoding="utf-8")


@cache
def query(name: str) -> str:
    return resource(f"sql/{name}.sql")


def connect(database: str = ":memory:", read_only: bool = False, **config: Any) -> Connection:
    """A connection that fetches no extension, draws no progress bar and ignores the host's time zone."""
    connection = duckdb.connect(database, read_only, {"autoinstall_known_extensions": False, **config})
    connection.execute("set TimeZone = 'UTC'; set enable_progress_bar = false")
    return connection


def derive(connection: Connection, name: str, kind: str = "table", *, empty: bool = False) -> None:
    """Run sql/NAME.sql, and keep the result under the same name. `empty` skips a scan known to find nothing."""
    connection.execute(f"create or replace {kind} {Path(name).name} as {query(name)}" + " limit 0" * empty)


def rows(connection: Connection, sql: str, parameters: Any = None) -> list[dict[str, Any]]:
    result = connection.execute(sql, parameters)
    names = [column[0] for column in result.description]
    return [dict(zip(names, row)) for row in result.fetchall()]


def literal(value: object) -> str:
    """A SQL literal, for the places where DuckDB takes no parameter."""
    if value is None:
        return "null"
    if isinstance(value, float):
        return f"'{value!r}'::double"
    if isinstance(value, int):
        return str(value)
    return "'" + str(value).replace("'", "''") + "'"


def unglobbed(path: Path) -> str:
    """A path in which DuckDB's readers find no wildcard."""
    return "".join(f"[{character}]" if character in "*?[" else character for character in path.as_posix())


def parquet(*paths: Path, pattern: str = "") -> str:
    """The table function that reads these files, or those that match `pattern` in these folders."""
    listed = ", ".join(literal(unglobbed(path) + pattern) for path in paths)
    return f"read_parquet([{listed}], hive_partitioning = false)"


def constants(connection: Connection, name: str, values: dict[str, Any]) -> None:
    """A view of one row, through which a query gets its thresholds."""
    columns = ", ".join(f'{literal(value)} as "{key}"' for key, value in values.items())
    connection.execute(f"create or replace view {name} as select {columns}")
