"""The ways in which commands print. Results go to standard output, and messages to standard error."""

import csv
import sys
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import TYPE_CHECKING

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..pipeline import summary
from ..pipeline.outcome import Outcome
from ..pipeline.running import messages
from ..report.spreadsheets import as_text

if TYPE_CHECKING:
    from ..analysis.queries import Rows

_TERMINAL_ROWS = 500


def _shown(cell: object) -> Text:
    if cell is None:
        return Text("NULL")
    return Text(f"{cell:.8g}" if isinstance(cell, float) else str(cell))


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
        table.add_row(*map(_shown, row))
    Console().print(table)
    if len(shown) > _TERMINAL_ROWS:
        messages.print(f"These are the first {_TERMINAL_ROWS} rows. Send the output to a file to get all.")


def print_table(found: "Rows") -> None:
    print_rows(found.names, found.rows)


def warn(message: str) -> None:
    messages.print(f"Warning: {message}")


def print_notes(notes: Iterable[str], problems: Iterable[str] = ()) -> None:
    for note in notes:
        messages.print(f"Note: {note}")
    for problem in problems:
        messages.print(f"Error: {problem}")


def print_outcome(outcome: Outcome) -> None:
    """Exits with 1 if the run has problems."""
    print_notes(outcome.notes, outcome.problems)
    if outcome.days or not outcome.problems or outcome.report:
        print(summary.as_text(outcome))
    if outcome.problems:
        raise typer.Exit(1)
