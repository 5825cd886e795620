"""Kriging of samples that lie along tracks: the paths of vehicles, and the time lines of stations.

Speed is a trend plus four random parts, each with the covariance of one `Shape`. A sample adds its track's own drift,
and noise. The equations are solved by conjugate gradients, so no matrix is ever built.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._inputs import Array
from . import kernels
from .lattices import Mesh, Places, Shape

Operator = Callable[[Array], Array]

ROUNDS = 25
_FAINT = 0.02  # the weight of a wider mean where samples are lacking, in samples
_WAVES, _SLOW = 0, 2  # places among the shapes


class Samples(NamedTuple):
    """In order of track, and then of time."""

    km: Array
    time_s: Array
    speed_kmh: Array
    track: Array
    is_probe: Array
    doubt: Array  # a factor on the variance of the track's drift

    def take(self, chosen: Array) -> "Samples":
        return Samples(*(column[chosen] for column in self))


@dataclass(frozen=True)
class Covariance:
    """Variances are relative to that of the short waves in a jam."""

    wave_kmh: float = -18.0
    wave_range_km: float = 1.5
    wave_time_s: float = 20.0
    swell: float = 0.5  # long waves
    swell_range_km: float = 3.0
    swell_time_s: float = 100.0
    slow: float = 0.3  # what changes slowly, and does not move
    slow_range_km: float = 1.0
    slow_time_s: float = 400.0
    place: float = 0.05  # what a place keeps for hours
    place_range_km: float = 0.3
    calm: float = 0.3  # the size of waves in free traffic
    v_crit_kmh: float = 80.0
    probe_noise: float = 0.1
    probe_drift: float = 0.2  # a driver's own pace, and the lane's
    probe_drift_s: float = 60.0
    detector_noise: float = 0.15
    detector_drift: float = 0.1
    detector_drift_s: float = 600.0

    def shapes(self) -> list[Shape]:
        return [
            Shape(self.wave_range_km, self.wave_time_s, self.wave_kmh, rounded=True),
            Shape(self.swell_range_km, self.swell_time_s, self.wave_kmh),
            Shape(self.slow_range_km, self.slow_time_s),
            Shape(self.place_range_km, 7200.0),
        ]

    def sizes(self, guide_kmh: Array) -> list[Array | float]:
        """The standard deviation of each part, where traffic runs at about `guide_kmh`."""
        waves = self.calm + (1 - self.calm) * self.congestion(guide_kmh)
        return [waves, waves * self.swell**0.5, self.slow**0.5, self.place**0.5]

    def congestion(self, guide_kmh: Array) -> Array:
        return 0.5 + 0.5 * np.tanh((self.v_crit_kmh - guide_kmh) / 20)


class Estimate(NamedTuple):
    speed_kmh: Array
    guide_kmh: Array
    nearby: Array  # samples within reach of the short waves
    probes: Array  # and within reach of the slow part
    detectors: Array


class Layout:
    """Samples on their lattices. One layout serves all covariances that are near the one it was made for."""

    def __init__(self, samples: Samples, covariance: Covariance) -> None:
        self.samples, self.speed = samples, samples.speed_kmh.astype(np.float32)
        self.meshes = [Mesh.around(samples.km, samples.time_s, shape) for shape in covariance.shapes()]
        self.places = self.locate(samples.km, samples.time_s)
        self.continues = np.diff(samples.track, prepend=-1) == 0
        self.step_km = np.diff(samples.km, prepend=samples.km[0]).astype(np.float32)
        self.step_s = np.abs(np.diff(samples.time_s, prepend=samples.time_s[0])).astype(np.float32)

    def locate(self, km: Array, time: Array) -> list[Places]:
        return [mesh.locate(km, time) for mesh in self.meshes]


class Kriged:
    """The solved equations, which can be read anywhere."""

    def __init__(self, layout: Layout, covariance: Covariance) -> None:
        self.layout, self.covariance, self.shapes = layout, covariance, covariance.shapes()
        samples, speed = layout.samples, layout.speed
        self.mean, self.limits = float(speed.mean(dtype=float)), (speed.min(), speed.max())
        drift = np.where(samples.is_probe, covariance.probe_drift, covariance.detector_drift) * samples.doubt
        noise = np.where(samples.is_probe, covariance.probe_noise, covariance.detector_noise)
        drift, noise = drift.astype(np.float32), noise.astype(np.float32)
        weight = 0.3 / (drift + noise)
        self.weights = [self._sums(part, weight) for part in (_WAVES, _SLOW)]
        self.totals = [self._sums(part, weight * (speed - self.mean)) for part in (_WAVES, _SLOW)]
        self.probe_weights = self._sums(_SLOW, weight * samples.is_probe)
        trend, guide, _, _ = self._first_guess(layout.places)
        sizes = covariance.sizes(guide)
        solved = self._solve(speed - trend, sizes, drift, noise)
        self.parts = [self._sums(part, size * solved) for part, size in enumerate(sizes)]

    def _sums(self, part: int, values: Array, lattice: Array | None = None) -> Array:
        return self.layout.meshes[part].sums(self.shapes[part], self.layout.places[part], values, lattice)

    def _first_guess(self, places: list[Places]) -> tuple[Array, Array, Array, Array]:
        """Two weighted means and their weights: the slow trend, and a guide that follows the waves."""
        nearby, around = places[_WAVES].read(self.weights[0]), places[_SLOW].read(self.weights[1])
        trend = places[_SLOW].read(self.totals[1]) / (around + _FAINT / 100)
        guide = (places[_WAVES].read(self.totals[0]) + _FAINT * trend) / (nearby + _FAINT)
        return trend + self.mean, guide + self.mean, nearby, around

    def _solve(self, residual: Array, sizes: list[Array | float], drift: Array, noise: Array) -> Array:
        """Conjugate gradients. Each round first solves every track alone, which leaves few rounds to do."""
        layout, covariance = self.layout, self.covariance
        memory_s = np.where(layout.samples.is_probe, covariance.probe_drift_s, covariance.detector_drift_s)
        kept = np.exp(-layout.step_s / memory_s.astype(np.float32)) * layout.continues
        drift_size = np.sqrt(drift)
        lattices = [np.empty((mesh.rows, mesh.columns), np.float32) for mesh in layout.meshes]

        def covary(values: Array) -> Array:
            total = np.empty_like(values)
            kernels.blur_along_tracks(kept, drift_size * values, total)
            total *= drift_size
            total += noise * values
            for part, size in enumerate(sizes):
                total += size * layout.places[part].read(self._sums(part, size * values, lattices[part]))
            return total

        variance = drift + sum(size * size for size in sizes)
        shared = drift * kept + sum(
            size * size * shape.between_neighbours(layout.step_km, layout.step_s)
            for size, shape in zip(sizes, self.shapes)
        )
        decay, scale = shared / variance * layout.continues, variance**-0.5
        gain, precision = np.empty_like(decay), np.empty_like(decay)
        kernels.factor_tracks(decay, noise / variance, gain, precision)

        def solve_alone(values: Array) -> Array:
            alone = np.empty_like(values)
            kernels.solve_tracks(decay, gain, precision, scale * values, alone)
            alone *= scale
            return alone

        return _conjugate_residuals(covary, solve_alone, residual)

    def read(self, places: list[Places]) -> Estimate:
        speed, guide, nearby, around = self._first_guess(places)
        for size, at, lattice in zip(self.covariance.sizes(guide), places, self.parts):
            speed += size * at.read(lattice)
        probes = places[_SLOW].read(self.probe_weights)
        return Estimate(np.clip(speed, *self.limits), guide, nearby, probes, np.maximum(around - probes, 0))


def _conjugate_residuals(times: Operator, roughly_divide: Operator, target: Array) -> Array:
    """Solve times(x) = target. Unlike that of conjugate gradients, the misfit falls in every round."""
    solved, direction, image = np.zeros((3, len(target)), np.float32)
    left, before = roughly_divide(target), 1.0
    for _ in range(ROUNDS):
        left_image = times(left)
        size = _dot(left, left_image)
        if size < 1e-9:
            break
        direction *= size / before
        direction += left
        image *= size / before
        image += left_image
        divided = roughly_divide(image)
        step, before = size / _dot(image, divided), size
        solved += step * direction
        left -= step * divided
    return solved


def _dot(first: Array, second: Array) -> float:
    """Not by BLAS, whose rounding depends on the number of its threads."""
    return float(np.sum(first * second))
