"""The pipeline's steps as Prefect tasks, and what all flows do around them."""

import base64
from collections.abc import Callable
from pathlib import Path
from typing import Any

from prefect import State, task
from prefect.artifacts import create_image_artifact, create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.states import Completed, Failed
from prefect.task_runners import ThreadPoolTaskRunner

from freeway_asm import settings as settings_file
from freeway_asm.errors import DataError, UserError
from freeway_asm.pipeline import jobs, running
from freeway_asm.pipeline.intake import Job
from freeway_asm.pipeline.outcome import Outcome, escaped
from freeway_asm.settings import Settings
from freeway_asm.store.layout import Json, Key, Layout

_MOST_PICTURES = 10
_CLUSTER_ORDERS = 64  # under way at once on a cluster, unless `workers` is set


class RunFailed(DataError):
    """The run went through, but a file or a freeway-day failed."""

    outcome: Outcome


class _Sealed:
    """Prefect and Dask take dataclasses and tuples apart to look for futures. They leave this alone."""

    def __init__(self, content: object) -> None:
        self.content = content


def _worth_retrying(_task: object, _run: object, state: State) -> bool:
    return running.is_passing(state.data) if isinstance(state.data, BaseException) else True


@task(
    name="step",
    task_run_name="{step} {label}",
    retries=len(running.RETRY_DELAYS_S),
    retry_delay_seconds=list(running.RETRY_DELAYS_S),
    retry_condition_fn=_worth_retrying,
    cache_policy=NO_CACHE,
    persist_result=False,
)
def run_step(step: str, label: str, order: _Sealed) -> Any:
    return running.perform(step, order.content)


class TaskRunner(running.Runner):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        context = FlowRunContext.get()
        if context and not isinstance(context.task_runner, ThreadPoolTaskRunner):
            self.workers = settings.workers or _CLUSTER_ORDERS

    def attempt(self, step: str, order: object) -> Any:
        return run_step.submit(step, str(order), _Sealed(order)).result()


def load(config: str | None, settings: dict[str, Any] | None) -> Settings:
    """A flow's settings: those given whole, as the command line does, or else from the file."""
    return Settings.model_validate(settings) if settings else settings_file.load(Path(config) if config else None)


def show_pictures(settings: Settings, manifests: dict[Key, Json]) -> None:
    """The speed fields of the newest days."""
    newest = sorted((key for key, manifest in manifests.items() if manifest.get("result")), key=lambda key: key.day)
    for key in newest[-_MOST_PICTURES:]:
        from freeway_asm.report.plotting import thumbnail

        picture = thumbnail(Layout(settings.store_path()), manifests[key], settings.report.units)
        create_image_artifact(
            f"data:image/png;base64,{base64.b64encode(picture).decode()}",
            key="speed-field",
            description=escaped(str(key)),
        )


def final_state(work: Callable[[], State]) -> State:
    """A user's mistake fails the flow with its message, and without a traceback."""
    try:
        return work()
    except UserError as error:
        return Failed(message=str(error), data=error)


def execute(make_job: Callable[[], Job]) -> State:
    def work() -> State:
        job = make_job()
        outcome = jobs.execute(job, TaskRunner(job.settings))
        create_markdown_artifact(outcome.summary(markdown=True), key=f"{job.command}-summary")
        show_pictures(job.settings, {key: outcome.days[key] for key in outcome.computed})
        if not outcome.problems:
            return Completed(data=outcome)
        failure = RunFailed("\n".join(outcome.problems[:20]))
        failure.outcome = outcome
        raise failure

    return final_state(work)
