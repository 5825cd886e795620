"""A folder with settings, an inbox and a store, and the command line run in it as a user would."""

import contextlib
import io
import math
import subprocess
import sys
import time
from collections import namedtuple
from datetime import datetime, timedelta
from pathlib import Path
from unittest import mock

import duckdb

from freeway_asm import cli

REAL_DATA = Path(__file__).parents[2] / "shared" / "data"
HEADER = "timestamp,station,lane,count,speed_kmh,occupancy\n"
STATIONS = "station,freeway,direction,position_km,lanes\n" + "".join(
    f"{name},A1,N,{km},2\n" for name, km in zip("abcd", (1, 1.6, 2.1, 3))
)
RESULTS = (
    "raw_records",
    "rejected_records",
    "detector_health",
    "station_intervals",
    "grid",
    "validation_scores",
    "freeway_days",
    "jams",
)

Result = namedtuple("Result", "code out err")


def records(start="2024-05-06 08:00", minutes=30, stations="abcd", step=60, slower=0):
    """Simulated lines without a header. Values depend on time and detector alone, so deliveries may overlap."""
    lines = []
    for number in range(minutes * 60 // step):
        moment = datetime.fromisoformat(start) + timedelta(seconds=number * step)
        minute = moment.day * 1440 + moment.hour * 60 + moment.minute
        for place, station in enumerate(stations):
            for lane in (1, 2):
                count = (12 + (minute * 7 + place + lane) % 5) * step // 60
                speed = 105 - slower - 6 * lane + 14 * math.sin(minute / 4 + place)
                lines.append(f"{moment},{station},{lane},{count},{speed:.1f},{0.05 + minute % 7 / 100:.2f}\n")
    return "".join(lines)


def wait_for(condition, seconds=180, pause=0.05):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return result


class Project:
    def __init__(self, folder, settings=""):
        self.folder, self.store = folder, folder / "store"
        (folder / "inbox").mkdir(parents=True, exist_ok=True)
        self.write("stations.csv", STATIONS)
        self.configure(settings)

    def configure(self, more="", timezone="Europe/Amsterdam"):
        zone = f'timezone = "{timezone}"\n' if timezone else ""
        self.write(
            "freeway-asm.toml",
            f'store = "store"\ninbox = "inbox"\nstations = "stations.csv"\nsettle_s = 0\n{zone}{more}',
        )

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def deliver(self, name, lines, header=HEADER):
        return self.write(f"inbox/{name}", header + lines)

    def archive(self):
        for path in (self.folder / "inbox").iterdir():
            path.unlink()

    def call(self, *arguments, expect=0):
        out, err, code = io.StringIO(), io.StringIO(), 0
        argv = mock.patch.object(sys, "argv", ["freeway-asm", *map(str, arguments)])
        with (
            argv,
            contextlib.chdir(self.folder),
            contextlib.redirect_stdout(out),
            contextlib.redirect_stderr(err),
        ):
            try:
                cli.main()
            except SystemExit as stop:
                code = stop.code or 0
        assert code in (expect if isinstance(expect, tuple) else [expect]), out.getvalue() + err.getvalue()
        return Result(code, out.getvalue(), err.getvalue())

    def run(self, lines, *flags, header=HEADER, expect=0):
        return self.call("run", self.deliver("day.csv", lines, header), *flags, expect=expect)

    def start(self, *arguments, **options):
        """The command in a process of its own."""
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True} | options
        return subprocess.Popen([sys.executable, "-m", "freeway_asm", *map(str, arguments)], cwd=self.folder, **options)

    @contextlib.contextmanager
    def client(self):
        """As an analyst sees the store: through traffic.duckdb, with a plain DuckDB client.

        While one is open, further ones share its DuckDB, and so start at once.
        """
        with duckdb.connect(str(self.store / "traffic.duckdb"), read_only=True) as connection:
            connection.execute("set TimeZone = 'UTC'")
            yield connection

    def rows(self, query):
        with self.client() as connection:
            return connection.execute(query).fetchall()

    def value(self, query):
        return self.rows(query)[0][0]

    def contents(self, tables=RESULTS, where=""):
        with self.client() as connection:
            return {
                table: connection.execute(f"select count(*), sum(hash(t)) from {table} t {where}").fetchall()[0]
                for table in tables
            }
