"""Plant miscounts, speed biases and ramp closures on real days after a calibration: python benchmarks/balance.py [SEED]

No day is scored with a calibration that saw it. The health rules run in full on each spoilt day.
The rules were developed on seed 0.
"""

import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from accuracy import header, row
from health_days import Day, real_day
from roads import DATA

from freeway_asm.screening import learning, readings

COUNT_FACTORS = 1.2, 0.8, 1.3, 0.7
SPEED_FACTORS = 0.8, 1.2, 0.75
BIASES = "count_bias", "speed_bias", "unlike_neighbours"
SPACING = 6  # stations, between two faults of one day


@dataclass(frozen=True)
class Trial:
    road: str
    calibration_days: list[Day]
    scored_days: list[Day]
    draws: int = 1  # of each kind of fault, on each day


def days_of(folder: str, name: str) -> list[Day]:
    path = DATA.parent / "cases" / "real" / folder
    stations = pd.read_csv(path / "stations.csv", dtype={"station": str})
    records = pd.read_csv(path / name, dtype={"station": str})
    if "lane" not in records:
        records = records[records.pct_observed > 0].assign(lane="all")
    return [Day.of(stations, day) for _, day in records.groupby(records.timestamp.str[:10])]


def trials() -> Iterator[Trial]:
    for road, dates in (
        ("i24-west", "2024-07-08 2024-07-09 2024-07-10"),
        ("i5-north", "2026-04-02 2026-04-03 2026-04-08"),
    ):
        days = [real_day(road, date) for date in dates.split()]
        for scored in days:
            yield Trial(road, [day for day in days if day is not scored], [scored], draws=2)
    days = days_of("pems-web-contours", "plain_layout.csv.gz")
    yield Trial("i405-north", days[:5], days[5:], draws=2)
    days = days_of("prague-ring", "2012-10-01_15.csv.xz")
    yield Trial("prague-ring", days[:5], days[5:])  # Monday to Friday, so that the weekends are new to it


def usual_balance(days: list[Day]) -> dict:
    found = []
    for day in days:
        intervals = day.station_intervals().query("not flow_estimated")
        intervals["speed_kmh"] = intervals.speed_kmh.mask(intervals.speed_estimated)
        flow, speed = (
            intervals.pivot(index="station", columns="start_s", values=name).reindex(day.names)
            for name in ("flow_vph", "speed_kmh")
        )
        step_s = int(day.records.interval_s.iloc[0])
        found.append(
            readings.in_blocks(day.road, day.names, flow.columns.to_numpy(), step_s, flow.values, speed.values)
        )
    return learning.learn(found).to_dict()


def calibrated(day: Day, usual: dict) -> Day:
    return replace(day, road=replace(day.road, usual_balance=usual))


def accused(day: Day) -> set[str]:
    return {outage.station for outage in day.health().outages if outage.verdict in BIASES}


def scaled(day: Day, column: str, factors: dict[str, float], during=True) -> Day:
    """Counts stay whole numbers, and keep their sum."""
    records = day.records.copy()
    at = records.station.isin(factors) & during
    values = records.loc[at, column] * records.station[at].map(factors)
    if column == "count":
        lanes = [records.station[at], records.lane[at]]
        sums = values.groupby(lanes).cumsum()
        values = sums.round() - (sums - values).round()
    records.loc[at, column] = values
    return day.with_records(records)


def with_ramp(day: Day, after: int, share: float, keeps_vehicles: bool) -> Day:
    """All stations after one gain a share of their own flow, or as many vehicles as that share of its flow."""
    records, behind = day.records.copy(), day.records.station.isin(day.names[after + 1 :])
    factor = 1 + share
    if keeps_vehicles:
        hour = records.hour.astype(int)
        totals = records["count"].groupby([records.station, records.start_s]).transform("sum")
        flows = totals.groupby([records.station, hour]).transform("mean")  # a sum would be short of missing records
        ramp = share * flows[records.station == day.names[after]].groupby(hour).mean()
        factor = (1 + hour.map(ramp) / flows).clip(0.3, 2).fillna(1)
    for column in ("count", "occupancy"):
        records[column] = records[column].mask(behind, records[column] * factor)
    return day.with_records(records)


def score(trial: Trial, random: np.random.Generator, tally: dict[str, Counter]) -> None:
    usual = usual_balance(trial.calibration_days)

    def note(kind: str, stations: list[str], found: set[str]) -> None:
        tally[kind].update({(trial.road, "of"): len(stations), (trial.road, "hit"): len(found.intersection(stations))})

    for plain in trial.scored_days:
        day, health = calibrated(plain, usual), plain.health()
        faulty = {outage.station for outage in health.outages if outage.verdict in BIASES}
        working = [name for name in day.names if name in {lane.station for lane in health.lanes if lane.used} - faulty]
        untouched = accused(day)
        note("Untouched days: accused", working, untouched)
        sound = [name for name in working if name not in untouched]
        inner, middle = [name for name in working[1:-1] if name in sound], day.records.hour.median()
        for _ in range(trial.draws):
            for kind, column, factors, during in (
                ("Counts", "count", COUNT_FACTORS, True),
                ("Counts, from the middle of the day", "count", COUNT_FACTORS, day.records.hour >= middle),
                ("Speeds", "speed_kmh", SPEED_FACTORS, True),
            ):
                chosen = inner[random.integers(min(SPACING, len(inner))) :: SPACING]
                planted = dict(zip(chosen, random.choice(factors, len(chosen))))
                spoilt = scaled(day, column, planted, during)
                found = accused(spoilt)
                note(f"{kind}: found", chosen, found)
                note("Beside the planted faults: accused", [name for name in working if name not in planted], found)
                if during is True:
                    note(f"{kind}: found without a calibration", chosen, accused(calibrated(spoilt, {})))
                    note(f"{kind}, 20% only: found", [name for name in chosen if planted[name] in (0.8, 1.2)], found)
            after = day.names.index(working[random.choice([0, -2, random.integers(len(working) - 1)])])
            ramp = with_ramp(day, after, random.choice([-0.25, -0.15, 0.15, 0.25]), random.random() < 0.5)
            note("A ramp closes or opens: newly accused", sound, accused(ramp))
        planted = dict(
            zip(inner[random.integers(min(SPACING, len(inner))) :: SPACING], random.choice(COUNT_FACTORS, 99))
        )
        if plain is trial.scored_days[0]:
            before_repair = usual_balance([scaled(earlier, "count", planted) for earlier in trial.calibration_days])
            note("Repaired since the calibration: accused", list(planted), accused(calibrated(day, before_repair)))


def main(seed: int = 1) -> None:
    random, tally = np.random.default_rng(seed), defaultdict(Counter)
    roads = []
    for trial in trials():
        score(trial, random, tally)
        roads += [trial.road] * (trial.road not in roads)
    header("Stations", *roads, "All")
    for kind, counts in sorted(tally.items()):
        hit, of = (sum(counts[road, name] for road in roads) for name in ("hit", "of"))
        cells = (f"{counts[road, 'hit']} of {counts[road, 'of']}" for road in roads)
        row(kind, *cells, f"{hit} of {of}: {hit / of:.1%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
