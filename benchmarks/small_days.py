"""Processor time of a small freeway-day in a backfill: python benchmarks/small_days.py [OTHER_CHECKOUT ...]

Each backfill is a process of its own, into an empty store. A short one is subtracted from a long one, which leaves out
what a run pays only once: the imports, making the store, and the report. The checkouts take turns.
"""

import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
from datetime import timedelta
from pathlib import Path

from network import FIRST, deliver, project

SHORT, LONG = 4, 44  # days
TURNS = 3
INTERVAL_S = 300


def processor_s(checkout, folder):
    """Of a backfill, on all its threads, in the program and in the system."""
    shutil.rmtree(folder / "store", ignore_errors=True)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-m", "freeway_asm", "backfill"]
    done = subprocess.run(command, cwd=folder, env=os.environ | {"PYTHONPATH": str(checkout)}, capture_output=True)
    if done.returncode:
        sys.exit(done.stderr.decode())
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def delivered(root, stations, days):
    folder = project(root / f"{stations}-stations-{days}-days", 1, stations)
    for number in range(days):
        deliver(folder, FIRST + timedelta(number), 1, stations, INTERVAL_S)
    return folder


def compare(checkouts, root, stations):
    short, long = delivered(root, stations, SHORT), delivered(root, stations, LONG)
    for checkout in checkouts:
        processor_s(checkout, short)  # compiles the kernels
    turns = [[(processor_s(path, short), processor_s(path, long)) for path in checkouts] for _ in range(TURNS)]
    print(f"{stations} stations of 4 lanes at 5 minutes")
    for checkout, pairs in zip(checkouts, zip(*turns)):
        each_s = sorted((long_s - short_s) / (LONG - SHORT) for short_s, long_s in pairs)
        once_s = statistics.median(short_s for short_s, _ in pairs) - SHORT * statistics.median(each_s)
        print(
            f"  {checkout}: {statistics.median(each_s):.3f} s a day ({each_s[0]:.3f} to {each_s[-1]:.3f}), "
            f"and {once_s:.1f} s a run"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for stations in (5, 115):
            compare(
                [Path(path).resolve() for path in (Path(__file__).parents[1], *sys.argv[1:])], Path(scratch), stations
            )
