"""`serve`: starts a project's Prefect server and its schedule, and ends both as soon as either fails."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NoReturn

from filelock import Timeout

from freeway_asm import settings as settings_file
from freeway_asm.errors import DataError, UsageError
from freeway_asm.pipeline.running import messages
from freeway_asm.store.layout import Layout
from freeway_asm.store.locks import lock_on

from .local_server import Server, local_server
from .schedule import schedules
from .tethered import tethered

_LOG_LAG_S = 0.5
_ASK_EVERY_S = 5
_MOST_UNANSWERED = 12  # counted, not timed, since the machine may have been asleep


@contextmanager
def _only_serve_of(store: Path) -> Iterator[None]:
    store.mkdir(parents=True, exist_ok=True)
    try:
        held = lock_on(Layout(store).lock("serve")).acquire(timeout=0)
    except Timeout:
        raise UsageError(f"Another `freeway-asm serve` runs the nights of {store} already. Stop it first.") from None
    with held:
        yield


@contextmanager
def _log_while_alive(server: Server) -> Iterator[int]:
    """A pipe to stderr. It lags a little, so as to drop the tracebacks with which Prefect meets its server's death."""
    source, sink = os.pipe()

    def pass_on() -> None:
        with open(source, "rb", buffering=0) as pipe:
            while text := pipe.read(1 << 16):
                time.sleep(_LOG_LAG_S)
                if server.process.poll() is None:
                    with suppress(OSError):  # a log that cannot be written must not block the runs
                        os.write(sys.stderr.fileno(), text)

    thread = threading.Thread(target=pass_on, daemon=True)
    thread.start()
    try:
        yield sink
    finally:
        os.close(sink)
        thread.join(5)


def _watch(server: Server, schedule: subprocess.Popen[bytes]) -> NoReturn:
    unanswered, asked = 0, time.monotonic()
    while unanswered < _MOST_UNANSWERED:
        for name, process in (("The Prefect server", server.process), ("The schedule's process", schedule)):
            if (code := process.poll()) is not None:
                how = f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
                raise DataError(f"{name} {how}, so no night runs until you start `freeway-asm serve` again.")
        if time.monotonic() > asked + _ASK_EVERY_S:
            unanswered = 0 if server.ask("health") else unanswered + 1
            asked = time.monotonic()
        time.sleep(0.1)
    raise DataError("The Prefect server no longer answers, so no night runs until you start `freeway-asm serve` again.")


def serve(config: Path, port: int) -> None:
    settings = settings_file.load(config)
    schedules(config, settings)  # refuses what is no cron, before anything starts
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        suppress(KeyboardInterrupt),
        _only_serve_of(settings.store_path()),
        local_server(config, port) as server,
        _log_while_alive(server) as log,
        tethered(
            "freeway_asm.flows.schedule", str(config), env=os.environ | {"PREFECT_API_URL": server.url}, stderr=log
        ) as runs,
        suppress(KeyboardInterrupt),  # the first stops them in order, and a second one at once
    ):
        page = server.url.removesuffix("/api")
        messages.print(f'The night runs at "{settings.schedule}". Watch it at {page}. Ctrl-C stops it.')
        _watch(server, runs)
