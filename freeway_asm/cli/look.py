"""Commands that look into a store."""

from collections import Counter
from typing import Annotated

import typer

from ..pipeline import status as states
from ..pipeline.running import messages
from .options import Days, Project
from .printing import print_rows, print_table, warn


def sql(query: Annotated[str, typer.Argument(help="A DuckDB query.")], project: Project) -> None:
    """Query the store: a table on a terminal, CSV in a pipe."""
    from ..analysis.queries import any_query

    with project.reading() as catalog, any_query(catalog, query, warn) as rows:
        print_table(rows)


def status(project: Project, selection: Days) -> None:
    """Show which freeway-days are done, stale, missing or failed, and why."""
    found = states.status(project.settings(), selection)
    for note in found.notes:
        messages.print(note)
    print_rows(
        ["freeway", "direction", "day", "status", "reason"], [(*day.key, day.state, day.reason) for day in found.days]
    )
    counts = Counter(day.state for day in found.days)
    messages.print(", ".join(f"{count} {state}" for state, count in sorted(counts.items())))


COMMANDS = [status, sql]
