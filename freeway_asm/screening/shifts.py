"""Lanes whose counts or speeds jump to another level for a while, though each record is possible by itself.

A lane is held against witnesses: series that rise and fall with it, such as the same lane at the next station. Traffic
moves some of them along with the lane, or moves it gradually. A fault takes it away from all of them at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..columns import Array
from ..road import is_part_time
from .slots import JAMMED_KMH, Slots, Span, best_run, ratio

_SHORTEST_S = 1500
_EDGE_S = 900  # a jump must show between so much time before it and after it
_COUNT_FACTOR, _SPEED_FACTOR = 1.6, 1.4  # the least that is taken for a fault
_MOST_SCATTER = 0.08
_TELLING_VEHICLES = 30  # in a slot; one with fewer weighs less
_REACH = 3  # stations


@dataclass(frozen=True)
class _Shift:
    during: slice
    factor: float  # of what the lane would have shown otherwise
    scatter: float  # of the logarithm of that factor, from slot to slot


class _Comparison(NamedTuple):
    """`own` and each witness are positive, or NaN where unknown. The first witness has the unit of `own`."""

    own: Array
    witnesses: list[Array]
    vehicles: Array


def _mostly(mask: Array) -> list[bool]:
    """For each lane."""
    return list(2 * np.count_nonzero(mask, axis=1) > mask.shape[1])


def _mean(values: Array, weights: Array) -> Array:
    """Along the last axis. NaN if nothing has weight."""
    return ratio((values * weights).sum(axis=-1), weights.sum())


def _quantile(logs: Array, where: Array, share: float) -> Array:
    """For each lane and witness, over the lane's slots `where`. The axis of the slots stays, with length 1."""
    in_order = np.sort(np.where(where[:, None], logs, np.nan))
    place = share * np.maximum(where.sum(axis=1) - 1, 0)[:, None, None]
    below, above = (np.take_along_axis(in_order, end(place).astype(int), 2) for end in (np.floor, np.ceil))
    return below + (above - below) * (place % 1)


def _best_runs(gains: Array) -> Array:
    """For each lane, a mask of the stretch that `best_run` finds."""
    sums = np.pad(gains.cumsum(axis=1), ((0, 0), (1, 0)))
    lowest, edges = np.minimum.accumulate(sums, axis=1), np.arange(sums.shape[1])
    stop = (sums - lowest).argmax(axis=1, keepdims=True)
    start = (edges * ((sums == lowest) & (edges <= stop))).max(axis=1, keepdims=True)
    return (edges[:-1] >= start) & (edges[:-1] < stop)


def _stretches_above(logs: Array, weights: Array, least: float, shortest: int) -> Iterator[tuple[int, slice]]:
    """The lanes and times at which `logs`, by lane, witness and slot, lies well above its usual level for all."""

    def gains(usual: Array) -> Array:
        above = (logs - usual).min(axis=1)
        return weights * (above - 0.6 * least).clip(-least, least) - 0.002  # slots that tell nothing cost a little

    # A fault may last half of the time, so the usual level is first taken low, and then from the time outside it.
    first = _best_runs(gains(_quantile(logs, weights > 0, 0.3)))
    rest = (weights > 0) & ~first
    left = gains(_quantile(logs, rest, 0.5))
    is_long = (first.sum(axis=1) >= shortest) & (_best_runs(left).sum(axis=1) >= shortest)
    for lane in np.flatnonzero(is_long & rest.any(axis=1)).tolist():
        while (during := best_run(left[lane])).stop - during.start >= shortest:
            yield lane, during
            left[lane, during] = -left.shape[1] * least


def _smallest_jump(logs: Array, weights: Array, during: slice, edge: int) -> float:
    """Into the stretch, and out of it; NaN if neither was seen. The slots in which the jumps fall are left out."""
    start, stop = during.start, during.stop
    edges = (
        (slice(start + 1, start + 1 + edge), slice(max(start - 1 - edge, 0), max(start - 1, 0))),
        (slice(stop - 1 - edge, stop - 1), slice(stop + 1, stop + 1 + edge)),
    )
    jumps = [
        np.median(_mean(logs[:, inside], weights[inside]) - _mean(logs[:, outside], weights[outside]))
        for inside, outside in edges
    ]
    return float(np.fmin(*jumps))


def _shift(logs: Array, weights: Array, during: slice, sign: int, least: float, edge: int) -> _Shift | None:
    """Of one lane, if this stretch of its `logs` is a fault."""
    rest = weights.copy()
    rest[during] = 0
    inside, outside = _mean(logs[:, during], weights[during]), _mean(logs, rest)
    size = inside - outside
    is_large = size.min() >= 0.75 * least and np.median(size) >= least and weights[during].sum() >= 3
    # Of two levels that both last long, the faulty one is that further from the witness.
    is_the_odd_one = weights[during].sum() < rest.sum() / 2 or abs(inside[0]) > abs(outside[0])
    if not (is_large and is_the_odd_one and _smallest_jump(logs, weights, during, edge) >= 0.75 * least):
        return None
    scatter = _mean(np.abs(logs[0, during] - inside[0]), weights[during])
    return _Shift(during, float(np.exp(sign * np.median(size))), float(scatter))


def _shifts(slots: Slots, by_row: dict[int, _Comparison], least_factor: float) -> list[tuple[int, _Shift]]:
    """Each with its row. All lanes are searched at once, because NumPy's calls cost more than one lane's values."""
    if not by_row:
        return []
    rows, compared = list(by_row), list(by_row.values())
    most = max(len(item.witnesses) for item in compared)
    witnesses = np.array([(item.witnesses * most)[:most] for item in compared])  # a repeated one changes nothing
    ratios = np.array([item.own for item in compared])[:, None] / witnesses
    least, shortest = np.log(least_factor), max(slots.slots_in(_SHORTEST_S), 3)
    telling = np.minimum(np.fmax([item.vehicles for item in compared], 0) / _TELLING_VEHICLES, 1)
    weights = np.isfinite(ratios).all(axis=1) * telling
    weights[np.count_nonzero(weights, axis=1) < 2 * shortest] = 0
    above, found = np.log(np.where(np.isnan(ratios), 1, ratios)), []
    for sign, logs in ((1, above), (-1, -above)):
        for lane, during in _stretches_above(logs, weights, least, shortest):
            own = logs[lane, : len(compared[lane].witnesses)]
            if shift := _shift(own, weights[lane], during, sign, least, slots.slots_in(_EDGE_S)):
                found.append((rows[lane], shift))
    return sorted(found, key=lambda pair: pair[0])


def _same_lanes(slots: Slots, row: int, works: list[bool]) -> tuple[list[int], bool]:
    """The rows of that lane at two stations around, and whether they lie on either side."""
    lane = slots.lanes[row]
    sides = ([slots.row_of(other, lane.name) for other in side] for side in slots.beside(lane.place, _REACH))
    before, after = ([same for same in side if same is not None and works[same]] for side in sides)
    return ([before[0], after[0]], True) if before and after else ((before or after)[:2], False)


def _other_lanes(slots: Slots, row: int, works: list[bool]) -> list[int]:
    return [other for other in slots.rows_at[slots.lanes[row].place] if other != row and works[other]]


def _upsets_the_balance(shift: _Shift, lane: Array, totals: Array) -> bool:
    """Whether the station gains or loses what its lane does, beside each neighbour, while those keep their proportion.

    `totals` are the counts of the station, of the one before, and of the one after.
    """
    known, inside = np.isfinite(totals).all(axis=0), np.zeros(len(lane), bool)
    inside[shift.during] = True
    own, *theirs = totals[:, known & inside].sum(axis=1)
    own_otherwise, *theirs_otherwise = totals[:, known & ~inside].sum(axis=1)
    expected = own_otherwise * ratio(np.array(theirs), np.array(theirs_otherwise))
    explained = ratio(
        np.sign(shift.factor - 1) * (own - expected), lane[known & inside].sum() * abs(1 - 1 / shift.factor)
    )
    return bool((explained > 0.6).all() and (explained < 1.6).all() and np.ptp(explained) < 0.5)


def _count_shifts(slots: Slots, rows: list[int], sound: Array, counts: Array) -> Iterator[Span]:
    """Vehicles that only changed lanes are no fault. At an end of the road, a junction may explain any count."""
    works = _mostly(sound)
    around = {row: beside for row in rows for beside, is_between in [_same_lanes(slots, row, works)] if is_between}
    compared = {
        row: _Comparison(counts[row], [counts[before], counts[after]], np.minimum(counts[before], counts[after]))
        for row, (before, after) in around.items()
    }
    for row, shift in _shifts(slots, compared, _COUNT_FACTOR):
        totals = [counts[[same, *_other_lanes(slots, same, works)]].sum(axis=0) for same in (row, *around[row])]
        if _upsets_the_balance(shift, counts[row], np.array(totals)):
            evidence = f"its counts jumped to {shift.factor:.0%} of their usual level beside its neighbours"
            yield Span.over(slots, row, shift.during, "count_bias", evidence)


def _speed_comparisons(slots: Slots, rows: list[int], sound: Array, speeds: Array) -> Iterator[tuple[int, _Comparison]]:
    """Of the lanes that have enough witnesses. Slow vehicles also cover a loop for longer."""
    from_occupancy = ratio(slots.vehicles, slots.occupied_s)
    from_occupancy[~(from_occupancy > 0)] = np.nan
    works, has_occupancy = _mostly(sound), _mostly(from_occupancy > 0)
    timed, speed_sum = slots.timed_vehicles * sound, slots.speed_sum * sound
    for row in rows:
        (beside, _), others = _same_lanes(slots, row, works), _other_lanes(slots, row, works)
        other_lanes = [ratio(speed_sum[others].sum(axis=0), timed[others].sum(axis=0))] if others else []
        if has_occupancy[row] and (others or beside):
            witnesses = [*(other_lanes or speeds[beside]), from_occupancy[row]]
        elif others and len(beside) == 2:
            witnesses = [*other_lanes, *speeds[beside]]
        else:
            continue
        vehicles = 3 * slots.timed_vehicles[row]
        if slots.speed_only[row]:  # then a slot tells only if each of its records has a speed, and the witnesses flow
            is_full = slots.with_vehicles[row] >= np.median(slots.samples[row])
            vehicles = _TELLING_VEHICLES * (is_full & (np.array(witnesses) >= JAMMED_KMH).all(axis=0))
        yield row, _Comparison(speeds[row], witnesses, vehicles)


def _speed_shifts(slots: Slots, rows: list[int], sound: Array, speeds: Array) -> Iterator[Span]:
    """A fault is off by a steady factor, and a queue is not."""
    for row, shift in _shifts(slots, dict(_speed_comparisons(slots, rows, sound, speeds)), _SPEED_FACTOR):
        if shift.scatter < _MOST_SCATTER:
            evidence = f"its speeds jumped to {shift.factor:.0%} of their usual level beside the traffic around it"
            yield Span.over(slots, row, shift.during, "speed_bias", evidence)


def _regular_rows(slots: Slots) -> list[int]:
    return [row for rows in slots.rows_at for row in rows if not is_part_time(slots.lanes[row].name)]


def find_in_speed_only_lanes(slots: Slots, sound: Array) -> list[Span]:
    """`sound` are the slots of each lane, counting or not, in which it has a speed and no fault so far."""
    speeds = np.where(sound, slots.speed_kmh, np.nan)
    rows = [row for row in _regular_rows(slots) if slots.speed_only[row]]
    return list(_speed_shifts(slots, rows, sound, speeds))


def find(slots: Slots, sound: Array) -> list[Span]:
    """`sound` are the slots of each lane in which it counts, is in use and has no fault so far."""
    counts = np.where(sound, slots.flow_vph * slots.slot_s / 3600 + 0.5, np.nan)  # the half keeps an empty slot's log
    speeds = np.where(sound & (slots.speed_kmh > 0), slots.speed_kmh, np.nan)
    rows = _regular_rows(slots)
    return [*_count_shifts(slots, rows, sound, counts), *_speed_shifts(slots, rows, sound, speeds)]
