"""Commands that look into a store."""

from collections import Counter
from collections.abc import Iterator
from typing import Annotated

import duckdb
import typer

from .. import deliveries
from ..errors import UsageError
from ..planning import Plan
from ..running import messages
from ..store import catalogs, files, tables
from .options import Config, Day, Direction, First, Freeway, Last, Store, opened, print_rows, selection


def sql(
    query: Annotated[str, typer.Argument(help="A DuckDB query.")], store: Store = None, config: Config = None
) -> None:
    """Query the store: a table on a terminal, CSV in a pipe."""
    layout, _ = opened(config, store)
    with tables.connect(layout) as connection:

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
    ledger, catalog = deliveries.load(layout.root / "deliveries"), catalogs.stored(layout)
    if settings.stations:
        catalog = catalog.updated(catalogs.given(layout, settings.stations, settings, keep=False))
    plan, waiting = Plan(layout, settings, ledger, catalog), dict[tuple[str, ...], str]()
    for path in deliveries.files_in(settings.inbox, settings) if settings.inbox else []:
        record = ledger.get(name := deliveries.identity(path, settings), {})
        if path in settings.stations:
            continue
        if record.get("signature") != files.signature(path) and record.get("sha256") != deliveries.checksum(path):
            messages.print(f"{name} is new or changed, and has not been read yet.")
            waiting |= {tuple(part["key"]): f"{name} changed" for part in record.get("parts", [])}
        elif record["error"]:
            messages.print(record["error"])
    states = [
        (key, "stale", waiting[key]) if key in waiting else (key, state, why)
        for key, state, why in plan.states(selection(freeway, direction, day, first, last))
    ]
    print_rows(
        ["freeway", "direction", "day", "status", "reason"],
        iter([(*key, state, why) for key, state, why in states]),
    )
    messages.print(", ".join(f"{count} {state}" for state, count in sorted(Counter(row[1] for row in states).items())))


COMMANDS = [status, sql]
