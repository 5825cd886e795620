"""One linear filter where sigma or tau is 0, so that only the nearest samples count."""

import math

import numpy as np

from .._inputs import Array
from .strips import Points, Rows, Strips

TIE_KM, TIE_S = 1e-9, 1e-6  # distances this close count as equal, and narrower widths as 0


def means(points: Points, rows: Rows, at_s: Array, sigma: float, tau: float, pace: float) -> Array:
    """The weighted mean in each cell. Where both widths are 0, position decides first."""
    result = np.full((len(rows.position), len(at_s)), np.nan)
    skewed = points.time - pace * points.position
    by_time = np.argsort(skewed)
    for row, (position, stop, start) in enumerate(zip(*rows)):
        if stop == 0 and start == len(skewed):
            continue
        arrival = at_s - pace * position
        if sigma >= TIE_KM:
            kept = by_time if stop == start else by_time[(by_time < stop) | (by_time >= start)]
            result[row] = _nearest_in_time(points, skewed, kept, arrival, position, sigma)
            continue
        near = _nearest_in_space(points.position, position, stop, start)
        if tau >= TIE_S:
            strips = Strips(Points(*(array[near] for array in points)), math.inf, tau, pace)
            everything = np.array([len(near)])
            result[row] = strips.means(Rows(np.array([position]), everything, everything), at_s)[0]
        else:
            result[row] = _nearest_in_time(points, skewed, near[np.argsort(skewed[near])], arrival, position, math.inf)
    return result


def _nearest_in_space(positions: Array, position: float, stop: int, start: int) -> Array:
    """The indices of the positions nearest to one, leaving out those from `stop` up to `start`."""
    upstream = position - positions[stop - 1] if stop > 0 else np.inf
    downstream = positions[start] - position if start < len(positions) else np.inf
    reach = min(upstream, downstream)
    reach += TIE_KM + 2 * np.spacing(reach + abs(position))
    first, end = np.searchsorted(positions, position - reach), np.searchsorted(positions, position + reach, "right")
    return np.concatenate([np.arange(first, stop), np.arange(start, end)])


def _nearest_in_time(
    points: Points, skewed: Array, kept: Array, arrival: Array, position: float, sigma: float
) -> Array:
    """For each arrival, the mean of the samples nearest to it in skewed time. `kept` lists them by that time."""
    times = skewed[kept]
    after = np.searchsorted(times, arrival)
    before, after = np.maximum(after - 1, 0), np.minimum(after, len(times) - 1)
    reach = np.minimum(np.abs(times[before] - arrival), np.abs(times[after] - arrival))
    reach += TIE_S + 2 * np.spacing(reach + np.abs(arrival))
    first = np.searchsorted(times, arrival - reach)
    counts = np.searchsorted(times, arrival + reach, "right") - first
    starts = np.cumsum(counts) - counts
    tied = kept[np.arange(counts.sum()) + np.repeat(first - starts, counts)]
    exponent = points.log_weight[tied] - np.abs(points.position[tied] - position) / sigma
    weight = np.exp(exponent - np.repeat(np.maximum.reduceat(exponent, starts), counts))
    return np.asarray(np.add.reduceat(weight * points.value[tied], starts) / np.add.reduceat(weight, starts))
