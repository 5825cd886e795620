"""Faults that start and stop within a day, and traffic that is no fault: python benchmarks/health_spans.py [SEED]"""

import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd
from accuracy import header, row
from health_days import ALL_DAYS, VALUES, Day, real_day
from numpy.random import Generator
from roads import DAYS

from freeway_asm import demo
from freeway_asm.demo.simulation import Incident, simulate

LENGTHS_H = 0.5, 1, 2, 4, 8  # at most half of the time delivered
BREAKDOWNS = [
    "silent",
    "station silent",
    "dead",
    "station dead",
    "stuck on",
    "repeats a record",
    "frozen speed",
    "chatters",
    "drops counts",
    "speed 0",
    "speed 255",
    "negative counts",
    "occupancy over 100%",
]
DRIFTS = ["counts half", "counts double", "speed 40% low"]  # each record is possible by itself
NEED_OCCUPANCY = "stuck on", "drops counts", "occupancy over 100%"
FAULTS_OF_A_KIND = 5  # on each day


def plant(records: pd.DataFrame, kind: str, rows: pd.Index, random: Generator) -> None:
    some = rows[random.random(len(rows)) < 0.2]
    match kind.removeprefix("station "):
        case "silent":
            records.loc[rows, VALUES] = np.nan
        case "dead":
            records.loc[rows, VALUES] *= 0
        case "stuck on":
            records.loc[rows, VALUES] = 0, 0, 1
        case "repeats a record":
            records.loc[rows, VALUES] = records.loc[rows[0], VALUES].to_numpy(float)
        case "frozen speed":
            records.loc[rows, "speed_kmh"] = records.loc[rows, "speed_kmh"].median()
        case "chatters":
            flow_vph = random.uniform(6000, 20000, len(some)) * np.where(records.lane[some] == "all", 8, 1)
            records.loc[some, "count"] = np.round(flow_vph * records.interval_s[some] / 3600)
        case "drops counts":
            records.loc[some, "count"] = 0
        case "speed 0" | "speed 255":
            records.loc[rows, "speed_kmh"] = float(kind.split()[1])
        case "negative counts":
            records.loc[rows, "count"] = -1
        case "occupancy over 100%":
            records.loc[rows, "occupancy"] = random.uniform(1.1, 2.5, len(rows))
        case "counts half":
            records.loc[rows, "count"] = random.binomial(records["count"][rows].fillna(0).round().astype(int), 0.5)
        case "counts double":
            records.loc[rows, "count"] *= 2
        case "speed 40% low":
            records.loc[rows, "speed_kmh"] *= 0.6


def some_time(records: pd.DataFrame, length_h: float, random: Generator) -> tuple[float, float]:
    first, last = records.hour.min(), records.hour.max()
    length_h = min(length_h, (last - first) / 2)
    start = random.uniform(first, last - length_h)
    return start, start + length_h


def spoiled(day: Day, accused: pd.Series, random: Generator) -> Iterator[tuple[Day, pd.DataFrame]]:
    """Copies with a fault at every third station, and each record's kind and length of fault.

    Stations that are accused on the untouched day get none.
    """
    kinds = [kind for kind in BREAKDOWNS + DRIFTS if kind not in NEED_OCCUPANCY or day.records.occupancy.notna().any()]
    waiting = list(random.permutation(kinds * FAULTS_OF_A_KIND))
    rows_of, faulty = day.records.groupby("station").groups, set(day.records.station[accused])
    while waiting:
        records, truth = day.records.copy(), pd.DataFrame({"kind": "", "length_h": 0.0}, day.records.index)
        for station in [name for name in day.names[random.integers(3) :: 3] if name not in faulty][: len(waiting)]:
            kind, own = str(waiting.pop()), records.loc[rows_of[station]]
            if not kind.startswith("station"):
                own = own[own.lane == random.choice(own.lane.unique())]
            start, end = some_time(records, random.choice(LENGTHS_H), random)
            rows = own.index[own.hour.between(start, end, "left")]
            plant(records, kind, rows, random)
            truth.loc[rows] = kind, round(end - start, 1)
        yield day.with_records(records), truth


def cut_short(day: Day) -> Iterator[Day]:
    """At 03:00, 05:30 and 08:00, if it has begun by then."""
    for end in (3, 5.5, 8):
        if end > day.records.hour.min():
            yield day.with_records(day.records[day.records.hour < end])


def few_hours(day: Day, random: Generator) -> Iterator[Day]:
    for length_h in (1, 2, 3):
        yield day.with_records(day.records[day.records.hour.between(*some_time(day.records, length_h, random))])


def with_event(day: Day, kind: str, random: Generator) -> tuple[Day, pd.Series]:
    """A simulated event at two to four neighbouring stations, and the records that it changes."""
    records, width = day.records.copy(), random.integers(2, 5)
    first = random.integers(1, len(day.names) - width)
    start, end = some_time(records, random.uniform(0.3, 1) if kind == "standstill" else random.uniform(1, 5), random)
    there = records.station.isin(day.names[first : first + width])
    inside = there & records.hour.between(start, end)
    if kind == "lane closure":  # its vehicles move into the next lane
        closed, next_lane = inside & (records.lane == "1"), inside & (records.lane == "2")
        moved = records[closed].set_index(["station", "start_s"])["count"]
        keys = pd.MultiIndex.from_frame(records.loc[next_lane, ["station", "start_s"]])
        capacity = 2400 * records.interval_s[next_lane] / 3600
        joined = records["count"][next_lane] + moved.reindex(keys).fillna(0).to_numpy()
        records.loc[next_lane, "count"] = np.maximum(np.minimum(joined, capacity), records["count"][next_lane])
        records.loc[closed, VALUES] *= 0
        return day.with_records(records), closed
    if kind == "standstill":
        slowing = there & records.hour.between(start - 0.1, end + 0.1)
        records.loc[slowing, "speed_kmh"] = random.uniform(10, 30, slowing.sum())
    records.loc[inside, VALUES] *= 0
    if kind == "standstill":
        records.loc[inside, "occupancy"] += random.uniform(0.85, 1, inside.sum())
    return day.with_records(records), inside


def simulated_incident(seed: int) -> Day:
    """Four hours of the demo's car-following model, with the road all but blocked for 40 minutes."""
    blocked = Incident(7.2, 3600, 6000, severity=40)
    traffic = simulate(np.full(240, 1200.0), np.arange(0.5, 11.6, 0.5), incidents=(blocked,), seed=seed)
    return Day.of(demo.as_stations(traffic), demo.as_records(traffic, pd.Timestamp("2024-05-06 06:00")))


class Tally:
    """Lane-hours, and those of them that are accused, under each label."""

    def __init__(self) -> None:
        self.hours: dict[str, np.ndarray] = {}

    def add(self, label: str, day: Day, accused: pd.Series, among: pd.Series | bool = True) -> None:
        among = pd.Series(among, day.records.index)
        self.hours[label] = self.hours.get(label, 0) + np.array(
            [day.lane_hours(among), day.lane_hours(among & accused)]
        )

    def show(self, labels: list[str], *titles: str) -> None:
        header(*titles)
        for label in (label for label in labels if self.hours[label][0]):
            hours, accused = self.hours[label]
            row(label, f"{hours:,.0f}", f"{accused / hours:.2%}" if accused < hours / 10 else f"{accused / hours:.1%}")


def hours_by_station(day: Day, verdicts: pd.Series) -> Iterator[tuple[str, str, float]]:
    for station, own in verdicts[verdicts != ""].groupby(day.records.station):
        yield station, ", ".join(own.unique()), day.lane_hours(own.index)


def main(seed: int = 0) -> None:
    random, faulty, sound = np.random.default_rng(seed), Tally(), Tally()
    lengths = {"under 1 h": (0.1, 0.9), "of 1 to 2 h": (1, 2), "of 4 to 8 h": (4, 8)}
    findings = []
    for road, date in ALL_DAYS:
        day = real_day(road, date)
        verdicts = day.accusations()
        untouched = verdicts != ""
        sound.add(f"{road}, untouched", day, untouched)
        sound.add("all untouched days", day, untouched)
        findings += [(road, date, *finding) for finding in hours_by_station(day, verdicts)]
        if (road, date) not in DAYS:
            continue
        # From here on, only what is accused beyond the untouched day's findings counts.
        for copy, truth in spoiled(day, untouched, random):
            accused = copy.accusations() != ""
            groups = {kind: truth.kind == kind for kind in BREAKDOWNS + DRIFTS}
            groups |= {"all breakdowns": truth.kind.isin(BREAKDOWNS), "all drifts": truth.kind.isin(DRIFTS)}
            groups |= {
                f"breakdowns {label}": groups["all breakdowns"] & truth.length_h.between(*bounds)
                for label, bounds in lengths.items()
            }
            for label, among in (groups | {"all faults": truth.kind != ""}).items():
                faulty.add(label, copy, accused, among)
            sound.add("beside planted faults", copy, accused, (truth.kind == "") & ~untouched)
        for label, parts in (("days cut short", cut_short(day)), ("1 to 3 hours only", few_hours(day, random))):
            for part in parts:
                sound.add(label, part, part.accusations() != "", ~untouched)
        for kind in ("standstill", "road closure", "lane closure") * 3:
            copy, changed = with_event(day, kind, random)
            sound.add(f"within a simulated {kind}", copy, copy.accusations() != "", changed & ~untouched)
    blocked = simulated_incident(seed)
    sound.add("a simulated road with a blockage", blocked, blocked.accusations() != "")
    faulty.show(list(faulty.hours), "Planted fault", "Lane-hours", "Found")
    sound.show(
        sorted(sound.hours, key=lambda label: ("untouched" not in label, label.startswith("all"))),
        *("Traffic", "Lane-hours", "Accused"),
    )
    header("Untouched road", "Day", "Station", "Verdicts", "Lane-hours")
    for finding in findings:
        row(*finding)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
