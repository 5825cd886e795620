"""Commands that look into a store."""

from collections import Counter
from collections.abc import Iterator
from typing import Annotated

import duckdb
import typer

from ..errors import UsageError
from ..pipeline import intake
from ..pipeline.running import messages
from ..store import tables
from .options import Config, Day, Direction, First, Freeway, Last, Store, opened, print_rows, selection


def sql(
    query: Annotated[str, typer.Argument(help="A DuckDB query.")], store: Store = None, config: Config = None
) -> None:
    """Query the store: a table on a terminal, CSV in a pipe."""
    layout, _ = opened(config, store)
    with tables.connect(layout, query) as connection:

        def rows() -> Iterator[tuple[object, ...]]:
            while some := connection.fetchmany(10_000):
                yield from some

        try:
            names = [column[0] for column in connection.execute(query).description or []]
            print_rows(names, rows())
        except duckdb.Error as error:
            raise UsageError(f'{error}\n"show tables" lists the tables, and "describe NAME" their columns.') from None


def status(
    store: Store = None,
    freeway: Freeway = None,
    direction: Direction = None,
    day: Day = None,
    first: First = None,
    last: Last = None,
    config: Config = None,
) -> None:
    """Show which freeway-days are done, stale, missing or failed, and why."""
    layout, settings = opened(config, store)
    states, notes = intake.states(layout, settings, selection(freeway, direction, day, first, last))
    for note in notes:
        messages.print(f"Waiting in the inbox: {note}")
    print_rows(
        ["freeway", "direction", "day", "status", "reason"],
        iter([(*key, state, why) for key, state, why in states]),
    )
    messages.print(", ".join(f"{count} {state}" for state, count in sorted(Counter(row[1] for row in states).items())))


COMMANDS = [status, sql]
