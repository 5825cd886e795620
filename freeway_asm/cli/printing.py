"""The ways in which commands print. Results go to standard output, and messages to standard error."""

import csv
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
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
_UNBROKEN_WIDTH = 32  # a number or a time is never longer, so only longer text is wrapped
_PADDING = 2  # of each column


def _shown(cell: object) -> Text:
    if cell is None:
        return Text("NULL")
    return Text(f"{cell:.8g}" if isinstance(cell, float) else str(cell))


@dataclass(frozen=True)
class _Column:
    name: Text
    cells: list[Text]
    is_numeric: bool

    @classmethod
    def of(cls, name: str, values: Sequence[object]) -> "_Column":
        return cls(Text(name), [*map(_shown, values)], any(isinstance(value, int | float) for value in values))

    @property
    def least_width(self) -> int:
        return min(max(text.cell_len for text in (self.name, *self.cells)), _UNBROKEN_WIDTH) + _PADDING


def _in_blocks(columns: list[_Column], width: int) -> list[list[_Column]]:
    """Columns that do not fit side by side go into further blocks, whose rows are numbered to match them up."""
    if len(columns) < 2 or sum(column.least_width for column in columns) <= width:
        return [columns]
    numbers = _Column.of("#", range(1, len(columns[0].cells) + 1))
    blocks = [[numbers, columns[0]]]
    for column in columns[1:]:
        if sum(each.least_width for each in (*blocks[-1], column)) > width:
            blocks.append([numbers])
        blocks[-1].append(column)
    return blocks


def _table(columns: list[_Column]) -> Table:
    table = Table(box=None)
    for column in columns:
        table.add_column(column.name, justify="right" if column.is_numeric else "left", overflow="fold")
    for row in zip(*(column.cells for column in columns), strict=True):
        table.add_row(*row)
    return table


def print_rows(names: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A table on a terminal, and CSV with a header in a pipe."""
    if not sys.stdout.isatty():
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(names)
        writer.writerows([as_text(cell) for cell in row] for row in rows)
        return
    console, shown = Console(), list(islice(rows, _TERMINAL_ROWS + 1))
    columns = [_Column.of(name, [row[at] for row in shown[:_TERMINAL_ROWS]]) for at, name in enumerate(names)]
    for number, block in enumerate(_in_blocks(columns, console.width)):
        if number:
            console.line()
        console.print(_table(block))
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
