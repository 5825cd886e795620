"""Giving each record of probes or segments its instant and its freeway-day. A trip's id gets no further than here."""

from collections import defaultdict
from datetime import date

import numpy as np
import pyarrow as pa

from .. import database
from ..columns import Array
from ..database import Connection
from ..road import Corridor, FreewayDay, corridor_key
from ..store.entries import ProbeKind
from ..store.tables import Workspace
from ..store.transaction import NewPart
from .part_files import PartFiles, new_part
from .probe_roads import ProbeRoads
from .readers.probe_batch import ProbeBatch
from .readers.stamps import Stamps
from .readers.table import Coded, Rejection
from .routing import Destination, Router, starts
from .segment_intervals import inferred_interval

_TABLE = "_delivered_probes"
_PLACES = ("position_km", "from_km", "to_km")
_VALUES = (*_PLACES, "interval_s", "speed_kmh", "travel_time_s")
_FARTHEST_KM = 1e9  # beyond it, a number is a code or garbage in any unit
_LONGEST_INTERVAL_S = 86400
_HALF_AN_HOUR_S = 1800


def _by_minute(time: Stamps, valid: Array, zone: str) -> Array:
    """As routing.starts, for the many distinct times of points. Clocks change, and days begin, on a whole minute."""
    minute = np.where(valid, time.wall_s // 60, 0)
    names = Coded.of(time.zone_names).codes if time.zone_names else 0
    offsets = np.unique(time.offset_s, return_inverse=True)[1]
    _, clocks = np.unique(offsets * len(valid) + names, return_inverse=True)
    _, first, of_time = np.unique(minute * len(valid) + clocks, return_index=True, return_inverse=True)
    zone_names = [time.zone_names[at] for at in first] if time.zone_names else None
    minutes = Stamps(of_time, 60 * minute[first], time.offset_s[first], time.epoch, zone_names)
    found = starts(minutes, valid[first], zone)[:, of_time].astype(float)
    found[:2] += np.where(valid, time.wall_s - 60 * minute, 0)
    return found


def _bad_values(batch: ProbeBatch) -> dict[str, Array]:
    """A record without a speed is kept, and flagged. One without a place cannot be."""
    bad = {name: np.isinf(values) for name, values in batch.values.items() if name in _VALUES}
    bad |= {name: ~(np.abs(batch.values[name]) < _FARTHEST_KM) for name in _PLACES if name in batch.values}
    if "interval_s" in batch.values:
        bad["interval_s"] = (batch.values["interval_s"] < 1) | (batch.values["interval_s"] > _LONGEST_INTERVAL_S)
    return {f"bad_{name}": mask for name, mask in bad.items()}


class ProbeSorter:
    """Writes the probes and segments of one file to their freeway-days. `router` keeps track of the file's times."""

    def __init__(self, connection: Connection, workspace: Workspace, router: Router, roads: ProbeRoads) -> None:
        self.connection, self.router, self.roads = connection, router, roads
        self._files = PartFiles(connection, workspace, _TABLE)
        self._destinations: dict[tuple[FreewayDay, ProbeKind], Destination] = {}
        self._spellings = {corridor_key(corridor): corridor for corridor in reversed(list(roads.zones))}
        self._zones: dict[Corridor, str] = {}
        self._intervals_s: dict[str, int | None] = {}  # by the file's table
        self._repeated_hour: dict[ProbeKind, list[pa.Table]] = defaultdict(list)
        self._steps_back = 0  # by half an hour or more, from one line to the next

    def _corridor(self, freeway: str, direction: str) -> Corridor:
        """In the spelling of its stations, or else in the first that was seen."""
        named = Corridor(freeway, direction)
        return named if named in self.roads.zones else self._spellings.setdefault(corridor_key(named), named)

    def _zone(self, corridor: Corridor, of_format: str, batch: ProbeBatch, valid: Array) -> str:
        router = self.router
        if corridor not in self._zones and valid.any():
            chosen = router.settings.of_corridor(*corridor).timezone or self.roads.zones.get(corridor)
            if not (zone := chosen or of_format or router.agency_zone):
                is_in_utc = not batch.time.offset_s[valid].any()  # which says least about the road
                of_detectors = self.roads.offsets.get(corridor) if is_in_utc else None
                return of_detectors or router.zone_of_stamps(batch.time, valid)
            self._zones[corridor] = zone
        return self._zones.get(corridor, "UTC")

    def _roads(self, batch: ProbeBatch, valid: Array, sound: Array) -> tuple[Array, list[Corridor], list[str]]:
        """Each record's place in the list of corridors, and in that of their zones."""
        zone = batch.zone or Coded.constant("", len(sound))
        named = batch.freeway.codes.astype(np.int64) * len(batch.direction.values) + batch.direction.codes
        _, first, road = np.unique(
            np.where(sound, named * len(zone.values) + zone.codes, -1), return_index=True, return_inverse=True
        )
        corridors, zones = [], []
        for row in first:
            corridor = Corridor(batch.freeway.cell(row), batch.direction.cell(row))
            corridors.append(self._corridor(*corridor) if sound[row] else corridor)
            zones.append(self._zone(corridors[-1], zone.cell(row), batch, valid) if sound[row] else "")
        return road, corridors, [name or max(zones) or "UTC" for name in zones]

    def _interval_s(self, batch: ProbeBatch, sound: Array) -> Array:
        """As the file states it; or else as the settings do, or as its times show."""
        stated = batch.values.get("interval_s", np.full(len(sound), np.nan))
        length_s = self.router.source.options.interval_s or self._intervals_s.get(batch.table)
        if length_s is None and np.isnan(stated[sound]).any():
            from_km, to_km = batch.values["from_km"][sound], batch.values["to_km"][sound]
            length_s = inferred_interval(from_km, to_km, batch.time.wall_s[batch.time.codes[sound]])
            self._intervals_s[batch.table] = length_s
        return np.where(np.isnan(stated), length_s or np.nan, stated)

    def _instants(self, batch: ProbeBatch, valid: Array, sound: Array, zone: str) -> Array:
        """The rows of routing.starts, with a column for each record."""
        times = batch.time.codes
        if batch.kind == "probes":
            return _by_minute(batch.time, valid, zone)[:, times]
        if not batch.marks_end:
            return starts(batch.time, valid, zone)[:, times]
        found, lengths = np.zeros((4, len(times))), np.nan_to_num(batch.values["interval_s"])
        for length_s in np.unique(lengths[sound]):
            back = self.router.back_s(batch.time, valid, int(length_s) or None)
            found[:, lengths == length_s] = starts(batch.time, valid, zone, back)[:, times[lengths == length_s]]
        return found

    def _parts(
        self, kind: ProbeKind, road: Array, ordinal: Array, corridors: list[Corridor], zones: list[str]
    ) -> Array:
        routes, route = np.unique(ordinal.astype(np.int64) * len(corridors) + road, return_inverse=True)
        numbers = []
        for day, at in zip(*np.divmod(routes, len(corridors))):
            key = corridors[at].on(date.fromordinal(day))
            numbers.append(self._destinations.setdefault((key, kind), Destination(zones[at])).part)
        return np.array(numbers, np.int64)[route]

    def _columns(self, batch: ProbeBatch, rows: Array) -> dict[str, object]:
        columns: dict[str, object] = {"line": batch.chunk.line[rows], "trip": pa.nulls(len(rows), pa.uint64())}
        if batch.trip:
            hashes = np.array([self.roads.hashed(trip) for trip in batch.trip.values], np.uint64)
            columns["trip"] = hashes[batch.trip.codes[rows]]
        for name in _VALUES:
            values = batch.values[name][rows] if name in batch.values else np.full(len(rows), np.nan)
            column = pa.array(np.rint(values) if name == "interval_s" else values, pa.float64(), from_pandas=True)
            columns[name] = column.cast(pa.int32()) if name == "interval_s" else column
        return columns

    def _keep(self, batch: ProbeBatch, rows: Array, part: Array, first_s: Array, last_s: Array) -> None:
        """Times are kept to the millisecond."""
        times = {"start_s": np.rint(first_s * 1000) / 1000, "later_start_s": np.rint(last_s * 1000) / 1000}
        records = pa.table(self._columns(batch, rows) | times | {"part": part})
        self.connection.register("routed", records)
        self._files.add("routed where start_s = later_start_s")
        self._steps_back += int((np.diff(first_s) * (-1 if self.router.newest_first else 1) < -_HALF_AN_HOUR_S).sum())
        if (twice := first_s != last_s).any():
            texts = pa.array(self._texts(batch, rows[twice]))
            self._repeated_hour[batch.kind].append(records.filter(twice).append_column("text", texts))

    @staticmethod
    def _texts(batch: ProbeBatch, rows: Array) -> list[str]:
        texts = batch.chunk.text(batch.chunk.line[rows]) if len(rows) else []
        return [f"{batch.table}: {text}" for text in texts] if batch.table else texts

    def add(self, batch: ProbeBatch) -> list[Rejection]:
        """Returns the lines to reject."""
        label = f"{batch.table}: " if batch.table else ""
        rejections = [(line, reason, label + text) for line, reason, text in batch.chunk.rejected]
        lines, times = batch.chunk.line, batch.time.codes
        if not len(lines):
            return rejections
        valid = self.router.valid_times(batch.time, lines)
        problems = {
            "bad_timestamp": np.isnan(batch.time.wall_s)[times],
            "implausible_time": ~valid[times],
            **batch.problems,
        }
        own = {"no_corridor": ~(batch.freeway.test(bool) & batch.direction.test(bool)), **_bad_values(batch)}
        own |= {"no_trip": ~batch.trip.test(bool)} if batch.trip else {}
        problems |= {reason: mask | problems.get(reason, False) for reason, mask in own.items()}
        sound = ~np.any(list(problems.values()), axis=0)
        if batch.kind == "segments":
            batch.values["interval_s"] = self._interval_s(batch, sound)

        road, corridors, zones = self._roads(batch, valid, sound)
        found = self._instants(batch, valid, sound, zones[0])
        for zone in set(zones) - {zones[0]}:
            found = np.where((np.array(zones) == zone)[road], self._instants(batch, valid, sound, zone), found)
        first_s, last_s, ordinal, misnamed = found
        problems |= {"nonexistent_time": first_s > last_s, "other_time_zone": misnamed > 0}

        kept = np.ones(len(lines), bool)
        for reason, mask in problems.items():
            rows = np.flatnonzero(mask & kept)
            rejections += zip(lines[rows].tolist(), [reason] * len(rows), self._texts(batch, rows))
            kept[rows] = False
        if len(rows := np.flatnonzero(kept)):
            part = self._parts(batch.kind, road[rows], ordinal[rows], corridors, zones)
            self._keep(batch, rows, part, first_s[rows], last_s[rows])
        return sorted(rejections)

    def resolve_repeated_hour(self) -> list[Rejection]:
        """Returns the lines for which nothing decides. A segment is taken as a detector is."""
        connection, rejections = self.connection, []
        for kind, held in self._repeated_hour.items():
            connection.register("twice", pa.concat_tables(held))
            columns = f"*, {-1 if self.router.newest_first else 1} * line as turn"
            if kind == "segments":
                columns += ", from_km as station, to_km as lane, travel_time_s as count, 0 as flow_vph, 0 as occupancy"
                columns += ", null::varchar as problem"
            database.view(connection, "held", f"select {columns} from twice")
            database.view(connection, "settled", f"from {self._files.so_far()}")
            database.constants(connection, "file_order", {"is_in_order_of_time": self._steps_back == 1})
            rule = database.query("ingest/repeated_hour_of_trips" if kind == "probes" else "ingest/repeated_hour")
            connection.execute(f"create or replace table decided_hour as {rule}")
            self._files.add("decided_hour where problem is null")
            undecided = "select line, problem, text from decided_hour where problem is not null order by line"
            rejections += connection.execute(undecided).fetchall()
        return rejections

    def finish(self) -> list[NewPart]:
        """What the file holds for each freeway-day."""
        parts = [
            new_part(self.connection, destination.part, key, kind, destination.timezone, pieces)
            for (key, kind), destination in sorted(self._destinations.items())
            if (pieces := self._files.take(destination.part))
        ]
        self.discard()
        return parts

    def new_corridors(self) -> list[Corridor]:
        return sorted({key.corridor for key, _ in self._destinations} - set(self.roads.zones))

    def discard(self) -> None:
        self._files.discard()
