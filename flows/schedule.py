"""The deployments of `serve`, and the process that starts their runs: `python -m` this with the settings' path."""

import sys
from pathlib import Path
from uuid import UUID

import prefect
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.deployments.runner import EntrypointType, RunnerDeployment
from prefect.schedules import Cron, Schedule
from prefect.states import Crashed

from freeway_asm import settings as settings_file
from freeway_asm.errors import UsageError
from freeway_asm.settings import Settings

_UNDER_WAY = ["PENDING", "RUNNING", "CANCELLING"]


def _schedule(config: Path, settings: Settings, key: str) -> Schedule | None:
    cron = getattr(settings, key)
    try:
        return None if cron is None else Cron(cron, timezone=settings.timezone or "UTC")
    except ValueError:
        raise UsageError(f'{config}: {key} is "{cron}". Write cron, such as "0 3 * * *".') from None


def schedules(config: Path, settings: Settings) -> dict[str, Schedule | None]:
    """By the name of the flow."""
    return {
        "nightly": _schedule(config, settings, "schedule"),
        "calibrate": _schedule(config, settings, "calibration_schedule"),
    }


def _deployments(config: Path) -> list[RunnerDeployment]:
    from .backfill import backfill
    from .calibrate import calibrate
    from .nightly import nightly
    from .quality_report import quality_report

    settings = settings_file.load(config)
    scheduled = schedules(config, settings)
    return [
        flow.to_deployment(  # type: ignore[misc]
            flow.name,
            schedule=scheduled.get(flow.name),
            parameters={"config": str(config)},
            tags=[settings.name or config.parent.name],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        for flow in (nightly, backfill, calibrate, quality_report)
    ]


def _close_interrupted_runs(deployments: list[UUID]) -> None:
    """They ended with an earlier `serve`, and would show as running for ever."""
    with get_client(sync_client=True) as client:
        for run in client.read_flow_runs(
            deployment_filter=DeploymentFilter.model_validate({"id": {"any_": deployments}}),
            flow_run_filter=FlowRunFilter.model_validate({"state": {"type": {"any_": _UNDER_WAY}}}),
        ):
            client.set_flow_run_state(run.id, Crashed(message="serve ended during this run."), force=True)


def _run(config: Path) -> None:
    deployments = _deployments(config)
    _close_interrupted_runs([deployment.apply() for deployment in deployments])  # type: ignore[misc]
    prefect.serve(*deployments, pause_on_shutdown=False, print_starting_message=False)


if __name__ == "__main__":
    _run(Path(sys.argv[1]))
