"""Child processes that cannot outlive their parent, even if it is killed.

The parent holds a pipe to the child, and writes nothing. The system closes it however the parent ends.
"""

import os
import runpy
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

_STOP_S = 20


def _kill_with_descendants(leader: int) -> None:
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True)
    else:
        with suppress(ProcessLookupError, PermissionError):  # either means that none is left
            os.killpg(leader, signal.SIGKILL)


@contextmanager
def tethered(
    module: str, *arguments: str, env: Mapping[str, str], stderr: int | None = None
) -> Iterator[subprocess.Popen[bytes]]:
    """Runs `python -m module`. It is asked to stop when the block ends, or killed at once if that is by an error."""
    command = [sys.executable, "-m", "freeway_asm.flows.tethered", module, *arguments]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=stderr, env=env, start_new_session=True
    ) as child:
        try:
            yield child
            child.terminate()
            with suppress(subprocess.TimeoutExpired):
                child.wait(_STOP_S)
        finally:
            _kill_with_descendants(child.pid)


def _end_with_parent(pipe: int) -> None:
    os.read(pipe, 1)
    _kill_with_descendants(os.getpid())


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, args=[os.dup(0)], daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
