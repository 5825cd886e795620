"""Kriging of samples that lie along tracks: the paths of vehicles, and the time lines of stations.

Speed is a guide, which is a weighted mean along the waves, plus the five random parts of a `Covariance`.
A sample adds its track's own drift, and noise. The equations are solved by iteration, with no matrix.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._inputs import Array
from .._runtime import in_parallel
from . import kernels
from .covariance import RIPPLES, SLOW, WAVES, Covariance
from .lattices import Mesh, Places, Squeeze
from .sources import some_of
from .tracks import Samples

Operator = Callable[[Array], Array]

_FEWEST_ROUNDS, _MOST_ROUNDS = 4, 16
_WORK = 1_200_000  # within those, a solution takes as many rounds as fit into this many samples in all
_SAMPLES_FOR_THREADS = 50_000
_FAINT = 0.03  # the weight of a wider mean where samples are lacking, in samples
_EMPTY_KM, _EMPTY_S = 20.0, 900.0  # of empty road and time, so much stays on a lattice beside the samples
_FADE_KM, _FADE_S = 2.0, 600.0  # beyond all samples, the waves fade over these distances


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
        self._road, self._clock = Squeeze.of(samples.km, _EMPTY_KM), Squeeze.of(samples.time_s, _EMPTY_S)
        km, time = self._road.apply(samples.km), self._clock.apply(samples.time_s)
        self.meshes = [Mesh.around(km, time, shape) for shape in covariance.shapes()]
        self._ends_km = samples.km.min(), samples.km.max()
        self._ends_s = samples.time_s.min(), samples.time_s.max()
        self.places = self.locate(samples.km, samples.time_s)
        self.continues = np.diff(samples.track, prepend=samples.track[0] + 1) == 0
        self.step_km = np.diff(samples.km, prepend=samples.km[0]).astype(np.float32)
        self.step_s = np.abs(np.diff(samples.time_s, prepend=samples.time_s[0])).astype(np.float32)

    def locate(self, km: Array, time: Array) -> list[Places]:
        km, time = self._road.apply(km), self._clock.apply(time)
        return [mesh.locate(km, time) for mesh in self.meshes]

    def presence(self, at_km: Array, at_s: Array) -> Array:
        """1 among the samples, and fading beyond them, where a lattice only repeats its edge."""
        return np.outer(_fading(at_km, self._ends_km, _FADE_KM), _fading(at_s, self._ends_s, _FADE_S))


def _fading(at: Array, ends: tuple[float, float], distance: float) -> Array:
    beyond = (at - np.clip(at, *ends)) / distance
    return np.exp(-np.minimum(beyond**2, 8)).astype(np.float32)  # never 0, for the sources' weights get divided


class _Guide(NamedTuple):
    speed_kmh: Array  # the mean along the waves
    nearby: Array  # its weight
    slow_kmh: Array  # the wider mean, which takes over where that weight is faint


class Kriged:
    """The solved equations, which can be read anywhere. Every attribute that ends in `_lattice` is one."""

    def __init__(self, layout: Layout, covariance: Covariance, rounds: int | None = None) -> None:
        self.layout, self.covariance, self.shapes = layout, covariance, covariance.shapes()
        samples, speed = layout.samples, layout.speed
        self.mean_kmh, self.limits_kmh = float(speed.mean(dtype=float)), (speed.min(), speed.max())
        weight = covariance.weights(samples)

        self.nearby_lattice = self._sums(WAVES, weight)
        self.probes_lattice = self._sums(SLOW, weight * samples.is_probe)
        self.detectors_lattice = self._sums(SLOW, weight * ~samples.is_probe)
        self.waves_lattice = self._sums(WAVES, weight * (speed - self.mean_kmh))
        self.slow_lattice = self._sums(SLOW, weight * (speed - self.mean_kmh))
        self.slow_lattice /= self.probes_lattice + self.detectors_lattice + _FAINT / 100

        guide_kmh = self._guide(layout.places).speed_kmh
        equations = _Equations(layout, covariance, guide_kmh)
        rounds = rounds or int(np.clip(_WORK // len(speed), _FEWEST_ROUNDS, _MOST_ROUNDS))
        solved, misfit = _conjugate_residuals(equations.covary, equations.solve_tracks, speed - guide_kmh, rounds)
        self.part_lattices = [self._sums(part, size * solved) for part, size in enumerate(equations.sizes)]
        # What a few rounds leave unsolved is smooth, so its local mean does the work of many more.
        self.misfit_lattice = self._sums(RIPPLES, weight * misfit) / (self._sums(RIPPLES, weight) + 1)

    def _sums(self, part: int, values: Array) -> Array:
        return self.layout.meshes[part].sums(self.shapes[part], self.layout.places[part], values)

    def _guide(self, places: list[Places]) -> _Guide:
        nearby, slow = places[WAVES].read(self.nearby_lattice), places[SLOW].read(self.slow_lattice)
        along_waves = (places[WAVES].read(self.waves_lattice) + _FAINT * slow) / (nearby + _FAINT)
        return _Guide(self.mean_kmh + along_waves, nearby, self.mean_kmh + slow)

    def read(self, places: list[Places], presence: Array | float = 1.0) -> Estimate:
        guide = self._guide(places)
        detail = guide.speed_kmh - guide.slow_kmh + places[RIPPLES].read(self.misfit_lattice)
        for size, at, lattice in zip(self.covariance.sizes(guide.speed_kmh), places, self.part_lattices):
            detail += size * at.read(lattice)
        return Estimate(
            speed_kmh=np.clip(guide.slow_kmh + presence * detail, *self.limits_kmh),
            nearby=presence * guide.nearby,
            probes=presence * places[SLOW].read(self.probes_lattice),
            detectors=presence * places[SLOW].read(self.detectors_lattice),
        )


class _Equations:
    """The covariance of all samples with each other, as two operations on a value for each sample."""

    def __init__(self, layout: Layout, covariance: Covariance, guide_kmh: Array) -> None:
        self.layout, self.shapes, self.sizes = layout, covariance.shapes(), covariance.sizes(guide_kmh)
        self.lattices = [np.empty((mesh.rows, mesh.columns), np.float32) for mesh in layout.meshes]
        drift, self.noise = covariance.errors(layout.samples)
        memory_s = np.where(layout.samples.is_probe, covariance.probe_drift_s, covariance.detector_drift_s)
        self.drift_size = np.sqrt(drift)
        self.drift_kept = np.exp(-layout.step_s / memory_s.astype(np.float32)) * layout.continues

        # Along one track, all parts together are taken as one process that forgets at a steady rate.
        variance, with_last_sample = drift.copy(), drift * self.drift_kept
        for size, shape in zip(self.sizes, self.shapes):
            variance += size * size
            with_last_sample += size * size * shape.between_neighbours(layout.step_km, layout.step_s)
        self.decay, self.scale = with_last_sample / variance * layout.continues, variance**-0.5
        self.gain, self.precision = np.empty_like(self.decay), np.empty_like(self.decay)
        kernels.factor_tracks(self.decay, self.noise / variance, self.gain, self.precision)

    def covary(self, values: Array) -> Array:
        """The covariance times `values`."""
        of_parts = [values] * len(self.shapes)

        def covary_part(part: int) -> None:
            size, mesh, places = self.sizes[part], self.layout.meshes[part], self.layout.places[part]
            of_parts[part] = size * places.read(
                mesh.sums(self.shapes[part], places, size * values, self.lattices[part])
            )

        if len(values) >= _SAMPLES_FOR_THREADS:
            in_parallel(covary_part, range(len(self.shapes)))
        else:
            for part in range(len(self.shapes)):
                covary_part(part)
        total = np.empty_like(values)
        kernels.blur_along_tracks(self.drift_kept, self.drift_size * values, total)
        total *= self.drift_size
        total += self.noise * values
        for of_part in of_parts:
            total += of_part
        return total

    def solve_tracks(self, values: Array) -> Array:
        """`values` divided by the covariance, as if each track were alone. That leaves few rounds to do."""
        solved = np.empty_like(values)
        kernels.solve_tracks(self.decay, self.gain, self.precision, self.scale * values, solved)
        solved *= self.scale
        return solved


def probe_share(samples: Samples, covariance: Covariance) -> float:
    """The probes' mean share in the weight of the samples around a place, over the road and time that have any."""
    if samples.is_probe.all() or not samples.is_probe.any():
        return float(samples.is_probe.any())
    few = Samples(*map(some_of, samples))
    layout, weight = Layout(few, covariance), covariance.weights(few) * (len(samples.km) / len(few.km))
    probes, detectors = (
        layout.meshes[SLOW].sums(covariance.shapes()[SLOW], layout.places[SLOW], weight * chosen)
        for chosen in (few.is_probe, ~few.is_probe)
    )
    say_of_kriging = probes / (probes + covariance.handover * detectors)
    share_in_kriging = probes / (probes + detectors)
    is_known = np.minimum(probes + detectors, 1)
    return round(float(np.average(say_of_kriging * share_in_kriging, weights=is_known)), 3)


def _conjugate_residuals(times: Operator, roughly_divide: Operator, target: Array, rounds: int) -> tuple[Array, Array]:
    """x, and what times(x) still lacks of `target`. Unlike that of conjugate gradients, this falls in every round."""
    solved, direction, image = np.zeros((3, len(target)), np.float32)
    misfit, left, size_before = target.copy(), roughly_divide(target), 1.0
    for _ in range(rounds):
        left_image = times(left)
        size = _dot(left, left_image)
        if size < 1e-9:
            break
        direction *= size / size_before
        direction += left
        image *= size / size_before
        image += left_image
        divided = roughly_divide(image)
        step, size_before = size / _dot(image, divided), size
        solved += step * direction
        misfit -= step * image
        left -= step * divided
    return solved, misfit


def _dot(first: Array, second: Array) -> float:
    """Not by BLAS, whose rounding depends on the number of its threads."""
    return float((first * second).sum())
