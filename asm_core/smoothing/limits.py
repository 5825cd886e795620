"""One linear filter where sigma or tau is 0, so that only the nearest samples count."""

import math

import numpy as np

from .._inputs import Array
from .strips import Points, Rows, Strips

TIE_KM, TIE_S = 1e-9, 1e-6  # distances this close count as equal, and narrower widths as 0


def means(points: Points, rows: Rows, at_s: Array, sigma: float, tau: float, pace: float) -> Array:
    """The weighted mean in each cell. Where both widths are 0, position decides first."""
    result = np.full((len(rows.position), len(at_s)), np.nan)
    if sigma >= TIE_KM:
        skewed = points.time - pace * points.position
        order = np.argsort(skewed)
        by_time, skewed = Points(*(array[order] for array in points)), skewed[order]
    for row, (position, stop, start) in enumerate(zip(*rows)):
        if stop == 0 and start == len(points.position):
            continue
        arrival = at_s - pace * position
        if sigma >= TIE_KM:
            kept = slice(None) if stop == start else (order < stop) | (order >= start)
            taken = Points(*(array[kept] for array in by_time))
            result[row] = _nearest_in_time(taken, skewed[kept], arrival, position, sigma)
            continue
        near = _nearest_in_space(points.position, position, stop, start)
        taken = Points(*(array[near] for array in points))
        if tau >= TIE_S:
            everything = np.array([len(near)])
            alone = Rows(np.array([position]), everything, everything)
            result[row] = Strips(taken, math.inf, tau, pace).means(alone, at_s)[0]
        else:
            own = taken.time - pace * taken.position
            rising = np.argsort(own)
            taken = Points(*(array[rising] for array in taken))
            result[row] = _nearest_in_time(taken, own[rising], arrival, position, math.inf)
    return result


def _nearest_in_space(positions: Array, position: float, stop: int, start: int) -> Array:
    """The indices of the positions nearest to one, leaving out those from `stop` up to `start`."""
    upstream = position - positions[stop - 1] if stop > 0 else np.inf
    downstream = positions[start] - position if start < len(positions) else np.inf
    reach = min(upstream, downstream) + TIE_KM
    first, end = np.searchsorted(positions, position - reach), np.searchsorted(positions, position + reach, "right")
    return np.concatenate([np.arange(first, stop), np.arange(start, end)])


def _nearest_in_time(points: Points, skewed: Array, arrival: Array, position: float, sigma: float) -> Array:
    """For each arrival, the mean of the samples nearest to it in `skewed`, which rises."""
    after = np.searchsorted(skewed, arrival)
    before, after = np.maximum(after - 1, 0), np.minimum(after, len(skewed) - 1)
    reach = np.minimum(np.abs(skewed[before] - arrival), np.abs(skewed[after] - arrival))
    reach += TIE_S + 2 * np.spacing(reach + np.abs(arrival))
    first = np.searchsorted(skewed, arrival - reach)
    counts = np.searchsorted(skewed, arrival + reach, "right") - first
    starts = np.cumsum(counts) - counts
    tied = np.arange(counts.sum()) + np.repeat(first - starts, counts)
    exponent = points.log_weight[tied] - np.abs(points.position[tied] - position) / sigma
    weight = np.exp(exponent - np.repeat(np.maximum.reduceat(exponent, starts), counts))
    return np.asarray(np.add.reduceat(weight * points.value[tied], starts) / np.add.reduceat(weight, starts))
