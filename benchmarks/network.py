"""Time whole runs on a simulated network: python benchmarks/network.py [FOLDER] [day] [year] [month] [probes]

With BESIDE set to another checkout, `day` runs that one too, on the same files.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import duckdb

FIRST = date(2025, 3, 4)


def project(folder, corridors, stations):
    (folder / "inbox").mkdir(parents=True, exist_ok=True)
    settings = 'inbox = "inbox"\nstations = "stations.csv"\nstore = "store"\ntimezone = "UTC"\nsettle_s = 0\n'
    (folder / "freeway-asm.toml").write_text(settings)
    duckdb.execute(
        f"""copy (select 'S' || (10000 + s) as station, 'A' || s // {stations} as freeway, 'N' as direction,
        s % {stations} * 0.5 + hash(s) % 200 / 1000 as position_km, 4 as lanes from range({corridors * stations}) t(s))
        to '{folder}/stations.csv'"""
    )
    return folder


def deliver(folder, day, corridors, stations, step=30, name=None):
    """Noisy records with two rush hours of waves, 0.1% error codes, and one dead lane in 200."""
    path = folder / "inbox" / (name or f"{day}.csv.gz")
    duckdb.execute(
        f"""copy (
        with cells as (
            select t, s, lane, (hash(t, s, lane, '{day}') % 1000) / 1000 as a, (hash(s, t, lane, 1) % 1000) / 1000 as b,
                exp(0 - ((t % 36000 - 28000) / 4000) ** 2 - ((s % {stations} / {stations} - 0.5) / 0.2) ** 2) as rush,
                hash(s, lane) % 200 <> 0 as alive, t + 120 * (s % {stations}) as phase
            from range(0, 86400, {step}) x(t), range({corridors * stations}) y(s), range(1, 5) z(lane)
        ), traffic as (
            select *, 125 - 7 * lane + 12 * (a - 0.5) - rush * (55 + 30 * sin(phase / 120)) as speed,
                round((300 + 1200 * sin(pi() * t / 86400) ** 2) * {step} / 3600 * (0.5 + b) * alive::int) as count
            from cells
        )
        select timestamp '{day}' + to_seconds(t) as timestamp, 'S' || (10000 + s) as station, lane, count::int as count,
            if(a < 0.001, 255, round(speed, 1)) as speed_kmh, round(count * 24 / speed / {step}, 3) as occupancy
        from traffic order by t, s, lane) to '{path}'"""
    )
    return path


def timed(folder, *command, checkout=None):
    """Seconds and peak MB of a whole process. It is started from a small one, whose peak it inherits."""
    launcher = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    start = time.perf_counter()
    environment = os.environ | ({"PYTHONPATH": str(checkout)} if checkout else {})
    launch = [sys.executable, "-c", launcher, sys.executable, *command]
    done = subprocess.run(launch, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - start, int(done.stdout) / 1024


def night(folder, day, checkout=None):
    return timed(folder, "-m", "freeway_asm", "nightly", "--day", str(day), checkout=checkout)


def one_day(root):
    source = project(root / "day", 10, 100)
    first, second = (deliver(source, FIRST + timedelta(number), 10, 100) for number in range(2))
    copy = f"import duckdb; duckdb.execute(\"copy (from '{first}') to 'copy.parquet'\")"
    for number, checkout in enumerate([None, *filter(None, [os.environ.get("BESIDE")])]):
        small, folder = project(root / f"compiling{number}", 1, 20), project(root / f"day{number}", 10, 100)
        deliver(small, FIRST, 1, 20)
        night(small, FIRST, checkout)
        floor = min(timed(source, "-c", copy)[0] for _ in range(3))
        shutil.copy(first, folder / "inbox")
        seconds, peak = night(folder, FIRST, checkout)
        size = sum(file.stat().st_size for file in (folder / "store").rglob("*")) / 1e6
        print(checkout or "This checkout")
        print(f"  11.5 M records ({first.stat().st_size / 1e6:.0f} MB): {seconds:.1f} s, {peak:.0f} MB")
        print(f"  DuckDB's copy: {floor:.1f} s; the run takes {seconds / floor:.1f} times as long")
        print(f"  the store has {size:.0f} MB; a night with nothing new: {night(folder, FIRST, checkout)[0]:.1f} s")
        shutil.copy(second, folder / "inbox")
        later, peak = night(folder, FIRST + timedelta(1), checkout)
        print(f"  the next night: {later:.1f} s, {later / seconds:.2f} times the first, {peak:.0f} MB", flush=True)


def deliver_probes(folder, day, points=1_000_000):
    """Trips of 100 reports each, every 10 s, through the rush hours of `deliver` on a road of 100 stations."""
    duckdb.execute(
        f"""copy (
        with recursive drive(trip, step, t, km, speed) as (
            select trip, 0, (trip * 85000 // {points // 100})::double, hash(trip) % 2000 / 100, 100::double
            from range({points // 100}) x(trip)
            union all
            select trip, step + 1, t + 10, km + speed / 360, 107.5 + hash(trip) % 11 - 5 + hash(trip, step) % 7 - 3
                - exp(0 - ((t % 36000 - 28000) / 4000) ** 2 - ((km / 50 - 0.5) / 0.2) ** 2)
                * (55 + 30 * sin((t + 240 * km) / 120))
            from drive where step < 99
        )
        select timestamp '{day}' + to_seconds(t) as timestamp, md5(trip::varchar)[:12] as trip, 'A0' as freeway,
            'N' as direction, round(km, 3) as position_km, round(speed, 1) as speed_kmh
        from drive order by t) to '{folder}/inbox/probes-{day}.csv.gz'"""
    )


def with_probes(root):
    """The best of three, each into an empty store."""
    seconds = {}
    for name in ("without", "with"):
        folder = project(root / name, 1, 100)
        deliver(folder, FIRST, 1, 100)
        if name == "with":
            deliver_probes(folder, FIRST)
        command = "-m", "freeway_asm", "nightly", "--day", str(FIRST), "--store"
        seconds[name], peak = min(timed(folder, *command, f"store{turn}") for turn in range(3))
        print(f"a day of 100 stations {name} a million probe points: {seconds[name]:.1f} s, {peak:.0f} MB")
    print(f"the probes add {seconds['with'] - seconds['without']:.1f} s")


def one_year(root):
    for days in (31, 365):
        folder = project(root / f"year{days}", 1, 5)
        for number in range(days):
            deliver(folder, FIRST + timedelta(number), 1, 5, 300)
        timed(folder, "-m", "freeway_asm", "backfill")
        last = FIRST + timedelta(days)
        deliver(folder, last, 1, 5, 300)
        print(
            f"after {days} days of 5 stations: a night {night(folder, last)[0]:.1f} s, "
            f"nothing new {night(folder, last)[0]:.1f} s"
        )


def one_month(root):
    folder = project(root / "month", 10, 20)
    for number in range(30):
        deliver(folder, FIRST + timedelta(number), 10, 20, 60)
    timed(folder, "-m", "freeway_asm", "backfill")
    first, again = (timed(folder, "-m", "freeway_asm", "report")[0] for _ in range(2))
    sizes = [path.stat().st_size / 1e6 for path in (folder / "report.html", *folder.glob("report-days/*"))]
    print(f"report of 30 days of 10 corridors of 20 stations: {first:.0f} s, again {again:.0f} s")
    print(f"its index has {sizes[0]:.1f} MB, and its largest page {max(sizes[1:]):.1f} MB")


if __name__ == "__main__":
    parts = {"day": one_day, "year": one_year, "month": one_month, "probes": with_probes}
    kept = [word for word in sys.argv[1:] if word not in parts]
    with tempfile.TemporaryDirectory() as scratch:
        for name in [word for word in sys.argv[1:] if word in parts] or parts:
            parts[name](Path(os.path.abspath(kept[0] if kept else scratch)))
