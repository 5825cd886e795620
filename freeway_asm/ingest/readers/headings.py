"""Which way trips move along a line. Both carriageways lie within a GPS's error, so only that tells them apart."""

import numpy as np

from ...columns import Array

_JITTER_M = 75  # what a standing vehicle may seem to move
_LONGEST_GAP_S, _SHORT_GAP_S, _UNUSUAL_GAP = 300, 30, 5
_DRIVING_KMH, _LEAST_DRIVEN_M = 30, 10


def _passes(trip: Array, time_s: Array) -> tuple[Array, Array]:
    """For points in the order of trip and time: the first and the last point of each one's pass along the road.

    A vehicle may come by again under the same id. So a pass ends at a long gap, or one far longer than its neighbours.
    """
    gap_s = np.where(trip[1:] == trip[:-1], np.diff(time_s), np.inf)
    padded = np.pad(gap_s, 1, constant_values=np.inf)
    usual_s = np.maximum(padded[:-2], padded[2:])
    is_first = np.concatenate([[True], gap_s > np.clip(_UNUSUAL_GAP * usual_s, _SHORT_GAP_S, _LONGEST_GAP_S)])
    starts, number = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    return starts[number], np.append(starts[1:] - 1, len(trip) - 1)[number]


def _without_spikes(along_m: Array, first: Array, last: Array) -> Array:
    """The median of each point and its two neighbours."""
    at = np.arange(len(along_m))
    before, after = along_m[np.maximum(at - 1, first)], along_m[np.minimum(at + 1, last)]
    return np.asarray(along_m.clip(np.minimum(before, after), np.maximum(before, after)))


def _in_order(trip: Array, time_s: Array, along_m: Array, speed_kmh: Array) -> Array:
    first, last = _passes(trip, time_s)
    along_m = _without_spikes(along_m, first, last)
    heading, undecided, reach = np.zeros(len(trip), np.int8), np.arange(len(trip)), 1
    while len(undecided):
        start, end = np.maximum(undecided - reach, first[undecided]), np.minimum(undecided + reach, last[undecided])
        moved_m = along_m[end] - along_m[start]
        is_whole_pass = (start == first[undecided]) & (end == last[undecided])
        is_driven = (speed_kmh[undecided] > _DRIVING_KMH) & (np.abs(moved_m) > _LEAST_DRIVEN_M)
        has_moved = (np.abs(moved_m) > _JITTER_M) | (is_whole_pass & is_driven)
        heading[undecided[has_moved]] = np.sign(moved_m[has_moved])
        undecided, reach = undecided[~(has_moved | is_whole_pass)], reach * 2
    return heading


def headings(trip: Array, time_s: Array, along_m: Array, speed_kmh: Array) -> Array:
    """For each point, 1 if its trip moves with the line there, -1 if against it, and 0 if that does not show.

    Ever more of a point's neighbours are taken in, until they have moved further than jitter would. So a standstill
    takes its heading from the driving around it, and a trip that turns round has both. `along_m` is NaN off the road.
    """
    heading, rows = np.zeros(len(trip), np.int8), np.flatnonzero(~np.isnan(along_m + time_s))
    if len(rows):
        rows = rows[np.lexsort((time_s[rows], trip[rows]))]
        heading[rows] = _in_order(trip[rows], time_s[rows], along_m[rows], speed_kmh[rows])
    return heading
