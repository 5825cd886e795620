"""Time a backfill on threads, and on one and two Dask workers of this machine: python benchmarks/cluster.py

Each setup first computes one day, so that its workers have their imports behind them.
"""

import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from pathlib import Path

import psutil
from distributed import Client
from network import FIRST, deliver, project, timed

import freeway_asm  # noqa: F401  (switches off the telemetry of the servers below)

DAYS, STATIONS = 12, 100
LOOPBACK = "--host", "127.0.0.1"
NO_DASHBOARD = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def running(folder, module, *arguments):
    command = [sys.executable, "-m", module, *map(str, arguments)]
    process = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        yield process
    finally:
        for each in (*process.children(recursive=True), process):
            each.kill()


def wait_for(port):
    for _ in range(240):
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.5)
    sys.exit(f"Nothing listens on port {port}.")


def peak_mb(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def backfill(warm_up, folder, name, *flags):
    command = "-m", "freeway_asm", "backfill", "--store", name, *flags
    timed(warm_up, *command)
    seconds, peak = timed(folder, *command)
    print(f"{name}: {seconds:.1f} s, {seconds / DAYS:.2f} s a day; the command peaks at {peak:.0f} MB", flush=True)


def on_dask(warm_up, folder, count):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    worker = "distributed.cli.dask_worker", address, "--nthreads", 1, "--no-nanny", *LOOPBACK, *NO_DASHBOARD
    with ExitStack() as stack:
        stack.enter_context(running(folder, "distributed.cli.dask_scheduler", "--port", port, *LOOPBACK, *NO_DASHBOARD))
        workers = [stack.enter_context(running(folder, *worker)) for _ in range(count)]
        with Client(address, timeout=120) as client:
            client.wait_for_workers(count, timeout=120)
        backfill(warm_up, folder, f"dask-{count}", "--dask", address)
        print(f"  its workers peak at {max(map(peak_mb, workers)):.0f} MB")


def main(root):
    warm_up, folder = project(root / "warm", 2, 5), project(root / "days", 1, STATIONS)
    deliver(warm_up, FIRST, 2, 5)
    for number in range(DAYS):
        deliver(folder, FIRST + timedelta(number), 1, STATIONS)
    print(f"A backfill of {DAYS} days of {STATIONS} stations")
    backfill(warm_up, folder, "threads")
    port = free_port()
    os.environ |= {"PREFECT_HOME": str(root / "prefect"), "PREFECT_API_URL": f"http://127.0.0.1:{port}/api"}
    with running(root, "prefect", "server", "start", "--no-ui", "--port", port, *LOOPBACK):
        wait_for(port)
        for count in (1, 2):
            on_dask(warm_up, folder, count)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
