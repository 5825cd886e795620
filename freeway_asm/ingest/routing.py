"""Giving each record of a file its instant, its station and its freeway-day. Zones are converted only here."""

from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

import numpy as np

from .. import clock
from ..columns import Array
from ..errors import DataError
from ..road import FreewayDay, Inventory, Station
from ..settings import Settings
from ..store.entries import new_id
from .readers.batch import Batch, usual_interval
from .readers.source import LINES_PER_TABLE, NamedSource
from .readers.stamps import Stamps
from .readers.table import Coded
from .stations import KnownStations

VALUES = ("interval_s", "count", "flow_vph", "speed_kmh", "occupancy")


def _short_of_the_end_s(wall_s: Array, interval_s: int) -> int:
    """Times such as 00:14 and 00:29, or 00:14:59, name the last minute or second of an interval."""
    is_long = interval_s >= 300 and len(wall_s) > 1
    return next((short for short in (1, 60) if is_long and np.mean((wall_s + short) % interval_s == 0) > 0.9), 0)


def starts(time: Stamps, valid: Array, zone: str, back: int = 0) -> Array:
    """Rows for: the first and last instant that each distinct time can mean, the local day's number, and whether it
    names another zone."""
    result = np.zeros((len(valid), 4), np.int64)
    for at in np.flatnonzero(valid):
        wall, offset = time.wall_s[at], time.offset_s[at]
        first, last = clock.instants(wall, zone) if np.isnan(offset) else (wall - offset,) * 2
        if back and first > last and len(set(clock.instants(wall - 1, zone))) == 1:
            last = first  # the interval that ends as the clocks jump forward
        name = time.zone_names[at] if time.zone_names and np.isnan(offset) and first <= last else ""
        fitting = [instant for instant in (first, last) if not name or clock.local(instant, zone).tzname() == name]
        first, last = (fitting[0], fitting[-1]) if fitting else (first, last)
        result[at] = first - back, last - back, clock.local(first - back, zone).toordinal(), not fitting
    return result.T


class NoTimeZone(DataError):
    """Neither the file nor the settings give one."""


@dataclass
class Routes:
    """For each pair of an id and a day: where its records go, or why they go nowhere."""

    parts: list[int]  # 0 for nowhere
    stations: list[str]  # their ids in the inventory
    problems: list[str]


@dataclass(frozen=True)
class Routed:
    """The arrays have an entry for each record of a batch."""

    routes: Routes
    route: Array  # its place in `routes`
    start_s: Array
    later_start_s: Array  # differs where the clocks showed its time twice
    problem: Coded  # why its line is rejected, or ""


@dataclass
class Destination:
    """A freeway-day that a file has records for."""

    timezone: str
    part: int = field(default_factory=new_id)
    stations: dict[str, Station] = field(default_factory=dict)


class Router:
    """Routes the batches of one file, and keeps what it learns about the file."""

    def __init__(
        self, source: NamedSource, agency_zone: str | None, stations: KnownStations, settings: Settings
    ) -> None:
        self.source, self.agency_zone, self.known, self.settings = source, agency_zone, stations, settings
        self.destinations: dict[FreewayDay, Destination] = {}
        self.from_records = Inventory()  # the stations that the records themselves describe
        self.waiting_ids: set[str] = set()
        self.unknown: Counter[str] = Counter()
        self.interval_s = source.options.interval_s
        self.newest_first = False
        self.stated_zone: str | None = None
        self._ends: list[tuple[float, int]] = []  # the earliest and the latest time, each with its line
        self.records_by_day: Counter[int] = Counter()  # by the file's own timestamps, from 1970
        self.stray_days: frozenset[int] = frozenset()  # whose lines are to be rejected
        self._corridor_zones: dict[tuple[str, str], str | None] = {}

    @property
    def span_s(self) -> tuple[float, float] | None:
        """Of the times so far, as the file wrote them."""
        return (float(self._ends[0][0]), float(self._ends[1][0])) if self._ends else None

    def span_of_days(self) -> tuple[date, date]:
        """A day wider than the timestamps, since the road's zone may not be theirs."""
        first, last = (clock.local(time, "UTC").date() for time in self.span_s or (clock.EARLIEST_S, clock.EARLIEST_S))
        return first - timedelta(1), last + timedelta(1)

    def _inventories(self) -> list[Inventory]:
        """In the order in which they are asked."""
        return [known for known in (self.known.described, self.from_records, self.known.remembered) if known.stations]

    def _zones(self, batch: Batch, valid: Array) -> list[str]:
        """Of each id in the batch."""
        zones, inventories, of_stamps = [], self._inventories(), None
        for name in batch.station.values:
            for known in inventories:
                if row := known.newest_on_main_line(name):
                    break
            else:
                zones.append("UTC")  # its records wait, whatever their day
                continue
            corridor = row.freeway, row.direction
            if corridor not in self._corridor_zones:
                chosen = self.settings.timezone_of(*corridor)
                self._corridor_zones[corridor] = chosen or row.timezone or self.agency_zone
            zone = self._corridor_zones[corridor]
            if not zone:
                zone = of_stamps = of_stamps or self.zone_of_stamps(batch.time, valid)
            zones.append(zone)
        return zones

    def zone_of_stamps(self, time: Stamps, valid: Array) -> str:
        """For a road whose zone nothing else gives."""
        offsets = np.unique(time.offset_s[valid])
        if not len(offsets):
            return "UTC"
        if len(offsets) == 1 and not np.isnan(offsets[0]) and not time.epoch:
            self.stated_zone = self.stated_zone or clock.offset_zone(offsets[0])
            if self.stated_zone == clock.offset_zone(offsets[0]):
                return self.stated_zone
        raise NoTimeZone(
            f"{self.source.name}: its timestamps do not say which time zone the road's days are in. "
            "Give --timezone, or set timezone: for example Europe/Amsterdam."
        )

    def _follow_times(self, time: Stamps, lines: Array, valid: Array) -> None:
        usable = valid[time.codes]
        if not usable.any():
            return
        wall, lines = time.wall_s[time.codes[usable]], lines[usable]
        if not self._ends:
            self.newest_first = bool(wall[0] > wall[-1] + 3600)
        ends = self._ends + [(wall[at], int(lines[at])) for at in (wall.argmin(), wall.argmax())]
        self._ends = [min(ends), max(ends)]
        records = np.bincount(time.codes, minlength=len(valid))[valid]
        days, day_of = np.unique(time.wall_s[valid] // 86400, return_inverse=True)
        self.records_by_day.update(
            dict(zip(days.astype(int).tolist(), np.bincount(day_of, records).astype(int).tolist()))
        )
        if len(self.records_by_day) > self.source.options.max_span_days + 1:
            self.check_span()

    def valid_times(self, time: Stamps, lines: Array) -> Array:
        """Which of a batch's distinct times can be right. They are added to what is known of the file."""
        wall = time.wall_s
        valid: Array = (wall >= clock.EARLIEST_S) & (wall < clock.LATEST_S)
        if self.stray_days:
            valid &= ~np.isin(wall // 86400, list(self.stray_days))
        self._follow_times(time, lines, valid)
        return valid

    def check_span(self) -> None:
        (first, first_line), (last, last_line) = self._ends or [(0, 0), (0, 0)]
        if last - first > 86400 * self.source.options.max_span_days:
            raise self.source.error(
                f"it runs from {clock.local(first, 'UTC').date()} (line {first_line % LINES_PER_TABLE}) to "
                f"{clock.local(last, 'UTC').date()} (line {last_line % LINES_PER_TABLE}). Mend the wrong date, "
                f"or raise input.max_span_days."
            )

    def back_s(self, time: Stamps, valid: Array, interval_s: int | None) -> int:
        """How long before times that mark their ends the intervals start."""
        if not valid.any():
            return 0
        if interval_s is None:
            raise self.source.undecided("its times mark the ends of intervals of unknown length. Set input.interval_s.")
        return interval_s - _short_of_the_end_s(time.wall_s[valid], interval_s)

    def _why_it_waits(self, name: str, day: date) -> str:
        self.waiting_ids.add(name)
        if found := [row for known in self._inventories() if (row := known.find(name, day))]:
            return "no_position" if found[0].lacks_position else "not_main_line"
        return "station_not_valid_that_day" if self.known.described.described(name) else "unknown_station"

    def _routes(self, names: list[str], zones: list[str], codes: list[int], ordinals: list[int]) -> Routes:
        """For each id names[code] on its day. An ordinal of 0 stands for a time that is unreadable."""
        routes, inventories = Routes([0] * len(codes), [""] * len(codes), [""] * len(codes)), self._inventories()
        days = {ordinal: date.fromordinal(ordinal) for ordinal in set(ordinals) - {0}}
        key, destination = None, None
        for at, (code, day) in enumerate(zip(codes, map(days.get, ordinals))):
            if day is None:
                continue
            for known in inventories:
                if (row := known.find(names[code], day)) and row.main_line:
                    break
            else:
                routes.problems[at] = self._why_it_waits(names[code], day)
                continue
            if destination is None or key != (row.freeway, row.direction, day):
                key = FreewayDay(row.freeway, row.direction, day)
                destination = self.destinations.get(key) or self.destinations.setdefault(key, Destination(zones[code]))
            destination.stations[row.station] = row
            routes.parts[at], routes.stations[at] = destination.part, row.station
        return routes

    def __call__(self, batch: Batch) -> Routed:
        new = [row for row in batch.stations if not self.from_records.described(row.station)]
        self.from_records.add(replace(row, from_records=True) for row in new)
        self.interval_s = self.interval_s or usual_interval(batch)
        wall, times, names = batch.time.wall_s, batch.time.codes, batch.station.values
        valid = self.valid_times(batch.time, batch.chunk.line)
        station_zones = self._zones(batch, valid)
        zones = sorted(set(station_zones))
        back = self.back_s(batch.time, valid, self.interval_s) if batch.marks_end else 0
        first, last, ordinal, misnamed = np.hstack([starts(batch.time, valid, zone, back) for zone in zones])
        moment = times
        if len(zones) > 1:
            moment = np.searchsorted(zones, station_zones)[batch.station.codes] * len(wall) + times
        days, day_of = np.unique(ordinal, return_inverse=True)
        route = batch.station.codes * np.int64(len(days)) + day_of[moment]
        counts = np.bincount(route)
        used = np.flatnonzero(counts)
        codes = (used // len(days)).tolist()
        routes = self._routes(names, station_zones, codes, days[used % len(days)].tolist())
        for code, count, reason in zip(codes, counts[used].tolist(), routes.problems):
            if reason == "unknown_station":
                self.unknown[names[code]] += count

        problems = {
            "bad_timestamp": np.isnan(wall)[times],
            "implausible_time": ~valid[times],
            "no_station": batch.station.test(lambda name: not name),
            **batch.problems,
            **{f"bad_{name}": np.isinf(batch.values[name]) for name in VALUES if name in batch.values},
            "nonexistent_time": (first > last)[moment],
        }
        if "interval_s" in batch.values:
            problems["bad_interval_s"] |= np.abs(batch.values["interval_s"]) >= 2**31 - 1
        if misnamed.any():  # the zone of a station that is not known yet is not known either
            placed = used[np.flatnonzero(routes.parts)]
            problems["other_time_zone"] = misnamed[moment].astype(bool) & np.isin(route, placed)
        route = (np.cumsum(counts > 0, dtype=np.int32) - 1)[route]  # from here on, its place in `routes`
        problem = Coded(route.copy(), [*routes.problems, *problems])
        for number, mask in reversed(list(enumerate(problems.values(), len(used)))):
            problem.codes[mask] = number
        if self.source.options.interval_s:
            batch.values["interval_s"] = np.full(len(times), float(self.source.options.interval_s))
        return Routed(routes, route, first[moment], last[moment], problem)
