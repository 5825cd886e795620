"""Bringing a range of days up to date."""

from datetime import date
from typing import Any

import freeway_asm  # noqa: F401  (switches telemetry off before Prefect is imported)

# isort: split
from prefect import State, flow

from freeway_asm.pipeline.jobs import Job
from freeway_asm.road import Selection

from .flow_runs import execute, load


@flow(name="backfill", flow_run_name="backfill", persist_result=False)
def backfill(
    first: date | None = None,
    last: date | None = None,
    freeway: str | None = None,
    direction: str | None = None,
    force: bool = False,
    config: str | None = None,
    settings: dict[str, Any] | None = None,
) -> State:
    """Compute each freeway-day from `first` to `last` that is missing or stale."""
    selection = Selection(freeway, direction, first, last)
    return execute(lambda: Job("backfill", load(config, settings), selection=selection, force=force))
