"""The pipeline, defined once: read what is new, prepare the freeway-days it touches, reconstruct them.

Who runs the steps is the runner's business: threads of this process, Prefect tasks or a Dask cluster.
"""

import json
import os
import tempfile
import uuid
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any, Literal

import duckdb

from . import __version__, database, deliveries
from .clock import local
from .errors import DataError, UsageError, UserError
from .outcome import Outcome
from .planning import Plan, Selection
from .running import Runner, describe, workers
from .settings import Settings, names_corridor
from .stations import Catalog
from .store import catalogs, files, tables
from .store.layout import Json, Key, Layout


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
    from . import readers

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


def _catalogs(layout: Layout, paths: list[Path], settings: Settings, *, keep: bool) -> tuple[Catalog, Catalog]:
    """(the stations that this run's files are read with, all stations that the store then knows)."""
    stored = catalogs.stored(layout)
    if not paths:
        return stored, stored
    given = catalogs.zoned(catalogs.given(layout, paths, settings, keep=keep), settings, stored)
    everything = stored.updated(given)
    if keep:
        catalogs.save(layout, everything)
    return given, everything


def _ingest(
    job: Job, layout: Layout, runner: Runner, outcome: Outcome, scratch: Path | None = None
) -> tuple[Plan, set[Key]]:
    """Read what is new, into `scratch` if that is given. Returns the plan, and the days of the job's files."""
    folder = layout.root / "deliveries"
    paths, station_paths = _sort_files(job)
    catalog, everything = _catalogs(layout, station_paths, job.settings, keep=scratch is None)
    ledger = deliveries.load(folder)
    if scratch is None:
        deliveries.sweep(folder, ledger)
    orders = deliveries.orders(paths, ledger, folder, catalog, job.settings, revisit=job.command != "nightly")
    busy = (
        set()
        if job.command == "run"
        else deliveries.unfinished([order.path for order in orders], job.settings.settle_s)
    )
    for order in orders:
        order.folder = scratch or folder
    ready = [order for order in orders if order.path not in busy]
    for order, record in runner("ingest", ready):
        if isinstance(record, Exception):
            outcome.problems.append(f"{order.name}: {describe(record)}")
        elif record is None:
            busy.add(order.path)
        else:
            ledger[order.identity] = record
            outcome.add_file(record, no_stations=not catalog.stations)
    outcome.notes += [f"{path.name} is still being written, and is left for the next run." for path in sorted(busy)]
    named = [ledger.get(deliveries.identity(path, job.settings), {}) for path in paths] if job.command == "run" else []
    for record in named:
        if record and not record["error"] and not record["parts"] and record["path"] not in outcome.files:
            outcome.add_file(record, no_stations=not catalog.stations)
    return Plan(layout, job.settings, ledger, everything), {
        Key(*part["key"]) for record in named for part in record.get("parts", [])
    }


def _scope(job: Job, plan: Plan, named: set[Key]) -> tuple[set[Key], set[Key]]:
    """(the freeway-days that the job is about, those that it also repairs if their records changed)."""
    chosen = {key for key in {*plan.delivered, *plan.manifests} if key in job.selection}
    if job.command == "backfill":
        return chosen, chosen
    if job.command == "run":
        corridors = {key.corridor for key in named}
        return named & chosen, {key for key in chosen if key.corridor in corridors or key not in plan.delivered}
    return set(_due(job, plan)), chosen


def _due(job: Job, plan: Plan) -> list[Key]:
    """Each corridor's freeway-day of the night: the last that had ended, by its own clock, at the due time."""
    zones = {row.corridor: row.timezone for row in plan.catalog.stations if row.main_line}
    zones |= {key.corridor: parts[-1]["timezone"] for key, parts in sorted(plan.delivered.items())}
    described, keys = set(plan.catalog.corridors), []
    for corridor, zone in sorted(zones.items()):
        own = job.settings.of_corridor(*corridor)
        if isinstance(job.due, datetime):
            key = Key(*corridor, str(local(job.due.timestamp(), own.timezone or zone or "UTC").date())).shifted(-1)
        else:
            key = Key(*corridor, str(job.due))
        open_that_day = corridor not in described or plan.catalog.on_day(corridor, key.day)
        if key in plan.delivered or (own.expected and open_that_day and key in job.selection):
            keys.append(key)
    return keys


def _stale(job: Job, plan: Plan, about: set[Key], watched: set[Key]) -> list[Key]:
    return sorted(
        key
        for key in (about | watched) & set(plan.delivered)
        if (job.force or plan.changes(key) if key in about else plan.has_new_records(key))
    )


def _around(keys: Iterable[Key]) -> set[Key]:
    return {key.shifted(days) for key in keys for days in (-1, 1)}


def _compute(job: Job, plan: Plan, stale: list[Key], watched: set[Key], runner: Runner, outcome: Outcome) -> None:
    def broke_off(key: Key, error: Exception) -> None:
        outcome.problems.append(f"{key}: {describe(error)}")
        with suppress(OSError):  # a full disk takes no note either
            manifest = plan.manifests.get(key) or {"key": key, "status": "failed", "digests": {}, "files": []}
            files.write_json(plan.layout.day(key) / "manifest.json", manifest | {"error": describe(error)})

    def shared(orders: list[Any]) -> list[Any]:
        for order in orders:
            order.threads = max((os.cpu_count() or 1) // min(workers(job.settings), len(orders)), 1)
        return orders

    outside = {key for key in _around(stale) & set(plan.delivered) if plan.prepared(key) is None}
    orders = []
    for order in map(plan.prepare_order, sorted({*stale, *outside})):
        manifest = plan.manifests.get(order.key, {})
        stored = manifest["prepared"] if manifest.get("status") == "done" else None
        done = stored if stored and stored["version"] == order.version else files.read_json(order.receipt)
        if done and not job.force:
            plan.fresh[order.key] = done
        else:
            orders.append(order)
    for order, prepared in runner("prepare", shared(orders)):
        if isinstance(prepared, Exception):
            broke_off(order.key, prepared)
        else:
            plan.fresh[order.key] = prepared

    keys = {key for key in stale if key in plan.fresh}
    outcome.refreshed = {
        key for key in ((watched | _around(watched)) & set(plan.delivered)) - set(stale) if plan.has_new_margins(key)
    }
    for order, manifest in runner(
        "reconstruct", shared([plan.reconstruct_order(key) for key in sorted(keys | outcome.refreshed)])
    ):
        if isinstance(manifest, Exception):
            broke_off(order.key, manifest)
        else:
            plan.manifests[order.key] = manifest
            outcome.computed.append(order.key)


def _work(job: Job, layout: Layout, runner: Runner, outcome: Outcome) -> None:
    plan, named = _ingest(job, layout, runner, outcome)
    about, watched = _scope(job, plan, named)
    for key in sorted((watched & set(plan.manifests)) - set(plan.delivered)):
        layout.drop(key)
        del plan.manifests[key]
        outcome.notes.append(f"{key} is removed: no file has records for it any more.")
    _compute(job, plan, _stale(job, plan, about, watched), watched | about, runner, outcome)

    corridors = {key.corridor for key in plan.delivered} | set(plan.catalog.corridors)
    for name in job.settings.corridors:
        if not any(names_corridor(name, *corridor) for corridor in corridors):
            outcome.notes.append(
                f'The settings name a corridor "{name}" that the store does not have. Check its spelling.'
            )
    for key in sorted(about | set(outcome.computed)):
        if plan.manifests.get(key, {}).get("prepared"):
            outcome.add_day(key, plan.manifests[key], plan.recipe(key)[0])
        elif key not in plan.delivered and job.command == "nightly":
            outcome.missing.append(key)
            outcome.problems.append(
                f"{key}: no records arrived. Check the delivery, or set expected = false for the corridor."
            )
    if not about and not outcome.computed and not outcome.problems:
        outcome.problems.append("No delivered freeway-day matches this call. `freeway-asm status` lists them.")
    if outcome.days or outcome.missing:
        from .report.publishing import after_run

        outcome.report = after_run(layout, outcome, about, plan.manifests, job.settings)


def _log(layout: Layout, entry: Json) -> None:
    columns = ", ".join(
        (f"[{', '.join(map(database.literal, value))}]" if isinstance(value, list) else database.literal(value))
        + f" as {name}"
        for name, value in entry.items()
    )
    with database.connect() as connection:
        tables.write(connection, layout.root / "runs" / f"{entry['run_id']}.parquet", "runs", f"select {columns}")


def execute(job: Job, runner: Runner) -> Outcome:
    """Run a job to its end. A file or freeway-day that fails is listed in the outcome, and stops no other."""
    layout, outcome = Layout.created(job.settings.store_path()), Outcome()
    with layout.locked(lambda: runner.say("Another run is writing to this store. Waiting for it to end.")):
        tables.publish(layout)
        settings = json.dumps(job.settings.model_dump(mode="json", exclude_defaults=True))
        entry: Json = {"run_id": uuid.uuid4().hex, "started": datetime.now(UTC), "status": "started"}
        entry |= {"settings": settings, "version": __version__, "command": job.command}
        _log(layout, entry)
        try:
            _work(job, layout, runner, outcome)
        except BaseException as error:
            outcome.problems.append(str(error) if isinstance(error, UserError) else describe(error))
            raise
        finally:
            entry |= {"finished": datetime.now(UTC), "status": "failed" if outcome.problems else "succeeded"}
            with suppress(OSError, duckdb.OperationalError):  # on a full disk, the outcome matters more
                _log(
                    layout,
                    entry | {"inputs": list(outcome.files), "message": "\n".join(outcome.problems) or None},
                )
    return outcome


def preview(job: Job, runner: Runner) -> tuple[list[tuple[Key, str]], Outcome]:
    """The freeway-days that a job would compute, and why. Nothing is written to the store."""
    root = job.settings.store_path()
    layout, outcome = Layout.existing(root) if (root / "store.json").exists() else Layout(root), Outcome()
    with tempfile.TemporaryDirectory() as scratch:
        plan, named = _ingest(job, layout, runner, outcome, Path(scratch))
    return [
        (key, "; ".join(plan.changes(key)) or "forced") for key in _stale(job, plan, *_scope(job, plan, named))
    ], outcome
