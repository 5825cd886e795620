"""Points between the reports of trips that report seldom.

Two reports a minute apart tell more than two speeds: their distance gives the mean speed in between. Without it a field
comes out too slow, because reports crowd wherever vehicles crawl.
"""

import numpy as np

from .._inputs import Array
from .sources import LONGEST_STEP_S, Probes

_STEP_S = 20.0
_MOST_POINTS = 300_000  # a fleet that would have more leaves no gaps to fill
_USUAL_MISMATCH_KMH, _MOST_MISMATCH_KMH = 12.0, 50.0  # between a step's mean speed and the mean of its two reports


def filled_in(probes: Probes) -> Probes:
    """With points at least every 20 s. Trips whose positions do not match their speeds are left as they are."""
    step_s = np.diff(probes.time_s)
    is_long = (step_s > _STEP_S) & (step_s <= LONGEST_STEP_S) & (np.diff(probes.trip) == 0)
    start = np.flatnonzero(is_long)
    mismatch = np.abs(_mean_speed(probes, start) - (probes.speed_kmh[start] + probes.speed_kmh[start + 1]) / 2)
    if not len(start) or np.median(mismatch) > _USUAL_MISMATCH_KMH:
        return probes
    start = start[mismatch < _MOST_MISMATCH_KMH]
    parts = np.ceil(step_s[start] / _STEP_S).astype(int)
    if len(step_s) + np.sum(parts - 1) > _MOST_POINTS:
        return probes
    before = np.repeat(start, parts - 1)
    number = np.arange(len(before)) - np.searchsorted(before, before) + 1
    added = _between(probes, before, number / np.repeat(parts, parts - 1))
    return Probes(*(np.insert(column, before + 1, new) for column, new in zip(probes, added)))


def _mean_speed(probes: Probes, before: Array) -> Array:
    km, time = probes.position_km, probes.time_s
    return 3600 * (km[before + 1] - km[before]) / (time[before + 1] - time[before])


def _between(probes: Probes, before: Array, share: Array) -> Probes:
    """At a `share` of each step's time. Speed follows the parabola that has the two reported speeds and the mean."""
    km, time, speed, trip = probes
    first, last, step_s = speed[before], speed[before + 1], time[before + 1] - time[before]
    bulge = _mean_speed(probes, before) - (first + last) / 2
    now_kmh = first + (last - first) * share + 6 * bulge * share * (1 - share)
    driven_km = step_s / 3600 * (first * share + (last - first) * share**2 / 2 + bulge * share**2 * (3 - 2 * share))
    position = np.clip(km[before] + driven_km, km[before], km[before + 1])
    return Probes(position, time[before] + share * step_s, np.maximum(now_kmh, 0), trip[before])
