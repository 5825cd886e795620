"""Commands that run the pipeline."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import settings
from ..pipeline import alerts, executing, projects
from ..pipeline.jobs import Job
from ..pipeline.outcome import Outcome
from ..pipeline.running import Runner, messages
from .options import (
    PREFECT,
    Config,
    Days,
    Format,
    Group,
    Project,
    StationFiles,
    Timezone,
    day_option,
    flag,
    option,
    uses_prefect,
)
from .printing import print_notes, print_outcome, print_rows, warn

Inbox = Annotated[Path | None, option("--inbox", "DIR", "The folder where files arrive.")]
FORCE = flag("--force", "Compute also what is current.")


def _overrides(
    stations: StationFiles = None,
    timezone: Timezone = None,
    method: Annotated[
        str | None, option("--method", "auto|asm|isotropic", "auto uses a stored calibration; asm never does.")
    ] = None,
    lanes: bool = flag("--lanes", "Also store a grid for each lane, in lane_grid."),
    scheme: Annotated[
        list[str] | None, option("--scheme", "NAME", "Also validate by even_odd, thinning or outage. May be repeated.")
    ] = None,
    withhold: Annotated[
        list[str] | None,
        option("--withhold", "STATION", "Also validate by withholding these together. May be repeated."),
    ] = None,
    workers: Annotated[int | None, option("--workers", "N", "How many freeway-days to work on at once.")] = None,
) -> dict[str, Any]:
    """As the settings file would have them, to be parsed together with it. None overrides nothing."""
    withheld = [name.strip() for listed in withhold or [] for name in listed.split(",")]
    schemes = [*(scheme or []), *(["named"] if withheld else [])]
    return {
        "stations": stations or None,
        "timezone": timezone,
        "method": method,
        "lanes": lanes or None,
        "workers": workers,
        "validation": {"schemes": schemes or None, "withhold": withheld or None},
    }


Overrides = Annotated[dict[str, Any], Group(_overrides)]


def _execute(job: Job, prefect: bool, dask: str | None = None) -> Outcome:
    job.settings.store_path()
    if dask or uses_prefect(prefect):
        from .orchestration import launching

        return launching.launch(job, dask)
    return executing.execute(job, Runner(job.settings))


def _perform(job: Job, prefect: bool, dask: str | None = None) -> None:
    print_outcome(_execute(job, prefect, dask))


def run(
    paths: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files of records, or folders of them.")],
    project: Project,
    selection: Days,
    overrides: Overrides,
    format: Format = None,
    no_health: bool = flag("--no-health", "Use every lane, whatever its verdict."),
    calibrate: bool = flag("--calibrate", "Also fit a model to each corridor, and make these days with it."),
    force: bool = FORCE,
    prefect: bool = PREFECT,
) -> None:
    """Turn detector records into stored fields, scores and a report."""
    loaded = project.settings(**overrides, format=format, health={"enabled": False if no_health else None})
    job = Job("run", loaded, [path.resolve() for path in paths], selection, force=force)
    if calibrate:
        from ..pipeline.renewing import run_calibrated

        print_outcome(run_calibrated(job, lambda job: _execute(job, prefect)))
    else:
        _perform(job, prefect)


def demo(
    store: Annotated[Path, option("--store", "DIR", "The store's folder. Default: demo-store.")] = Path("demo-store"),
    prefect: bool = PREFECT,
) -> None:
    """Run the pipeline on three days of simulated records."""
    messages.print("Simulating three days of traffic past a bottleneck.")
    _perform(projects.demo_job(store), prefect)


def init(
    folder: Annotated[Path, typer.Argument(help="Where to put the settings and the inbox.")] = Path(),
    timezone: Timezone = None,
) -> None:
    """Write a commented freeway-asm.toml, prefect.yaml and data contract, and make an inbox."""
    path = projects.initialise(folder, timezone)
    print(f"Wrote {path}. Check its time zone, put stations.csv beside it and records in {folder / 'inbox'}.")


def nightly(
    project: Project,
    day: Annotated[datetime | None, day_option("--day", "The day that is due. Default: yesterday.")] = None,
    inbox: Inbox = None,
    prefect: bool = PREFECT,
) -> None:
    """Do the night's work once: read the inbox, update the days that it affects, write the report, and alert."""
    night = alerts.Night(project.config, day.date() if day else datetime.now(UTC))
    with alerts.watching(night, warn):
        job = Job("nightly", project.settings(inbox=inbox), due=night.due)
        night.store = job.settings.store
        night.outcome = _execute(job, prefect)
    print_outcome(night.outcome)


def test_alert(config: Config = None) -> None:
    """Send a test message to each alert URL. Exits with 1 if any does not take it."""
    attempts = alerts.send_test(config)
    for attempt in attempts:
        if attempt.failure:
            messages.print(f"Error: The message was not sent to {attempt}")
        else:
            print(f"Sent to {attempt}")
    if any(attempt.failure for attempt in attempts):
        raise typer.Exit(1)


def backfill(
    project: Project,
    selection: Days,
    overrides: Overrides,
    inbox: Inbox = None,
    dry_run: bool = flag("--dry-run", "List what would be computed, and change nothing."),
    force: bool = FORCE,
    dask: Annotated[str | None, option("--dask", "ADDRESS", "Run on the Dask cluster with this scheduler.")] = None,
    prefect: bool = PREFECT,
) -> None:
    """Bring a range of days up to date. Run it again to resume."""
    job = Job("backfill", project.settings(**overrides, inbox=inbox), selection=selection, force=force)
    if dry_run:
        reasons, outcome = executing.preview(job, Runner(job.settings))
        print_notes(outcome.notes, outcome.problems)
        print_rows(["freeway", "direction", "day", "reason"], [(*key, why) for key, why in reasons.items()])
    else:
        _perform(job, prefect, dask)


def serve(
    port: Annotated[int, typer.Option(min=1, max=65535, help="The server's port on 127.0.0.1.")] = 4200,
    config: Config = None,
) -> None:
    """Start a local Prefect server, and run the nightly schedule on it."""
    from .orchestration import serving

    serving.serve((config or Path(settings.FILE_NAME)).resolve(), port)


COMMANDS = [demo, run, init, nightly, backfill, serve, test_alert]
