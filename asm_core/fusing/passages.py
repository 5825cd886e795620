"""The moments at which a probe passes a station, where the two sources measure the same thing. They give the lag."""

from typing import NamedTuple

import numpy as np

from .._inputs import Array
from .sources import LONGEST_STEP_S, Detectors, Probes

LONGEST_LAG_S = 900
LEAST_PASSAGES = 10

_MOST_PASSAGES, _MOST_FOR_THE_LAG = 20_000, 3_000
_LONGEST_GAP = 3  # in intervals, between the two readings from which one is interpolated
_ROUGH_LAG_S, _FINE_LAG_S = 30, 5  # the steps of the search
_LEAST_SEEN = 0.2  # the share of the passages that must have a reading, for a lag to be tried
_WITNESSES_PER_TRIP = 3  # a trip's passages are not independent
_LEAST_EVIDENCE = 15.0  # twice the log of the likelihood ratio against no lag
_MOST_UNEXPLAINED = 0.7


class Passages(NamedTuple):
    station: Array  # its row
    time_s: Array
    speed_kmh: Array  # the probe's
    trip: Array

    @classmethod
    def of(cls, stations_km: Array, probes: Probes) -> "Passages":
        """Interpolated within the steps from one point of a trip to the next. Of a large fleet, some trips serve."""
        km, time, speed, trip = probes
        next_station = np.searchsorted(stations_km, km)
        is_step = (np.diff(trip) == 0) & (np.diff(time) <= LONGEST_STEP_S)
        passed = np.where(is_step, np.maximum(np.diff(next_station), 0), 0)
        one_trip_in = passed.sum() // _MOST_PASSAGES + 1
        passed[trip[1:] % one_trip_in > 0] = 0

        before = np.repeat(np.arange(len(passed)), passed)
        number_in_step = np.arange(len(before)) - np.searchsorted(before, before)
        station = next_station[before] + number_in_step
        share = (stations_km[station] - km[before]) / (km[before + 1] - km[before])

        def interpolated(values: Array) -> Array:
            return values[before] + share * (values[before + 1] - values[before])

        return cls(station, interpolated(time), interpolated(speed), trip[before])

    @property
    def trips(self) -> int:
        return len(np.unique(self.trip))

    def take(self, chosen: Array | slice) -> "Passages":
        return Passages(*(column[chosen] for column in self))

    def readings(self, detectors: Detectors, lag_s: float) -> Array:
        """What the stations reported for each passage, if they report `lag_s` late. NaN if they did not."""
        _, time, speed = detectors
        if len(time) < 2:
            return np.full(len(self.trip), np.nan)
        when = self.time_s + lag_s
        before = np.clip(np.searchsorted(time, when) - 1, 0, len(time) - 2)
        gap_s = time[before + 1] - time[before]
        share = (when - time[before]) / gap_s
        reading = (1 - share) * speed[self.station, before] + share * speed[self.station, before + 1]
        is_known = (share >= 0) & (share <= 1) & (gap_s <= _LONGEST_GAP * np.median(np.diff(time)))
        return np.where(is_known, reading, np.nan)


def find_lag(detectors: Detectors, passages: Passages) -> float:
    """How much later the detectors report than the probes, or 0 if the evidence is weak."""
    passages = passages.take(slice(None, None, len(passages.trip) // _MOST_FOR_THE_LAG + 1))

    def unexplained(lag_s: float) -> float:
        return _unexplained(passages, passages.readings(detectors, lag_s))

    shortest_first = sorted(range(-LONGEST_LAG_S, LONGEST_LAG_S + 1, _ROUGH_LAG_S), key=abs)
    rough = min(shortest_first, key=unexplained)
    best = min(range(rough - _ROUGH_LAG_S + _FINE_LAG_S, rough + _ROUGH_LAG_S, _FINE_LAG_S), key=unexplained)
    witnesses = min(len(passages.trip), _WITNESSES_PER_TRIP * passages.trips)
    evidence = witnesses * np.log((unexplained(0) + 1e-3) / (unexplained(best) + 1e-3))
    return float(best) if evidence > _LEAST_EVIDENCE and unexplained(best) < _MOST_UNEXPLAINED else 0.0


def _unexplained(passages: Passages, reading: Array) -> float:
    """1 less the squared correlation of probes and readings, each taken from its mean at the station."""
    is_seen = ~np.isnan(reading)
    if is_seen.sum() < max(LEAST_PASSAGES, _LEAST_SEEN * len(is_seen)):
        return 1.0
    station = passages.station[is_seen]
    count = np.maximum(np.bincount(station), 1)

    def centred(values: Array) -> Array:
        return values - (np.bincount(station, values) / count)[station]

    of_stations, of_probes = centred(reading[is_seen]), centred(passages.speed_kmh[is_seen])
    together = max(np.sum(of_stations * of_probes), 0)
    return float(1 - together**2 / (np.sum(of_stations**2) * np.sum(of_probes**2) + 1e-9))
