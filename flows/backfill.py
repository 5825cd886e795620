"""Bringing a range of days up to date."""

from datetime import date
from typing import Any

from prefect import State, flow

from freeway_asm.pipeline.intake import Job
from freeway_asm.pipeline.planning import Selection

from .tasks import execute, load


@flow(name="backfill", persist_result=False)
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
