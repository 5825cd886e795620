"""Each station's samples laid out for the lattice kernels, with their running sums in time."""

import math

import numpy as np

from .._inputs import Array
from .._runtime import kernel
from .._simd import WIDTH, add, fma, load, splat, store

LINE = 16  # float32 values in a cache line


@kernel
def aligned(count: int, rows: int, width: int) -> Array:
    """An uninitialised float32 array that starts on a cache line."""
    size = count * rows * width
    memory = np.empty(size + 16, np.float32)
    skip = np.int64(-np.int64(memory.ctypes.data) % 64 // 4)
    return memory[skip : skip + size].reshape(count, rows, width)


@kernel
def indent_of(skew: float) -> int:
    """How far a station's series is moved along, so that its whole skewed steps load as aligned vectors."""
    return math.floor(-skew) % LINE


@kernel
def time_sums(
    values: tuple[Array, Array], pair: int, slot: Array, skew: Array, decay: float, series: Array, span: tuple[int, int]
) -> None:
    """Lay out a pair of series, padded with zeros: series[0] and [1] for each regime, [2] their two-sided sums.

    Pair 0 is the first of `values` and its mask. Pair 1 is both of `values`, which must miss the same samples.
    """
    length = series.shape[3]
    work = aligned(1, 2, length)[0]
    work[:] = 0
    for station in range(*span):
        indent, given, partner = indent_of(skew[0, station]), values[0][station], values[1][station]
        one, other, first = series[0, 2 * pair, station], series[0, 2 * pair + 1, station], slot[0] + indent
        if slot[-1] - slot[0] == len(slot) - 1:
            one[:first] = other[:first] = one[first + len(slot) :] = other[first + len(slot) :] = 0
            inner_one, inner_other = one[first:], other[first:]
            for sample in range(len(slot)):
                present, second = given[sample] == given[sample], partner[sample] if pair else 1.0
                inner_one[sample], inner_other[sample] = given[sample] if present else 0.0, second if present else 0.0
        else:
            one[:] = other[:] = 0
            for sample in range(len(slot)):
                if not math.isnan(given[sample]):
                    one[slot[sample] + indent] = given[sample]
                    other[slot[sample] + indent] = partner[sample] if pair else 1.0
        move = indent - indent_of(skew[1, station])
        for part in range(2 * pair, 2 * pair + 2):
            source, moved = series[0, part, station], series[1, part, station]
            for at in range(0, length, WIDTH):
                store(moved, at, load(source, min(max(at + move, 0), length - WIDTH)))
            _two_sided(source, series[2, part, station], work[0], work[1], decay)


@kernel
def _two_sided(source: Array, total: Array, one: Array, other: Array, decay: float) -> None:
    """total[j] = sum over k of source[k] * exp(-decay * |j - k|), but 0 in the outermost vectors.

    Each sample is first spread over WIDTH steps, so that the running sums can take a vector at a time.
    """
    length = len(source)
    for direction in (-1, 1):
        old, new, spare, distance = source, one, other, 1
        while distance < WIDTH:
            ratio, hop = splat(math.exp(-decay * distance)), direction * distance
            for at in range(WIDTH, length - WIDTH, WIDTH):
                spread = fma(ratio, load(old, at + 3 * hop), load(old, at + 2 * hop))
                store(new, at, fma(ratio, fma(ratio, spread, load(old, at + hop)), load(old, at)))
            old, new, spare, distance = new, spare, new, 4 * distance
        ratio, running = splat(math.exp(-decay * WIDTH)), splat(0.0)
        tiny = splat(1e-35)  # keeps slow denormal numbers away
        if direction < 0:
            for at in range(WIDTH, length - WIDTH, WIDTH):
                running = fma(ratio, running, add(load(old, at), tiny))
                store(total, at, fma(splat(-1.0), load(source, at), running))
        else:
            for at in range(length - 2 * WIDTH, 0, -WIDTH):
                running = fma(ratio, running, add(load(old, at), tiny))
                store(total, at, add(running, load(total, at)))
    store(total, 0, splat(0.0))
    store(total, length - WIDTH, splat(0.0))
