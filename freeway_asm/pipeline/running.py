"""Running the pipeline's steps over their orders. flows/ does the same with Prefect tasks."""

import errno
import importlib
import os
import time
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextvars import copy_context
from typing import Any, TypeVar

import duckdb
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from ..errors import UserError
from ..settings import Settings

Order = TypeVar("Order")

RETRY_DELAYS_S = (0.5, 3.0)
WAITING = "Another run is writing to this store. Waiting for it to end."
STEPS = {"ingest": "Reading files", "prepare": "Checking records", "reconstruct": "Smoothing and scoring"}

messages = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def workers(settings: Settings) -> int:
    return settings.workers or min(os.cpu_count() or 1, 4)


def perform(step: str, order: object) -> Any:
    """Each step is the function of that name in the module of that name, imported when first needed."""
    return getattr(
        importlib.import_module("freeway_asm.ingest.reading" if step == "ingest" else f"{__package__}.{step}"), step
    )(order)


def is_passing(error: BaseException) -> bool:
    """Whether trying again may help, as with a network drive that dropped out."""
    return isinstance(error, OSError | MemoryError | duckdb.OperationalError | duckdb.FatalException)


def describe(error: BaseException) -> str:
    if isinstance(error, UserError):
        return str(error)
    if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT) or "No space left" in str(error):
        return "the disk is full. Free some space, and run again."
    if os.environ.get("FREEWAY_ASM_TRACEBACK"):
        traceback.print_exception(error)
    text = f"{type(error).__name__}: {error}".splitlines()[0]
    return f"{text}. Mend that, and run again." if is_passing(error) else text


class Runner:
    """Runs steps on threads of this process, with a progress bar."""

    def __init__(self, settings: Settings) -> None:
        self.workers = workers(settings)

    def say(self, message: str) -> None:
        messages.print(message)

    def __call__(self, step: str, orders: Sequence[Order]) -> Iterator[tuple[Order, Any]]:
        """Each order with its result, or with the exception that ended it, as they finish."""
        if not orders:
            return
        columns = "{task.description:<22}", BarColumn(30), MofNCompleteColumn(), TimeElapsedColumn()
        with Progress(*columns, console=messages, redirect_stdout=False) as progress:
            yield from progress.track(self._results(step, orders), len(orders), description=STEPS[step])

    def attempt(self, step: str, order: object) -> Any:
        for delay in RETRY_DELAYS_S:
            try:
                return perform(step, order)
            except Exception as error:
                if not is_passing(error):
                    raise
                time.sleep(delay)
        return perform(step, order)

    def _results(self, step: str, orders: Sequence[Order]) -> Iterator[tuple[Order, Any]]:
        importlib.import_module(
            "freeway_asm.ingest.reading" if step == "ingest" else f"{__package__}.{step}"
        )  # once, not in a race between threads
        pool = ThreadPoolExecutor(self.workers)
        try:
            futures = {pool.submit(copy_context().run, self.attempt, step, order): order for order in orders}
            for future in as_completed(futures):
                yield futures.pop(future), future.exception() or future.result()
        finally:
            pool.shutdown(cancel_futures=True)
