"""A Prefect task for each stage, named for it and its file or freeway-day, with edges to the stages that feed it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import Any, Generic
from uuid import UUID

from prefect import State, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.client.orchestration import get_client
from prefect.client.schemas.objects import StateDetails
from prefect.context import FlowRunContext, TaskRunContext
from prefect.states import Completed, Failed
from prefect.task_runners import ThreadPoolTaskRunner

from freeway_asm.budget import BUDGET
from freeway_asm.errors import describe
from freeway_asm.pipeline import memory
from freeway_asm.pipeline.reporting import ReportWork
from freeway_asm.pipeline.running import AnyWork, Arguments, Chain, Finished, Logged, Runner, Stage, StageValue, Value
from freeway_asm.road import span_in_words
from freeway_asm.settings import Settings

from .cluster import Cluster, Threads, take_share_of_machine

_WORKERS_OF_OTHER_RUNNERS = 64  # for a task runner that cannot be asked its size, unless `workers` is set


class _Sealed(Generic[Value]):
    """Prefect and Dask take dataclasses and tuples apart to look for futures. They leave this alone."""

    def __init__(self, content: Value) -> None:
        self.content = content


@dataclass
class _Call:
    """Holds a stage's value, so that it passes to the next stage in memory and not through Prefect."""

    function: Callable[[], Logged]
    value: Any = None
    error: Exception | None = None
    task_run_id: UUID | None = None


def _run_stage(subject: str, sealed: _Sealed[_Call]) -> State | None:
    call, context = sealed.content, TaskRunContext.get()
    call.task_run_id = context.task_run.id if context else None
    memory.release_freed()
    try:
        call.value = call.function()
    except Exception as error:  # the runner decides what follows, and says it without a traceback
        call.error = error
        get_run_logger().error("%s: %s", subject, describe(error))
        return Failed(message=describe(error))
    get_run_logger().info("%s: %s", subject, call.value.log_line())
    return None


_TASKS: dict[Stage, Any] = {
    stage: task(name=str(stage), task_run_name=f"{stage} {{subject}}", cache_policy=NO_CACHE, persist_result=False)(
        _run_stage
    )
    for stage in Stage
}


@dataclass
class TaskChain(Chain):
    subject: str
    upstream: list[UUID] = field(default_factory=list)  # the task runs that feed the next stage

    def __call__(
        self, stage: Stage, function: Callable[Arguments, StageValue], *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> StageValue:
        call = _Call(partial(function, *args, **kwargs))
        edges: list[State] = [
            Completed(data=number, state_details=StateDetails(task_run_id=number)) for number in self.upstream
        ]
        _TASKS[stage](self.subject, _Sealed(call), wait_for=edges, return_state=True)
        if call.error:
            raise call.error
        assert call.task_run_id is not None
        self.upstream = [call.task_run_id]
        return call.value


@dataclass(frozen=True)
class _Errand:
    """What is sent to a worker."""

    function: Callable[[Any, Chain], Any]
    work: Any
    chain: TaskChain
    memory_gb: float | None
    threads: Threads | None  # if the cluster is Dask's

    def perform(self) -> Any:
        """Not in the task's own function: that is sent with copies of its globals, so it would set a copy of BUDGET."""
        BUDGET.memory_gb = self.memory_gb
        if self.threads is not None:
            take_share_of_machine(self.threads)
        with BUDGET.spilling_into(self.work.workspace.folder):
            return self.function(self.work, self.chain)


@task(name="worker", task_run_name="{subject} on a worker", cache_policy=NO_CACHE, persist_result=False)
def _on_cluster(subject: str, sealed: _Sealed[_Errand]) -> _Sealed[tuple[Any, TaskChain]]:
    """The stages' tasks are nested in this one, which keeps them together on one machine."""
    errand = sealed.content
    try:
        return _Sealed((errand.perform(), errand.chain))
    except Exception as error:
        return _Sealed((error, errand.chain))


class TaskRunner(Runner):
    """For use within a flow."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        context = FlowRunContext.get()
        assert context is not None and context.flow is not None and context.flow_run is not None
        self._flow_name, self._flow_run_id = context.flow.name, context.flow_run.id
        self._has_cluster = not isinstance(context.task_runner, ThreadPoolTaskRunner)
        self._last_task_runs: dict[str, list[UUID]] = {}  # by subject
        self._ended_now: dict[str, list[UUID]] = {}
        client = getattr(context.task_runner, "client", None)
        self._dask = Cluster(client) if client and hasattr(client, "nthreads") else None
        if self._dask and not self._dask.size():
            self.say("The Dask cluster has no workers yet. The work waits for one.")

    @property
    def workers(self) -> int:
        if self._dask:
            return max(self._dask.size(), 1)
        return self.settings.workers or (_WORKERS_OF_OTHER_RUNNERS if self._has_cluster else super().workers)

    def most_under_way(self) -> int:
        """Each of Dask's threads has its next work waiting, which also tells an adaptive cluster to grow."""
        return 2 * self.workers if self._dask else self.workers

    def say(self, message: str) -> None:
        get_run_logger().warning(message)

    def show_progress(self, activity: str, done: int, total: int) -> None:
        if done:
            get_run_logger().info("%s: %d of %d", activity, done, total)

    def announce_days(self, first: date, last: date) -> None:
        with get_client(sync_client=True) as client:
            client.update_flow_run(self._flow_run_id, name=f"{self._flow_name} {span_in_words(first, last)}")

    def perform(self, function: Callable[[AnyWork, Chain], Value], work: AnyWork) -> Value:
        upstream = dict.fromkeys(run for subject in work.fed_by for run in self._last_task_runs.get(subject, []))
        chain = TaskChain(work.subject, list(upstream))
        if self._has_cluster and not isinstance(work, ReportWork):
            errand = _Errand(function, work, chain, self.settings.memory_gb, self._dask.threads if self._dask else None)
            value, chain = _on_cluster.submit(work.subject, _Sealed(errand)).result().content
            if isinstance(value, Exception):
                raise value
        else:
            value = function(work, chain)
        self._ended_now |= dict.fromkeys(work.stands_for, chain.upstream)
        return value

    def map(self, function: Callable[[AnyWork, Chain], Value], works: Sequence[AnyWork]) -> Finished[AnyWork, Value]:
        """Work that is done side by side does not feed each other, so its tasks count only once all has ended."""
        finished = super().map(function, works)
        self._last_task_runs |= self._ended_now
        self._ended_now.clear()
        return finished
