"""What a run is asked to do, and what it has at hand while it does it."""

from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Literal

from ..road import FreewayDay, Selection
from ..settings import Settings
from ..store.writer import Draft
from .outcome import Outcome
from .running import Runner


@dataclass(frozen=True)
class Job:
    """`run` reads `paths`. `nightly` and `backfill` read the inbox.

    `forget` and `verify` make `days` again, each with the settings and the calibration that it had.
    """

    command: Literal["run", "nightly", "backfill", "forget", "verify"]
    settings: Settings
    paths: list[Path] = field(default_factory=list)
    selection: Selection = field(default_factory=Selection)
    due: date | datetime | None = None  # the day that must have arrived, or an instant in the day after it
    force: bool = False
    days: frozenset[FreewayDay] = frozenset()
    lost_parts: frozenset[int] = frozenset()  # whose records are to be read again from `paths`

    @property
    def is_upkeep(self) -> bool:
        return self.command in ("forget", "verify")


@dataclass(frozen=True)
class Run:
    job: Job
    store: Draft
    runner: Runner
    outcome: Outcome
