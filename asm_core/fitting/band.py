"""The 90% band for what a detector would read.

Each edge lies factor * sqrt(weights @ terms) from the estimate. The terms tell how uncertain this place is at this
time, from the nearest working station on each side. The factor follows the estimated speed. The weights are the
same on every road. `fit_band` moves only the factors: a road's few stations cannot tell more than that about places
that they do not see.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._inputs import Array
from .._runtime import in_parallel, kernel, spans
from ..smoothing import gapless
from ..smoothing.support import support

SHARE = 0.9
SPEEDS_KMH = 15.0, 40.0, 70.0, 100.0, 125.0  # at which the factors are given; they are linear in between

_BRIDGE_S = 120  # a station that is silent for no longer than this, or for one sample, is still working
_LEVEL_S, _UNREST_S, _MISFIT_S = 600, 900, 3600  # the lengths of the moving means
_LEAST_REMOTE_KM = 0.05  # a second detector at a station would not read the same as the first
_OWN_KM = 0.1  # the remoteness at which half of a station's hold on the lasting offset is lost
_MOST_REMOTE_KM, _SILENCE_S = 10.0, 3000.0  # doubt stops growing this far from any sample
_NEIGHBOURS = 3  # on each side of a withheld station, for its terms

# The ways in which a road's factors may differ from the usual, as logarithms at SPEEDS_KMH, and the pull against each:
# as a whole, where free traffic tells half about jams; in congestion; and at each speed.
_WAYS = np.array([[0.5, 0.5, 0.5, 1, 1], [1, 1, 1, 0, 0], *np.eye(len(SPEEDS_KMH))])
_PULLS = np.array([0, 0.15, 1, 1, 1, 1, 1])
_MOST_SAMPLES = 10_000  # that choose among those ways
_MARGIN, _MARGIN_OF_ONE = 0.02, 0.2  # the band is stretched by the first, plus the second over the stations


class Terms(NamedTuple):
    """The weight of each term of an edge's square. Speeds are in km/h, and remoteness in km."""

    constant: float  # any detector's own noise and bias
    remoteness: float  # a b / (a + b), at a and b km from the working stations: the variance of a pinned random walk
    unrest: float  # the stations' root mean square change from one sample to the next
    remote_unrest: float  # unrest times remoteness: waves change as they travel
    misfit: float  # the stations' root mean square distance from the line between their own neighbours
    faster: float  # the square of how much faster than the estimate the stations are
    slower: float  # and of how much slower: both are large beside a bottleneck


@dataclass(frozen=True)
class Edge:
    weights: Terms
    factors: tuple[float, ...]  # at SPEEDS_KMH


@dataclass(frozen=True)
class Band:
    below: Edge
    above: Edge

    @classmethod
    def from_dict(cls, values: Mapping[str, Mapping[str, list[float]]]) -> "Band":
        return cls(**{name: Edge(Terms(*edge["weights"]), tuple(edge["factors"])) for name, edge in values.items()})

    def scaled(self, levels: Array) -> "Band":
        """With the factors of both edges times `levels`, which are given at SPEEDS_KMH."""

        def scale(edge: Edge) -> Edge:
            return replace(edge, factors=tuple(float(f"{factor:.4g}") for factor in levels * edge.factors))

        return Band(scale(self.below), scale(self.above))

    def edges(self, position: Array, time: Array, speed: Array, at_km: Array, at_s: Array, estimate: Array) -> Array:
        """The low and the high edge around `estimate`, which was made from these samples for these axes."""
        found = np.empty((2, *estimate.shape), np.float32)
        active = ~np.isnan(speed).all(axis=1)
        if not active.any() or not estimate.size:
            return np.full_like(found, np.nan)
        if not active.all():
            position, speed = position[active], speed[active]
        evidence, columns, silence_km = _gather_evidence(position, time, speed, at_s)
        weights = np.array([self.below.weights, self.above.weights], np.float32)
        factors = np.array([self.below.factors, self.above.factors], np.float32)
        estimate = np.ascontiguousarray(estimate, np.float32)
        in_parallel(
            lambda rows: _fill_rows(evidence, columns, silence_km, weights, factors, at_km, estimate, rows, found),
            spans(len(at_km), 128),
        )
        return found


# `python benchmarks/bands.py --weights` finds these numbers, by the least interval score at hidden stations.
USUAL = Band(
    below=Edge(Terms(7.86, 15.5, 1.23, 14.0, 10.8, 0.346, 0.641), (0.479, 0.939, 1.72, 0.879, 0.801)),
    above=Edge(Terms(12.8, 10.5, 9.03, 13.7, 5.15, 0.466, 0.123), (0.487, 1.56, 1.75, 0.814, 0.486)),
)


def speed_shares(speed: Array) -> Array:
    """A matrix that interpolates values at SPEEDS_KMH to each of `speed`."""
    return np.array([np.interp(speed, SPEEDS_KMH, unit) for unit in np.eye(len(SPEEDS_KMH))]).T


def interval_score(low: Array, high: Array, reading: Array) -> Array:
    """The width plus 20 times any miss. True quantiles have the least mean (Gneiting and Raftery, 2007)."""
    return high - low + 2 / (1 - SHARE) * (np.maximum(low - reading, 0) + np.maximum(reading - high, 0))


def fit_band(position: Array, time: Array, speed: Array, cells: tuple[Array, Array], error: Array) -> Band:
    """Scale the usual band to a road. `error` is that of the samples speed[cells], each estimated without its station.

    The cells are in order of station, and then of time.
    """
    rows, columns = cells
    estimate, stations = (speed[cells] + error).astype(np.float32), np.unique(rows)
    below, above = np.empty((2, len(error)))
    for station in stations:
        own = rows == station
        near = np.arange(max(station - _NEIGHBOURS, 0), min(station + _NEIGHBOURS + 1, len(position)))
        near = near[near != station]
        low, high = USUAL.edges(
            position[near], time, speed[near], position[[station]], time[columns[own]], estimate[None, own]
        )
        below[own], above[own] = estimate[own] - low[0], high[0] - estimate[own]
    room = np.maximum(np.where(error > 0, below, above), 1e-3)  # up to the edge on the reading's side
    needed = np.abs(error) / room + 1e-3  # the level at which the band would reach the reading
    some = slice(None, None, -(-len(error) // _MOST_SAMPLES))
    levels = _best_levels(estimate[some], (below + above)[some], room[some], needed[some], len(stations))
    stretch = np.quantile(needed / np.interp(estimate, SPEEDS_KMH, levels), SHARE)
    # A few stations seldom include the odd places of a road.
    return USUAL.scaled(levels * stretch * (1 + _MARGIN + _MARGIN_OF_ONE / len(stations)))


def _best_levels(estimate: Array, width: Array, room: Array, needed: Array, stations: int) -> Array:
    """The levels at SPEEDS_KMH with the least interval score. The fewer the stations, the more alike they stay."""
    shares, amounts = speed_shares(estimate), np.zeros(len(_WAYS))
    amounts[0] = np.log(np.quantile(needed, SHARE))
    for step in 0.25 * 0.85 ** np.arange(24):  # the score has corners, so only the sign of its slope is used
        levels = np.exp(amounts @ _WAYS)
        level = shares @ levels
        penalty = np.where(needed > level, 2 / (1 - SHARE) * room, 0)
        score = level @ width + penalty @ (needed - level) + 1e-9
        slopes = _WAYS @ ((width - penalty) @ shares * levels) / score
        amounts -= step * np.sign(slopes + _PULLS / stations * amounts)
    return np.exp(amounts @ _WAYS)


class _Evidence(NamedTuple):
    """What each station tells at each step of a regular clock. Its values count only while it works."""

    position: Array
    before: Array  # row i: the last working station before station i, or -1
    after: Array  # row i: the first working station from station i on, or -1
    level: Array
    unrest: Array
    misfit: Array


def _gather_evidence(position: Array, time: Array, speed: Array, at_s: Array) -> tuple[_Evidence, Array, Array]:
    """Also, for each output time, the nearest step at which any station works, and the wait for it as remoteness."""
    step_s, (regular,) = gapless.regular(time, [speed])
    longest, series = max(int(_BRIDGE_S / step_s), 1), np.empty(regular.shape, np.float32)
    gapless.bridge(regular, longest, 0, series)
    before, after = _working_neighbours(series)
    evidence = _Evidence(position, before, after, *np.empty((3, *series.shape), np.float32))
    halves = np.array([max(round(length / step_s / 2), 1) for length in (_LEVEL_S, _UNREST_S, _MISFIT_S)])
    in_parallel(
        lambda rows: _describe_stations(regular, series, longest, halves, rows, evidence), spans(len(series), 32)
    )

    live, steps = np.flatnonzero(after[0] >= 0), (at_s - time[0]) / step_s
    columns = live[np.searchsorted((live[1:] + live[:-1]) / 2, steps)]
    wait_s = np.maximum(np.abs(steps - columns) - 0.5, 0) * step_s
    return evidence, columns, (_MOST_REMOTE_KM * np.minimum(wait_s / _SILENCE_S, 1)).astype(np.float32)


@kernel
def _working_neighbours(series: Array) -> tuple[Array, Array]:
    stations, length = series.shape
    before, after = np.empty((stations + 1, length), np.int32), np.empty((stations + 1, length), np.int32)
    before[0], after[stations] = -1, -1
    for rising in range(stations):
        falling = stations - 1 - rising
        for step in range(length):
            before[rising + 1, step] = before[rising, step] if np.isnan(series[rising, step]) else rising
        for step in range(length):
            after[falling, step] = after[falling + 1, step] if np.isnan(series[falling, step]) else falling
    return before, after


@kernel
def _moving_mean(values: Array, half: int, result: Array) -> None:
    """Of the present values within `half` steps, or 0 if there is none."""
    total, count = 0.0, 0
    for step in range(-half, len(values)):
        entering = values[np.uint64(step + half)] if step + half < len(values) else np.nan
        leaving = values[np.uint64(step - half - 1)] if step > half else np.nan
        if not np.isnan(entering):
            total, count = total + entering, count + 1
        if not np.isnan(leaving):
            total, count = total - leaving, count - 1
        if step >= 0:
            result[np.uint64(step)] = max(total, 0.0) / max(count, 1)


@kernel
def _describe_stations(
    given: Array, series: Array, longest: int, halves: Array, rows: tuple[int, int], evidence: _Evidence
) -> None:
    """Fill in level, unrest and misfit. `series` is `given` with its gaps of up to `longest` samples bridged."""
    position, length = evidence.position, series.shape[1]
    changes, misses = np.empty(length, np.float32), np.empty(length, np.float32)
    for station in range(rows[0], rows[1]):
        last_speed, last_step = np.nan, 0
        for step in range(length):
            reading = given[station, step]
            changes[step] = (reading - last_speed) ** 2 if step - last_step <= longest + 1 else np.nan
            if not np.isnan(reading):
                last_speed, last_step = reading, step
        for step in range(length):
            left, right = evidence.before[station, step], evidence.after[station + 1, step]
            if left < 0 or right < 0:
                line = series[max(left, right), step] if max(left, right) >= 0 else np.nan
            else:
                share = (position[station] - position[left]) / max(position[right] - position[left], 1e-9)
                line = series[left, step] + share * (series[right, step] - series[left, step])
            misses[step] = (series[station, step] - line) ** 2
        _moving_mean(series[station], halves[0], evidence.level[station])
        _moving_mean(changes, halves[1], evidence.unrest[station])
        _moving_mean(misses, halves[2], evidence.misfit[station])
        for squares in (evidence.unrest[station], evidence.misfit[station]):
            for step in range(length):
                squares[step] = np.sqrt(squares[step])


_KM, _LEVEL, _UNREST, _MISFIT = range(4)


@kernel
def _look_aside(
    evidence: _Evidence, nearest: Array, opposite: Array, columns: Array, from_km: float, side: Array
) -> None:
    """At each output time, the values of the `nearest` station. Past the end the `opposite` stands in, from afar."""
    for cell in range(len(columns)):
        step = np.uint64(columns[cell])
        station = np.uint64(nearest[step] if nearest[step] >= 0 else opposite[step])
        side[_KM, cell] = evidence.position[station] - from_km if nearest[step] >= 0 else 1e6
        side[_LEVEL, cell] = evidence.level[station, step]
        side[_UNREST, cell] = evidence.unrest[station, step]
        side[_MISFIT, cell] = evidence.misfit[station, step]


@kernel
def _variances(
    left: Array, right: Array, km: np.float32, silence_km: Array, weights: Array, estimate: Array, result: Array
) -> None:
    """weights @ terms along one row, for both edges. All stays float32, so that the loop runs in vector lanes."""
    zero, tiny, own = np.float32(0), np.float32(1e-6), np.float32(_OWN_KM)
    least, most = np.float32(_LEAST_REMOTE_KM), np.float32(_MOST_REMOTE_KM)
    for edge in range(2):
        constant, by_remoteness, by_unrest, by_remote_unrest, by_misfit, by_faster, by_slower = weights[edge]
        row = result[edge]
        for cell in range(len(estimate)):
            to_left, to_right = abs(km - left[_KM, cell]), abs(right[_KM, cell] - km)
            share = to_left / (to_left + to_right + tiny)
            remoteness = min(least + share * to_right + silence_km[cell], most)
            unrest = left[_UNREST, cell] + share * (right[_UNREST, cell] - left[_UNREST, cell])
            misfit = left[_MISFIT, cell] + share * (right[_MISFIT, cell] - left[_MISFIT, cell])
            off_left, off_right = left[_LEVEL, cell] - estimate[cell], right[_LEVEL, cell] - estimate[cell]
            from_left = off_left * off_left * (by_faster if off_left > zero else by_slower)
            from_right = off_right * off_right * (by_faster if off_right > zero else by_slower)
            row[cell] = (
                constant
                + by_remoteness * remoteness
                + unrest * (by_unrest + by_remote_unrest * remoteness)
                + by_misfit * misfit * remoteness / (remoteness + own)
                + from_left
                + share * (from_right - from_left)
            )


@kernel
def _place_edge(variance: Array, factors: Array, sign: np.float32, estimate: Array, result: Array) -> None:
    zero, speeds = np.float32(0), np.array(SPEEDS_KMH, np.float32)
    slopes = (factors[1:] - factors[:-1]) / (speeds[1:] - speeds[:-1])
    for cell in range(len(estimate)):
        factor = factors[0]
        for piece in range(len(SPEEDS_KMH) - 1):
            start, stop = np.float32(SPEEDS_KMH[piece]), np.float32(SPEEDS_KMH[piece + 1])
            factor += slopes[piece] * (min(max(estimate[cell], start), stop) - start)
        edge = estimate[cell] + sign * factor * np.sqrt(max(variance[cell], zero))
        result[cell] = zero if edge < zero else edge


@kernel
def _fill_rows(
    evidence: _Evidence,
    columns: Array,
    silence_km: Array,
    weights: Array,
    factors: Array,
    at_km: Array,
    estimate: Array,
    rows: tuple[int, int],
    edges: Array,
) -> None:
    left, right = np.empty((4, len(columns)), np.float32), np.empty((4, len(columns)), np.float32)
    variances, gap, from_km = np.empty((2, len(columns)), np.float32), -1, 0.0
    for row in range(rows[0], rows[1]):
        following = np.searchsorted(evidence.position, at_km[row], "right")
        if following != gap:
            gap, from_km = following, evidence.position[max(following - 1, 0)]  # float32 needs a near origin
            _look_aside(evidence, evidence.before[gap], evidence.after[gap], columns, from_km, left)
            _look_aside(evidence, evidence.after[gap], evidence.before[gap], columns, from_km, right)
        _variances(left, right, np.float32(at_km[row] - from_km), silence_km, weights, estimate[row], variances)
        _place_edge(variances[0], factors[0], np.float32(-1), estimate[row], edges[0, row])
        _place_edge(variances[1], factors[1], np.float32(1), estimate[row], edges[1, row])


# A model that an earlier release stored holds scales instead of a `Band`, and keeps the even band that they were
# fitted for. With kriging, `kriging_kernels` computes it.

_MOST_DOUBT = 20.0


def doubt(position: Array, time: Array, speed: Array, at_km: Array, at_s: Array, step_s: float) -> Array:
    """The factor on the variance at a station: 1 where it has a sample, and more the farther the nearest is."""
    return 1 + _MOST_DOUBT * (1 - support(position, time, speed, at_km, at_s, (_MOST_REMOTE_KM, _SILENCE_S), step_s))


def remoteness(position: Array, at_km: Array) -> Array:
    """How the variance of a random walk grows between, and beyond, the stations that pin it."""
    right = np.searchsorted(position, at_km)
    ends = np.concatenate([[-np.inf], position, [np.inf]])
    with np.errstate(divide="ignore"):
        return 0.15 + 1 / (1 / np.abs(at_km - ends[right]) + 1 / np.abs(ends[right + 1] - at_km))


def smoothing_terms(weight: Array, congested: Array, free: Array, remote: Array) -> list[Array]:
    """The terms of the variance for the adaptive smoothing method."""
    rows = remote[:, None].astype(np.float32)
    return [weight * rows, (1 - weight) * rows, (congested - free) ** 2]
