"""The last part of a run: saying what became of each freeway-day, and having the report written."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .. import __version__, files
from ..road import FreewayDay, days_in_words, span_in_words
from ..screening.limits import doubts, shortfall
from ..settings import Settings, names_corridor
from ..store.catalog import Catalog
from ..store.entries import DayEntry, Screening, to_json
from .jobs import Run
from .misreading import misreadings
from .nights import has_stations, in_a_row
from .planning import HELD_BACK, is_frozen
from .rounds import DayRounds
from .running import Finished
from .status import days_without_records

if TYPE_CHECKING:
    from ..report.publishing import Report

_MOST_EDGES = 200


@dataclass(frozen=True)
class ReportWork:
    """It reads the catalog, so it is done where the run itself is."""

    catalog: Catalog
    days: set[FreewayDay]
    unread: list[str]  # the errors of this run's files
    incomplete: dict[FreewayDay, str]  # why a day has failed the night
    settings: Settings
    digest: str  # of all that the report would show
    fed_by: tuple[str, ...]
    stands_for: tuple[str, ...] = ()  # no work builds on it
    subject: str = "latest.html"


def _incomplete(catalog: Catalog, entry: DayEntry) -> str | None:
    """The last lines of yesterday's file, or a delivery that broke off early, are not the day's data."""
    entries = [entry, *(catalog.day(entry.key.shifted(days)) for days in (-1, -7))]
    screenings = [day.screening if day and day.screening else Screening(0) for day in entries]
    has_detectors = bool(screenings[0].records)  # then probes may come and go
    records, *before = (found.records if has_detectors else found.probe_records for found in screenings)
    usual = min(filter(None, before), default=0)
    if records < usual / 10:
        return f"only {records:,} records arrived, where earlier days had {usual:,}. Check the delivery."
    return shortfall(catalog, entry, least_days=1)


def _lacks_detectors(days: DayRounds, key: FreewayDay) -> str | None:
    """Probes do not make up for the records that a corridor's stations should deliver."""
    if any(part.kind == "detectors" for part in days.catalog.parts(key)):
        return None
    if days.plan.settings_of(key).expected and has_stations(days.catalog, days.plan.inventory, key):
        return (
            "no records arrived from its detectors, only probes. Check the delivery, or set expected = false for the "
            "corridor."
        )
    return None


def _check_corridor_names(run: Run, days: DayRounds) -> None:
    if run.job.settings.corridors:
        corridors = {*run.store.catalog.spans(), *days.plan.inventory.corridors}
        for name in run.job.settings.corridors:
            if not any(names_corridor(name, corridor) for corridor in corridors):
                run.outcome.notes.append(
                    f'The settings name a corridor "{name}" that the store does not have. Check its spelling.'
                )


def _misread_days(days: DayRounds) -> Iterator[str]:
    found = {key: misread[0] for key in sorted(days.selected_days) if (misread := misreadings(days.plan, key))}
    if found:
        yield f"Stored records may be wrong on {days_in_words(found)}. For one, {next(iter(found.values()))}."


def account_for_days(run: Run, days: DayRounds) -> None:
    """Fill the outcome with each day that the run was about, and with what is wrong with it."""
    job, catalog, outcome = run.job, run.store.catalog, run.outcome
    computed = set(outcome.computed)
    for key in sorted(days.selected_days | computed):
        entry, parts = catalog.day(key), catalog.parts(key)
        if entry and entry.screening:
            outcome.add_day(entry, days.plan.settings_of(key).limits, doubts(catalog, entry))
            is_due = job.command == "nightly" and key in days.selected_days
            if is_due and (lack := _lacks_detectors(days, key) or _incomplete(catalog, entry)):
                outcome.problems.append(f"{key}: {lack}")
                outcome.incomplete[key] = lack
                outcome.doubts[key] = [*(entry.result.notices if entry.result else ()), lack]
        elif not parts and job.command == "nightly":
            outcome.missing.append(key)
        if is_frozen(parts) and (damage := catalog.damage(key)):
            outcome.problems.append(f"{key}: {damage}")
    outcome.problems += [
        f"{row[0].corridor} {span_in_words(row[0].day, row[-1].day)}: no records arrived. "
        "Check the delivery, or set expected = false for the corridor."
        for row in in_a_row(outcome.missing)
    ]
    if job.command == "nightly":
        outcome.due = days.selected_days
    for key in sorted(computed & outcome.doubts.keys()):
        outcome.notes += [f"{key}: {doubt}" for doubt in outcome.doubts[key] if doubt != outcome.incomplete.get(key)]
    for key in sorted(days.selected_days | days.also_changed):
        if {part.state for part in catalog.parts(key)} == {"kept", "pruned"}:
            outcome.problems.append(f"{key}: {HELD_BACK}")
    if job.is_upkeep:
        return
    _check_corridor_names(run, days)
    outcome.notes += _misread_days(days)
    if job.command == "backfill" and (absent := days_without_records(catalog, days.plan.inventory, job.selection)):
        outcome.notes.append(f"No records were delivered for {len(absent)} freeway-days, such as {absent[0]}.")
    if not (days.selected_days or computed or outcome.problems or outcome.notes):
        outcome.problems.append("No delivered freeway-day matches this call. `freeway-asm status` lists them.")


def report_work(run: Run, days: DayRounds) -> list[ReportWork]:
    """Empty if there is nothing to show, or if the report shows it already."""
    catalog, outcome, settings = run.store.catalog, run.outcome, run.job.settings
    if run.job.is_upkeep or not (outcome.days or outcome.missing):
        return []
    keys = days.selected_days | (set(outcome.computed) - outcome.refreshed) or set(outcome.days)
    entries = [to_json(outcome.days[key]) if key in outcome.days else key for key in sorted(keys)]
    digest = files.digest(entries, outcome.problems, settings.model_dump(), __version__)
    if catalog.layout.report("latest").exists() and catalog.fact("latest_report", str) == digest:
        outcome.report = catalog.layout.report("latest")
        return []
    fed_by = tuple(map(str, outcome.computed[-_MOST_EDGES:]))
    return [ReportWork(catalog, keys, list(outcome.unreadable.values()), outcome.incomplete, settings, digest, fed_by)]


def note_report(run: Run, finished: "Finished[ReportWork, Report]") -> None:
    run.outcome.problems += [f"The report: {cause}" for _, cause in finished.failed]
    for work, report in finished.succeeded:
        run.outcome.report = report.path
        run.outcome.notes += report.notes
        with run.store.transaction(bookkeeping=True) as transaction:
            transaction.set_fact("latest_report", "" if report.notes else work.digest)  # "" has it written again
