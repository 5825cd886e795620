"""Telling a parked car from a standstill: traffic goes on past the first."""

import numpy as np

from .._inputs import Array
from .._runtime import kernel
from .sources import Detectors, Probes

_STAY_KM, _STAY_S = 0.05, 120.0  # a stop: a trip stays this close to one place for this long
_FLOWING_KMH, _PASSING_KMH = 30.0, 15.0  # traffic flows if stations read the first, or vehicles pass at the second
_LONGEST_STEP_KM, _STATIONS_KM = 3.0, 1.0  # witnesses count within these distances
_QUEUE_S_PER_KM = 300.0  # the pace at which a queue grows
_SETTLING_S = 30.0  # at each end of a stop, the traffic around may still be braking or already leaving


def without_parked(probes: Probes, detectors: Detectors | None) -> Probes:
    """Without the points of each stop during which the traffic at that place kept flowing."""
    last = np.zeros(len(probes.trip), np.int64)
    _find_stops(probes.position_km, probes.time_s, probes.trip, last)
    firsts = np.flatnonzero(last)
    if not len(firsts):
        return probes
    kept = np.ones(len(last), bool)
    for first in firsts:
        kept[first : last[first] + 1] = False
    moving = np.flatnonzero(kept[:-1] & kept[1:] & (np.diff(probes.trip) == 0))
    moving = moving[np.argsort(probes.time_s[moving], kind="stable")]
    when = probes.time_s[moving]
    for first in firsts:
        km, start, end = probes.position_km[first], probes.time_s[first], probes.time_s[last[first]]
        during = start + _SETTLING_S, end - _SETTLING_S
        steps = moving[slice(*np.searchsorted(when, during))]
        if not (_passed(probes, steps, km) or (detectors and _flows_around(detectors, km, during))):
            kept[first : last[first] + 1] = True
    return probes.take(kept)


def _passed(probes: Probes, steps: Array, km: float) -> bool:
    """Whether other vehicles drove past `km` at speed. A step leads from a point to the next of its trip."""
    before, after = probes.position_km[steps], probes.position_km[steps + 1]
    past = steps[(before <= km) & (after > km) & (after - before < _LONGEST_STEP_KM)]
    slower = np.minimum(probes.speed_kmh[past], probes.speed_kmh[past + 1])
    return len(past) > 0 and bool(np.median(slower) > _PASSING_KMH)


def _flows_around(detectors: Detectors, km: float, during: tuple[float, float]) -> bool:
    """Whether the stations on both sides saw traffic flow. A queue must have had time to reach the one behind."""
    position, time, speed = detectors
    speed = speed[:, slice(*np.searchsorted(time, during))]
    working = np.flatnonzero(np.isfinite(speed).sum(axis=1) > speed.shape[1] / 2)
    behind, ahead = working[position[working] <= km][-1:], working[position[working] > km][:1]
    reach_km = min(_STATIONS_KM, np.ptp(during) / 2 / _QUEUE_S_PER_KM)  # of a queue, halfway through the stop
    if not len(behind) or not len(ahead) or km - position[behind[0]] > reach_km:
        return False
    return bool(np.nanmedian(speed[[*behind, *ahead]], axis=1).min() > _FLOWING_KMH)


@kernel
def _find_stops(km: Array, time: Array, trip: Array, last: Array) -> None:
    """At the first point of each stop, write the index of its last."""
    first = 0
    while first < len(km):
        end, total = first + 1, km[first]
        while end < len(km) and trip[end] == trip[first] and abs(km[end] - total / (end - first)) < _STAY_KM:
            end, total = end + 1, total + km[end]
        if time[end - 1] - time[first] >= _STAY_S:
            last[first] = end - 1
        first = end
