"""A freeway-day as the health rules see it: each lane that exists, in slots of a few minutes."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from .. import columns
from ..columns import Array
from ..road import TOTAL, Station, is_part_time
from .day import DayOnRoad
from .tallies import Tallies, tally

JAMMED_KMH = 60

_SHORTEST_SLOT_S = 300


class Lane(NamedTuple):
    station: str
    name: str
    place: int  # of its station, along the corridor


def runs(mask: Array, shortest: int = 1) -> Iterator[slice]:
    """Each stretch of True."""
    edges = np.flatnonzero(np.concatenate([mask, [False]]) != np.concatenate([[False], mask]))
    return (slice(first, stop) for first, stop in edges.reshape(-1, 2).tolist() if stop - first >= shortest)


def best_run(gains: Array) -> slice:
    """The stretch with the largest sum."""
    sums = np.zeros(len(gains) + 1)
    sums[1:] = gains.cumsum()
    stop = int((sums - np.minimum.accumulate(sums)).argmax())
    return slice(stop - int(sums[stop::-1].argmin()), stop)


def moving_sum(values: Array, reach: int) -> Array:
    """Along the last axis, over `reach` slots to either side. NaN counts as 0."""
    padded = np.zeros((*values.shape[:-1], values.shape[-1] + 2 * reach + 1))
    np.copyto(padded[..., reach + 1 : reach + 1 + values.shape[-1]], values, where=~np.isnan(values))
    sums = padded.cumsum(axis=-1)
    return sums[..., 2 * reach + 1 :] - sums[..., : -2 * reach - 1]


def ratio(top: Any, bottom: Any) -> Any:
    """NaN where `bottom` is 0."""
    return top / np.where(bottom > 1e-9, bottom, np.nan)


@dataclass(frozen=True)
class Slots(Tallies):
    """Only the slots in which the corridor has records: a delivery of four hours is not an outage of twenty."""

    stations: list[Station]  # by position
    lanes: list[Lane]
    slot_s: int
    number: Array  # of each slot, from midnight
    start_s: Array
    by_day: Array  # the slots from health.from_hour to to_hour

    @cached_property
    def daytime(self) -> Array:
        """The slots by day; or all, if less than an hour of those was delivered."""
        return self.by_day | (self.by_day.sum() * self.slot_s < 3600)

    def slots_in(self, seconds: float) -> int:
        return max(round(seconds / self.slot_s), 1)

    @cached_property
    def rows_at(self) -> list[list[int]]:
        """Each station's lanes. Its total stands for them only if it has none."""
        rows: list[list[int]] = [[] for _ in self.stations]
        for row, lane in enumerate(self.lanes):
            rows[lane.place].append(row)
        return [[row for row in found if self.lanes[row].name != TOTAL] or found for found in rows]

    def row_of(self, place: int, name: str) -> int | None:
        return next((row for row in self.rows_at[place] if self.lanes[row].name == name), None)

    def beside(self, place: int, reach: int) -> tuple[range, range]:
        """The places on either side, the nearest first."""
        return range(place - 1, max(place - reach, 0) - 1, -1), range(
            place + 1, min(place + reach + 1, len(self.stations))
        )

    @cached_property
    def _padded_rows_at(self) -> Array:
        """With -1 where a station has fewer lanes than the widest."""
        widest = max(map(len, self.rows_at))
        return np.array([rows + [-1] * (widest - len(rows)) for rows in self.rows_at])

    def by_station(self, values: Array) -> Array:
        """The sums over its lanes. NaN counts as 0."""
        return np.nansum(np.concatenate([values, np.zeros_like(values[:1])])[self._padded_rows_at], axis=1)

    @cached_property
    def flow_vph(self) -> Array:
        return 3600 * ratio(self.vehicles, self.counted_s)

    @cached_property
    def delivered_s(self) -> Array:
        """The time in each slot for which any lane has records."""
        return np.where(self.imputed.any(axis=0), self.slot_s, np.minimum(self.measured_s.max(axis=0), self.slot_s))

    @cached_property
    def speed_only(self) -> Array:
        """For each lane, whether it has speeds but no count all day."""
        return (self.with_vehicles.sum(axis=1) > 0) & ((self.counted_s + self.impossible_count).sum(axis=1) == 0)

    @cached_property
    def speed_kmh(self) -> Array:
        return ratio(self.speed_sum, self.timed_vehicles)

    @cached_property
    def station_speed_kmh(self) -> Array:
        return ratio(self.by_station(self.speed_sum), self.by_station(self.timed_vehicles))

    @cached_property
    def covered(self) -> Array:
        """Something stands on the loop."""
        return self.least_occupancy > 0.5

    def jam_around(self, below_kmh: float = JAMMED_KMH) -> Array:
        """For each lane and slot, whether its station or the next is slow, or the next stands still."""
        stands = self.by_station(self.covered) > self.by_station(self.samples > 0) / 2
        slow = self.station_speed_kmh < below_kmh
        beside = np.pad(slow | stands, ((1, 1), (0, 0)))
        near = moving_sum(slow | beside[:-2] | beside[2:], 1) > 0
        return near[[lane.place for lane in self.lanes]]


def _existing_lanes(station: Station, has_values: dict[str, bool], has_traffic: set[str]) -> list[str]:
    """The lanes that a station has. Its stated number is believed over rows that are empty."""

    def in_order(names: Any) -> list[str]:
        return sorted(names, key=lambda name: (len(name), name))

    reporting = in_order(name for name, found in has_values.items() if found)
    padding = in_order(name for name, found in has_values.items() if not found and name != TOTAL)
    if station.lanes is None or TOTAL in reporting:
        return reporting or padding or [TOTAL]
    regular = [name for name in reporting if not is_part_time(name)]
    for name in reversed(regular.copy()):
        if len(regular) > station.lanes and name not in has_traffic:
            regular.remove(name)
    part_time = list(filter(is_part_time, reporting))
    regular += [name for name in padding if not is_part_time(name)][: max(station.lanes - len(regular), 0)]
    unseen = [name for name in map(str, range(1, station.lanes + 1)) if name not in regular]
    return in_order(regular + part_time + unseen[: max(station.lanes - len(regular) - len(part_time), 0)])


def _slot_s(raw_records: pa.Table) -> int:
    """A length into which nearly every record fits."""
    lengths, which = columns.numbered(raw_records["interval_s"].drop_null().to_numpy())
    longest = int(lengths[np.searchsorted(np.bincount(which).cumsum(), 0.999 * len(which))])
    return longest * -(-_SHORTEST_SLOT_S // longest)


def _lanes(stations: list[Station], seen: list[tuple[str, str]], tallies: Tallies) -> list[Lane]:
    """Those that exist. `seen` has the station and lane of each row of `tallies`."""
    has_values: dict[str, dict[str, bool]] = defaultdict(dict)
    has_traffic: dict[str, set[str]] = defaultdict(set)
    reports, moves = (tallies.samples + tallies.imputed).sum(axis=1), tallies.with_vehicles.sum(axis=1)
    for row, (station, lane) in enumerate(seen):
        has_values[station][lane] = bool(reports[row])
        if moves[row]:
            has_traffic[station].add(lane)
    return [
        Lane(station.station, name, place)
        for place, station in enumerate(stations)
        for name in _existing_lanes(station, has_values[station.station], has_traffic[station.station])
    ]


def read_slots(day: DayOnRoad, raw_records: pa.Table) -> Slots:
    window, slot_s = day.window(), _slot_s(raw_records)
    station, lane = columns.codes(raw_records["station"]), columns.codes(raw_records["lane"])
    detectors, detector = columns.numbered(station.codes.astype(np.int64) * len(lane.names) + lane.codes)
    elapsed_s = raw_records["start_s"].to_numpy() - window.day_start_s
    number, slot = columns.numbered((elapsed_s / slot_s).astype(np.int64))
    tallied = tally(raw_records, detector, slot, day.settings.health)

    seen = [(station.names[at], lane.names[name]) for at, name in zip(*np.divmod(detectors, len(lane.names)))]
    stations = sorted(day.stations, key=lambda station: (station.position_km, station.station))
    lanes, row_of = _lanes(stations, seen, tallied), {name: row for row, name in enumerate(seen)}
    rows = np.array([row_of.get((lane.station, lane.name), -1) for lane in lanes])
    is_delivered = (tallied.samples + tallied.imputed)[rows[rows >= 0]].any(axis=0)
    tallies = {}
    for name, values in vars(tallied).items():
        tallies[name] = np.ascontiguousarray(values[rows][:, is_delivered])
        tallies[name][rows < 0] = np.nan if name.startswith(("least", "most", "first", "last")) else 0
    number = number[is_delivered]
    start_s = window.day_start_s + slot_s * number
    return Slots(
        **tallies,
        stations=stations,
        lanes=lanes,
        slot_s=slot_s,
        number=number,
        start_s=start_s,
        by_day=(start_s >= window.from_s) & (start_s < window.to_s),
    )


@dataclass(frozen=True)
class Span:
    """A verdict on one lane, for a while."""

    row: int
    slots: slice
    verdict: str
    evidence: str
    start_s: float
    end_s: float

    @classmethod
    def over(cls, slots: Slots, row: int, during: slice, verdict: str, evidence: str) -> "Span":
        return cls(
            row, during, verdict, evidence, slots.start_s[during.start], slots.start_s[during.stop - 1] + slots.slot_s
        )


def mask_of(slots: Slots, spans: list[Span]) -> Array:
    """The slots that any of the spans reaches into."""
    mask = np.zeros(slots.samples.shape, bool)
    for span in spans:
        mask[span.row] |= (slots.start_s < span.end_s) & (slots.start_s + slots.slot_s > span.start_s)
    return mask
