"""Lanes and stations whose speeds or counts differ from their neighbours' in a way that traffic does not explain.

A unit is a lane, or a station that has all its lanes. Each is held against the same unit at the nearest stations that
have it, in each quarter of an hour. Weak evidence gives a span with an empty verdict: a warning that excludes nothing.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..columns import Array
from ..road import TOTAL
from ..settings import Health
from .slots import Slots, Span
from .tallies import EXACT

_BLOCK_S = 900
_LEAST_SPEED_BLOCKS, _LEAST_COUNT_BLOCKS = 4, 8
_USUAL_LANES = 4  # of a station that gives only its total, and whose number of lanes is not stated


class _Sums(NamedTuple):
    """By lane and slot, or by lane and block."""

    counted_s: Array
    vehicles: Array
    timed_vehicles: Array
    speed_sum: Array


class _Units(NamedTuple):
    """One lane, or the whole station, as arrays of (station, block). Unknown values are NaN."""

    present: Array
    flow_vph: Array
    lane_flow_vph: Array
    speed_kmh: Array


class _SpeedBias(NamedTuple):
    bias: float  # as a share of the speed around
    is_clear: bool  # steady, in truly light traffic, and against each neighbour


class _CountBias(NamedTuple):
    bias: float
    disagreement: float  # between the neighbours


class _Biases(NamedTuple):
    """Of one kind of unit, by the place of its station, where there is enough to tell."""

    speeds: dict[int, _SpeedBias]
    counts: dict[int, _CountBias]


class _Finding(NamedTuple):
    """Of several for a lane, the greatest counts."""

    is_strong: bool
    verdict: str
    evidence: str


def _exact(values: Array) -> Array:
    """Rounded so that their sum does not depend on their order."""
    return np.floor(values * EXACT + 0.5) / EXACT


def _over(top: Array, bottom: Array) -> Array:
    return top / np.where(bottom == 0, np.nan, bottom)


def _percent(share: float) -> str:
    return f"{math.floor(100 * abs(share) + 0.5)}%"


def _quantile(values: Array, where: Array | bool = True, share: float = 0.5) -> Array:
    """Along the last axis, without NaN. NumPy's own goes through the rows one by one."""
    in_order = np.sort(np.where(where, values, np.nan))
    place = share * np.maximum((~np.isnan(in_order)).sum(axis=-1, keepdims=True) - 1, 0)
    below, above = (np.take_along_axis(in_order, end(place).astype(int), -1) for end in (np.floor, np.ceil))
    return (below * (1 - place % 1) + above * (place % 1))[..., 0]


def _beside(present: Array, values: Array, steps: int) -> Array:
    """The values of the station that lies so many steps further on, counting those that are present in the block."""
    wanted = present.cumsum(axis=0) - 1 + steps
    lined_up = np.take_along_axis(values, np.argsort(~present, axis=0, kind="stable"), 0)
    exists = (wanted >= 0) & (wanted < present.sum(axis=0))
    return np.where(exists, np.take_along_axis(lined_up, np.where(exists, wanted, 0), 0), np.nan)


def _speed_biases(units: _Units, comparable: Array, limit: float) -> dict[int, _SpeedBias]:
    """A bottleneck slows heavy traffic, and a faulty loop all traffic. So speeds are compared in light traffic.

    Without counts, that is the half of the time in which the stations around are fastest.
    """
    speed, flow = units.speed_kmh, units.lane_flow_vph
    before, after, *further = (_beside(units.present, speed, steps) for steps in (-1, 1, -2, 2))
    around = _quantile(np.stack([before, after, *further], axis=-1))
    light = comparable & ~np.isnan(speed) & ~(flow < 40) & (around >= 80) & (np.fmin(before, after) >= 60)
    usual_flow, usual_speed = (_quantile(values, light)[:, None] for values in (flow, around))
    light &= np.where(np.isnan(flow), around >= usual_speed, flow <= usual_flow)

    bias = _quantile(speed / around, light) - 1
    is_steady = _quantile(speed / around - 1, light, 0.8) * _quantile(speed / around - 1, light, 0.2) > 0
    is_clear = is_steady & ~(light & (flow > 1500)).any(axis=1)
    for neighbour in (before, after):
        is_clear &= np.sign(bias) * _quantile(speed / neighbour - 1, light) >= limit / 2
    places = np.flatnonzero(light.sum(axis=1) >= _LEAST_SPEED_BLOCKS).tolist()
    return {place: _SpeedBias(bias[place], bool(is_clear[place])) for place in places}


def _count_biases(units: _Units, comparable: Array) -> dict[int, _CountBias]:
    """Vehicles are conserved: where the stations before and after agree all day, so must the one between."""
    before, after = (_beside(units.present, units.flow_vph, steps) for steps in (-1, 1))
    busy = comparable & (before >= 200) & (after >= 200)
    bias = _quantile(2 * units.flow_vph / (before + after), busy) - 1
    disagreement = _quantile(np.abs(before / after - 1), busy)
    places = np.flatnonzero((busy.sum(axis=1) >= _LEAST_COUNT_BLOCKS) & ~np.isnan(bias)).tolist()
    return {place: _CountBias(bias[place], disagreement[place]) for place in places}


def _biases(units: _Units, comparable: Array, limits: Health) -> _Biases:
    with np.errstate(divide="ignore", invalid="ignore"):  # in blocks that are not compared
        return _Biases(_speed_biases(units, comparable, limits.speed_bias), _count_biases(units, comparable))


def _of_stations(slots: Slots, present: Array, sums: _Sums, widths: Array, limits: Health) -> _Biases:
    def summed(values: Array) -> Array:
        return np.add.reduceat(values, np.cumsum(widths) - widths, axis=0, dtype=float)

    flows = _exact(_over(3600 * sums.vehicles, sums.counted_s))
    flow = np.where(summed(~np.isnan(flows)) > 0, summed(np.nan_to_num(flows)), np.nan)
    lanes = np.where(widths > 1, widths, [station.lanes or _USUAL_LANES for station in slots.stations])
    whole = summed(present) == widths[:, None]
    speed = _over(summed(sums.speed_sum), summed(sums.timed_vehicles))
    return _biases(_Units(whole, flow, flow / lanes[:, None], speed), whole, limits)


def _of_lane(slots: Slots, name: str, present: Array, sums: _Sums, widths: Array, limits: Health) -> _Biases:
    """A lane is compared only between stations with as many lanes as its own."""
    row_at = {lane.place: row for row, lane in enumerate(slots.lanes) if lane.name == name}
    rows = [row_at.get(place, 0) for place in range(len(widths))]
    present = present[rows] & np.array([[place in row_at] for place in range(len(widths))])
    flow = _over(3600 * sums.vehicles[rows], sums.counted_s[rows])
    width = np.broadcast_to(widths[:, None], present.shape)
    comparable = present & (_beside(present, width, -1) == width) & (_beside(present, width, 1) == width)
    units = _Units(present, flow, flow, _over(sums.speed_sum[rows], sums.timed_vehicles[rows]))
    return _biases(units, comparable, limits)


def _speed_findings(
    whole: _SpeedBias | None, lanes: dict[int, _SpeedBias | None], limit: float
) -> Iterator[tuple[int, _Finding]]:
    """Of one station, by row. If it is slow or fast as a whole, lanes that agree with their neighbours are spared."""

    def finding(unit: str, bias: float, is_strong: bool) -> _Finding:
        by = f"{_percent(bias)} {'slower' if bias < 0 else 'faster'}"
        return _Finding(is_strong, "speed_bias", f"in light traffic the {unit} reads {by} than its neighbours")

    biased = {row: own for row, own in lanes.items() if own and abs(own.bias) >= limit}
    strong = {row for row, own in biased.items() if own.is_clear and abs(own.bias) >= 1.25 * limit}
    for row, found in biased.items():
        yield row, finding("lane", found.bias, row in strong)
    if whole and abs(whole.bias) >= limit:
        for row, own in lanes.items():
            if own is None or abs(own.bias) >= limit / 4:
                yield row, finding("station", whole.bias, whole.is_clear or bool(strong))


def _count_findings(
    whole: _CountBias | None, lanes: dict[int, _CountBias | None], limit: float
) -> Iterator[tuple[int, _Finding]]:
    """Of one station, by row. Its lanes that agree with their neighbours are spared, if they are most.

    A station between an exit and an entry counts fewer by right, so too few must be twice as many as too many.
    """
    if whole is None or abs(whole.bias) < limit or whole.disagreement > limit / 2:
        return
    is_strong = bool(whole.disagreement <= limit / 4 and (whole.bias > 0 or whole.bias <= -2 * limit))
    evidence = (
        f"the station counts {_percent(whole.bias)} {'fewer' if whole.bias < 0 else 'more'} than its neighbours, "
        f"which agree within {_percent(whole.disagreement + 0.005)}"
    )
    differs = {row: abs(own.bias) >= limit / 3 for row, own in lanes.items() if own}
    for row in lanes:
        if differs.get(row, True) or 2 * sum(differs.values()) >= len(differs):
            yield row, _Finding(is_strong, "count_bias", evidence)


def _find(slots: Slots, sound: Array, by_slot: _Sums, limits: Health) -> Iterator[Span]:
    blocks = slots.start_s // _BLOCK_S
    if len(np.unique(blocks[sound.any(axis=0)])) < _LEAST_SPEED_BLOCKS:
        return
    starts = np.unique(blocks, return_index=True)[1]
    present = np.logical_or.reduceat(sound, starts, axis=1)
    sums = _Sums(*(np.add.reduceat(np.where(sound, _exact(values), 0), starts, axis=1) for values in by_slot))
    widths = np.bincount([lane.place for lane in slots.lanes])
    whole = _of_stations(slots, present, sums, widths, limits)
    by_name = {TOTAL: _Biases({}, {})} | {
        name: _of_lane(slots, name, present, sums, widths, limits)
        for name in {lane.name for lane in slots.lanes} - {TOTAL}
    }
    for place, stop in enumerate(np.cumsum(widths).tolist()):
        lanes = {row: by_name[slots.lanes[row].name] for row in range(stop - widths[place], stop)}
        speeds = {row: own.speeds.get(place) for row, own in lanes.items()}
        counts = {row: own.counts.get(place) for row, own in lanes.items()}
        findings = [
            *_speed_findings(whole.speeds.get(place), speeds, limits.speed_bias),
            *_count_findings(whole.counts.get(place), counts, limits.count_bias),
        ]
        for row, (is_strong, verdict, evidence) in dict(sorted(findings)).items():
            said = (verdict, evidence) if is_strong else ("", f"worth watching: {evidence}")
            yield Span.over(slots, row, slice(0, len(slots.number)), *said)


def find(slots: Slots, sound: Array, limits: Health) -> list[Span]:
    """Of the lanes that count. `sound` are the slots in which a lane has no fault of its own."""
    sums = _Sums(slots.counted_s, slots.vehicles, slots.timed_vehicles, slots.speed_sum)
    return list(_find(slots, sound, sums, limits))


def find_in_speed_only_lanes(slots: Slots, sound: Array, limits: Health) -> list[Span]:
    """Their neighbours' counts are set aside, so that all speeds are averaged alike."""
    none = np.zeros(sound.shape)
    sums = _Sums(none, none, none + 1, slots.speed_kmh)
    return [span for span in _find(slots, sound, sums, limits) if slots.speed_only[span.row]]
