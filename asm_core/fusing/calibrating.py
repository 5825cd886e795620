"""The lag and bias of detectors and probes, from the moments at which a probe passes a station."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._inputs import Array
from . import curves
from .curves import Curve
from .sources import Detectors, Probes

LONGEST_LAG_S = 900

_MOST_PASSAGES, _LEAST_PASSAGES = 40_000, 10
_LONGEST_STEP_S = 130  # between the two points from which a passage is interpolated
_USUAL_DRIFT = 15.0  # (km/h)², of a good station
_FLEET_SPREAD, _STATIONS_SPREAD = 0.015, 0.02  # of the relative bias of a fair fleet, and of a road's good stations
_TRUCK_GAP, _TRUCK_SPREAD, _TRUCK_TOP_KMH = 0.15, 0.08, 108.0


@dataclass(frozen=True)
class Station:
    position_km: float
    bias_kmh: Curve  # by its own reading
    doubt: float  # the variance of its drift, relative to that of the road's usual station


@dataclass(frozen=True)
class Calibration:
    detector_lag_s: float = 0.0
    probe_lag_s: float = 0.0
    detector_bias_kmh: Curve = curves.ZERO  # of a station that is not listed
    probe_bias_kmh: Curve = curves.ZERO
    stations: tuple[Station, ...] = ()

    def correct_probes(self, probes: Probes) -> Probes:
        speed = np.maximum(probes.speed_kmh - curves.at(self.probe_bias_kmh, probes.speed_kmh), 0)
        return probes._replace(time_s=probes.time_s - self.probe_lag_s, speed_kmh=speed)

    def correct_detectors(self, detectors: Detectors) -> tuple[Detectors, Array]:
        """Also each station's doubt. Stations are known by their position, and their order if they share one."""
        position, time, speed = detectors
        unused, corrected, doubt = list(self.stations), np.empty_like(speed), np.ones(len(position))
        for row, km in enumerate(position):
            bias = self.detector_bias_kmh
            if known := next((station for station in unused if station.position_km == km), None):
                unused.remove(known)
                bias, doubt[row] = known.bias_kmh, known.doubt
            corrected[row] = np.maximum(speed[row] - np.interp(speed[row], curves.SPEEDS_KMH, bias), 0)
        return Detectors(position, time - self.detector_lag_s, corrected), doubt


class _Passages(NamedTuple):
    station: Array
    time_s: Array
    speed_kmh: Array
    trip: Array

    def take(self, chosen: Array | slice) -> "_Passages":
        return _Passages(*(column[chosen] for column in self))


def calibrate(detectors: Detectors, probes: Probes) -> Calibration | None:
    """None if too few probes pass a working station."""
    passages = _passages(detectors.position_km, probes)
    lag_s = _lag(detectors, passages.take(slice(None, None, len(passages.trip) // 4000 + 1)))
    reading = _readings(detectors, passages, lag_s)
    passages, reading = passages.take(~np.isnan(reading)), reading[~np.isnan(reading)]
    if len(reading) < _LEAST_PASSAGES:
        return None
    gap = reading - passages.speed_kmh
    groups = [np.flatnonzero(passages.station == row) for row in range(len(detectors.position_km))]
    doubt = np.ones(len(groups))
    for _ in range(2):  # the second time, poor stations have little say in what is common
        common = curves.fit(reading, gap, 2 + len(gap) / len(np.unique(passages.trip)), 1 / doubt[passages.station])
        left = gap - curves.at(common, reading)
        own = [curves.fit(reading[group], left[group], 3) for group in groups]
        for group, curve in zip(groups, own):
            left[group] -= curves.at(curve, reading[group])
        doubt = _doubts(passages.speed_kmh, left, groups)
    of_probes = _blame_of_probes(passages, reading, groups, probes) * common
    stations = tuple(
        Station(float(km), curves.stored(common - of_probes + curve), round(float(factor), 2))
        for km, curve, factor in zip(detectors.position_km, own, doubt)
    )
    # Feeds come late, never early. But a small lead comes from the way in which a detector's intervals are stamped.
    probes_are_late = lag_s < -max(60, np.diff(detectors.time_s).min(initial=LONGEST_LAG_S) / 2 + 30)
    return Calibration(
        0.0 if probes_are_late else lag_s,
        -lag_s if probes_are_late else 0.0,
        curves.stored(common - of_probes),
        curves.stored(_by_own_speed(of_probes, reading, passages.speed_kmh)),
        stations,
    )


def _passages(position: Array, probes: Probes) -> _Passages:
    km, time, speed, trip = probes
    passed = np.searchsorted(position, km)
    count = np.where((np.diff(trip) == 0) & (np.diff(time) <= _LONGEST_STEP_S), np.maximum(np.diff(passed), 0), 0)
    count[trip[1:] % (count.sum() // _MOST_PASSAGES + 1) > 0] = 0
    point = np.repeat(np.arange(len(count)), count)
    station = passed[point] + np.arange(len(point)) - np.searchsorted(point, point)
    share = (position[station] - km[point]) / (km[point + 1] - km[point])
    when, how_fast = (values[point] + share * (values[point + 1] - values[point]) for values in (time, speed))
    return _Passages(station, when, how_fast, trip[point])


def _readings(detectors: Detectors, passages: _Passages, lag_s: float) -> Array:
    """What the stations reported for each passage, if they report `lag_s` late. NaN if they did not."""
    _, time, speed = detectors
    if len(time) < 2:
        return np.full(len(passages.trip), np.nan)
    when, step_s = passages.time_s + lag_s, np.median(np.diff(time))
    before = np.clip(np.searchsorted(time, when) - 1, 0, len(time) - 2)
    apart = time[before + 1] - time[before]
    share = (when - time[before]) / apart
    found = (1 - share) * speed[passages.station, before] + share * speed[passages.station, before + 1]
    return np.where((share >= 0) & (share <= 1) & (apart <= 3 * step_s), found, np.nan)


def _lag(detectors: Detectors, passages: _Passages) -> float:
    """How much later the detectors report than the probes, or 0 if the evidence is weak."""

    def unexplained(lag_s: float) -> float:
        reading = _readings(detectors, passages, lag_s)
        seen = ~np.isnan(reading)
        if seen.sum() < max(_LEAST_PASSAGES, 0.2 * len(seen)):
            return 1.0
        station = passages.station[seen]
        count = np.maximum(np.bincount(station), 1)
        first, second = (
            v - (np.bincount(station, v) / count)[station] for v in (reading[seen], passages.speed_kmh[seen])
        )
        return 1 - max(np.sum(first * second), 0) ** 2 / (np.sum(first**2) * np.sum(second**2) + 1e-9)

    rough = min(sorted(range(-LONGEST_LAG_S, LONGEST_LAG_S + 1, 30), key=abs), key=unexplained)
    best = min(range(rough - 25, rough + 26, 5), key=unexplained)
    witnesses = min(len(passages.trip), 3 * len(np.unique(passages.trip)))
    evidence = witnesses * np.log((unexplained(0) + 1e-3) / (unexplained(best) + 1e-3))
    return float(best) if evidence > 15 and unexplained(best) < 0.7 else 0.0


def _doubts(speed: Array, left: Array, groups: list[Array]) -> Array:
    """From how much more each station differs from the probes than the usual station does at such speeds."""
    squares = left**2
    usual = curves.at(curves.means(speed, squares, squares.mean() + 1e-6, 10), speed)
    seen = [group for group in groups if len(group)]
    usual *= np.quantile([squares[group].sum() / usual[group].sum() for group in seen], 0.4)
    doubt = np.ones(len(groups))
    for row, group in enumerate(groups):
        if len(group):
            excess = squares[group].mean() - usual[group].mean() * (1.2 + 3 / np.sqrt(len(group)))
            doubt[row] += max(excess, 0) / _USUAL_DRIFT
    return doubt


def _blame_of_probes(passages: _Passages, reading: Array, groups: list[Array], probes: Probes) -> float:
    """The probes' share in the difference between the two sources.

    No comparison can tell which is right, so this weighs two accounts. The fleet is fair, and the stations may be
    wrong together by as much as they differ among themselves. Or the fleet is of trucks, which are slower, and which
    hardly ever go faster than _TRUCK_TOP_KMH.
    """
    gaps = [1 - passages.speed_kmh[group].sum() / (reading[group].sum() + 1e-6) for group in groups if len(group) >= 3]
    if not gaps:
        return 0.5
    gap = np.median(gaps)
    scatter = 1.48 * np.median(np.abs(gaps - gap))
    stations = _STATIONS_SPREAD**2 + scatter**2 + 0.05**2 / len(gaps)
    fleet = _FLEET_SPREAD**2 + 0.08**2 / len(np.unique(passages.trip))
    fast = reading >= np.quantile(reading, 0.8)
    gap = max(gap, 1 - passages.speed_kmh[fast].sum() / (reading[fast].sum() + 1e-6) - 0.03)
    top_kmh = np.quantile(probes.speed_kmh[:: len(probes.trip) // 50_000 + 1], 0.98)
    fair, trucks = stations + fleet, stations + _TRUCK_SPREAD**2
    log_odds = gap**2 / fair / 2 - (gap - _TRUCK_GAP) ** 2 / trucks / 2 + np.log(fair / trucks) / 2
    too_fast = top_kmh > 1.1 * _TRUCK_TOP_KMH
    return 1.0 if gap > 0 and log_odds > 1 and not too_fast else float(fleet / fair)


def _by_own_speed(shortfall: Array, reading: Array, speed: Array) -> Array:
    """The probes' bias by their own speed, from their `shortfall` by the stations' readings."""
    own = curves.SPEEDS_KMH - shortfall
    for knot in range(1, len(own)):  # at their limit trucks tell nothing of faster traffic, so do not magnify it
        own[knot] = max(own[knot], own[knot - 1] + 10)
    curve = np.interp(curves.SPEEDS_KMH, own, shortfall)
    return -curve - curves.fit(reading, curves.at(shortfall, reading) - curves.at(curve, speed), 10)
