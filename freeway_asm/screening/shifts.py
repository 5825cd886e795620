"""Lanes whose counts or speeds jump to another level for a while, though each record is possible by itself.

A lane is held against witnesses: series that rise and fall with it, such as the same lane at the next station. Traffic
moves some of them along with the lane, or moves it gradually. A fault takes it away from all of them at once.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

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


def _mostly(mask: Array) -> bool:
    return bool(2 * np.count_nonzero(mask) > len(mask))


def _mean(values: Array, weights: Array) -> Array:
    """Along the last axis. NaN if nothing has weight."""
    return ratio((values * weights).sum(axis=-1), weights.sum())


def _quantile(rows: Array, share: float) -> Array:
    """Of each row. For so few values, NumPy's own spends most of its time on its options."""
    in_order, place = np.sort(rows), share * (rows.shape[1] - 1)
    below, above = in_order[:, math.floor(place)], in_order[:, math.ceil(place)]
    return below + (above - below) * (place % 1)


def _stretches_above(logs: Array, weights: Array, least: float, shortest: int) -> Iterator[slice]:
    """Where every row of `logs` lies well above its usual level."""

    def gains(usual: Array) -> Array:
        above = (logs - usual[:, None]).min(axis=0)
        return weights * (above - 0.6 * least).clip(-least, least) - 0.002  # slots that tell nothing cost a little

    # A fault may last half of the time, so the usual level is first taken low, and then from the time outside it.
    rest = weights > 0
    first = best_run(gains(_quantile(logs[:, rest], 0.3)))
    rest[first] = False
    if first.stop - first.start >= shortest and rest.any():
        left = gains(_quantile(logs[:, rest], 0.5))
        while (during := best_run(left)).stop - during.start >= shortest:
            yield during
            left[during] = -len(left) * least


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


def _shifts(slots: Slots, own: Array, witnesses: Array, vehicles: Array, least_factor: float) -> Iterator[_Shift]:
    """`own` and each row of `witnesses` are positive, or NaN where unknown. The first witness has the unit of `own`."""
    ratios, least, shortest = own / witnesses, np.log(least_factor), max(slots.slots_in(_SHORTEST_S), 3)
    weights = np.isfinite(ratios).all(axis=0) * np.minimum(np.fmax(vehicles, 0) / _TELLING_VEHICLES, 1)
    if np.count_nonzero(weights) < 2 * shortest:
        return
    above = np.log(np.where(np.isnan(ratios), 1, ratios))
    for sign, logs in ((1, above), (-1, -above)):
        for during in _stretches_above(logs, weights, least, shortest):
            rest = weights.copy()
            rest[during] = 0
            inside, outside = _mean(logs[:, during], weights[during]), _mean(logs, rest)
            size = inside - outside
            is_large = np.median(size) >= least and size.min() >= 0.75 * least and weights[during].sum() >= 3
            is_sudden = _smallest_jump(logs, weights, during, slots.slots_in(_EDGE_S)) >= 0.75 * least
            # Of two levels that both last long, the faulty one is that further from the witness.
            is_the_odd_one = weights[during].sum() < rest.sum() / 2 or abs(inside[0]) > abs(outside[0])
            if is_large and is_sudden and is_the_odd_one:
                scatter = _mean(np.abs(logs[0, during] - inside[0]), weights[during])
                yield _Shift(during, float(np.exp(sign * np.median(size))), float(scatter))


def _same_lanes(slots: Slots, row: int, sound: Array) -> tuple[list[int], bool]:
    """The rows of that lane at two stations around, and whether they lie on either side."""
    lane = slots.lanes[row]
    sides = ([slots.row_of(other, lane.name) for other in side] for side in slots.beside(lane.place, _REACH))
    before, after = ([same for same in side if same is not None and _mostly(sound[same])] for side in sides)
    return ([before[0], after[0]], True) if before and after else ((before or after)[:2], False)


def _other_lanes(slots: Slots, row: int, sound: Array) -> list[int]:
    return [other for other in slots.rows_at[slots.lanes[row].place] if other != row and _mostly(sound[other])]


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


def _count_shifts(slots: Slots, row: int, sound: Array, counts: Array) -> Iterator[Span]:
    """Vehicles that only changed lanes are no fault. At an end of the road, a junction may explain any count."""
    beside, is_between = _same_lanes(slots, row, sound)
    if not is_between:
        return
    totals = np.array([counts[[same, *_other_lanes(slots, same, sound)]].sum(axis=0) for same in (row, *beside)])
    for shift in _shifts(slots, counts[row], counts[beside], counts[beside].min(axis=0), _COUNT_FACTOR):
        if _upsets_the_balance(shift, counts[row], totals):
            evidence = f"its counts jumped to {shift.factor:.0%} of their usual level beside its neighbours"
            yield Span.over(slots, row, shift.during, "count_bias", evidence)


def _speed_shifts(slots: Slots, row: int, sound: Array, speeds: Array) -> Iterator[Span]:
    """A fault is off by a steady factor, and a queue is not. Slow vehicles also cover a loop for longer."""
    (beside, _), others = _same_lanes(slots, row, sound), _other_lanes(slots, row, sound)
    timed = slots.timed_vehicles[others] * sound[others]
    other_lanes = [ratio((slots.speed_sum[others] * sound[others]).sum(axis=0), timed.sum(axis=0))] if others else []
    from_occupancy = ratio(slots.vehicles[row], slots.occupied_s[row])
    has_occupancy = _mostly(from_occupancy > 0)
    if has_occupancy and (others or beside):
        witnesses = [*(other_lanes or speeds[beside]), np.where(from_occupancy > 0, from_occupancy, np.nan)]
    elif others and len(beside) == 2:
        witnesses = [*other_lanes, *speeds[beside]]
    else:
        return
    vehicles = 3 * slots.timed_vehicles[row]
    if slots.speed_only[row]:  # then a slot tells only if each of its records has a speed, and the witnesses flow
        is_full = slots.with_vehicles[row] >= np.median(slots.samples[row])
        vehicles = _TELLING_VEHICLES * (is_full & (np.array(witnesses) >= JAMMED_KMH).all(axis=0))
    for shift in _shifts(slots, speeds[row], np.array(witnesses), vehicles, _SPEED_FACTOR):
        if shift.scatter < _MOST_SCATTER:
            evidence = f"its speeds jumped to {shift.factor:.0%} of their usual level beside the traffic around it"
            yield Span.over(slots, row, shift.during, "speed_bias", evidence)


def _regular_rows(slots: Slots) -> list[int]:
    return [row for rows in slots.rows_at for row in rows if not is_part_time(slots.lanes[row].name)]


def find_in_speed_only_lanes(slots: Slots, sound: Array) -> list[Span]:
    """`sound` are the slots of each lane, counting or not, in which it has a speed and no fault so far."""
    speeds = np.where(sound, slots.speed_kmh, np.nan)
    rows = [row for row in _regular_rows(slots) if slots.speed_only[row]]
    return [span for row in rows for span in _speed_shifts(slots, row, sound, speeds)]


def find(slots: Slots, sound: Array) -> list[Span]:
    """`sound` are the slots of each lane in which it counts, is in use and has no fault so far."""
    counts = np.where(sound, slots.flow_vph * slots.slot_s / 3600 + 0.5, np.nan)  # the half keeps an empty slot's log
    speeds = np.where(sound & (slots.speed_kmh > 0), slots.speed_kmh, np.nan)
    rows = _regular_rows(slots)
    spans = [span for row in rows for span in _count_shifts(slots, row, sound, counts)]
    return spans + [span for row in rows for span in _speed_shifts(slots, row, sound, speeds)]
