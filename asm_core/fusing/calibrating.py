"""The lag and bias of detectors and probes, and the doubt in each station, from the probes' passages."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._inputs import Array
from ..smoothing.adaptive import smooth
from ..smoothing.parameters import Parameters
from . import blame, curves
from .curves import Curve
from .lattices import resample
from .passages import LEAST_PASSAGES, Passages, find_lag
from .sources import Detectors, Probes, some_of

_MOST_BIAS_KMH = 5 + 0.4 * curves.SPEEDS_KMH
_LEAST_PROBE_LAG_S = 60.0
_LEAST_AGREEMENT = 0.3  # the correlation of probes and readings at a station that shows jams
_JAM_SPREAD_KMH, _JAM_PASSAGES = 15.0, 20  # a station shows jams if its readings vary this much, over this many
_STATION_PULL = 1, 12  # the fewest and the most passages that it takes to believe half of a station's own bias
_USUAL_STATION = 0.4  # its rank by error, a little better than the median
_USUAL_DRIFT = 15.0  # (km/h)², of a good station
_ONE_MISS = 25.0  # a squared error, in usual ones
_FASTEST, _TOP = 0.7, 0.98  # the quantiles from which traffic counts as a station's fastest, and of a top speed
_FREE_KMH = 100.0
_FOLDS, _SURE_TRIPS = 4, 300  # a bias is tested on withheld trips, unless it was fitted to so many

# For the rough field that tells how fast the traffic around a truck is.
_TRAFFIC_SMOOTHING, _TRAFFIC_ROWS = Parameters(0.3, 30, c_cong_kmh=-18), 300
_MOST_TRAFFIC_OVER_TRUCKS = 1.6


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
            rows_km = np.unique(np.linspace(detectors.position_km[0], detectors.position_km[-1], _TRAFFIC_ROWS))
            field = smooth(*detectors, rows_km, detectors.time_s, _TRAFFIC_SMOOTHING).speed_kmh
            traffic = resample(rows_km, detectors.time_s, field, km, time)
            traffic = np.fmin(np.fmax(traffic, speed), _MOST_TRAFFIC_OVER_TRUCKS * speed)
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


class _Pairs(NamedTuple):
    """For each passage that has a reading."""

    passages: Passages
    reading_kmh: Array
    level_kmh: Array  # the readings just before and after. The reading's own noise would pass for bias at the extremes.
    at_station: list[Array]  # the indices of each station's pairs

    @classmethod
    def of(cls, detectors: Detectors, passages: Passages, lag_s: float) -> "_Pairs":
        reading = passages.readings(detectors, lag_s)
        aside_s = 1.5 * detectors.interval_s
        level = (passages.readings(detectors, lag_s - aside_s) + passages.readings(detectors, lag_s + aside_s)) / 2
        level = np.where(np.isnan(level), reading, level)
        return cls(passages, reading, level, [np.empty(0)] * len(detectors.position_km)).take(~np.isnan(reading))

    def take(self, chosen: Array) -> "_Pairs":
        passages = self.passages.take(chosen)
        at_station = [np.flatnonzero(passages.station == row) for row in range(len(self.at_station))]
        return _Pairs(passages, self.reading_kmh[chosen], self.level_kmh[chosen], at_station)


class _Differences(NamedTuple):
    """How much faster the stations read than the probes."""

    common_kmh: Array  # a curve
    own_kmh: list[Array]  # a curve for each station, on top of that
    doubt: Array  # for each station


def calibrate(detectors: Detectors, probes: Probes) -> Calibration | None:
    """None if too few probes pass a working station."""
    passages = Passages.of(detectors.position_km, probes)
    lag_s = find_lag(detectors, passages)
    pairs = _Pairs.of(detectors, passages, lag_s)
    if len(pairs.reading_kmh) < LEAST_PASSAGES:
        return None
    if not _agree(pairs):
        return Calibration(agree=False)

    common, own, doubt = _differences(pairs)
    verdict = _blame(pairs, probes)
    belief_in_common, belief_in_own = _beliefs(pairs)
    if not verdict.trucks:
        common = belief_in_common * common
    of_detectors = (1 - verdict.of_probes) * common
    stations = tuple(
        Station(float(km), _bounded(of_detectors + belief_in_own * curve), round(float(factor), 2))
        for km, curve, factor in zip(detectors.position_km, own, doubt)
    )
    # Feeds come late, never early. But detectors seem to lead by half an interval if its start is taken for its middle.
    probes_are_late = -lag_s > max(_LEAST_PROBE_LAG_S, (detectors.interval_s + _LEAST_PROBE_LAG_S) / 2)
    return Calibration(
        detector_lag_s=0.0 if probes_are_late else lag_s,
        probe_lag_s=-lag_s if probes_are_late else 0.0,
        detector_bias_kmh=_bounded(of_detectors),
        probe_bias_kmh=_bounded(of_detectors - common),
        stations=stations,
        trucks=verdict.trucks,
    )


def _bounded(bias: Array) -> Curve:
    return curves.stored(np.clip(bias, -_MOST_BIAS_KMH, _MOST_BIAS_KMH))


def _agree(pairs: _Pairs) -> bool:
    """Whether the probes follow a quarter of the stations that show jams. True unless most stations show some."""
    correlations = []
    for chosen in pairs.at_station:
        speed, reading = pairs.passages.speed_kmh[chosen], pairs.reading_kmh[chosen]
        if len(chosen) >= _JAM_PASSAGES and reading.std() > _JAM_SPREAD_KMH:
            correlations.append(np.cov(speed, reading)[0, 1] / (speed.std() * reading.std() + 1e-6))
    passed_stations = sum(len(chosen) > 0 for chosen in pairs.at_station)
    if len(correlations) <= passed_stations / 2:
        return True
    return bool(np.quantile(correlations, 0.75) > _LEAST_AGREEMENT)


def _differences(pairs: _Pairs) -> _Differences:
    passages, reading, level, at_station = pairs
    difference = reading - passages.speed_kmh
    two_trips = 2 * len(difference) / passages.trips  # in passages
    doubt = np.ones(len(at_station))
    for _ in range(2):  # the second time, poor stations have little say in what is common
        common = curves.fit(level, difference, pull=two_trips, weights=1 / doubt[passages.station])
        left = difference - curves.at(common, level)
        pull = _station_pull(left, at_station)
        own = [curves.fit(level[chosen], left[chosen], pull) for chosen in at_station]
        for chosen, curve in zip(at_station, own):
            left[chosen] -= curves.at(curve, level[chosen])
        doubt = _doubts(passages.speed_kmh, left**2, at_station)
    return _Differences(common, own, doubt)


def _beliefs(pairs: _Pairs) -> tuple[float, float]:
    """How much of the common difference, and of the stations' own, holds for trips that were withheld.

    A few trips differ from the stations by their lanes and drivers, which must not pass for the stations' bias.
    """
    trip = np.unique(pairs.passages.trip, return_inverse=True)[1]
    if trip.max() >= _SURE_TRIPS:
        return 1.0, 1.0
    if trip.max() + 1 < _FOLDS:
        return 0.0, 0.0
    common, own = np.zeros((2, len(trip)))
    for fold in range(_FOLDS):
        is_hidden = trip % _FOLDS == fold
        found = _differences(pairs.take(~is_hidden))
        common[is_hidden] = curves.at(found.common_kmh, pairs.level_kmh[is_hidden])
        for chosen, curve in zip(pairs.at_station, found.own_kmh):
            hidden = chosen[is_hidden[chosen]]
            own[hidden] = curves.at(curve, pairs.level_kmh[hidden])
    difference = pairs.reading_kmh - pairs.passages.speed_kmh
    return _belief(common, difference - own, trip), _belief(own, difference - common, trip)


def _belief(predicted: Array, seen: Array, trip: Array) -> float:
    """From 0 to 1: the slope of `seen` over `predicted`. It counts for nothing within two standard errors of 0."""
    size = np.sum(predicted**2) + 1e-6
    slope = np.sum(predicted * seen) / size
    variance = np.sum(np.bincount(trip, (seen - slope * predicted) * predicted) ** 2) / size**2
    return float(np.clip(slope - 4 * variance / slope, 0, 1)) if slope > 0 else 0.0


def _station_pull(left: Array, at_station: list[Array]) -> float:
    """How many passages it takes to believe half of a station's own bias: few, if the stations differ much."""
    of_stations = [left[chosen] for chosen in at_station if len(chosen)]
    within = np.mean([values.var() for values in of_stations]) + 1
    between = np.mean([values.mean() ** 2 - within / len(values) for values in of_stations])
    return float(np.clip(within / max(between, 1e-6), *_STATION_PULL))


def _doubts(speed: Array, squares: Array, at_station: list[Array]) -> Array:
    """From how much more each station differs from the probes than the usual station does at such speeds."""
    usual = curves.at(curves.means(speed, squares, squares.mean() + 1e-6, pull=LEAST_PASSAGES), speed)
    ratios = [squares[chosen].sum() / usual[chosen].sum() for chosen in at_station if len(chosen)]
    usual *= np.quantile(ratios, _USUAL_STATION)
    doubt = np.ones(len(at_station))
    for row, chosen in enumerate(at_station):
        if len(chosen):
            # A fifth more, two standard errors of a mean square, and one passage at which a wave's edge was missed.
            tolerance = 1.2 + 3 / np.sqrt(len(chosen)) + _ONE_MISS / len(chosen)
            excess = squares[chosen].mean() - tolerance * usual[chosen].mean()
            doubt[row] += max(excess, 0) / _USUAL_DRIFT
    return doubt


def _blame(pairs: _Pairs, probes: Probes) -> blame.Blame:
    passages, reading, level, at_station = pairs
    gaps = []
    for chosen in at_station:
        if len(chosen) >= 3:
            fastest = chosen[level[chosen] >= np.quantile(level[chosen], _FASTEST)]
            gaps.append(1 - passages.speed_kmh[fastest].sum() / (reading[fastest].sum() + 1e-6))
    had_free_traffic = np.quantile(level, _TOP) > _FREE_KMH
    top_kmh = float(np.quantile(some_of(probes.speed_kmh), _TOP)) if had_free_traffic else None
    return blame.assign(np.array(gaps), passages.trips, top_kmh)
