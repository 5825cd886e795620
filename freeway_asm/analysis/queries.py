"""Asking the store's tables."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import duckdb

from .. import database
from ..database import Connection, literal
from ..errors import UsageError, is_out_of_memory
from ..road import Selection
from ..store import tables, views
from ..store.catalog import Catalog
from .stored_days import nothing_matches

Warn = Callable[[str], object]


@dataclass(frozen=True)
class Rows:
    """A small table for a person or a pipe."""

    names: Sequence[str]
    rows: Iterable[Sequence[object]]


def rounded(value: float | None, digits: int = 1) -> float | None:
    """NaN becomes None."""
    return None if value is None or value != value else round(float(value), digits)


@contextmanager
def table_rows(catalog: Catalog, table: str, selection: Selection, warn: Warn) -> Iterator[Connection]:
    """A connection in which the view `chosen` has a table's rows within a selection."""
    if table not in views.names():
        raise UsageError(f'"{table}" is not a table. Choose from {", ".join(sorted(views.names()))}.')
    conditions = {
        "lower(freeway) = lower({})": selection.freeway,
        "lower(direction) = lower({})": selection.direction,
        "day >= {}::date": selection.first,
        "day <= {}::date": selection.last,
    }
    wanted = [condition.format(literal(value)) for condition, value in conditions.items() if value]
    if wanted and "day" not in tables.schema().get(table, ()):
        raise UsageError(f"{table} is not kept by freeway-day. Ask for the whole table.")
    if wanted and not catalog.delivered_days(selection):
        raise nothing_matches(catalog)
    with views.connect(catalog, table, warn) as connection:
        database.view(connection, "chosen", f"from {table} where {' and '.join(wanted) or 'true'}")
        yield connection


def _result(connection: Connection) -> Rows:
    def rows() -> Iterator[tuple[object, ...]]:
        while some := connection.fetchmany(10_000):
            yield from some

    return Rows([column[0] for column in connection.description or []], rows())


@contextmanager
def any_query(catalog: Catalog, query: str, warn: Warn) -> Iterator[Rows]:
    """The rows come as they are asked for, so that any number fit in memory."""
    with views.connect_privately(catalog, query, warn) as connection:
        try:
            yield _result(connection.execute(query))
        except duckdb.Error as error:
            if is_out_of_memory(error):
                raise duckdb.OutOfMemoryException(str(error)) from None
            raise UsageError(f'{error}\n"show tables" lists the tables, and "describe NAME" their columns.') from None


def jams(catalog: Catalog, selection: Selection, warn: Warn, *, only_incidents: bool, as_bottlenecks: bool) -> Rows:
    with table_rows(catalog, "jams", selection, warn) as connection:
        connection.execute(f"create table listed as from chosen where possible_incident or {not only_incidents}")
        database.view(connection, "jams", "from listed")
        if as_bottlenecks:
            days = catalog.sound_rows("freeway_days", [entry.key for entry in catalog.days(selection)])
            database.view(connection, "freeway_days", f"from {days}")
            connection.execute(f"from ({database.query('store/bottlenecks')}) order by all")
        else:
            connection.execute("from jams order by start_time, head_km")
        found = _result(connection)
        return Rows(found.names, list(found.rows))
