"""Sums over scattered samples under a kernel that leans with the waves, in time proportional to their number.

In the coordinates x and t - x / c the kernel is a product of two exponentials. Samples are shared among the corners of
a lattice in those coordinates, running sums blur it, and the result is interpolated wherever it is wanted.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._inputs import Array
from . import kernels

_CELLS_PER_RANGE = 3.0
_MARGIN = 4  # cells beyond the samples. Further out, the values at the edge hold.
_MOST_CELLS = 1_200_000
_LEAST_COLUMNS, _FINEST_KM = 8, 0.05  # over a short road
_ROWS_AT_ONCE = 8  # in `kernels.blur_along_road`


@dataclass(frozen=True)
class Shape:
    """exp(-|dx| / range - s), or if it is rounded (1 + s) times that, where s = |dt - dx / wave| / time."""

    range_km: float
    time_s: float
    wave_kmh: float = math.inf
    rounded: bool = False

    def between_neighbours(self, step_km: Array, step_s: Array) -> Array:
        apart = np.abs(step_s - 3600 / self.wave_kmh * step_km) / self.time_s
        plain = np.exp(-np.abs(step_km) / self.range_km - apart)
        return plain * (1 + apart) if self.rounded else plain


class Squeeze(NamedTuple):
    """An axis from which long empty stretches are cut, so that one stray sample cannot make a lattice coarse."""

    true: Array
    squeezed: Array

    @classmethod
    def of(cls, values: Array, gap: float) -> "Squeeze":
        """A `gap` stays beside each sample, or a little more."""
        first, last = values.min(), values.max()
        blocks = np.floor((values - first) / gap)
        blocks = np.unique(blocks[np.diff(blocks, prepend=-1) != 0])
        kept_around = np.arange(-1, 3)  # the edges of a block that has samples, and of its two neighbours
        if np.diff(blocks).max(initial=0) <= len(kept_around):
            ends = np.array([first - gap, last + gap])
            return cls(ends, ends - first)
        edges = np.unique(blocks[:, None] + kept_around)
        return cls(first + gap * edges, gap * np.arange(len(edges)))

    def apply(self, values: Array) -> Array:
        if len(self.true) == 2:
            return values + (self.squeezed[0] - self.true[0])
        return np.interp(values, self.true, self.squeezed)

    def undo(self, values: Array) -> Array:
        return np.interp(values, self.squeezed, self.true)


class Places(NamedTuple):
    """Points on a lattice."""

    cell: Array
    along: Array  # where in its cell a point lies, from 0 to 1
    later: Array

    def read(self, lattice: Array) -> Array:
        values = np.empty(len(self.cell), np.float32)
        kernels.gather(*self, lattice, values)
        return values


def resample(km: Array, time: Array, field: Array, at_km: Array, at_s: Array) -> Array:
    """A field over `km` and `time`, at pairs of `at_km` and `at_s`. Beyond its edges, their values hold."""
    places = [np.interp(at, axis, np.arange(len(axis))) for at, axis in ((at_km, km), (at_s, time))]
    return ndimage.map_coordinates(field, np.broadcast_arrays(*places), order=1, mode="nearest")


class Mesh(NamedTuple):
    """The axes of a lattice. Its rows go by the time at which a wave would pass km 0."""

    first_km: float
    step_km: float
    columns: int
    first_s: float
    step_s: float
    rows: int
    slowness: float  # s per km, of the waves

    @classmethod
    def around(cls, km: Array, time: Array, shape: Shape) -> "Mesh":
        """Fine enough for `shape`, unless that would take too many cells."""
        slowness = 3600 / shape.wave_kmh
        phase = time - slowness * km
        length, duration = float(np.ptp(km)), float(np.ptp(phase))
        step_km = min(shape.range_km / _CELLS_PER_RANGE, max(length / _LEAST_COLUMNS, _FINEST_KM))
        step_s = shape.time_s / (2 if shape.rounded else _CELLS_PER_RANGE)
        while (length / step_km + 2 * _MARGIN) * (duration / step_s + 2 * _MARGIN) > _MOST_CELLS:
            step_km, step_s = step_km * 1.1, step_s * 1.1
        columns, rows = int(length / step_km) + 2 * _MARGIN, int(duration / step_s) + 2 * _MARGIN
        first_km, first_s = km.min() - (_MARGIN - 1) * step_km, phase.min() - (_MARGIN - 1) * step_s
        rows = math.ceil(rows / _ROWS_AT_ONCE) * _ROWS_AT_ONCE
        return cls(first_km, step_km, columns, first_s, step_s, rows, slowness)

    def locate(self, km: Array, time: Array) -> Places:
        places = Places(np.empty(len(km), np.uint32), np.empty(len(km), np.float32), np.empty(len(km), np.float32))
        kernels.locate(km, time, np.array(self, float), *places)
        return places

    def sums(self, shape: Shape, places: Places, values: Array, lattice: Array | None = None) -> Array:
        """At each node, the sum of the values times the kernel. A `lattice` that is given is overwritten."""
        lattice = np.empty((self.rows, self.columns), np.float32) if lattice is None else lattice
        kernels.scatter(*places, values, lattice)
        kernels.blur_along_road(lattice, math.exp(-self.step_km / shape.range_km))
        decay = math.exp(-self.step_s / shape.time_s)
        kernels.blur_in_time(lattice, decay, 1.0)
        if shape.rounded:
            kernels.blur_in_time(lattice, decay, (1 - decay**2) / (1 + decay**2))
        return lattice
