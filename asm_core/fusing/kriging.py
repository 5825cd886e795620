"""Kriging of samples that lie along tracks: the paths of vehicles, and the time lines of stations.

Speed is a guide, which is a weighted mean along the waves, plus five random parts, each with the covariance of one
`Shape`. A sample adds its track's own drift, and noise. The equations are solved by iteration, with no matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._inputs import Array
from . import kernels
from .lattices import Mesh, Places, Shape, Squeeze
from .tracks import Samples

Operator = Callable[[Array], Array]

_ROUNDS = 10
_FAINT = 0.03  # the weight of a wider mean where samples are lacking, in samples
_WAVES, _SLOW = 0, 2  # places among the shapes


@dataclass(frozen=True)
class Covariance:
    """Variances are relative to that of the waves in a jam."""

    wave_kmh: float = -18.5
    wave_range_km: float = 1.3
    wave_time_s: float = 28.0
    ripple: float = 1.0  # rough waves that soon die out
    ripple_range_km: float = 0.6
    ripple_time_s: float = 35.0
    slow: float = 0.2  # what changes slowly, and does not move
    slow_range_km: float = 0.7
    slow_time_s: float = 600.0
    place: float = 0.02  # what a place keeps for hours
    place_range_km: float = 0.3
    platoon: float = 0.2  # what travels with the traffic
    platoon_kmh: float = 80.0
    platoon_range_km: float = 1.2
    platoon_time_s: float = 30.0
    calm: float = 0.25  # the size of waves in free traffic
    v_crit_kmh: float = 70.0
    probe_noise: float = 0.25
    probe_drift: float = 0.06  # a driver's own pace, and the lane's
    probe_drift_s: float = 60.0
    detector_noise: float = 0.25
    detector_drift: float = 0.1
    detector_drift_s: float = 600.0
    handover: float = 0.1  # the detectors' own model gets half the say where probes weigh this much of the stations

    @classmethod
    def usual(cls, speed: Array) -> "Covariance":
        """For a road with these speeds. One that shows no free traffic is taken as somewhat faster than its fastest."""
        crossover = float(np.clip(round(0.72 * np.quantile(speed, 0.95)), 40, 85))
        return cls(v_crit_kmh=crossover, platoon_kmh=crossover)

    def shapes(self) -> list[Shape]:
        return [
            Shape(self.wave_range_km, self.wave_time_s, self.wave_kmh, rounded=True),
            Shape(self.ripple_range_km, self.ripple_time_s, self.wave_kmh),
            Shape(self.slow_range_km, self.slow_time_s),
            Shape(self.place_range_km, 7200.0),
            Shape(self.platoon_range_km, self.platoon_time_s, self.platoon_kmh),
        ]

    def sizes(self, guide_kmh: Array) -> list[Array | float]:
        """The standard deviation of each part, where traffic runs at about `guide_kmh`."""
        congestion = self.congestion(guide_kmh)
        waves = self.calm + (1 - self.calm) * congestion
        return [
            waves,
            waves * self.ripple**0.5,
            self.slow**0.5,
            self.place**0.5,
            self.platoon**0.5 * (1.3 - congestion),
        ]

    def errors(self, samples: Samples) -> tuple[Array, Array]:
        """The variance of each sample's drift, and of its noise."""
        drift = np.where(samples.is_probe, self.probe_drift, self.detector_drift) * samples.doubt
        noise = np.where(samples.is_probe, self.probe_noise, self.detector_noise)
        return drift.astype(np.float32), noise.astype(np.float32)

    def congestion(self, guide_kmh: Array) -> Array:
        return 0.5 + 0.5 * np.tanh((self.v_crit_kmh - guide_kmh) / (0.3 * self.v_crit_kmh))


class Estimate(NamedTuple):
    speed_kmh: Array
    nearby: Array  # the weight of the samples within reach of the waves
    probes: Array  # and that of each source within reach of the slow part
    detectors: Array

    def model_share(self, covariance: Covariance) -> Array:
        """The say of the detectors' own model, which takes over where there are no probes."""
        stations = covariance.handover * self.detectors
        return stations / (stations + self.probes)


class Layout:
    """Samples on their lattices. One layout serves all covariances that are near the one it was made for."""

    def __init__(self, samples: Samples, covariance: Covariance) -> None:
        self.samples, self.speed = samples, samples.speed_kmh.astype(np.float32)
        self._road, self._clock = Squeeze.of(samples.km, 20.0), Squeeze.of(samples.time_s, 1800.0)
        km, time = self._road.apply(samples.km), self._clock.apply(samples.time_s)
        self.meshes = [Mesh.around(km, time, shape) for shape in covariance.shapes()]
        self._ends = (samples.km.min(), samples.km.max()), (samples.time_s.min(), samples.time_s.max())
        self.places = self.locate(samples.km, samples.time_s)
        self.continues = np.diff(samples.track, prepend=samples.track[0] + 1) == 0
        self.step_km = np.diff(samples.km, prepend=samples.km[0]).astype(np.float32)
        self.step_s = np.abs(np.diff(samples.time_s, prepend=samples.time_s[0])).astype(np.float32)

    def locate(self, km: Array, time: Array) -> list[Places]:
        km, time = self._road.apply(km), self._clock.apply(time)
        return [mesh.locate(km, time) for mesh in self.meshes]

    def presence(self, at_km: Array, at_s: Array) -> Array:
        """1 among the samples, and fading beyond them, where a lattice only repeats its edge."""
        beyond_km, beyond_s = (np.abs(at - np.clip(at, *ends)) for at, ends in zip((at_km, at_s), self._ends))
        along, during = (np.exp(-np.minimum(far**2, 8)).astype(np.float32) for far in (beyond_km / 2, beyond_s / 600))
        return np.outer(along, during)


class Kriged:
    """The solved equations, which can be read anywhere."""

    def __init__(self, layout: Layout, covariance: Covariance) -> None:
        self.layout, self.covariance, self.shapes = layout, covariance, covariance.shapes()
        samples, speed = layout.samples, layout.speed
        self.mean, self.limits = float(speed.mean(dtype=float)), (speed.min(), speed.max())
        drift, noise = covariance.errors(samples)
        weight = _weights(drift, noise)
        self.nearby = self._sums(_WAVES, weight)
        self.around = [self._sums(_SLOW, weight * chosen) for chosen in (samples.is_probe, ~samples.is_probe)]
        self.totals = [self._sums(part, weight * (speed - self.mean)) for part in (_WAVES, _SLOW)]
        self.totals[1] /= sum(self.around) + _FAINT / 100
        guide = self._guide(layout.places)[0]
        sizes = covariance.sizes(guide)
        solved = self._solve(speed - guide, sizes, drift, noise)
        self.parts = [self._sums(part, size * solved) for part, size in enumerate(sizes)]

    def _sums(self, part: int, values: Array, lattice: Array | None = None) -> Array:
        return self.layout.meshes[part].sums(self.shapes[part], self.layout.places[part], values, lattice)

    def _guide(self, places: list[Places]) -> tuple[Array, Array, Array]:
        """The mean along the waves, its weight, and the slow mean, which takes over where that weight is faint."""
        nearby, slow = places[_WAVES].read(self.nearby), places[_SLOW].read(self.totals[1])
        guide = (places[_WAVES].read(self.totals[0]) + _FAINT * slow) / (nearby + _FAINT)
        return self.mean + guide, nearby, self.mean + slow

    def _solve(self, residual: Array, sizes: list[Array | float], drift: Array, noise: Array) -> Array:
        """The weight of each sample. Each round first solves every track alone, which leaves few rounds to do."""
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

    def read(self, places: list[Places], presence: Array | float = 1.0) -> Estimate:
        guide, nearby, slow = self._guide(places)
        speed = guide - slow
        for size, at, lattice in zip(self.covariance.sizes(guide), places, self.parts):
            speed += size * at.read(lattice)
        probes, detectors = (presence * places[_SLOW].read(lattice) for lattice in self.around)
        return Estimate(np.clip(slow + presence * speed, *self.limits), presence * nearby, probes, detectors)


def probe_share(samples: Samples, covariance: Covariance) -> float:
    """The probes' mean share in the weight of the samples around a place, over the road and time that have any."""
    if samples.is_probe.all() or not samples.is_probe.any():
        return float(samples.is_probe.any())
    stride = len(samples.km) // 50_000 + 1
    few = samples.take(np.arange(0, len(samples.km), stride))
    layout, weight = Layout(few, covariance), stride * _weights(*covariance.errors(few))
    probes, detectors = (
        layout.meshes[_SLOW].sums(covariance.shapes()[_SLOW], layout.places[_SLOW], weight * chosen)
        for chosen in (few.is_probe, ~few.is_probe)
    )
    kriged = probes / (probes + covariance.handover * detectors)
    known = np.minimum(probes + detectors, 1)
    return round(float(np.sum(known * kriged * probes / (probes + detectors)) / np.sum(known)), 3)


def _weights(drift: Array, noise: Array) -> Array:
    """In a weighted mean. The usual probe weighs about 1."""
    return 0.3 / (drift + noise)


def _conjugate_residuals(times: Operator, roughly_divide: Operator, target: Array) -> Array:
    """Solve times(x) = target. Unlike that of conjugate gradients, the misfit falls in every round."""
    solved, direction, image = np.zeros((3, len(target)), np.float32)
    left, before = roughly_divide(target), 1.0
    for _ in range(_ROUNDS):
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
