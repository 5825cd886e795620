"""Running the stages on threads of this process. flows/ does the same with a Prefect task for each."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from dataclasses import dataclass, field
from datetime import date
from enum import StrEnum
from typing import Generic, ParamSpec, Protocol, TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TimeElapsedColumn

from ..budget import BUDGET
from ..errors import PASSING_FAULTS, describe, is_out_of_memory
from ..settings import Settings
from . import memory

RETRY_DELAYS_S = (0.5, 3.0)
_LOOK_AGAIN_S = 1.0  # for workers that have joined
ROUND_S = 15  # a long run commits about this often, and then lets a night that is waiting go first

messages = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


class Stage(StrEnum):
    INGEST = "ingest"
    CONTRACTS = "contracts"
    HEALTH = "health"
    AGGREGATE = "aggregate"
    SMOOTH = "smooth"
    VALIDATE = "validate"
    STORE = "store"
    REPORT = "report"


class Task(Protocol):
    """What a runner needs to know of a piece of work, to name its tasks and link them. work.Work describes each."""

    @property
    def subject(self) -> str: ...
    @property
    def fed_by(self) -> tuple[str, ...]: ...
    @property
    def stands_for(self) -> tuple[str, ...]: ...


class Logged(Protocol):
    """What a stage returns can say in a line what was found."""

    def log_line(self) -> str: ...


Arguments = ParamSpec("Arguments")
StageValue = TypeVar("StageValue", bound=Logged)
AnyWork = TypeVar("AnyWork", bound=Task)
Value = TypeVar("Value")


class Chain:
    """Calls the stages of one file or freeway-day, one after the other."""

    def __call__(
        self, stage: Stage, function: Callable[Arguments, StageValue], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> StageValue:
        memory.release_freed()
        return function(*args, **kwargs)


@dataclass
class Finished(Generic[AnyWork, Value]):
    succeeded: list[tuple[AnyWork, Value]] = field(default_factory=list)
    failed: list[tuple[AnyWork, str]] = field(default_factory=list)  # each with its cause


class Pace:
    """How much to take on in a round, so that it lasts about ROUND_S and keeps every worker busy."""

    def __init__(self, runner: "Runner") -> None:
        self._runner, self._workers, self._started = runner, runner.workers, time.monotonic()
        self.size = 2 * self._workers

    def take(self, items: list[Value]) -> list[Value]:
        """Removes a round's worth from the front of `items`."""
        self._started = time.monotonic()
        taken, items[:] = items[: self.size], items[self.size :]
        return taken

    def round_has_ended(self) -> None:
        fitting = self.size * ROUND_S / max(time.monotonic() - self._started, 1e-3)
        for_each_worker = max(int(min(fitting, 4 * self.size)) // self._workers, 1)
        self._workers = self._runner.workers
        self.size = for_each_worker * self._workers


class Runner:
    """Does the work of a run, several files or freeway-days at a time. Within its `with` block, it shows progress."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        BUDGET.memory_gb = settings.memory_gb
        columns = "{task.description:<22}", BarColumn(30), MofNCompleteColumn(), TimeElapsedColumn()
        self._progress = Progress(*columns, console=messages, redirect_stdout=False)
        self._bars: dict[str, TaskID] = {}

    @property
    def workers(self) -> int:
        """How many files or freeway-days can be worked on at once. On a cluster, it changes during a run."""
        return self.settings.worker_count()

    def most_under_way(self) -> int:
        return self.workers

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bars:
            self._progress.stop()

    def say(self, message: str) -> None:
        messages.print(message)

    def announce_days(self, first: date, last: date) -> None:
        """The days that the run is about have become known."""

    def show_progress(self, activity: str, done: int, total: int) -> None:
        if activity not in self._bars:
            self._progress.start()
            self._bars[activity] = self._progress.add_task(activity)
        self._progress.update(self._bars[activity], completed=done, total=total)

    def perform(self, function: Callable[[AnyWork, Chain], Value], work: AnyWork) -> Value:
        return function(work, Chain())

    def _with_retries(self, function: Callable[[AnyWork, Chain], Value], work: AnyWork) -> Value:
        for delay_s in RETRY_DELAYS_S:
            try:
                return self.perform(function, work)
            except PASSING_FAULTS as fault:
                if is_out_of_memory(fault):  # waiting does not help; see map
                    raise
                self.say(f"{work.subject}: {describe(fault).removesuffix(' Mend that, and run again.')} Trying again.")
                time.sleep(delay_s)
        return self.perform(function, work)

    def _perform_all(
        self, function: Callable[[AnyWork, Chain], Value], works: Sequence[AnyWork]
    ) -> list[Future[Value]]:
        futures: list[Future[Value]] = []
        under_way: set[Future[Value]] = set()
        with ThreadPoolExecutor(len(works) or 1) as pool:  # it starts a thread only when none is free
            for work in works:
                while len(under_way) >= self.most_under_way():
                    under_way = wait(under_way, _LOOK_AGAIN_S, FIRST_COMPLETED).not_done
                futures.append(pool.submit(copy_context().run, self._with_retries, function, work))
                under_way.add(futures[-1])
        return futures

    def map(self, function: Callable[[AnyWork, Chain], Value], works: Sequence[AnyWork]) -> Finished[AnyWork, Value]:
        """Work that fails stops no other. What does not fit in its share of the memory is then done alone."""
        finished: Finished[AnyWork, Value] = Finished()
        with BUDGET.expecting(min(self.workers, len(works))):
            futures = self._perform_all(function, works)
        for work, future in zip(works, futures):
            if (error := future.exception()) and is_out_of_memory(error) and min(self.workers, len(works)) > 1:
                self.say(f"{work.subject} needs more than its share of memory_gb. Trying it alone.")
                (future,) = self._perform_all(function, [work])
            if error := future.exception():
                finished.failed.append((work, describe(error)))
            else:
                finished.succeeded.append((work, future.result()))
        return finished
