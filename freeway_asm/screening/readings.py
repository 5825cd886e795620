"""A day's measured flows and speeds by station and quarter of an hour: what is usual is learnt and judged on these."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from .. import clock
from ..columns import Array
from ..road import Station, is_part_time
from .day import DayOnRoad
from .slots import Slots, ratio

_BLOCK_S = 900


@dataclass(frozen=True)
class Readings:
    """Arrays of (station, block). NaN where a station measured less than half of a block with all its lanes."""

    day: date
    stations: tuple[Station, ...]  # in the order of travel
    start_s: Array
    block_s: int  # a quarter of an hour, or one record if that is longer
    hour: Array  # on the road's clock
    flow_vph: Array
    speed_kmh: Array


def in_order_of_travel(stations: Sequence[Station]) -> tuple[Station, ...]:
    sign = -1 if stations[0].travel == "decreasing" else 1
    return tuple(sorted(stations, key=lambda station: (sign * (station.position_km or 0), station.station)))


def in_blocks(day: DayOnRoad, names: list[str], start_s: Array, step_s: int, flow: Array, speed: Array) -> Readings:
    """From finer arrays of (station, time), whose rows have these names, and which are NaN where not measured."""
    stations = in_order_of_travel(day.stations)
    rows = [names.index(station.station) for station in stations]
    _, firsts, steps = np.unique(start_s // _BLOCK_S, return_index=True, return_counts=True)

    def mean(values: Array, weights: Array) -> Array:
        known = np.isfinite(values)
        parts = known.astype(int), np.where(known, weights * values, 0), known * weights
        measured, total, weight = (np.add.reduceat(part, firsts, axis=1) for part in parts)
        return np.where(2 * measured >= steps, ratio(total, weight), np.nan)[rows]

    return Readings(
        day=day.key.day,
        stations=stations,
        start_s=start_s[firsts],
        block_s=max(_BLOCK_S, step_s),
        hour=np.array([clock.local(float(instant), day.timezone).hour for instant in start_s[firsts]]),
        flow_vph=mean(flow, np.ones(flow.shape)),
        speed_kmh=mean(speed, np.nan_to_num(flow, nan=1)),
    )


def of_slots(day: DayOnRoad, slots: Slots, faulty: Array) -> Readings:
    """`faulty` is a mask of (lane, slot)."""
    regular = np.array([not is_part_time(lane.name) for lane in slots.lanes])[:, None]
    counts = np.isfinite(slots.flow_vph) & ~faulty
    works = counts | (slots.speed_only[:, None] & ~faulty)
    flow = np.where(slots.by_station(regular & ~counts) == 0, slots.by_station(slots.flow_vph * counts), np.nan)
    speed = ratio(slots.by_station(slots.speed_sum * works), slots.by_station(slots.timed_vehicles * works))
    speed[slots.by_station(regular & ~works) > 0] = np.nan
    return in_blocks(day, [station.station for station in slots.stations], slots.start_s, slots.slot_s, flow, speed)
