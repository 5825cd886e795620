"""What all flows do around their work."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

from prefect import State, get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.states import Completed, Failed

from freeway_asm import settings as settings_file
from freeway_asm.budget import BUDGET
from freeway_asm.errors import DataError, UserError
from freeway_asm.pipeline import executing, summary
from freeway_asm.pipeline.jobs import Job
from freeway_asm.pipeline.outcome import Outcome
from freeway_asm.settings import Settings

from .run_artifacts import show_days
from .stage_tasks import TaskRunner

_MOST_MESSAGES = 200


class RunFailed(DataError):
    """The run went through, but a file or a freeway-day failed."""

    outcome: Outcome


def _is_unexplained(record: logging.LogRecord) -> bool:
    """Prefect logs a scheduled run's failure once more, with a traceback. A user's error has been said in words."""
    return not (record.exc_info and isinstance(record.exc_info[1], UserError))


for _logger in ("prefect.engine", "prefect.flow_runs"):
    logging.getLogger(_logger).addFilter(_is_unexplained)


def load(config: str | None, settings: dict[str, Any] | None) -> Settings:
    """A flow's settings: those given whole, as the command line does, or else from the file."""
    loaded = Settings.model_validate(settings) if settings else settings_file.load(Path(config) if config else None)
    BUDGET.memory_gb = loaded.memory_gb
    return loaded


def final_state(work: Callable[[], State]) -> State:
    """A user's mistake fails the flow with its message, and without a traceback."""
    try:
        return work()
    except UserError as error:
        return Failed(message=str(error), data=error)


def perform(job: Job) -> Outcome:
    return executing.execute(job, TaskRunner(job.settings))


def state_of(job: Job, outcome: Outcome) -> State:
    """Shows the outcome in Prefect's UI. Raises if it has problems."""
    logger = get_run_logger()
    for note in outcome.notes[:_MOST_MESSAGES]:
        logger.warning(note)
    for problem in outcome.problems[:_MOST_MESSAGES]:
        logger.error(problem)
    create_markdown_artifact(summary.as_markdown(outcome), key=f"{job.command}-summary")
    show_days(job.settings, outcome.computed)
    if not outcome.problems:
        return Completed(data=outcome)
    failure = RunFailed("\n".join(outcome.problems[:20]))
    failure.outcome = outcome
    raise failure


def execute(make_job: Callable[[], Job]) -> State:
    def work() -> State:
        job = make_job()
        return state_of(job, perform(job))

    return final_state(work)
