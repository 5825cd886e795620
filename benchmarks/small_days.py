"""The processor time of a small freeway-day in a backfill: python benchmarks/small_days.py

With BESIDE set to another checkout, that one takes turns with this one, on the same files.

Each turn is a process of its own. It first backfills two other days, so that the imports and the loading of kernels
are not counted. The report is timed apart, because a backfill of any length draws at most 40 days.
"""

import contextlib
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from datetime import timedelta
from pathlib import Path

from network import FIRST, deliver, project

DAYS_BY_STATIONS = {5: 24, 115: 8}
INTERVAL_S = 300
TURNS = 3


def backfill(folder):
    """Into an empty store. Returns the processor seconds of all threads: without the report, and of the report."""
    from freeway_asm import cli
    from freeway_asm.report import publishing

    write, report_s = publishing._write, []

    def timed_write(*arguments, **options):
        start_s = time.process_time()
        report = write(*arguments, **options)
        report_s.append(time.process_time() - start_s)
        return report

    shutil.rmtree(folder / "store", ignore_errors=True)
    publishing._write, sys.argv, start_s = timed_write, ["freeway-asm", "backfill"], time.process_time()
    with contextlib.chdir(folder), contextlib.redirect_stdout(sys.stderr):
        try:
            getattr(cli, "start", cli.main)()
        except SystemExit as stop:
            if stop.code:
                raise
    publishing._write = write
    return time.process_time() - start_s - report_s[0], report_s[0]


def turn(checkout, warming, folder):
    command = [sys.executable, __file__, warming, folder]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(checkout)}, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return [float(word) for word in done.stdout.split()]


def delivered(folder, stations, days):
    project(folder, 1, stations)
    for day in days:
        deliver(folder, FIRST + timedelta(day), 1, stations, INTERVAL_S)
    return folder


def compare(checkouts, root, stations, days):
    folders = delivered(root / "warming", stations, [-3, -2]), delivered(root / "timed", stations, range(days))
    turns = [[turn(checkout, *folders) for checkout in checkouts] for _ in range(TURNS)]
    print(f"{days} days of {stations} stations with 4 lanes at 5 minutes, in processor seconds a day")
    for checkout, own in zip(checkouts, zip(*turns)):
        day_s, report_s = ([seconds / days for seconds in column] for column in zip(*own))
        print(
            f"  {checkout}: {statistics.median(day_s):.3f} ({min(day_s):.3f} to {max(day_s):.3f}), "
            f"and {statistics.median(report_s):.3f} for its page of the report",
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1:]:
        print(*[backfill(Path(folder)) for folder in sys.argv[1:]][-1])
    else:
        checkouts = [Path(path).resolve() for path in (Path(__file__).parents[1], os.environ.get("BESIDE")) if path]
        for stations, days in DAYS_BY_STATIONS.items():
            with tempfile.TemporaryDirectory() as scratch:
                compare(checkouts, Path(scratch), stations, days)
