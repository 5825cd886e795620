"""Trips for points that come without ids. Withholding needs them: a vehicle predicts itself too well."""

import numpy as np

from .._inputs import Array
from .._runtime import kernel

_CAR_KM = 0.005  # points of one instant that lie this close are one vehicle's, as on a grid of cells
_LONGEST_S = 130.0  # between two reports of a trip
_MOST_OPEN = 2000  # trips that may be continued at one time


def link(position: Array, time: Array, speed: Array) -> Array:
    """A trip number for each point. The points are in order of time, and then of position."""
    starts = np.concatenate([[True], (np.diff(time) > 0) | (np.diff(position) > _CAR_KM)])
    report = np.cumsum(starts) - 1
    count = np.bincount(report)
    trip = np.empty(len(count), np.int64)
    reports = np.bincount(report, position) / count, time[starts], np.bincount(report, speed) / count / 3600
    _follow(*reports, np.empty(_MOST_OPEN, np.int64), trip)
    return trip[report]


@kernel
def _follow(km: Array, time: Array, km_per_s: Array, ends: Array, trip: Array) -> None:
    """Each report continues the trip that would have come closest to it, if any comes close enough."""
    trips = count = 0
    for new in range(len(km)):
        best, least, kept = -1, 4.0, 0
        for slot in range(count):
            old = ends[slot]
            gap = time[new] - time[old]
            if gap > _LONGEST_S or (slot == 0 and count == len(ends)):
                continue
            ends[kept] = old
            kept += 1
            miss = abs(km[new] - km[old] - gap * (km_per_s[new] + km_per_s[old]) / 2)
            if gap > 0 and miss < 0.06 + 0.006 * gap:
                cost = miss / (0.015 + 0.0015 * gap) + abs(km_per_s[new] - km_per_s[old]) / 0.008 + gap / 60
                if cost < least:
                    best, least = kept - 1, cost
        count = kept
        if best < 0:
            best, trip[new] = count, trips
            count, trips = count + 1, trips + 1
        else:
            trip[new] = trip[ends[best]]
        ends[best] = new
