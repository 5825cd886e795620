"""Finding the covariance, and the size of the errors, by withholding whole vehicles and stations."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._inputs import Array
from .kriging import Covariance, Estimate, Kriged, Layout
from .tracks import Samples

WORK = 50_000  # samples in all the folds together
LEAST_FOLDS = 3

_PARTS, _MOST_PARTS = 6, 12  # a fold withholds one part in so many
_LEAST_TRACKS = 4
_ROUNDS, _STEP = 3, 0.2
_PULL = 0.25  # toward the usual values, against the logarithm of the squared error, for each track that is withheld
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


@dataclass
class _Fold:
    seen: Samples
    hidden: Samples
    model_kmh: Array | None

    def lay_out(self, covariance: Covariance) -> None:
        self.layout = Layout(self.seen, covariance)
        self.places = self.layout.locate(self.hidden.km, self.hidden.time_s)

    def estimate(self, covariance: Covariance) -> tuple[Estimate, Array]:
        found = Kriged(self.layout, covariance).read(self.places)
        if self.model_kmh is None:
            return found, found.speed_kmh
        return found, found.speed_kmh + found.model_share(covariance) * (self.model_kmh - found.speed_kmh)


def _folds(samples: Samples, detected: Detected | None) -> list[_Fold]:
    """Trips are dealt out at random, because evenly spaced ones would never leave the long gaps that matter."""
    tracks, index = np.unique(samples.track, return_inverse=True)
    trips, stations = np.flatnonzero(tracks >= 0), np.flatnonzero(tracks < 0)
    count = int(np.clip(round(WORK / len(index)), 1, _MOST_PARTS))
    parts, part = max(count, _PARTS), np.full(len(tracks), -1)
    part[trips] = np.random.default_rng(0).permutation(len(trips)) % parts
    if len(stations) >= 5:  # with fewer, the road without one is another road
        part[stations[1:-1]] = np.arange(len(stations) - 2) % parts
    folds = []
    for number in range(count if (part >= 0).sum() >= _LEAST_TRACKS else 0):
        chosen = part[index] == number
        if chosen.any():
            hidden, rows = samples.take(chosen), -1 - tracks[(part == number) & (tracks < 0)]
            folds.append(
                _Fold(samples.take(~chosen), hidden, detected(rows, hidden.km, hidden.time_s) if detected else None)
            )
    return folds


def tune(samples: Samples, detected: Detected | None, start: Covariance) -> tuple[Covariance, Withheld | None]:
    """With too few tracks to withhold any, `start` stands."""
    folds = _folds(samples, detected)
    if not folds:
        return start, None
    hidden = Samples(*map(np.concatenate, zip(*(fold.hidden for fold in folds))))
    say = np.where(hidden.is_probe, 1, _STATIONS_SAY / hidden.doubt) ** 0.5
    pull = _PULL / len(np.unique(hidden.track))

    def errors(covariance: Covariance, lay_out: bool = False) -> Array:
        for fold in folds if lay_out else []:
            fold.lay_out(covariance)
        error = say * (np.concatenate([fold.estimate(covariance)[1] for fold in folds]) - hidden.speed_kmh)
        return error / (1 + (error / _LARGE_KMH) ** 2) ** 0.25

    covariance = _best_wave(errors, start, pull)
    covariance = _descend(errors, covariance, _AXES + ([] if samples.is_probe.all() else _DETECTOR_AXES), pull)
    covariance = _best_wave(errors, covariance, pull, 0.06)
    for fold in folds:
        fold.lay_out(covariance)
    estimates = [fold.estimate(covariance)[0] for fold in folds]
    return covariance, Withheld(hidden, Estimate(*map(np.concatenate, zip(*estimates))))


def _log_error(error: Array) -> float:
    return float(np.log(np.mean(error * error) + 1e-3))


def _best_wave(errors: Callable[..., Array], start: Covariance, pull: float, step: float = 0.15) -> Covariance:
    """The lowest point of a parabola through three wave speeds."""
    slower, same, faster = (
        _log_error(errors(replace(start, wave_kmh=start.wave_kmh * np.exp(way)), True)) + pull * (way / 0.15) ** 2
        for way in (-step, 0, step)
    )
    way = np.clip((slower - faster) / (2 * max(slower - 2 * same + faster, 1e-9)), -1.5, 1.5)
    return replace(start, wave_kmh=round(start.wave_kmh * float(np.exp(way * step)), 2))


def _descend(errors: Callable[..., Array], start: Covariance, axes: list[dict[str, float]], pull: float) -> Covariance:
    """Gauss-Newton steps, for a fixed number of rounds so that the result never depends on time."""

    def moved(point: Array) -> Covariance:
        numbers = dict(vars(start))
        for axis, distance in zip(axes, point):
            for name, power in axis.items():
                numbers[name] = float(f"{numbers[name] * np.exp(power * distance):.4g}")
        return Covariance(**numbers | {"calm": min(numbers["calm"], 1.0)})

    point, unit = np.zeros(len(axes)), np.eye(len(axes))
    error = errors(start, True)
    for _ in range(_ROUNDS):
        slopes = np.array([(errors(moved(point + _STEP * step)) - error) / _STEP for step in unit])
        total = np.sum(error * error) + 1e-3 * len(error)
        curvature = np.einsum("in,jn->ij", slopes, slopes) / total + (pull + 3e-4) * unit
        step = np.linalg.solve(curvature, (slopes * error).sum(axis=1) / total + pull * point)
        for length in (1.0, 0.4):
            trial = point - length * np.clip(step, -1.2, 1.2)
            tried = errors(moved(trial), True)
            if _log_error(tried) + pull * trial @ trial < _log_error(error) + pull * point @ point:
                point, error = trial, tried
                break
        else:
            break
    return moved(point)
