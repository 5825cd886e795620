"""A local Prefect server and the schedule, in one process tree."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import prefect
from prefect.deployments.runner import EntrypointType
from prefect.schedules import Cron, Schedule
from prefect.settings import PREFECT_API_URL, temporary_settings

from freeway_asm import settings as settings_file
from freeway_asm.errors import DataError, UsageError
from freeway_asm.pipeline.running import messages
from freeway_asm.settings import Settings

from .backfill import backfill
from .calibrate import calibrate
from .nightly import nightly
from .quality_report import quality_report

_START_S = 180


@contextmanager
def local_server(port: int) -> Iterator[str]:
    """Yields the address of its API."""
    with socket.socket() as probe:
        if probe.connect_ex(("127.0.0.1", port)) == 0:
            raise UsageError(f"Port {port} is in use. Stop what listens there, or choose another with --port.")
    url = f"http://127.0.0.1:{port}/api"
    command = [sys.executable, "-m", "prefect", "server", "start", "--host", "127.0.0.1", "--port", str(port)]
    server = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | {"PREFECT_API_URL": url})
    try:
        deadline = time.monotonic() + _START_S
        while server.poll() is None and time.monotonic() < deadline:
            with suppress(httpx.HTTPError):
                httpx.get(f"{url}/health", trust_env=False).raise_for_status()
                break
            time.sleep(0.3)
        else:
            raise DataError("The Prefect server did not start. See its messages above.")
        yield url
    finally:
        server.terminate()
        try:
            server.wait(20)
        except subprocess.TimeoutExpired:
            server.kill()


def _schedule(config: Path, settings: Settings, key: str) -> Schedule | None:
    cron = getattr(settings, key)
    try:
        return None if cron is None else Cron(cron, timezone=settings.timezone or "UTC")
    except ValueError:
        raise UsageError(f'{config}: {key} is "{cron}". Write cron, such as "0 3 * * *".') from None


def serve(config: Path, port: int) -> None:
    settings = settings_file.load(config)
    settings.store_path()
    schedules = {
        nightly.name: _schedule(config, settings, "schedule"),
        calibrate.name: _schedule(config, settings, "calibration_schedule"),
    }
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), local_server(port) as url, temporary_settings({PREFECT_API_URL: url}):
        os.environ["PREFECT_API_URL"] = url
        deployments = [
            flow.to_deployment(
                flow.name,
                schedule=schedules.get(flow.name),
                parameters={"config": str(config)},
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
            for flow in (nightly, backfill, calibrate, quality_report)
        ]
        messages.print(
            f'The night runs at "{settings.schedule}". Watch it at {url.removesuffix("/api")}. Ctrl-C stops it.'
        )
        prefect.serve(*deployments, pause_on_shutdown=False, print_starting_message=False)  # type: ignore[arg-type]
