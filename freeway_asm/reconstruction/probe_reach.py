"""How far a day's probes reach: the axes of a grid that has them, and how near each cell is to one."""

import math

import numpy as np

from ..columns import Array
from ..settings import Grid
from .fields import Fields
from .gridding import check_size
from .probes import Probes

STEPS_S = range(10, 61)  # probes show more than five-minute detectors do

_STRAY_TRIPS, _MANY_TRIPS = 2, 20


def _stretch_km(day: Probes) -> tuple[float, float]:
    """Among many trips, the two that go furthest at each end do not count. So a stray fix stretches no grid."""
    points, ends = day.points, [*day.segments.from_km, *day.segments.to_km]
    if len(points.trip):
        trips = np.flatnonzero(np.bincount(points.trip))
        strays = _STRAY_TRIPS if len(trips) >= _MANY_TRIPS else 0
        for side in (1, -1):
            furthest = np.full(trips[-1] + 1, -np.inf)
            np.maximum.at(furthest, points.trip, side * points.along_km)
            ends.append(side * np.sort(furthest[trips])[-1 - strays])
    return float(np.min(ends)), float(np.max(ends))


def axes(day: Probes, step_km: float, step_s: float, inner: Fields | None) -> tuple[Array, Array]:
    """The cells that hold the day's probes. They go on from those of `inner`, the grid of the detectors."""
    first_km, last_km = _stretch_km(day)
    rows = [round(first_km / step_km), round(last_km / step_km)]
    times = np.concatenate([day.points.time_s, day.segments.start_s, day.segments.end_s - 1e-3])
    first_centre_s = inner.time_s[0] if inner else day.day_s[0] + step_s / 2
    of_the_day = (
        math.ceil((day.day_s[0] - first_centre_s) / step_s),
        math.ceil((day.day_s[1] - first_centre_s) / step_s) - 1,
    )
    columns = [
        int(np.clip(math.floor((time - first_centre_s) / step_s + 0.5), *of_the_day))
        for time in (times.min(), times.max())
    ]
    if inner:
        rows += [round(km / step_km) for km in inner.along_km[[0, -1]]]
        columns += [0, len(inner.time_s) - 1]
    check_size(max(rows) - min(rows) + 1, max(columns) - min(columns) + 1)
    along_km = np.round(np.arange(min(rows), max(rows) + 1) * step_km, 9)
    return along_km, first_centre_s + np.arange(min(columns), max(columns) + 1) * step_s


def _spread(distance: Array, step: float, axis: int) -> Array:
    """Each cell's least distance, if it may also go along this axis at `step` for each cell."""
    ramp = np.expand_dims(np.arange(distance.shape[axis], dtype=np.float32) * np.float32(step), 1 - axis)
    forward = np.minimum.accumulate(distance - ramp, axis) + ramp
    return np.minimum(forward, np.flip(np.minimum.accumulate(np.flip(distance + ramp, axis), axis), axis) - ramp)


def nearness(probes: Probes, along_km: Array, time_s: Array, step_s: float, grid: Grid) -> Array:
    """As `support` is for stations: 1 in a cell that a point or a segment's interval touches, and 0 at the reach."""
    margin = math.ceil(grid.reach_s / step_s)
    distance = np.ones((len(along_km), len(time_s) + 2 * margin), np.float32)

    def row(km: Array) -> Array:
        return np.rint((km - along_km[0]) / grid.step_km).astype(int)

    def column(seconds: Array) -> Array:
        return np.floor((seconds - time_s[0]) / step_s + 0.5).astype(int) + margin

    rows, columns = row(probes.points.along_km), column(probes.points.time_s)
    inside = (rows >= 0) & (rows < distance.shape[0]) & (columns >= 0) & (columns < distance.shape[1])
    distance[rows[inside], columns[inside]] = 0
    segments = probes.segments
    edges = row(segments.from_km), row(segments.to_km) + 1, column(segments.start_s), column(segments.end_s - 1e-3) + 1
    for top, bottom, first, stop in np.maximum(edges, 0).T.tolist():
        distance[top:bottom, first:stop] = 0
    distance = _spread(distance, step_s / grid.reach_s, 1)[:, margin:-margin]
    return np.clip(1 - _spread(distance, grid.step_km / grid.reach_km, 0), 0, 1)
