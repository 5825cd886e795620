"""Commands that look after a store."""

from datetime import datetime
from typing import Annotated

import typer

from ..pipeline import deleting, repairing
from ..pipeline.running import Runner, messages
from ..pipeline.summary import counted
from ..road import days_in_words
from .options import Days, Project, day_option, flag, option
from .printing import print_notes, print_rows

_OTHER_TABLES = "station_intervals and station_balance"


def forget(
    project: Project,
    selection: Days,
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[FILE]...", help="Each as source_file shows it, or its path.")
    ] = None,
) -> None:
    """Withdraw what a file delivered, or a day's records. Deleting the file does not do that."""
    settings = project.settings()
    lines, outcome = deleting.forget(settings, names or [], selection, Runner(settings))
    print("\n".join(lines))
    print_notes(outcome.notes, outcome.problems)
    if outcome.problems:
        raise typer.Exit(1)


def prune(
    project: Project,
    before: Annotated[datetime, day_option("--before", "The first day to keep whole.")],
    tables: Annotated[
        str, option("--tables", "A,B", f"Default: {', '.join(deleting.PRUNED_BY_DEFAULT)}. Also {_OTHER_TABLES}.")
    ] = ",".join(deleting.PRUNED_BY_DEFAULT),
    dry_run: bool = flag("--dry-run", "Say what would be freed, and change nothing."),
) -> None:
    """Free the records or grids of old days. Their scores, jams and totals stay."""
    settings, names = project.settings(), [name.strip() for name in tables.split(",")]
    pruning = deleting.prune(settings, before.date(), names, Runner(settings), dry_run=dry_run)
    names += [name for name in pruning.days_by_table if name not in names]  # probes go with raw_records
    sizes = [(name, pruning.days_by_table[name], round(pruning.bytes_by_table[name] / 1e6, 2)) for name in names]
    print_rows(["table", "freeway_days", "megabytes"], sizes)
    messages.print(f"{'Would prune' if dry_run else 'Pruned'}: {days_in_words(entry.key for entry in pruning.days)}.")
    print_notes(pruning.notes)


def verify(project: Project, repair: bool = flag("--repair", "Rebuild what can be rebuilt.")) -> None:
    """Check every file of the store against its checksum. Exits with 1 if any is damaged."""
    settings = project.settings()
    if repair:
        result = repairing.repair(settings, Runner(settings))
        findings, advice = result.left, result.advice
        for damage in result.mended:
            print(f"Repaired: {damage.name}, which was {damage.kind}: {damage.affects}.")
    else:
        findings, advice = repairing.verify(settings), ["`freeway-asm verify --repair` rebuilds what it can."]
    print_notes(findings.notes)
    if findings.damages:
        print(*(f"Damaged: {damage}" for damage in findings.damages), *advice, sep="\n")
        raise typer.Exit(1)
    print(f"The store is sound: {counted(findings.files_checked, 'file')} checked.")


COMMANDS = [forget, prune, verify]
