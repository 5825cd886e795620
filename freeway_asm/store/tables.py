"""Writing tables in the types of sql/store/schema.sql, and the views in traffic.duckdb that read them."""

import re
from functools import cache
from pathlib import Path
from typing import Any

from .. import database, files
from ..database import Connection, literal
from .layout import Key, Layout

_KEY_COLUMNS = {"freeway": "VARCHAR", "direction": "VARCHAR", "day": "DATE"}
_UNKEYED = ("rejected_records", "runs")
DERIVED = ("jams", "bottlenecks")  # views over other tables, each defined in sql/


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
        tables.setdefault(table, {} if table in _UNKEYED else dict(_KEY_COLUMNS))[column] = kind
    return tables


def write(connection: Connection, path: Path, table: str, source: Any, key: Key | None = None) -> None:
    """Write a query, an Arrow stream or a list of dicts as Parquet. Columns that it lacks are NULL."""
    if isinstance(source, list):
        import pyarrow as pa

        names = dict.fromkeys(name for row in source for name in row)
        source = pa.table({name: [row.get(name) for row in source] for name in names}) if source else None
    if source is None:
        source = "select 1 where false"
    elif not isinstance(source, str):
        connection.register("outgoing", source)
        source = "from outgoing"
    values = {name: f'"{name}"' for name in connection.sql(source).columns}
    values |= {name: literal(value) for name, value in zip(_KEY_COLUMNS, key or ())}
    kinds = schema()[table] | {
        name: f"enum({values[name]})" for name in ("freeway", "direction") if key
    }  # stored as text
    columns = ", ".join(f'cast({values.get(name, "null")} as {kinds[name]}) as "{name}"' for name in schema()[table])
    options = (
        "format parquet, compression zstd, compression_level 1, parquet_version v2, use_tmp_file false, "
        "write_bloom_filter false"
    )
    if table.endswith("grid"):
        options += ", dictionary_size_limit 600"  # smooth values are smaller and faster as differences
    with files.replacing(path) as temporary:
        connection.execute(f"copy (select {columns} from ({source})) to {literal(temporary)} ({options})")


def select(table: str, source: str) -> str:
    """The columns of a table as users see them."""
    columns = (
        f'"{name}"' + f'::double as "{name}"' * kind.startswith("DECIMAL") for name, kind in schema()[table].items()
    )
    return f"select {', '.join(columns)} from {source}"


def _definitions(root: str) -> dict[str, str]:
    """The query of each view. `root` is a SQL expression for the store's folder, with a closing slash."""

    def parquet(pattern: str) -> str:
        return f"read_parquet({root} || '{pattern}', filename = true, hive_partitioning = false)"

    def json(pattern: str, columns: str) -> str:
        return f"read_json({root} || '{pattern}', columns = {{{columns}}}, hive_partitioning = false)"

    committed = f"""select unnest(files) from {json("days/*/*/manifest.json", "files: 'varchar[]'")}"""
    views = {
        table: select(table, parquet(f"days/*/*/{table}.*.parquet"))
        + f" where parse_filename(filename) in ({committed})"
        for table in schema()
    }
    deliveries = json("deliveries/*.json", "folder: 'varchar', content: 'varchar', name: 'varchar', path: 'varchar'")
    views["rejected_records"] += f"""
        union all {select("rejected_records", parquet("deliveries/*/rejected.*.parquet"))}
        where parse_filename(parse_dirpath(filename)) in (
            select first(folder order by name, path) from {deliveries} group by content
        )"""
    views["runs"] = select("runs", parquet("runs/*.parquet"))
    return views | {name: database.query(f"store/{name}") for name in DERIVED}


def _folder(layout: Layout) -> str:
    return literal(database.unglobbed(layout.root) + "/")


def connect(layout: Layout, query: str = "") -> Connection:
    """A private connection with the views that `query` names, or else with all. It holds no lock on anything."""
    definitions, needed = _definitions(_folder(layout)), list[str]()
    for name in reversed(definitions):  # making a view lists its files, which is slow on a large store
        if re.search(rf"\b{name}\b", query, re.IGNORECASE):
            needed.insert(0, name)
            query += f" {definitions[name]}"
    connection = database.connect()
    for name in needed or definitions:
        connection.execute(f"create view {name} as {definitions[name]}")
    return connection


def publish(layout: Layout) -> None:
    """Write traffic.duckdb, unless it is current. It holds no data, so a run never has to open it.

    A view cannot name a path relative to its database. But DuckDB's temp_directory is by default the
    database's path plus ".tmp", which lets the views follow a store that is moved or copied. Where that
    does not hold, as after ATTACH, they use the path at which the store last ran.
    """
    setting = "current_setting('temp_directory')"
    beside = rf"regexp_replace(left({setting}, -length('traffic.duckdb.tmp')), '[*?\[]', '[\0]', 'g')"
    definitions = _definitions(
        f"(case when ends_with({setting}, 'traffic.duckdb.tmp') then {beside} else {_folder(layout)} end)"
    )
    path, stamp = layout.root / "traffic.duckdb", layout.root / "views.json"
    if path.exists() and files.read_json(stamp) == files.digest(definitions):
        return
    with database.connect() as connection:
        for table in schema():
            write(connection, layout.empty(table), table, None)
        write(connection, layout.root / "deliveries/empty/rejected.empty.parquet", "rejected_records", None)
    files.write_json(layout.empty("grid").with_name("manifest.json"), {"files": []})
    files.write_json(layout.root / "deliveries/empty.json", {"folder": "empty"})
    try:
        with (
            files.replacing(path) as temporary,
            database.connect(str(temporary), storage_compatibility_version="v1.0.0") as connection,
        ):
            for name, definition in definitions.items():
                connection.execute(f"create view {name} as {definition}")
            connection.execute("checkpoint")  # closing would do it too, but keeps quiet about a full disk
    except PermissionError:  # Windows, while an analyst has it open
        if not path.exists():
            raise
        return
    files.write_json(stamp, files.digest(definitions))
