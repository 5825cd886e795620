"""Commands that write to a store. This is the one place that imports `flows`."""

import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import settings
from ..database import resource
from ..errors import UsageError
from ..pipeline import deliveries, jobs
from ..pipeline.intake import Job
from ..pipeline.outcome import Outcome
from ..pipeline.running import WAITING, Runner, messages
from .options import Config, Day, Direction, First, Freeway, Last, Store, flag, opened, option, print_rows, selection

Stations = Annotated[
    list[Path] | None, option("--stations", "FILE", "A file that describes the stations. May be repeated.")
]
Timezone = Annotated[str | None, option("--timezone", "TZ", "The road's time zone, such as Europe/Amsterdam.")]
Format = Annotated[
    str | None, option("--format", "NAME", "The format of the records. Default: recognised from the content.")
]
Method = Annotated[
    str | None, option("--method", "auto|asm|isotropic", "auto uses a stored calibration; asm never does.")
]
Schemes = Annotated[
    list[str] | None,
    option("--scheme", "NAME", "Also validate by even_odd, thinning or outage. May be repeated."),
]
Withhold = Annotated[
    list[str] | None,
    option("--withhold", "STATION", "Also validate by withholding these together. May be repeated."),
]
Workers = Annotated[int | None, option("--workers", "N", "How many freeway-days to work on at once.")]
Inbox = Annotated[Path | None, option("--inbox", "DIR", "The folder where files arrive.")]
PREFECT = flag("--prefect", "Run as a Prefect flow. This is the default where PREFECT_API_URL is set.")
FORCE = flag("--force", "Compute also what is current.")
LANES = flag("--lanes", "Also store a grid for each lane, in lane_grid.")


def uses_prefect(asked: bool) -> bool:
    return asked or bool(os.environ.get("PREFECT_API_URL"))


def _report_problems(outcome: Outcome) -> None:
    for note in outcome.notes:
        messages.print(f"Note: {note}")
    for problem in outcome.problems:
        messages.print(f"Error: {problem}")


def _perform(job: Job, prefect: bool, dask: str | None = None) -> None:
    job.settings.store_path()
    if dask or uses_prefect(prefect):
        from flows.launching import launch

        outcome = launch(job, dask)
    else:
        outcome = jobs.execute(job, Runner(job.settings))
    _report_problems(outcome)
    if outcome.days or not outcome.problems or outcome.report:
        print(outcome.summary())
    if outcome.problems:
        raise typer.Exit(1)


def _validation(schemes: list[str] | None, withhold: list[str] | None) -> dict[str, Any]:
    names = [name.strip() for listed in withhold or [] for name in listed.split(",")]
    return {"schemes": (schemes or []) + ["named"] * bool(names) or None, "withhold": names or None}


def run(
    paths: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files of records, or folders of them.")],
    stations: Stations = None,
    timezone: Timezone = None,
    format: Format = None,
    store: Store = None,
    freeway: Freeway = None,
    direction: Direction = None,
    day: Day = None,
    first: First = None,
    last: Last = None,
    method: Method = None,
    lanes: bool = LANES,
    scheme: Schemes = None,
    withhold: Withhold = None,
    no_health: bool = flag("--no-health", "Use every lane, whatever its verdict."),
    workers: Workers = None,
    force: bool = FORCE,
    prefect: bool = PREFECT,
    config: Config = None,
) -> None:
    """Turn detector records into stored fields, scores and a report."""
    loaded = settings.load(
        config, store=store, stations=stations or None, timezone=timezone, format=format, method=method,
        lanes=lanes or None, workers=workers, validation=_validation(scheme, withhold),
        health={"enabled": False if no_health else None},
    )  # fmt: skip
    chosen = selection(freeway, direction, day, first, last)
    _perform(Job("run", loaded, [path.resolve() for path in paths], chosen, force=force), prefect)


def demo(
    store: Annotated[Path, option("--store", "DIR", "The store's folder. Default: demo-store.")] = Path("demo-store"),
    prefect: bool = PREFECT,
) -> None:
    """Run the pipeline on three days of simulated records."""
    from ..demo import TIMEZONE, write_days
    from ..store.layout import Layout

    layout = Layout.created(store.resolve())
    messages.print("Simulating three days of traffic past a bottleneck.")
    records, stations = write_days(layout.root / "simulated")
    _perform(
        Job("run", settings.Settings(store=layout.root, stations=[stations], timezone=TIMEZONE), records),
        prefect,
    )


def init(
    folder: Annotated[Path, typer.Argument(help="Where to put the settings and the inbox.")] = Path(),
    timezone: Timezone = None,
) -> None:
    """Write a commented freeway-asm.toml and prefect.yaml, and make an inbox."""
    path, text = folder / settings.FILE_NAME, resource("template.toml")
    if path.exists():
        raise UsageError(f"{path} exists already. Edit it, or move it away first.")
    if timezone:
        settings.load(Path(os.devnull), timezone=timezone)
        text = text.replace('# timezone = "Europe/Amsterdam"', f'timezone = "{timezone}"', 1)
    (folder / "inbox").mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    if not (folder / "prefect.yaml").exists():
        (folder / "prefect.yaml").write_text(resource("prefect.yaml"), encoding="utf-8")
    print(f"Wrote {path}. Check its time zone, put stations.csv beside it and records in {folder / 'inbox'}.")


def nightly(
    day: Annotated[
        datetime | None,
        typer.Option("--day", formats=["%Y-%m-%d"], help="The day that is due. Default: yesterday."),
    ] = None,
    store: Store = None,
    inbox: Inbox = None,
    prefect: bool = PREFECT,
    config: Config = None,
) -> None:
    """Do the night's work once: read the inbox, update the days that it affects, write the report."""
    loaded = settings.load(config, store=store, inbox=inbox)
    _perform(Job("nightly", loaded, due=day.date() if day else datetime.now(UTC)), prefect)


def backfill(
    first: First = None,
    last: Last = None,
    day: Day = None,
    freeway: Freeway = None,
    direction: Direction = None,
    store: Store = None,
    inbox: Inbox = None,
    stations: Stations = None,
    timezone: Timezone = None,
    method: Method = None,
    lanes: bool = LANES,
    scheme: Schemes = None,
    withhold: Withhold = None,
    workers: Workers = None,
    dry_run: bool = flag("--dry-run", "List what would be computed, and change nothing."),
    force: bool = FORCE,
    dask: Annotated[str | None, option("--dask", "ADDRESS", "Run on the Dask cluster with this scheduler.")] = None,
    prefect: bool = PREFECT,
    config: Config = None,
) -> None:
    """Bring a range of days up to date. Run it again to resume."""
    loaded = settings.load(
        config, store=store, inbox=inbox, stations=stations or None, timezone=timezone, method=method,
        lanes=lanes or None, workers=workers, validation=_validation(scheme, withhold),
    )  # fmt: skip
    job = Job("backfill", loaded, selection=selection(freeway, direction, day, first, last), force=force)
    if not dry_run:
        _perform(job, prefect, dask)
        return
    days, outcome = jobs.preview(job, Runner(loaded))
    _report_problems(outcome)
    print_rows(["freeway", "direction", "day", "reason"], iter([(*key, why) for key, why in days]))


def forget(
    names: Annotated[list[str], typer.Argument(metavar="FILE...", help="Each as source_file shows it, or its path.")],
    store: Store = None,
    config: Config = None,
) -> None:
    """Withdraw all that a file delivered. Deleting the file does not do that."""
    layout, loaded = opened(config, store)
    folder = layout.root / "deliveries"
    with layout.locked(lambda: messages.print(WAITING)):
        ledger, chosen = deliveries.load(folder), set()
        for name in names:
            exact = {name, deliveries.identity(Path(name).resolve(), loaded)} & set(ledger)
            found = exact or {identity for identity, record in ledger.items() if record["name"] == name}
            if len(found) != 1:
                problem = f"It could be {' or '.join(sorted(found))}" if found else "No such file was delivered"
                raise UsageError(f"{name}: {problem}. Give its path.")
            chosen |= found
        for identity in sorted(chosen):
            deliveries.record_path(folder, identity).unlink()
            print(f"{identity} is withdrawn.")
    print("Take it out of the inbox if it is there. `freeway-asm backfill` then brings its days up to date.")


def serve(
    port: Annotated[int, typer.Option(min=1, max=65535, help="The server's port on 127.0.0.1.")] = 4200,
    config: Config = None,
) -> None:
    """Start a local Prefect server, and run the nightly schedule on it."""
    from flows.serving import serve as start

    start((config or Path(settings.FILE_NAME)).resolve(), port)


COMMANDS = [demo, run, init, nightly, backfill, forget, serve]
