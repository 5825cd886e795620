"""The night's work."""

from datetime import date
from typing import Any

from prefect import State, flow
from prefect.runtime import flow_run

from freeway_asm.pipeline.intake import Job

from .tasks import execute, load


@flow(name="nightly", persist_result=False)
def nightly(config: str | None = None, day: date | None = None, settings: dict[str, Any] | None = None) -> State:
    """Read the inbox, update the freeway-days that it affects, and write the report.

    The day that is due is the one before the scheduled time, however late the run starts.
    """
    return execute(lambda: Job("nightly", load(config, settings), due=day or flow_run.scheduled_start_time))
