"""The night's work."""

from datetime import date
from pathlib import Path
from typing import Any

import freeway_asm  # noqa: F401  (switches telemetry off before Prefect is imported)

# isort: split
from prefect import Flow, State, flow, get_run_logger
from prefect.client.schemas.objects import FlowRun
from prefect.logging.loggers import flow_run_logger
from prefect.runtime import flow_run

from freeway_asm.pipeline import alerts
from freeway_asm.pipeline.jobs import Job

from .flow_runs import final_state, load, perform, state_of


def _night(config: str | None, due: date | None) -> alerts.Night:
    return alerts.Night(Path(config) if config else None, due)


def _on_crash(flow: Flow, flow_run: FlowRun, state: State) -> None:
    """Prefect calls this also for a run whose process was killed, as when memory ran out."""
    night = _night(flow_run.parameters.get("config"), flow_run.expected_start_time)
    alerts.tell_of_crash(night, state.message or "no cause is known.", flow_run_logger(flow_run, flow).warning)


@flow(name="nightly", flow_run_name="nightly", persist_result=False, on_crashed=[_on_crash])
def nightly(config: str | None = None, day: date | None = None, settings: dict[str, Any] | None = None) -> State:
    """Read the inbox, update the freeway-days that it affects, write the report, and send an alert if need be.

    The day that is due is the one before the scheduled time, however late the run starts.
    """

    def work() -> State:
        night = _night(config, day or flow_run.scheduled_start_time)
        with alerts.watching(night, get_run_logger().warning):
            job = Job("nightly", load(config, settings), due=night.due)
            night.store = job.settings.store
            night.outcome = perform(job)
        return state_of(job, night.outcome)

    return final_state(work)
