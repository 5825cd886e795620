"""The night's work."""

from datetime import date
from typing import Any

import freeway_asm  # noqa: F401  (switches telemetry off before Prefect is imported)

# isort: split
from prefect import State, flow
from prefect.runtime import flow_run

from freeway_asm.pipeline.jobs import Job

from .flow_runs import execute, load


@flow(name="nightly", flow_run_name="nightly", persist_result=False)
def nightly(config: str | None = None, day: date | None = None, settings: dict[str, Any] | None = None) -> State:
    """Read the inbox, update the freeway-days that it affects, and write the report.

    The day that is due is the one before the scheduled time, however late the run starts.
    """
    return execute(lambda: Job("nightly", load(config, settings), due=day or flow_run.scheduled_start_time))
