"""The lag and bias of detectors and probes, from the moments at which a probe passes a station."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._inputs import Array
from ..smoothing.adaptive import smooth
from ..smoothing.parameters import Parameters
from . import curves
from .curves import Curve
from .lattices import resample
from .sources import Detectors, Probes

LONGEST_LAG_S = 900

_MOST_PASSAGES, _LEAST_PASSAGES = 40_000, 10
_LONGEST_STEP_S = 130  # between the two points from which a passage is interpolated
_USUAL_DRIFT = 15.0  # (km/h)², of a good station
_FLEET_SPREAD, _STATIONS_SPREAD = 0.015, 0.02  # of the relative bias of a fair fleet, and of a road's good stations
_MOST_BIAS_KMH = 5 + 0.4 * curves.SPEEDS_KMH
_LEAST_AGREEMENT, _JAM_SPREAD_KMH = 0.3, 15.0  # the least correlation, where the stations' speeds vary as in jams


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
    probe_bias_kmh: Curve = curves.ZERO  # by the speed of traffic
    stations: tuple[Station, ...] = ()
    trucks: bool = False
    agree: bool = True  # if not, the probes do not show the stations' jams, and nothing else here is known

    def correct_probes(self, probes: Probes, detectors: Detectors) -> Probes:
        """A truck at its limit cannot tell how fast traffic is, so the corrected `detectors` tell that."""
        km, time, speed = probes.position_km, probes.time_s - self.probe_lag_s, probes.speed_kmh
        traffic = speed
        if self.trucks:
            axes = np.unique(np.linspace(detectors.position_km[0], detectors.position_km[-1], 300)), detectors.time_s
            field = smooth(*detectors, *axes, Parameters(0.3, 30, c_cong_kmh=-18)).speed_kmh
            traffic = np.clip(resample(*axes, field, km, time), speed, 1.6 * speed)
        return probes._replace(time_s=time, speed_kmh=np.maximum(speed - curves.at(self.probe_bias_kmh, traffic), 0))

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
    # A bias is fitted to the readings before and after. The reading's own noise would pass for bias at the extremes.
    step_s = np.diff(detectors.time_s).min(initial=LONGEST_LAG_S)
    level = np.mean([_readings(detectors, passages, lag_s + way * step_s) for way in (-1.5, 1.5)], axis=0)
    level = np.where(np.isnan(level), reading, level)
    seen = ~np.isnan(reading)
    passages, reading, level = passages.take(seen), reading[seen], level[seen]
    if len(reading) < _LEAST_PASSAGES:
        return None
    groups = [np.flatnonzero(passages.station == row) for row in range(len(detectors.position_km))]
    if not _agree(passages.speed_kmh, reading, groups):
        return Calibration(agree=False)
    gap, doubt, per_trip = (
        reading - passages.speed_kmh,
        np.ones(len(groups)),
        len(reading) / len(np.unique(passages.trip)),
    )
    for _ in range(2):  # the second time, poor stations have little say in what is common
        common = curves.fit(level, gap, 2 * per_trip, 1 / doubt[passages.station])
        left = gap - curves.at(common, level)
        pull = _pull(left, groups)
        own = [curves.fit(level[group], left[group], pull) for group in groups]
        for group, curve in zip(groups, own):
            left[group] -= curves.at(curve, level[group])
        doubt = _doubts(passages.speed_kmh, left, groups)
    blame = _blame_of_probes(passages, reading, level, groups, probes)
    stations = tuple(
        Station(float(km), _bounded((1 - blame) * common + curve), round(float(factor), 2))
        for km, curve, factor in zip(detectors.position_km, own, doubt)
    )
    # Feeds come late, never early. But a small lead comes from the way in which a detector's intervals are stamped.
    probes_are_late = lag_s < -max(60, step_s / 2 + 30)
    return Calibration(
        0.0 if probes_are_late else lag_s,
        -lag_s if probes_are_late else 0.0,
        _bounded((1 - blame) * common),
        _bounded(-blame * common),
        stations,
        trucks=blame == 1,
    )


def _bounded(bias: Array) -> Curve:
    return curves.stored(np.clip(bias, -_MOST_BIAS_KMH, _MOST_BIAS_KMH))


def _agree(speed: Array, reading: Array, groups: list[Array]) -> bool:
    """Whether the probes follow any of the stations that show jams."""
    jammed = [group for group in groups if len(group) >= 20 and reading[group].std() > _JAM_SPREAD_KMH]
    slopes = [
        np.cov(speed[group], reading[group])[0, 1] / (speed[group].std() * reading[group].std() + 1e-6)
        for group in jammed
    ]
    return 2 * len(jammed) <= sum(len(group) > 0 for group in groups) or bool(
        np.quantile(slopes, 0.75) > _LEAST_AGREEMENT
    )


def _pull(left: Array, groups: list[Array]) -> float:
    """How many passages it takes to believe half of a station's own bias: few, if the stations differ much."""
    seen = [left[group] for group in groups if len(group)]
    within = np.mean([part.var() for part in seen]) + 1
    between = np.mean([part.mean() ** 2 - within / len(part) for part in seen])
    return float(np.clip(within / max(between, 1e-6), 1, 12))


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


def _blame_of_probes(passages: _Passages, reading: Array, level: Array, groups: list[Array], probes: Probes) -> float:
    """The probes' share in the difference between the two sources. It is 1 for trucks.

    No comparison can tell which is right, so this weighs two accounts of each station's fastest passages. The fleet is
    fair, and the stations are wrong together: by about as much as they differ among themselves, or now and then by 15%.
    Or, one time in five, the fleet is of trucks, which are about 15% slower and seldom much above 100 km/h.
    """
    fastest = [group[level[group] >= np.quantile(level[group], 0.7)] for group in groups if len(group) >= 3]
    gaps = np.array([1 - passages.speed_kmh[group].sum() / (reading[group].sum() + 1e-6) for group in fastest])
    if not len(gaps):
        return 0.5
    gap = float(np.median(gaps))
    stations = _STATIONS_SPREAD**2 + (1.48 * np.median(np.abs(gaps - gap))) ** 2 + 0.05**2 / len(gaps)
    fleet = _FLEET_SPREAD**2 + 0.12**2 / len(np.unique(passages.trip))
    fair = 0.8 * (0.7 * _density(gap, stations + fleet) + 0.3 * _density(gap, stations + 0.15**2))
    trucks = 0.2 * _density(gap - 0.15, stations + 0.08**2)
    if np.quantile(level, 0.98) > 100:  # the road has had free traffic
        top_kmh = max(np.quantile(probes.speed_kmh[:: len(probes.trip) // 50_000 + 1], 0.98), 85)
        fair, trucks = fair * _density(top_kmh - 122, 13**2), trucks * _density(top_kmh - 98, 10**2)
    return 1.0 if gap > 0.04 and trucks > fair else float(fleet / (stations + fleet))


def _density(distance: float, variance: float) -> float:
    return float(np.exp(-(distance**2) / variance / 2) / np.sqrt(variance))
