"""The first stage of a job: finding its files and its stations, and reading what is new."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from pathlib import Path
from typing import Literal

from ..errors import DataError, UsageError
from ..road import Inventory
from ..settings import Settings
from ..store import catalogs
from ..store.layout import Key, Layout
from . import deliveries
from .deliveries import Delivery, IngestOrder
from .outcome import Outcome
from .planning import Plan, Selection
from .running import Runner, describe


@dataclass(frozen=True)
class Job:
    """`run` reads `paths`. `nightly` and `backfill` read the inbox."""

    command: Literal["run", "nightly", "backfill"]
    settings: Settings
    paths: list[Path] = field(default_factory=list)
    selection: Selection = field(default_factory=Selection)
    due: date | datetime | None = None  # the day that must have arrived, or an instant in the day after it
    force: bool = False


def _sort_files(job: Job) -> tuple[list[Path], list[Path]]:
    """(files of records, files of stations)."""
    settings = job.settings
    if job.command != "run":
        if settings.inbox is None and job.command == "nightly":
            raise UsageError("No inbox is set. Set inbox in the settings; `freeway-asm init` writes them.")
        found = deliveries.files_in(settings.inbox, settings) if settings.inbox else []
        return [path for path in found if path not in settings.stations], settings.stations
    from ..ingest import readers

    records, stations, beside = list[Path](), list(settings.stations), list[Path]()
    for named in job.paths:
        if not named.exists():
            raise UsageError(f"{named}: there is no such file. Check the path.")
        for path in deliveries.files_in(named, settings) if named.is_dir() else [named]:
            module, kind = None, "records"
            with suppress(DataError):  # reading it will say what is wrong
                module, kind = readers.identify(readers.Source(path, settings.input), settings.format)
            (stations if kind == "stations" or path in settings.stations else records).append(path)
            if module and not stations and not beside:
                beside = readers.companions(module, path, settings.input)
    if not records:
        raise UsageError("None of the files holds records. Name at least one that does.")
    return list(dict.fromkeys(records)), sorted(set(stations or beside))


def _survey(
    job: Job, layout: Layout, ledger: dict[str, Delivery], *, keep: bool
) -> tuple[list[Path], list[IngestOrder], Inventory]:
    """(the job's files, the orders for those that need reading, all stations that the store then knows)."""
    paths, station_paths = _sort_files(job)
    given = everything = stored = catalogs.stored(layout)
    if station_paths:
        given = catalogs.zoned(catalogs.given(layout, station_paths, job.settings, keep=keep), job.settings, stored)
        everything = stored.updated(given)
        if keep:
            catalogs.save(layout, everything)
    folder, revisit = layout.root / "deliveries", job.command != "nightly"
    return (
        paths,
        deliveries.orders(paths, ledger, folder, (given, everything), job.settings, revisit=revisit),
        everything,
    )


def take_in(
    job: Job, layout: Layout, runner: Runner, outcome: Outcome, scratch: Path | None = None
) -> tuple[Plan, set[Key]]:
    """Read what is new, into `scratch` if that is given. Returns the plan, and the days of the files named."""
    folder = layout.root / "deliveries"
    ledger = deliveries.load(folder)
    paths, orders, catalog = _survey(job, layout, ledger, keep=scratch is None)
    busy = set()
    if job.command != "run":
        busy = deliveries.unfinished([order.path for order in orders], job.settings.settle_s)
    ready = [replace(order, folder=scratch or folder) for order in orders if order.path not in busy]
    for order, record in runner("ingest", ready):
        if isinstance(record, Exception):
            outcome.problems.append(f"{order.name}: {describe(record)}")
        elif record is None:
            busy.add(order.path)
        else:
            ledger[order.identity] = record
            outcome.add_file(record, no_stations=not order.catalog.stations)
    outcome.notes += [f"{path.name} is still being written, and is left for the next run." for path in sorted(busy)]
    for identity in deliveries.superseded(ledger, list(outcome.files), job.settings):
        del ledger[identity]
        if scratch is None:
            deliveries.record_path(folder, identity).unlink()
    if scratch is None:
        deliveries.sweep(folder, ledger)

    records = [ledger[name] for path in paths if (name := deliveries.identity(path, job.settings)) in ledger]
    for record in records:
        if record["path"] not in outcome.files and record["error"]:
            outcome.notes.append(f"Still unread: {record['error']}")
        elif record["path"] not in outcome.files and job.command == "run" and not record["parts"]:
            outcome.add_file(record, no_stations=not catalog.stations)
    named = {Key(*part["key"]) for record in records if job.command == "run" for part in record.get("parts", [])}
    return Plan(layout, job.settings, ledger, catalog), named


def states(layout: Layout, settings: Settings, selection: Selection) -> tuple[list[tuple[Key, str, str]], list[str]]:
    """Plan.states with the inbox taken into account, and a sentence for each file that waits there."""
    ledger, waiting, notes = deliveries.load(layout.root / "deliveries"), dict[Key, str](), []
    _, orders, catalog = _survey(Job("backfill", settings), layout, ledger, keep=False)
    for order in orders:
        if deliveries.checksum(order.path) != order.earlier.get("sha256"):
            why = f"{order.name} is new or changed"
        elif order.earlier["error"]:
            why = order.earlier["error"]
        elif order.reread:
            why = f"{order.name} was read with other settings or stations"
        else:
            continue
        notes.append(why)
        waiting |= {Key(*part["key"]): why for part in order.earlier.get("parts", [])}
    plan = Plan(layout, settings, ledger, catalog)
    for key, parts in plan.delivered.items():
        if plan.recipe(key)[0].timezone not in (None, parts[-1]["timezone"]):
            waiting.setdefault(key, f"{parts[-1]['name']} was read in another time zone, and is needed again")
    return [
        (key, "stale", waiting[key]) if key in waiting else (key, state, why)
        for key, state, why in plan.states(selection)
    ], notes
