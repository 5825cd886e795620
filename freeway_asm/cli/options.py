"""The options that several commands share, and the ways in which commands print."""

import csv
import sys
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from .. import settings
from ..errors import UsageError
from ..pipeline.planning import Selection
from ..report.spreadsheets import as_text
from ..settings import Settings
from ..store.layout import Layout

_TERMINAL_ROWS = 500


def flag(name: str, text: str) -> Any:
    return typer.Option(False, name, help=text)


def option(name: str, value: str, text: str) -> Any:
    return typer.Option(name, metavar=value, help=text, show_default=False)


def _day(name: str, text: str) -> Any:
    return typer.Option(name, formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help=text)


Config = Annotated[Path | None, option("--config", "FILE", "Settings. Default: freeway-asm.toml, if it is here.")]
Store = Annotated[Path | None, option("--store", "DIR", "The store's folder.")]
Freeway = Annotated[str | None, option("--freeway", "NAME", "Only this freeway.")]
Direction = Annotated[str | None, option("--direction", "NAME", "Only this direction.")]
Day = Annotated[datetime | None, _day("--day", "Only this local day.")]
First = Annotated[datetime | None, _day("--from", "The first day.")]
Last = Annotated[datetime | None, _day("--to", "The last day.")]
Units = Annotated[str | None, option("--units", "metric|us", "The units to show.")]
Lane = Annotated[str | None, option("--lane", "LANE", "One lane instead of the cross section.")]
FromKm = Annotated[float | None, option("--from-km", "KM", "The position to start at.")]
ToKm = Annotated[float | None, option("--to-km", "KM", "The position to end at.")]


def writable(path: Path, *endings: str) -> Path:
    """The ending is checked first, so that a slip never overwrites a file of another kind."""
    if path.is_dir() or not path.name.casefold().endswith(endings):
        raise UsageError(f"--out is {path}. Name a file that ends in {' or '.join(endings)}.")
    return path.resolve()


def selection(
    freeway: str | None,
    direction: str | None,
    day: datetime | None,
    first: datetime | None = None,
    last: datetime | None = None,
) -> Selection:
    if day and (first or last):
        raise UsageError("--day stands for --from and --to. Give one or the other.")
    if first and last and last < first:
        raise UsageError("--to is before --from. Swap them.")
    days: list[date | None] = [moment and moment.date() for moment in (day or first, day or last)]
    return Selection(freeway, direction, *days)


def opened(config: Path | None, store: Path | None, **flags: Any) -> tuple[Layout, Settings]:
    loaded = settings.load(config, store=store, **flags)
    return Layout.existing(loaded.store_path()), loaded


def print_rows(names: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A table on a terminal, and CSV with a header in a pipe."""
    if not sys.stdout.isatty():
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(names)
        writer.writerows([as_text(cell) for cell in row] for row in rows)
        return
    table, shown = Table(box=None), list(islice(rows, _TERMINAL_ROWS + 1))
    for at, name in enumerate(names):
        numeric = any(isinstance(row[at], int | float) for row in shown)
        table.add_column(Text(name), justify="right" if numeric else "left", overflow="fold")
    for row in shown[:_TERMINAL_ROWS]:
        table.add_row(
            *(Text("NULL" if cell is None else f"{cell:.8g}" if isinstance(cell, float) else str(cell)) for cell in row)
        )
    Console().print(table)
    if len(shown) > _TERMINAL_ROWS:
        print(
            f"These are the first {_TERMINAL_ROWS} rows. Send the output to a file to get all.",
            file=sys.stderr,
        )
