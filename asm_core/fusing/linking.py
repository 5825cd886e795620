"""Trips for points that come without ids. Withholding needs them: a vehicle predicts itself too well."""

import numpy as np

from .._inputs import Array
from .._runtime import kernel

LONGEST_STEP_S = 130.0  # a trip that is silent for longer may have left the road

_CAR_KM = 0.005  # points of one instant that lie this close are one vehicle's, as on a grid of cells
_MOST_OPEN = 2000  # trips that may be continued at one time

# A report misses the place that a trip's speeds lead to. A usual miss costs 1, and so do a usual change of speed and a
# usual wait.
_USUAL_MISS_KM, _USUAL_MISS_KM_PER_S = 0.015, 0.0015
_USUAL_CHANGE_KM_PER_S, _USUAL_WAIT_S = 0.008, 60.0
_MOST_COST = 4.0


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
    """Each report continues the trip that would have come closest to it, if any comes close enough.

    `ends` is room for the last report of each open trip. When it is full, the first is closed.
    """
    trips = count = 0
    for new in range(len(km)):
        best, least, kept = -1, _MOST_COST, 0
        for slot in range(count):
            old = ends[slot]
            gap = time[new] - time[old]
            if gap > LONGEST_STEP_S or (slot == 0 and count == len(ends)):
                continue
            ends[kept] = old
            kept += 1
            miss = abs(km[new] - km[old] - gap * (km_per_s[new] + km_per_s[old]) / 2)
            usual_miss = _USUAL_MISS_KM + _USUAL_MISS_KM_PER_S * gap
            if gap > 0 and miss < _MOST_COST * usual_miss:
                change = abs(km_per_s[new] - km_per_s[old])
                cost = miss / usual_miss + change / _USUAL_CHANGE_KM_PER_S + gap / _USUAL_WAIT_S
                if cost < least:
                    best, least = kept - 1, cost
        count = kept
        if best < 0:
            best, trip[new] = count, trips
            count, trips = count + 1, trips + 1
        else:
            trip[new] = trip[ends[best]]
        ends[best] = new
