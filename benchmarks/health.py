"""Plant faults in real days, and hide real speeds: python benchmarks/health.py

The faults here are judged by the verdict of the day. health_spans.py, which this runs last, scores lane-hours.
"""

import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import health_spans
import numpy as np
import pandas as pd
from accuracy import header, row
from health_days import Day, read_records, read_stations
from roads import DAYS

import freeway_asm

ZONES = {
    "a13": "Europe/Amsterdam",
    "a5": "Europe/Berlin",
    "i24": "America/Chicago",
    "i5": "America/Los_Angeles",
}
KINDS = [
    "silent",
    "half missing",
    "dead card",
    "dies after 40%",
    "stuck on",
    "drops counts",
    "chatters",
    "speed 0",
    "repeats for 2 h",
    "frozen speed",
    "lane 30% slow",
    "station 25% slow",
    "station counts 20% more",
    "station counts 30% fewer",
]


def plant(records, kind, at, random):
    """Returns False where the road lacks what the fault needs."""
    amount = "count" if "count" in records else "flow_vph"
    speed, occupancy = (next(iter(records.filter(like=name)), None) for name in ("speed", "occupancy"))
    values, own = [name for name in (amount, speed, occupancy) if name], records.index[at]
    late, some = own[len(own) // 2 :], own[random.random(len(own)) < 0.1]
    if kind in ("stuck on", "drops counts") and not occupancy:
        return False
    match kind:
        case "silent" | "half missing":
            records.loc[own if kind == "silent" else own[random.random(len(own)) < 0.5], values] = np.nan
        case "dead card" | "dies after 40%":
            records.loc[own if kind == "dead card" else own[len(own) * 2 // 5 :], values] = 0
        case "stuck on":
            records.loc[own, values] = 0, 0, 100 if occupancy.endswith("pct") else 1
        case "drops counts":
            records.loc[some, amount] = 0
        case "chatters":
            records.loc[some, amount] = 20 * records.loc[own, amount].quantile(0.9)
        case "speed 0" | "frozen speed":
            records.loc[own, speed] = 0 if kind == "speed 0" else records.loc[own, speed].median()
        case "repeats for 2 h":
            times = pd.to_datetime(records.loc[late, "timestamp"])
            records.loc[late[times < times.min() + pd.Timedelta(hours=2)], values] = (
                records.loc[late, values].median().to_numpy()
            )
        case _:
            factor = {"lane 30% slow": 0.7, "station 25% slow": 0.75, "station counts 20% more": 1.2}.get(kind, 0.7)
            records.loc[own, speed if "slow" in kind else amount] *= factor
    return True


def run(folder, road, variants):
    """Each variant of a day becomes a corridor of its own in one store."""
    stations = read_stations(road)
    pd.concat(stations.assign(station=f"{name}/" + stations.station, freeway=name) for name in variants).to_csv(
        folder / "stations.csv", index=False
    )
    pd.concat(frame.assign(station=f"{name}/" + frame.station) for name, frame in variants.items()).to_csv(
        folder / "records.csv", index=False
    )
    flags = "--stations", "stations.csv", "--timezone", ZONES[road.split("-")[0]], "--store", "store"
    subprocess.run(
        [sys.executable, "-m", "freeway_asm", "run", "records.csv", *flags],
        cwd=folder,
        check=True,
        capture_output=True,
    )
    return freeway_asm.open_store(folder / "store")


def verdicts(road, variants):
    """The rows of detector_health, with each variant as a freeway of its own."""
    stations = read_stations(road)
    return pd.DataFrame(
        {"freeway": name, "station": f"{name}/{lane.station}", "lane": lane.lane, "verdict": lane.verdict}
        for name, records in variants.items()
        for lane in Day.of(stations, records).health().lanes
    )


def faults():
    planted, found, lanes, random = Counter(), Counter(), Counter(), np.random.default_rng(0)
    for road, day in DAYS:
        clean, names = read_records(road, day), read_stations(road).station
        variants, truth = {"clean": clean}, []
        while len(truth) < 3 * len(KINDS):
            name, records = f"v{len(variants)}", clean.copy()
            for station in names[random.integers(1, 5) : -1 : 4]:
                kind, lane = (
                    KINDS[len(truth) % len(KINDS)],
                    random.choice(clean.lane[clean.station == station].unique()),
                )
                lane = None if kind.startswith("station") else lane
                done = plant(
                    records,
                    kind,
                    (records.station == station) & ((records.lane == lane) | (lane is None)),
                    random,
                )
                truth.append((kind, f"{name}/{station}", lane) if done else None)
            variants[name] = records
        health = verdicts(road, variants)
        health["accused"], health["place"] = (
            health.verdict != "good",
            health.station.str.split("/").str[1] + " " + health.lane,
        )
        before = health[health.freeway == "clean"]
        rest = health[(health.freeway != "clean") & ~health.place.isin(before.place[before.accused])]
        for kind, station, lane in filter(None, truth):
            own = (rest.station == station) & ((rest.lane == lane) | (lane is None))
            planted[kind] += own.any()
            found[kind] += rest.accused[own].any()
            rest = rest[~own]
        lanes.update(healthy=len(rest), accused=rest.accused.sum(), untouched=len(before), faulty=before.accused.sum())
    header("Planted fault", "Found")
    for kind in KINDS:
        row(kind, f"{found[kind]} of {planted[kind]}")
    print(
        "\nOther lanes accused: {accused} of {healthy}. On the untouched days: {faulty} of {untouched}.".format(**lanes)
    )


def single_loops():
    header("i24-west", "RMSE", "MAE", "Bias", "RMSE under 60 km/h")
    for road, day in DAYS[2:5]:
        records = read_records(road, day)
        with tempfile.TemporaryDirectory() as folder:
            store = run(Path(folder), road, {"measured": records, "hidden": records.assign(speed_mph=np.nan)})
            speeds = store.sql(
                "pivot (select freeway, position_km, start_time, speed_kmh from station_intervals) on freeway "
                "using first(speed_kmh)"
            )
        error = (speeds.hidden - speeds.measured).dropna()
        row(
            day,
            float((error**2).mean() ** 0.5),
            float(error.abs().mean()),
            float(error.mean()),
            float((error[speeds.measured < 60] ** 2).mean() ** 0.5),
        )


if __name__ == "__main__":
    single_loops()
    faults()
    health_spans.main()
