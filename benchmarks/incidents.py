"""Measure incident detection: python benchmarks/incidents.py [own] [sumo] [--seed N] [--keep FOLDER]

An alarm is a jam that sql/store/jams.sql marks as a possible incident, given some usual days to compare with, or none.
It is right if its head is within 1.5 km of the incident, while that lasts. Every other alarm is false.
"""

import argparse
import tempfile
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import sumo_road

from asm_core import smooth
from freeway_asm import database
from freeway_asm.analysis.congestion import jam_parts
from freeway_asm.demo import STATION_KM, weekdays
from freeway_asm.demo.simulation import Incident
from freeway_asm.reconstruction.fields import Fields
from freeway_asm.reconstruction.samples import Samples
from freeway_asm.settings import Traffic
from freeway_asm.store import tables

USUAL_DAYS, _DAYS_WATCHED = 10, 10
DAYS = [datetime(2024, 1, 1, tzinfo=UTC) + timedelta(day + 2 * (day // 5)) for day in range(USUAL_DAYS + 1)]


@dataclass(frozen=True)
class Closure(Incident):
    lanes: int = 1


@dataclass(frozen=True)
class Day:
    """(station, minute) from midnight."""

    station_km: np.ndarray
    speed_kmh: np.ndarray
    flow_vph: np.ndarray
    incident: Incident | None = None

    def parts(self, number, first=0, stop=None):
        """Of these minutes alone, as the pipeline would store them for the day with this number."""
        speed, flow = self.speed_kmh[:, first:stop], self.flow_vph[:, first:stop]
        time = DAYS[number].timestamp() + 60 * (first + np.arange(speed.shape[1])) + 30
        road = np.arange(round(10 * self.station_km[0]), round(10 * self.station_km[-1]) + 1) / 10
        field = smooth(self.station_km, time, speed, road, time, others={"flow": flow})
        values = {"speed_kmh": field.speed_kmh, "travel_speed_kmh": field.speed_kmh, "flow_vph": field.others["flow"]}
        samples = Samples([], 1, self.station_km, time, 60, slice(None), {"speed_kmh": speed}, {})
        found = jam_parts(Fields(1, road, time, 60, values), samples.arguments(), Traffic(), 105)
        return [vars(part) | {"freeway": "A", "direction": "E", "day": DAYS[number].date()} for part in found]


class Judge:
    def __init__(self, usual_days):
        self.history = [part for number, day in enumerate(usual_days) for part in day.parts(number)]
        self.days = len(usual_days)
        self.connection = database.open_database()
        days = [
            {"freeway": "A", "direction": "E", "day": day.date(), "travel": "increasing", "day_start": day}
            | {"first_time": day, "last_time": day + timedelta(1)}
            for day in (*DAYS[: len(usual_days)], DAYS[-1])
        ]
        self.connection.register("freeway_days", pa.Table.from_pylist(days))

    def alarms(self, parts):
        """(head_km, start_s, end_s) of each."""
        if not parts:
            return []
        self.connection.register("found", pa.Table.from_pylist(self.history + parts))
        database.view(self.connection, "jam_parts", f"{tables.no_rows('jam_parts')} union all by name from found")
        marked = f"from ({database.query('store/jams')}) where possible_incident and day = '{DAYS[-1].date()}'"
        times = "epoch(start_time) % 86400, epoch(end_time) % 86400"
        return self.connection.execute(f"select head_km, {times} {marked} order by start_time").fetchall()


def is_right(alarm, incident):
    head_km, start_s, end_s = alarm
    return (
        bool(incident)
        and abs(head_km - incident.position_km) <= 1.5
        and start_s < incident.end_s
        and end_s > incident.start_s
    )


def minutes_to_detect(judge, day):
    """From the two hours before each minute, up to ten minutes after the incident. Infinite if it is not found."""
    incident = day.incident
    for now in range(int(incident.start_s // 60) + 1, min(int(incident.end_s // 60) + 10, day.speed_kmh.shape[1])):
        if any(is_right(alarm, incident) for alarm in judge.alarms(day.parts(-1, max(now - 120, 0), now))):
            return now - incident.start_s / 60
    return np.inf


def false_alarms_from_the_past(judge, day):
    """Looking every three minutes while any station is slow. An alarm that lasts counts once."""
    raised = np.zeros(day.speed_kmh.shape[1] // 3 + 1, bool)
    for now in range(30, day.speed_kmh.shape[1], 3):
        if np.any(day.speed_kmh[:, now - 3 : now] < 60):
            raised[now // 3] = bool(judge.alarms(day.parts(-1, max(now - 120, 0), now)))
    return int(np.sum(raised[1:] & ~raised[:-1]))


def is_near_usual_jams(judge, incident):
    """Whether most usual days are jammed within half an hour of it."""
    near = {
        part["day"]
        for part in judge.history
        if part["start_time"].timestamp() % 86400 < incident.end_s + 1800
        and part["end_time"].timestamp() % 86400 > incident.start_s - 1800
    }
    return len(near) > judge.days / 2


def measure(title, usual_days, days, verbose):
    with_history, parts = Judge(usual_days), [day.parts(-1) for day in days]
    near = np.array([is_near_usual_jams(with_history, day.incident) for day in days if day.incident])
    spacing = np.median(np.diff(days[0].station_km))
    for name, judge in ((f"{len(usual_days)} usual days", with_history), ("no history", Judge([]))):
        alarms = [judge.alarms(own) for own in parts]
        false = np.array([sum(not is_right(alarm, day.incident) for alarm in own) for day, own in zip(days, alarms)])
        quiet = np.array([day.incident is None for day in days])
        errors, delays = [], []
        for day, own, wrong in zip(days, alarms, false):
            if day.incident:
                head_km, start_s, _ = next((alarm for alarm in own if is_right(alarm, day.incident)), [np.nan] * 3)
                errors.append((abs(head_km - day.incident.position_km), abs(start_s - day.incident.start_s) / 60))
                delays.append(minutes_to_detect(judge, day))
            if verbose and (day.incident or wrong):
                print("  ", day.incident, own, delays[-1:] if day.incident else "")
        head, start = np.array(errors).T
        found = ~np.isnan(head)
        print(f"{title}, with {name}:")
        print(f"  found {found.sum()} of {len(found)}; near the usual jams {found[near].sum()} of {near.sum()}")
        print(f"  false alarms: {false[quiet].sum()} on {quiet.sum()} quiet days, {false[~quiet].sum()} on the others")
        live = [false_alarms_from_the_past(judge, days[at]) for at in np.flatnonzero(quiet)[:_DAYS_WATCHED]]
        print(f"  false alarms from past data alone: {sum(live)} on {len(live)} quiet days")
        print(f"  from past data alone: {np.isfinite(delays).sum()}; median over all {np.median(delays):.1f} min")
        print(
            f"  starts within 5 min: {np.sum(start <= 5)}; median {np.nanmedian(start):.1f}, max {np.nanmax(start):.1f}"
        )
        print(f"  heads within {spacing:.1f} km: {np.sum(head <= spacing)}; most {np.nanmax(head):.2f}", flush=True)


def own_days(seed, count=80):
    """Every second one has an incident, anywhere from km 3 to the bottleneck, between 07:00 and 19:00."""
    random = np.random.default_rng(seed)

    def day(number, incident=None):
        traffic = weekdays(1, 1000 * seed + number, (incident,) if incident else ())
        return Day(STATION_KM, traffic.speed_kmh, 60.0 * traffic.count.sum(axis=1), incident)

    def incident():
        start = random.uniform(7, 19) * 3600
        return Incident(random.uniform(3, 10), start, start + random.uniform(900, 2700), random.uniform(1.2, 3))

    usual = [day(500 + number) for number in range(USUAL_DAYS)]
    return usual, [day(number, incident() if number % 2 else None) for number in range(count)]


def sumo_days(seed, folder, closures=9, quiet=3):
    """One lane is closed, or every third time two, for 15 to 35 minutes."""
    random = np.random.default_rng(seed)

    def day(number, incident=None):
        return Day(sumo_road.STATION_KM, *sumo_road.simulate(folder / str(number), number, incident), incident)

    def closure(number):
        start = round(random.uniform(25, 110)) * 60
        one = Closure(round(random.uniform(2.5, 6.6), 2), start, start + round(random.uniform(15, 35)) * 60)
        return replace(one, lanes=2) if number % 3 == 2 else one

    usual = [day(number) for number in range(4)]
    numbers = range(1000 * seed, 1000 * seed + closures + quiet)
    return usual, [day(number, closure(at) if at < closures else None) for at, number in enumerate(numbers)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=["own"])
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="keep SUMO's runs here, and use them again")
    parser.add_argument("--verbose", action="store_true")
    chosen = parser.parse_args()
    if "own" in chosen.parts:
        measure("The demo's simulation", *own_days(chosen.seed), chosen.verbose)
    if "sumo" in chosen.parts:
        with tempfile.TemporaryDirectory() as scratch:
            measure("SUMO", *sumo_days(chosen.seed, chosen.keep or Path(scratch)), chosen.verbose)
