"""Feeds that arrive by the minute: python benchmarks/small_files.py [csv] [ramps] [datex] [national] [OTHER_CHECKOUT]

Each case is a process of its own, and the cases take turns. Another checkout has one turn, and is spared `run` on the
1,440 files, since it may take minutes. `national` is a real minute of NDW's feed; the rest is simulated.
"""

import gzip
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from network import FIRST, deliver, project
from roads import DATA

STATIONS, LANES, TURNS = 100, 4, 3
COMMANDS = {"nightly": ("nightly", "--day", str(FIRST)), "run": ("run", "inbox")}
NATIONAL = DATA.parent / "formats" / "ndw-datex2"


def simulated_minutes(folder):
    """The header of a simulated day, and its lines for each minute."""
    path = deliver(project(folder, 1, STATIONS), FIRST, 1, STATIONS, 60, "day.csv")
    header, *lines = path.read_text().splitlines(keepends=True)
    path.unlink()
    return header, {stamp: list(own) for stamp, own in groupby(lines, lambda line: line[:16])}


def minute_name(stamp):
    return stamp.replace(" ", "T").replace(":", "")


def as_csv(whole, split):
    header, minutes = simulated_minutes(whole)
    project(split, 1, STATIONS)
    (whole / "inbox" / "day.csv").write_text(header + "".join(line for lines in minutes.values() for line in lines))
    for stamp, lines in minutes.items():
        (split / "inbox" / f"{minute_name(stamp)}.csv").write_text(header + "".join(lines))


def with_ramps(whole, split):
    """A tenth of the stations are not described, so every file has rejected lines, and records that wait."""
    as_csv(whole, split)
    for path in (whole / "stations.csv", split / "stations.csv"):
        path.write_text("".join(path.read_text().splitlines(keepends=True)[: 1 + STATIONS * 9 // 10]))


def site_name(station):
    return f"RWS01_MONIBAS_0011hrr{5 * (int(station[1:]) - 10000):04d}ra"


def publication(kind, content):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<d2LogicalModel xmlns="http://datex2.eu/schema/2/2_0" '
        f'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">\n<payloadPublication xsi:type="{kind}">\n{content}'
        "</payloadPublication>\n</d2LogicalModel>\n"
    )


def site_table():
    channels = "".join(
        f'<measurementSpecificCharacteristics index="{2 * lane + at}"><measurementSpecificCharacteristics>'
        f"<period>60</period><specificLane>lane{lane}</specificLane>"
        f"<specificMeasurementValueType>{quantity}</specificMeasurementValueType>"
        "</measurementSpecificCharacteristics></measurementSpecificCharacteristics>"
        for lane in range(1, LANES + 1)
        for at, quantity in enumerate(("trafficFlow", "trafficSpeed"))
    )
    sites = "".join(
        f'<measurementSiteRecord id="{site_name(f"S{10000 + number}")}">{channels}</measurementSiteRecord>\n'
        for number in range(STATIONS)
    )
    return publication(
        "MeasurementSiteTablePublication", f'<measurementSiteTable id="1">{sites}</measurementSiteTable>'
    )


def site_measurements(lines):
    """Of one minute's lines."""
    sites = []
    for (stamp, station), rows in groupby((line.split(",") for line in lines), lambda cells: cells[:2]):
        values = "".join(
            f'<measuredValue index="{2 * int(lane)}"><measuredValue><basicData xsi:type="TrafficFlow"><vehicleFlow>'
            f"<vehicleFlowRate>{60 * int(count)}</vehicleFlowRate></vehicleFlow></basicData></measuredValue>"
            f'</measuredValue>\n<measuredValue index="{2 * int(lane) + 1}"><measuredValue>'
            f'<basicData xsi:type="TrafficSpeed"><averageVehicleSpeed><speed>{float(speed):.0f}</speed>'
            "</averageVehicleSpeed></basicData></measuredValue></measuredValue>\n"
            for _, _, lane, count, speed, _ in rows
        )
        sites.append(
            f'<siteMeasurements><measurementSiteReference id="{site_name(station)}"/>'
            f"<measurementTimeDefault>{stamp.replace(' ', 'T')}Z</measurementTimeDefault>\n"
            f"{values}</siteMeasurements>\n"
        )
    return "".join(sites)


def as_datex(whole, split):
    _, minutes = simulated_minutes(whole)
    for folder in (whole, project(split, 1, STATIONS)):
        (folder / "sites.xml").write_text(site_table())
        settings = folder / "freeway-asm.toml"
        settings.write_text(settings.read_text().replace("stations.csv", "sites.xml"))
    contents = {minute_name(stamp): site_measurements(lines) for stamp, lines in minutes.items()}
    for folder, own in ((whole, {"day": "".join(contents.values())}), (split, contents)):
        for name, content in own.items():
            packed = gzip.compress(publication("MeasuredDataPublication", content).encode(), 1)
            (folder / "inbox" / f"{name}.xml.gz").write_bytes(packed)


class Cost(NamedTuple):
    clock_s: float
    processor_s: float
    files: int  # in the store afterwards


def measured(checkout, folder, *command, may_fail=False):
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    command, environment = [sys.executable, "-m", "freeway_asm", *command], os.environ | {"PYTHONPATH": str(checkout)}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    clock_s, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    if "Traceback" in done.stderr or done.returncode not in (0, int(may_fail)):
        sys.exit(done.stdout + done.stderr)
    processor_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return Cost(clock_s, processor_s, sum(path.is_file() for path in (folder / "store").rglob("*")))


def into_empty_store(checkout, folder, *command, may_fail=False):
    shutil.rmtree(folder / "store", ignore_errors=True)
    return measured(checkout, folder, *command, may_fail=may_fail)


def compile_kernels(checkout, root):
    deliver(project(root / "small", 1, 5), FIRST, 1, 5, 300)
    into_empty_store(checkout, root / "small", "backfill")


def show(checkout, found):
    for name, turns in found.items():
        cost = Cost(*map(statistics.median, zip(*turns)))
        each = ", ".join(f"{turn.processor_s:.1f}" for turn in turns)
        print(
            f"  {checkout}, {name}: {cost.processor_s:.1f} s of processor time ({each}), "
            f"{cost.clock_s:.1f} s on the clock, {cost.files:.0f} files",
            flush=True,
        )


def one_day(checkouts, root, write):
    folders = {"one file": root / "whole", "1,440 files": root / "split"}
    write(*folders.values())
    for checkout in checkouts:
        is_own, found = checkout == checkouts[0], defaultdict(list)
        for _ in range(TURNS if is_own else 1):
            for command in COMMANDS if is_own else ["nightly"]:
                for name, folder in folders.items():
                    found[f"{command} on {name}"].append(into_empty_store(checkout, folder, *COMMANDS[command]))
        show(checkout, found)


def reading_a_minute(checkout, root, minute):
    """A dry run reads what is new, and computes nothing. One on a file of a single site has all the other costs."""
    end = b"</siteMeasurements>"
    one_site = minute[: minute.index(end)] + minute[minute.rindex(end) :]
    costs = []
    for content in (one_site, minute):
        (root / "inbox" / "second.xml.gz").write_bytes(gzip.compress(content, 6))
        costs.append(measured(checkout, root, "backfill", "--dry-run", may_fail=True))
        (root / "inbox" / "second.xml.gz").unlink()
    short, whole = costs
    return Cost(whole.clock_s - short.clock_s, whole.processor_s - short.processor_s, whole.files)


def national_minute(checkouts, root):
    """The second minute is the first, an hour later. Some corridors have no usable value, and fail."""
    (table,), (minute,) = NATIONAL.glob("measurement_*"), NATIONAL.glob("trafficspeed_*")
    shutil.copyfile(minute, project(root, 1, 1) / "inbox" / "first.xml.gz")
    (root / "freeway-asm.toml").write_text(f"inbox = 'inbox'\nstations = '{table}'\nstore = 'store'\nsettle_s = 0\n")
    second = gzip.decompress(minute.read_bytes()).replace(b"09T13:", b"09T14:")
    for checkout in checkouts:
        runs = [into_empty_store(checkout, root, "backfill", may_fail=True) for _ in range(2)]  # the first compiles
        show(checkout, {"the site table and a minute, to the report": runs[1:]})
        show(checkout, {"reading one more minute": [reading_a_minute(checkout, root, second) for _ in range(TURNS)]})


if __name__ == "__main__":
    days = {"csv": as_csv, "ramps": with_ramps, "datex": as_datex}
    parts = [*days, "national"]
    trees = [Path(word).resolve() for word in (Path(__file__).parents[1], *sys.argv[1:]) if word not in parts]
    for part in [word for word in sys.argv[1:] if word in parts] or parts:
        print(part, flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            for tree in trees:
                compile_kernels(tree, Path(scratch))
            if part in days:
                one_day(trees, Path(scratch), days[part])
            else:
                national_minute(trees, Path(scratch) / "national")
