"""Running the command line's jobs as flows."""

from datetime import datetime
from pathlib import Path
from typing import Any

import httpx
from prefect import Flow, State, flow
from prefect.client.orchestration import get_client

from freeway_asm.errors import DataError, UsageError
from freeway_asm.pipeline.jobs import Job
from freeway_asm.pipeline.outcome import Outcome
from freeway_asm.road import Selection
from freeway_asm.settings import Settings

from .backfill import backfill
from .flow_runs import RunFailed, execute, load
from .nightly import nightly
from .quality_report import quality_report


@flow(name="run", flow_run_name="run", persist_result=False)
def _run(paths: list[Path], selection: Selection, force: bool, settings: dict[str, Any]) -> State:
    return execute(lambda: Job("run", load(None, settings), paths, selection, force=force))


def _on_cluster(chosen: Flow, address: str) -> Flow:
    try:
        from distributed import Client
        from prefect_dask import DaskTaskRunner
    except ImportError:
        raise UsageError('--dask needs the extra of that name. Install it: pip install ".[dask]"') from None
    try:
        Client(address, timeout=10).close()
    except (OSError, ValueError):
        raise UsageError(f"No Dask scheduler answers at {address}. Start one, or correct --dask.") from None
    return chosen.with_options(task_runner=DaskTaskRunner(address=address))


def _call(chosen: Flow, settings: Settings, **parameters: Any) -> Any:
    """A flow's result. Raises what made it fail."""
    with get_client(sync_client=True) as client:
        try:
            client.hello()
        except httpx.HTTPError:
            raise DataError(
                f"No Prefect server answers at {client.api_url}. Start it, or unset PREFECT_API_URL."
            ) from None
    return chosen(settings=settings.model_dump(mode="json", exclude_unset=True), **parameters)


def launch(job: Job, dask: str | None = None) -> Outcome:
    chosen: Flow
    parameters: dict[str, Any]
    if job.command == "run":
        chosen, parameters = _run, {"paths": job.paths, "selection": job.selection, "force": job.force}
    elif job.command == "nightly":
        chosen, parameters = nightly, {"day": None if isinstance(job.due, datetime) else job.due}
    else:
        chosen, parameters = backfill, vars(job.selection) | {"force": job.force}
    try:
        result = _call(_on_cluster(chosen, dask) if dask else chosen, job.settings, **parameters)
    except RunFailed as failure:
        return failure.outcome
    return result


def launch_report(settings: Settings, selection: Selection, out: Path) -> Path:
    return _call(quality_report, settings, out=str(out), **vars(selection))
