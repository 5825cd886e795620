"""Ordinary kriging on a time lattice, where its weights are the same at every step and form a short filter."""

import math

import numpy as np

from .._inputs import Array
from .._runtime import kernel, reducing_kernel
from .._simd import WIDTH, add, fma, load, logistic, maximum, minimum, multiply, splat, square_root, store, subtract

# The places of a regime's numbers in its array; Covariance in kriging.py says what they mean.
WAVE, RANGE, TIME, SLOW, SLOW_RANGE, SLOW_TIME, BIAS, BIAS_RANGE, NOISE, SPREAD = range(10)

SIDE = 3  # stations on each side
_ALONG, _ACROSS = 2, 1  # samples on each side of the wave's arrival, and of the same instant
TILE_STEPS = 6  # the rows of a tile see a wave arrive within this many samples of each other
_MOST_TAPS = 2 * SIDE * (2 * _ALONG + 2 * _ACROSS + TILE_STEPS + 5)
PAD = 128


@kernel
def _covariances(regime: Array, dx: float, first_s: float, step_s: float, result: Array) -> None:
    """The covariance of readings dx apart, at the lags first_s, first_s + step_s and so on."""
    arrival, away = 3600 * dx / regime[WAVE], abs(dx)
    width = math.hypot(regime[TIME], regime[SPREAD] * arrival)
    wave = math.exp(-away / regime[RANGE]) * regime[TIME] / width
    slow = regime[SLOW] * math.exp(-away / regime[SLOW_RANGE])
    lasting = regime[BIAS] * math.exp(-away / regime[BIAS_RANGE])
    result[:] = lasting
    for centre_s, scale_s, height, slope in (
        (arrival, width, wave, 1.0),
        (0.0, regime[SLOW_TIME], slow, 0.0),
    ):
        middle = min(max(math.ceil((centre_s - first_s) / step_s), 0), len(result))
        ratio = math.exp(-step_s / scale_s)
        for start, stop, direction in (
            (middle, len(result), 1),
            (middle - 1, -1, -1),
        ):  # outward from the peak
            late = abs(first_s + start * step_s - centre_s) / scale_s
            value = height * math.exp(-late)
            for at in range(start, stop, direction):
                result[at] += value * (1 + slope * late)
                value, late = value * ratio, late + step_s / scale_s


@reducing_kernel
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for at in range(len(a)):
        total += a[at] * b[at]
    return total


@reducing_kernel
def _cholesky(matrix: Array, noise: float) -> None:
    """Factor matrix + noise * identity in place, keeping the inverses of the diagonal."""
    for row in range(len(matrix)):
        for column in range(row + 1):
            rest = matrix[row, column]
            for at in range(column):
                rest -= matrix[row, at] * matrix[column, at]
            matrix[row, column] = (
                rest * matrix[column, column] if column < row else 1 / math.sqrt(max(rest, 0.0) + noise)
            )


@reducing_kernel
def _forward(factor: Array, vector: Array) -> None:
    for row in range(len(factor)):
        rest = vector[row]
        for at in range(row):
            rest -= factor[row, at] * vector[at]
        vector[row] = rest * factor[row, row]


@kernel
def _backward(factor: Array, vector: Array) -> None:
    for back in range(len(factor)):
        row = np.uint64(len(factor) - 1 - back)
        vector[row] = value = vector[row] * factor[row, row]
        for at in range(row):
            vector[at] -= value * factor[row, at]


@kernel
def weights(
    position: Array, near: Array, at_km: Array, phase: Array, step_s: float, regime: Array
) -> tuple[Array, Array, Array]:
    """The taps (station, lag) that rows close together share, each row's weights, and its kriging variance."""
    taps, starts, count = np.empty((_MOST_TAPS, 2), np.int64), np.zeros(len(near) + 1, np.int64), 0
    pace = 3600 / regime[WAVE] / step_s
    for number, station in enumerate(near):
        one, other = (position[station] - at_km[0]) * pace, (position[station] - at_km[-1]) * pace
        first, last = (
            round(min(one, other) + phase.min()) - _ALONG,
            round(max(one, other) + phase.max()) + _ALONG,
        )
        for lag in range(min(first, -_ACROSS), max(last, _ACROSS) + 1):
            if first <= lag <= last or abs(lag) <= _ACROSS:
                taps[count, 0], taps[count, 1] = station, lag
                count += 1
        starts[number + 1] = count

    factor, table = np.empty((count, count)), np.empty(2 * np.ptp(taps[:count, 1]) + 1)
    for a in range(len(near)):
        for b in range(a + 1):
            least = taps[starts[a], 1] - taps[starts[b + 1] - 1, 1]
            most = taps[starts[a + 1] - 1, 1] - taps[starts[b], 1]
            _covariances(
                regime,
                position[near[a]] - position[near[b]],
                least * step_s,
                step_s,
                table[: most - least + 1],
            )
            for row in range(starts[a], starts[a + 1]):
                for column in range(starts[b], starts[b + 1]):
                    factor[row, column] = table[taps[row, 1] - taps[column, 1] - least]
    _cholesky(factor, regime[NOISE])
    ones = np.ones(count)
    _forward(factor, ones)
    result, variance, vector = (
        np.empty((len(at_km), count), np.float32),
        np.empty(len(at_km)),
        np.empty(count),
    )
    for row in range(len(at_km)):
        for a in range(len(near)):
            least, most = taps[starts[a], 1], taps[starts[a + 1] - 1, 1]
            _covariances(
                regime,
                position[near[a]] - at_km[row],
                (least - phase[row]) * step_s,
                step_s,
                table[: most - least + 1],
            )
            for tap in range(starts[a], starts[a + 1]):
                vector[tap] = table[taps[tap, 1] - least]
        _forward(factor, vector)
        lacking, norm = 1 - _dot(vector, ones), _dot(ones, ones)
        variance[row] = 1 + regime[SLOW] + regime[BIAS] + regime[NOISE] - _dot(vector, vector) + lacking**2 / norm
        for tap in range(count):
            vector[tap] += lacking / norm * ones[tap]  # so that the weights sum to 1
        _backward(factor, vector)
        for tap in range(count):
            result[row, tap] = vector[tap]
    return taps[:count], result, variance


@kernel
def apply(series: Array, taps: Array, factors: Array, first: int, result: Array) -> None:
    """Filter `series`, which has PAD constant columns at each end, into a multiple of WIDTH steps from `first`."""
    length = series.shape[1]
    for at in range(0, len(result), WIDTH):
        total = splat(0.0)
        for tap in range(len(taps)):
            index = taps[tap, 0] * length + min(max(first + at + taps[tap, 1], 0), length - WIDTH)
            total = fma(splat(factors[tap]), load(series, index), total)
        store(result, at, total)


@kernel
def neighbours(position: Array, at_km: float, withheld: int) -> Array:
    right = np.searchsorted(position, at_km, "right") if withheld < 0 else withheld + 1
    near = np.arange(max(right - SIDE - (withheld >= 0), 0), min(right + SIDE, len(position)))
    return near[near != withheld]


@kernel
def withheld_estimates(
    position: Array, series: Array, step_s: float, regime: Array, stations: Array, result: Array
) -> Array:
    """One regime's estimate of each of `stations` from its neighbours. Returns the kriging variances."""
    variances = np.empty(len(stations))
    for row, station in enumerate(stations):
        near = neighbours(position, position[station], station)
        taps, factors, variance = weights(position, near, position[station : station + 1], np.zeros(1), step_s, regime)
        apply(series, taps, factors[0], PAD, result[row])
        variances[row] = variance[0]
    return variances


@kernel
def gate(means: Array, gates: Array, shares: Array) -> None:
    """shares = (congested rather than free, jammed rather than dense), from the three regimes' speeds."""
    width = means.shape[1]
    for at in range(0, width, WIDTH):
        jam, free = load(means, at), load(means, 2 * width + at)
        slower = minimum(jam, free)
        level = fma(splat(gates[4]), subtract(maximum(jam, free), slower), slower)
        for which in range(2):
            store(shares, which * width + at, logistic(level, gates[2 * which], gates[2 * which + 1]))


@kernel
def mix(means: Array, shares: Array, low: float, high: float, result: Array) -> None:
    """Blend the regimes (jam, dense, free), and keep the result between `low` and `high`."""
    width = means.shape[1]
    for at in range(0, width, WIDTH):
        jam, dense, free = load(means, at), load(means, width + at), load(means, 2 * width + at)
        congested = fma(load(shares, width + at), subtract(jam, dense), dense)
        blend = fma(load(shares, at), subtract(congested, free), free)
        store(result, at, minimum(maximum(blend, splat(low)), splat(high)))


@kernel
def _band(
    means: Array,
    shares: Array,
    scales: Array,
    doubts: tuple[Array, Array, float],
    speed: Array,
    edges: tuple[Array, Array],
) -> None:
    """The even band of earlier releases, with `scales` already times the kriging variances."""
    width = means.shape[1]
    for at in range(0, width, WIDTH):
        slow = fma(load(shares, width + at), splat(scales[0] - scales[1]), splat(scales[1] - scales[2]))
        apart = subtract(load(means, at), load(means, 2 * width + at))
        variance = fma(splat(scales[3]), multiply(apart, apart), fma(load(shares, at), slow, splat(scales[2])))
        doubt = fma(splat(doubts[2]), subtract(load(doubts[1], at), load(doubts[0], at)), load(doubts[0], at))
        half = square_root(maximum(multiply(variance, doubt), splat(0.0)))
        store(edges[0], at, maximum(subtract(load(speed, at), half), splat(0.0)))
        store(edges[1], at, add(load(speed, at), half))


@kernel
def _copy(source: Array, target: Array) -> None:
    for cell in range(len(target)):  # several times faster than numba's slice assignment
        target[cell] = source[cell]


@kernel
def _resample(lattice: Array, steps: Array, row: Array) -> None:
    """From (phase, step) to the output times, which are given in phases from the first step."""
    phases = len(lattice)
    if not len(steps):
        _copy(lattice[0], row)
    for cell in range(len(steps)):
        whole = np.uint64(steps[cell])
        step, phase = divmod(whole, np.uint64(phases))
        after = lattice[phase + np.uint64(1), step] if phase + 1 < phases else lattice[0, step + np.uint64(1)]
        row[cell] = lattice[phase, step] + (steps[cell] - whole) * (after - lattice[phase, step])


@kernel
def fill_rows(
    data: tuple[Array, Array, Array, Array],
    model: tuple[Array, Array, Array],
    times: tuple[float, int, int, int, Array],
    at_km: Array,
    withheld: Array,
    rows: tuple[int, int],
    outputs: Array,
) -> None:
    """outputs = (each quantity, the even band's edges if it has scales, and the congestion weight if there is room)."""
    position, series, limits, doubt = data
    regimes, gates, scales = model
    step_s, first, width, phases, steps = times
    quantities, reach_km = len(series), TILE_STEPS * step_s * np.abs(regimes[:, :, WAVE]).min() / 3600
    means, shares = np.empty((3, width), np.float32), np.empty((phases, 2, width), np.float32)
    banded = len(scales) > 0
    lattice = np.empty((quantities + 2 * banded + 1, phases, width), np.float32)
    start = rows[0]
    while start < rows[1]:
        stop, right = start + 1, np.searchsorted(position, at_km[start], "right")
        end_km = min(at_km[start] + reach_km, position[right] if right < len(position) else np.inf)
        while stop < rows[1] and withheld[start] < 0 and at_km[stop] < end_km:
            stop += 1
        near = neighbours(position, at_km[start], withheld[start])
        places = np.repeat(at_km[start:stop], phases)
        phase = np.arange(len(places)) % phases / phases
        filters = [
            weights(position, near, places, phase, step_s, regimes[q, r]) for q in range(quantities) for r in range(3)
        ]
        left, right = max(right - 1, 0), min(right, len(position) - 1)
        for row in range(start, stop):
            share = (at_km[row] - position[left]) / (position[right] - position[left]) if right > left else 0.0
            for part in range(phases):
                member, variances = (row - start) * phases + part, scales.copy()
                for q in range(quantities):
                    for r in range(3):
                        taps, factors, variance = filters[3 * q + r]
                        apply(series[q], taps, factors[member], first, means[r])
                        if banded:
                            variances[r] = scales[r] * variance[member]
                    if q == 0:
                        gate(means, gates, shares[part])
                    mix(means, shares[part], limits[q, 0], limits[q, 1], lattice[q, part])
                    if q == 0 and banded:
                        edges = lattice[quantities, part], lattice[quantities + 1, part]
                        _band(
                            means,
                            shares[part],
                            variances,
                            (doubt[left, first:], doubt[right, first:], share),
                            lattice[0, part],
                            edges,
                        )
                _copy(shares[part, 0], lattice[-1, part])
            for channel in range(len(outputs)):
                _resample(lattice[channel], steps, outputs[channel, row])
        start = stop
