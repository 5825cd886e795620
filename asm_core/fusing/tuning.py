"""Finding the covariance, and the size of the errors, by withholding whole vehicles and stations."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._inputs import Array
from .._runtime import in_parallel
from .covariance import Covariance
from .kriging import Estimate, Kriged, Layout
from .tracks import Samples

_WORK = 36_000  # samples in all the folds together
MOST_SAMPLES = _WORK // 3  # to learn from, so that at least three folds fit

_PARTS = 6  # a fold withholds one track in so many
_LEAST_TRACKS = 4
_LEAST_STATIONS = 5  # with fewer, the road without one is another road
_SAMPLES_FOR_THREADS = 5_000
_ROUNDS = 3
_SOLVING_ROUNDS = 6  # enough to tell which of two covariances is better
_NUDGE, _LONGEST_STRIDE = 0.2, 1.2  # along an axis: to measure a slope, and in one round
_LEAST_GAIN = 0.01  # in the logarithm of the squared error, for another round to follow
_DAMPING = 3e-4
_PULL = 0.25  # toward the usual values, against the logarithm of the squared error, for each track that is withheld
_WAVE_SPREAD, _FINE_WAVE_STEP = 0.15, 0.06  # in the logarithm of the wave speed: among roads, and of the last search
_LARGE_KMH = 8.0  # errors beyond this count by their size and not its square, so that a few vehicles cannot decide
_STATIONS_SAY = 0.5  # of a withheld reading, against a probe's

# Each axis of the search multiplies some numbers by exp(power * distance).
_AXES: list[dict[str, float]] = [
    {"wave_range_km": 1},
    {"wave_time_s": 0.7},
    {"ripple": 1},
    {"ripple_time_s": 1},
    {"ripple_range_km": 1, "slow_range_km": 1},
    {"slow": 1, "place": 1},
    {"place": 1.5},
    {"calm": 0.5},
    {"v_crit_kmh": 0.2},
    {"probe_noise": 1},
    {"probe_drift": 1.3, "probe_drift_s": 0.4},
]
_DETECTOR_AXES: list[dict[str, float]] = [{"detector_noise": 1.5}, {"detector_drift": 1.5}, {"handover": 2}]

Detected = Callable[[Array, Array, Array], Array]  # the detectors' own model without some rows, at some km and s


class Withheld(NamedTuple):
    """The samples that were withheld, each with its estimate from the rest."""

    samples: Samples
    estimate: Estimate


class _Fold:
    def __init__(self, seen: Samples, hidden: Samples, model_kmh: Array | None) -> None:
        """`model_kmh` is the estimate of the hidden samples by the detectors' own model."""
        self.seen, self.hidden, self.model_kmh = seen, hidden, model_kmh

    def lay_out(self, covariance: Covariance) -> None:
        self.layout = Layout(self.seen, covariance)
        self.places = self.layout.locate(self.hidden.km, self.hidden.time_s)

    def estimate(self, covariance: Covariance) -> Estimate:
        return Kriged(self.layout, covariance, _SOLVING_ROUNDS).read(self.places)

    def errors(self, covariance: Covariance) -> Array:
        found = self.estimate(covariance)
        speed = found.speed_kmh
        if self.model_kmh is not None:
            speed = speed + found.model_share(covariance) * (self.model_kmh - speed)
        return speed - self.hidden.speed_kmh


def _folds(samples: Samples, detected: Detected | None) -> list[_Fold]:
    """Trips are dealt out at random, because evenly spaced ones would never leave the long gaps that matter."""
    tracks, track_of_sample = np.unique(samples.track, return_inverse=True)
    trips, stations = np.flatnonzero(tracks >= 0), np.flatnonzero(tracks < 0)
    part = np.full(len(tracks), -1)  # -1 is never withheld
    part[trips] = np.random.default_rng(0).permutation(len(trips)) % _PARTS
    if len(stations) >= _LEAST_STATIONS:
        part[stations[1:-1]] = np.arange(len(stations) - 2) % _PARTS
    if (part >= 0).sum() < _LEAST_TRACKS:
        return []
    folds = []
    for number in range(int(np.clip(round(_WORK / len(samples.km)), 1, _PARTS))):
        is_hidden = part[track_of_sample] == number
        if is_hidden.any():
            hidden, hidden_rows = samples.take(is_hidden), -1 - tracks[stations[part[stations] == number]]
            model_kmh = detected(hidden_rows, hidden.km, hidden.time_s) if detected else None
            folds.append(_Fold(samples.take(~is_hidden), hidden, model_kmh))
    return folds


class _Trials:
    """The errors at the withheld samples, under any covariance."""

    def __init__(self, folds: list[_Fold]) -> None:
        self.folds = folds
        self.hidden = Samples(*map(np.concatenate, zip(*(fold.hidden for fold in folds))))
        self.say = np.sqrt(np.where(self.hidden.is_probe, 1, _STATIONS_SAY / self.hidden.doubt))
        self.pull = _PULL / len(np.unique(self.hidden.track))

    def errors(self, covariance: Covariance) -> Array:
        for fold in self.folds:
            fold.lay_out(covariance)
        return self.errors_nearby([covariance])[0]

    def errors_nearby(self, covariances: list[Covariance]) -> Array:
        """A row for each, on the lattices of the last call to `errors`. Large errors are softened."""
        jobs = [(row, fold) for row in range(len(covariances)) for fold in self.folds]
        found: dict[tuple[int, _Fold], Array] = {}

        def work(job: tuple[int, _Fold]) -> None:
            row, fold = job
            found[job] = fold.errors(covariances[row])

        if len(self.folds[0].seen.km) >= _SAMPLES_FOR_THREADS:
            in_parallel(work, jobs)
        else:
            for job in jobs:
                work(job)
        error = self.say * np.concatenate([found[job] for job in jobs]).reshape(len(covariances), -1)
        return error / (1 + (error / _LARGE_KMH) ** 2) ** 0.25

    def withheld(self, covariance: Covariance) -> Withheld:
        for fold in self.folds:
            fold.lay_out(covariance)
        estimates = [fold.estimate(covariance) for fold in self.folds]
        return Withheld(self.hidden, Estimate(*map(np.concatenate, zip(*estimates))))


def tune(samples: Samples, detected: Detected | None, start: Covariance) -> tuple[Covariance, Withheld | None]:
    """With too few tracks to withhold any, `start` stands."""
    folds = _folds(samples, detected)
    if not folds:
        return start, None
    trials = _Trials(folds)
    axes = _AXES if samples.is_probe.all() else _AXES + _DETECTOR_AXES
    covariance = _with_best_wave(trials, start, _WAVE_SPREAD)
    covariance = _descend(trials, covariance, axes)
    covariance = _with_best_wave(trials, covariance, _FINE_WAVE_STEP)
    return covariance, trials.withheld(covariance)


def _log_error(error: Array) -> float:
    return float(np.log(np.mean(error * error) + 1e-3))


def _with_best_wave(trials: _Trials, start: Covariance, step: float) -> Covariance:
    """At the lowest point of a parabola through the costs of three wave speeds, and within one and a half steps."""

    def moved(distance: float) -> Covariance:
        return replace(start, wave_kmh=round(start.wave_kmh * float(np.exp(distance)), 2))

    def cost(distance: float) -> float:
        return _log_error(trials.errors(moved(distance))) + trials.pull * (distance / _WAVE_SPREAD) ** 2

    slower, same, faster = cost(-step), cost(0), cost(step)
    curvature = max(slower - 2 * same + faster, 1e-9)
    return moved(step * np.clip((slower - faster) / (2 * curvature), -1.5, 1.5))


def _descend(trials: _Trials, start: Covariance, axes: list[dict[str, float]]) -> Covariance:
    """Gauss-Newton steps. A point has a distance from `start` along each axis."""

    def moved(point: Array) -> Covariance:
        numbers = dict(vars(start))
        for axis, distance in zip(axes, point):
            for name, power in axis.items():
                numbers[name] = float(f"{numbers[name] * np.exp(power * distance):.4g}")
        numbers["calm"] = min(numbers["calm"], 1.0)
        return Covariance(**numbers)

    def cost(point: Array, error: Array) -> float:
        return _log_error(error) + trials.pull * float(point @ point)

    point, unit = np.zeros(len(axes)), np.eye(len(axes))
    error = trials.errors(start)
    for _ in range(_ROUNDS):
        slopes = (trials.errors_nearby([moved(point + _NUDGE * way) for way in unit]) - error) / _NUDGE
        squares = np.sum(error * error) + 1e-3 * len(error)
        gradient = (slopes * error).sum(axis=1) / squares + trials.pull * point
        curvature = np.einsum("in,jn->ij", slopes, slopes) / squares + (trials.pull + _DAMPING) * unit
        stride = -np.clip(np.linalg.solve(curvature, gradient), -_LONGEST_STRIDE, _LONGEST_STRIDE)
        for tried in (point + stride, point + 0.4 * stride):  # the shorter one only if the whole overshoots
            tried_error = trials.errors(moved(tried))
            gain = cost(point, error) - cost(tried, tried_error)
            if gain > 0:
                point, error = tried, tried_error
                break
        if gain < _LEAST_GAIN:
            break
    return moved(point)
