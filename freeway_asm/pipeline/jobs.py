"""The pipeline, defined once: read what is new, prepare the freeway-days it touches, reconstruct them.

Who runs the steps is the runner's business: threads of this process, Prefect tasks or a Dask cluster.
"""

import json
import os
import tempfile
import uuid
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import duckdb

from .. import __version__, database, files
from ..clock import local
from ..errors import UserError
from ..settings import names_corridor
from ..store import tables
from ..store.layout import Json, Key, Layout
from .intake import Job, take_in
from .outcome import Outcome
from .planning import Plan
from .running import WAITING, Runner, describe, workers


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
    current = described | {key.corridor for key, parts in plan.delivered.items() if parts[-1]["stations"]}
    for corridor, zone in sorted(zones.items()):
        own = job.settings.of_corridor(*corridor)
        if isinstance(job.due, datetime):
            key = Key(*corridor, str(local(job.due.timestamp(), own.timezone or zone or "UTC").date())).shifted(-1)
        else:
            key = Key(*corridor, str(job.due))
        open_that_day = plan.catalog.on_day(corridor, key.day) if corridor in described else corridor in current
        if key in plan.delivered or (own.expected and open_that_day and key in job.selection):
            keys.append(key)
    return keys


def _scanty(key: Key, plan: Plan) -> str | None:
    """The last lines of yesterday's file, or a delivery that broke off early, are not the day's data."""
    own, *before = (
        plan.manifests.get(key.shifted(days), {}).get("prepared", {}).get("records") for days in (0, -1, -7)
    )
    usual = min(filter(None, before), default=0)
    if own < usual / 10:
        return f"{key}: only {own:,} records arrived, where earlier days had {usual:,}. Check the delivery."
    return None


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

    def with_threads(orders: list[Any]) -> list[Any]:
        for order in orders:
            order.threads = max((os.cpu_count() or 1) // min(workers(job.settings), len(orders)), 1)
        return orders

    outside = {key for key in _around(stale) & set(plan.delivered) if plan.prepared(key) is None}
    orders = []
    for order in map(plan.prepare_order, sorted({*stale, *outside})):
        manifest = plan.manifests.get(order.key, {})
        stored = manifest.get("prepared")
        done = stored if stored and stored["version"] == order.version else files.read_json(order.receipt)
        if done and not job.force:
            plan.fresh[order.key] = done
        else:
            orders.append(order)
    for order, prepared in runner("prepare", with_threads(orders)):
        if isinstance(prepared, Exception):
            broke_off(order.key, prepared)
        else:
            plan.fresh[order.key] = prepared

    keys = {key for key in stale if key in plan.fresh}
    outcome.refreshed = {
        key for key in ((watched | _around(watched)) & set(plan.delivered)) - set(stale) if plan.has_new_margins(key)
    }
    for order, manifest in runner(
        "reconstruct", with_threads([plan.reconstruct_order(key) for key in sorted(keys | outcome.refreshed)])
    ):
        if isinstance(manifest, Exception):
            broke_off(order.key, manifest)
        else:
            plan.manifests[order.key] = manifest
            outcome.computed.append(order.key)


def _work(job: Job, layout: Layout, runner: Runner, outcome: Outcome) -> None:
    plan, named = take_in(job, layout, runner, outcome)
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
    if job.command == "nightly":
        outcome.problems += filter(None, (_scanty(key, plan) for key in sorted(about & set(outcome.days))))
    elif job.command == "backfill" and (
        absent := [
            key for key, state, _ in plan.states(job.selection) if state == "missing" and key not in plan.delivered
        ]
    ):
        outcome.notes.append(f"No records were delivered for {len(absent)} freeway-days, such as {absent[0]}.")
    if not (about or outcome.computed or outcome.problems or outcome.notes):
        outcome.problems.append("No delivered freeway-day matches this call. `freeway-asm status` lists them.")
    if outcome.days or outcome.missing:
        from ..report.publishing import after_run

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
    with layout.locked(lambda: runner.say(WAITING)):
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
        plan, named = take_in(job, layout, runner, outcome, Path(scratch))
    return [
        (key, "; ".join(plan.changes(key)) or "forced") for key in _stale(job, plan, *_scope(job, plan, named))
    ], outcome
