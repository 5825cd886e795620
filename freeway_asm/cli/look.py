"""Commands that look into a store, or into a file."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from .. import settings
from ..budget import BUDGET
from ..pipeline import status as states
from ..pipeline.running import messages
from .options import Config, Days, Format, Project, StationFiles, Timezone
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


def inspect(
    paths: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files of records or of stations.")],
    stations: StationFiles = None,
    timezone: Timezone = None,
    file_format: Format = None,
    config: Config = None,
) -> None:
    """Show what is made of a file, or which settings would make it readable. Writes nothing."""
    from ..ingest import describing, inspecting

    chosen = settings.load(config, stations=stations or None, timezone=timezone, format=file_format)
    BUDGET.memory_gb = chosen.memory_gb
    all_would_run = True
    for path, found in inspecting.inspect_files(paths, chosen):
        print(describing.as_text(path.name, found))
        all_would_run &= isinstance(found, inspecting.Content) and not found.problem
    if not all_would_run:
        raise typer.Exit(1)


COMMANDS = [inspect, status, sql]
