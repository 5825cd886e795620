"""Fitting a model to a corridor, with no truth but its own detectors: each is estimated from the others."""

from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _inputs
from .._inputs import Array
from .._simd import WIDTH
from ..smoothing.adaptive import leave_one_out
from ..smoothing.parameters import Parameters
from . import kriging_kernels as kernels
from .band import fit_band
from .kriging import Covariance, Gates, Kriging, Regimes, Stations
from .model import Model
from .waves import WaveSpeeds, wave_speeds

_MOST_STATIONS, _MOST_SAMPLES = 64, 100_000  # that are scored; all of them serve as neighbours
_PULL = 2e-4  # toward the starting values, against the logarithm of the mean squared error
_CLEARLY = 0.95  # kriging carries over to new stations better, so smoothing must beat its squared error by this


@dataclass(frozen=True)
class _Minimum:
    point: Array
    error: Array
    slopes: Array  # of each error along each axis, in the last round

    def unseen_error(self, station: Array) -> Array:
        """The errors as they would be had each one's station not been tuned on: one Newton step without it."""
        total = float(np.sum(self.error * self.error, dtype=float)) + 1e-12
        curvature = self.slopes @ self.slopes.T + _PULL * total * np.eye(len(self.point))
        cuts, parts = np.flatnonzero(np.diff(station)) + 1, []
        for slopes, error in zip(np.split(self.slopes, cuts, axis=1), np.split(self.error, cuts)):
            step = np.linalg.solve(curvature - slopes @ slopes.T, slopes @ error)
            parts.append(error + np.clip(step, -1.5, 1.5) @ slopes)
        return np.concatenate(parts)


def _minimise(errors: Callable[[Array], Array], size: int, rounds: int) -> _Minimum:
    """Levenberg-Marquardt from zero, for a fixed number of rounds so that the result never depends on time."""

    def cost(point: Array, error: Array) -> float:
        return float(np.log(np.mean(error * error, dtype=float) + 1e-12) + _PULL * point @ point)

    point, damping, unit = np.zeros(size), 1e-3, np.eye(size)
    error = errors(point)
    for _ in range(rounds):
        slopes = np.array([(errors(point + 0.1 * step) - error) / 0.1 for step in unit], float)
        total = float(np.sum(error * error, dtype=float)) + 1e-12
        curvature, gradient = slopes @ slopes.T / total + _PULL * unit, slopes @ error / total + _PULL * point
        for _ in range(4):
            trial = np.clip(point - np.clip(np.linalg.solve(curvature + damping * unit, gradient), -1.5, 1.5), -4, 4)
            if cost(trial, tried := errors(trial)) < cost(point, error):
                point, error, damping = trial, tried, damping / 4
                break
            damping *= 6
        else:
            break
    return _Minimum(point, error, slopes)


class _Targets:
    """The samples of inner stations that the fit is scored on."""

    def __init__(self, values: Array) -> None:
        active = np.flatnonzero(~np.isnan(values).all(axis=1))
        inner = active[1:-1] if len(active) > 2 else active
        self.stations = inner[np.unique(np.linspace(0, len(inner) - 1, _MOST_STATIONS).round().astype(int))]
        rows, columns = np.nonzero(~np.isnan(values[self.stations]))
        chosen = np.sort(np.random.default_rng(0).permutation(len(rows))[:_MOST_SAMPLES])
        self.cells = rows[chosen], columns[chosen]
        self.in_data = self.stations[self.cells[0]], self.cells[1]
        self.truth = values[self.in_data].astype(np.float32)


def _tune_smoothing(data: Stations, targets: _Targets, waves: WaveSpeeds) -> tuple[Parameters, _Minimum]:
    """Returns the parameters, and the search's end with its errors."""
    position, speed = data.position, data.given[0]
    time, cells = np.arange(data.length) * data.step_s, targets.in_data
    spacing = max(float(np.ptp(position)) / (len(position) - 1), 0.1)
    start = np.array([spacing / 2, data.step_s / 2 + 10, waves.c_free_kmh or 80, waves.c_cong_kmh or -15, 60, 20])
    scale = np.array([0.5, 0.5, 0.25, 0.15, 0.15, 0.4])

    def parameters(point: Array) -> Parameters:
        return Parameters(*np.round(start * np.exp(scale * point), 3))

    def errors(point: Array) -> Array:
        return leave_one_out(position, time, speed, parameters(point)).speed_kmh[cells] - targets.truth

    best = _minimise(errors, 6, 5)
    return parameters(best.point), best


def _starting_model(step_s: float, waves: WaveSpeeds) -> Kriging:
    c_cong, c_free, blur = waves.c_cong_kmh or -17, waves.c_free_kmh or 90, step_s / 6
    return Kriging(
        (
            Covariance(c_cong, 12, 60 + blur, 0.15, 6, 900, 0.01, 0.4, 0.03, 0.02),
            Covariance(c_cong, 4, 60 + blur, 0.5, 4, 900, 0.04, 0.4, 0.06, 0.2),
            Covariance(c_free, 4, 30 + blur, 1, 3, 2000, 0.06, 0.4, 0.08, 0.05),
        )
    )


class _KrigingFit:
    """The errors of one quantity's withheld samples, as a function of the logarithms of the model's numbers."""

    def __init__(self, data: Stations, quantity: int, targets: _Targets, start: Regimes) -> None:
        self.data, self.quantity, self.targets = data, quantity, targets
        self.start = np.array([astuple(regime) for regime in start])
        self.scale = np.ones_like(self.start)
        self.scale[:, kernels.WAVE] = 0.25
        self.rows = np.empty((len(targets.stations), -(-data.length // WIDTH) * WIDTH), np.float32)
        self.flat = np.ravel_multi_index(targets.cells, self.rows.shape)
        self.flat = np.resize(self.flat, -(-len(self.flat) // WIDTH) * WIDTH)
        self.filtered = lru_cache(8)(self._filtered)

    def _filtered(self, regime: Covariance) -> Array:
        data, numbers = self.data, np.array(list(vars(regime).values()))
        kernels.withheld_estimates(
            data.position, data.series[self.quantity], data.step_s, numbers, self.targets.stations, self.rows
        )
        return self.rows.take(self.flat)

    def regimes(self, point: Array) -> Any:
        numbers = self.start * np.exp(self.scale * point[: self.start.size].reshape(self.start.shape))
        return tuple(Covariance(*(float(f"{number:.4g}") for number in row)) for row in numbers)

    def means(self, regimes: Regimes) -> Array:
        return np.array([self.filtered(regime) for regime in regimes])

    def errors(self, means: Array, shares: Array) -> Array:
        blend = np.empty(means.shape[1], np.float32)
        low, high = self.data.limits[self.quantity]
        kernels.mix(means, shares, low, high, blend)
        return blend[: len(self.targets.truth)] - self.targets.truth


def _shares(means: Array, gates: Gates) -> Array:
    shares = np.empty((2, means.shape[1]), np.float32)
    kernels.gate(means, np.array(astuple(gates)), shares)
    return shares


def _tune_kriging(data: Stations, targets: _Targets, start: Kriging) -> tuple[Kriging, _Minimum]:
    """Returns the model for speed, and the search's end with its errors."""
    speed = _KrigingFit(data, 0, targets, start.speed)

    def model(point: Array) -> Kriging:
        crossovers = np.array(astuple(start.gates)[:4]) * np.exp(point[-5:-1] * [0.25, 0.5, 0.25, 0.5])
        return Kriging(speed.regimes(point), Gates(*np.append(crossovers, point[-1] / 2).round(3).tolist()))

    def errors(point: Array) -> Array:
        means = speed.means((tried := model(point)).speed)
        return speed.errors(means, _shares(means, tried.gates))

    best = _minimise(errors, speed.start.size + 5, 6)
    return model(best.point), best


def _tune_other(data: Stations, quantity: int, model: Kriging, start: Regimes) -> Regimes:
    """Another quantity's covariances, under the blend that speed dictates."""
    targets = _Targets(data.given[quantity])
    shares = _shares(_KrigingFit(data, 0, targets, model.speed).means(model.speed), model.gates)
    own = _KrigingFit(data, quantity, targets, start)
    best = _minimise(lambda point: own.errors(own.means(own.regimes(point)), shares), own.start.size, 4)
    return own.regimes(best.point)


def fit(
    position_km: ArrayLike,
    time_s: ArrayLike,
    speed_kmh: ArrayLike,
    others: Mapping[str, ArrayLike] | None = None,
    *,
    method: str | None = None,
) -> Model:
    """Tune the adaptive smoothing method and kriging along the waves, and return the better.

    Better means a smaller error at stations that are estimated from the others. `method` may ask for
    "tuned_asm" or "kriging". With `others`, kriging also gets its own covariances for those quantities.
    """
    position, time, speed, checked = _inputs.detectors(position_km, time_s, speed_kmh, others)
    if method not in (None, "tuned_asm", "kriging"):
        raise ValueError(f'method is {method!r}. Give "tuned_asm", "kriging" or None.')
    active = (~np.isnan(speed)).any(axis=1)
    if active.sum() < 3 or np.count_nonzero(~np.isnan(speed[active][1:-1])) < 10:
        raise ValueError("Fitting needs speeds from at least 3 stations, and 10 samples at the inner ones.")
    waves = wave_speeds(position[active], time, speed[active])
    start = _starting_model(float(np.median(np.diff(time))) if len(time) > 1 else 60, waves)
    data = Stations(
        position[active], time, {name: array[active] for name, array in {"": speed, **checked}.items()}, start
    )
    targets = _Targets(data.given[0])
    scored = data.position, np.arange(data.length) * data.step_s, data.given[0], targets.in_data
    parameters, smoothed = _tune_smoothing(data, targets, waves)
    if method != "tuned_asm":
        kriging, kriged = _tune_kriging(data, targets, start)
        if method or _CLEARLY * np.mean(kriged.error**2) < np.mean(smoothed.error**2):
            for quantity, name in enumerate(data.names[1:] if len(data.position) > 2 else [], 1):
                kriging.others[name] = _tune_other(data, quantity, kriging, start.speed)
            return Model(
                "kriging", parameters, waves, kriging, fit_band(*scored, kriged.unseen_error(targets.cells[0]))
            )
    return Model("tuned_asm", parameters, waves, None, fit_band(*scored, smoothed.unseen_error(targets.cells[0])))
