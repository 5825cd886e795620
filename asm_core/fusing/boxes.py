"""Segment speeds as boxes on a regular grid: a field's mean in each, and a change that moves those means."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._inputs import Array
from .lattices import Squeeze
from .sources import Segments

_CELLS_PER_BOX = 6
_COARSEST_KM, _COARSEST_S = 0.2, 40.0  # cells must show the waves, or a mean over them would be wrong
_FINEST_KM, _FINEST_S = 0.02, 10.0
_EMPTY_KM, _EMPTY_S = 50.0, 6 * 3600.0  # of empty road and time, so much stays on the grid beside the segments
_CRAWL_KMH = 3.0  # a standstill counts as this in a travel time
_MOST_DROP = 0.8  # the share of a speed that a change may take away
_ROUNDS = 3  # in which a change is corrected by what the boxes still lack


class Axis(NamedTuple):
    squeeze: Squeeze
    first: float
    step: float
    cells: int

    @classmethod
    def over(cls, squeeze: Squeeze, first: float, last: float, step: float) -> "Axis":
        first, last = squeeze.apply(np.array([first, last]))
        cells = max(round((last - first) / step), 2)
        return cls(squeeze, first, (last - first) / cells, cells)

    def centres(self) -> Array:
        return self.squeeze.undo(self.first + self.step * (np.arange(self.cells) + 0.5))

    def place(self, values: Array) -> Array:
        """In cells from the start."""
        return (self.squeeze.apply(values) - self.first) / self.step


class Grid(NamedTuple):
    road: Axis
    clock: Axis

    @classmethod
    def under(cls, segments: Segments, most_cells: int, earlier_s: float = 0.0) -> "Grid":
        from_km, to_km, start_s, end_s, _ = segments
        road, clock = Squeeze.of(np.append(from_km, to_km), _EMPTY_KM), Squeeze.of(np.append(start_s, end_s), _EMPTY_S)
        step_km = np.clip(np.median(to_km - from_km) / _CELLS_PER_BOX, _FINEST_KM, _COARSEST_KM)
        step_s = np.clip(np.median(end_s - start_s) / _CELLS_PER_BOX, _FINEST_S, _COARSEST_S)
        while True:
            along = Axis.over(road, from_km.min(), to_km.max(), step_km)
            during = Axis.over(clock, start_s.min() - earlier_s, end_s.max() + earlier_s, step_s)
            if along.cells * during.cells <= most_cells:
                return cls(along, during)
            step_km, step_s = 1.1 * step_km, 1.1 * step_s

    def axes(self) -> tuple[Array, Array]:
        return self.road.centres(), self.clock.centres()

    def read(self, field: Array, at_km: Array, at_s: Array) -> Array:
        """On other axes. Beyond the grid it fades to 0."""
        field = np.pad(field.astype(np.float32), 1)
        for side, (axis, at) in enumerate(zip(self, (at_km, at_s))):
            place = np.clip(axis.place(at) + 0.5, 0, axis.cells + 1)
            is_inside = (place >= 0.5) & (place <= axis.cells + 0.5)
            place = np.where(is_inside, np.clip(place, 1, axis.cells), place)  # the outer half cells do not fade
            before = np.minimum(place.astype(int), axis.cells)
            share = np.expand_dims((place - before).astype(np.float32), 1 - side)
            field = (1 - share) * field.take(before, side) + share * field.take(before + 1, side)
        return field


class Boxes:
    """A box's sum is made of a field's running sums at its four corners. Painting a box is the transpose of that."""

    def __init__(self, grid: Grid, segments: Segments, lag_s: float = 0.0) -> None:
        self.shape = grid.road.cells + 1, grid.clock.cells + 1
        rows, along, lengths = _corners(grid.road, segments.from_km, segments.to_km)
        columns, during, periods = _corners(grid.clock, segments.start_s - lag_s, segments.end_s - lag_s)
        # Each corner of a box lies among four nodes, which makes 16 terms.
        self.corners = (rows[:, None] * self.shape[1] + columns).reshape(16, -1)
        self.weights = (along[:, None] * during).reshape(16, -1)
        self.area = lengths * periods
        self.blur = max(np.median(lengths) / 3, 0.5), max(np.median(periods) / 3, 0.5)  # in cells: a third of a box

    def means(self, field: Array) -> Array:
        sums = np.zeros(self.shape)
        sums[1:, 1:] = field.cumsum(axis=1, dtype=float).cumsum(axis=0)
        return np.einsum("kn,kn->n", sums.take(self.corners), self.weights) / self.area

    def speeds(self, speed: Array, harmonic: bool) -> Array:
        return 1 / self.means(1 / np.maximum(speed, _CRAWL_KMH)) if harmonic else self.means(speed)

    def _paint(self, values: Array) -> Array:
        """A field that holds each value all over its box, with soft edges."""
        marks = np.bincount(self.corners.ravel(), (self.weights * values).ravel(), self.shape[0] * self.shape[1])
        painted = marks.reshape(self.shape)[:0:-1, :0:-1].cumsum(axis=1).cumsum(axis=0)[::-1, ::-1]
        return ndimage.gaussian_filter(painted.astype(np.float32), self.blur, mode="nearest", truncate=2.5)

    def change(self, speed: Array, wanted: Array, freedom: Array, harmonic: bool) -> Array:
        """A smooth change to `speed` that takes each box's mean toward `wanted`, in proportion to `freedom`."""
        cover = self._paint(np.ones(len(wanted)))  # how many boxes lie over each cell
        freedom = freedom / np.maximum(cover, 0.5)
        effect = np.maximum(self.means(freedom * cover), 1e-6)  # on each box's mean, of painting 1 into all boxes
        change = np.zeros_like(speed)
        for _ in range(_ROUNDS):
            change += freedom * self._paint((wanted - self.speeds(speed + change, harmonic)) / effect)
            change = np.maximum(change, -_MOST_DROP * speed)
        return change


def _corners(axis: Axis, starts: Array, ends: Array) -> tuple[Array, Array, Array]:
    """The four running sums between which an interval's ends lie, their weights, and its length in cells."""
    start = np.clip(axis.place(starts), 0, axis.cells - 0.02)
    end = np.clip(axis.place(ends), start + 0.01, axis.cells - 0.001)
    first, last = start.astype(int), end.astype(int)
    weights = [start - first - 1, first - start, 1 - end + last, end - last]
    return np.array([first, first + 1, last, last + 1]), np.array(weights), end - start
