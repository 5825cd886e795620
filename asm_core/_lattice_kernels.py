"""The smoothing sums on a time lattice, in float32 vectors. docs/method.md derives the form.

In skewed time u = t - x / c, all stations on one side of a row sum to one function of u. Its values at
whole steps follow from a recursion over the stations. Between two whole steps it is their hyperbolic
interpolation, plus a small positive term for each sample that lies between them. Those terms are added,
nearest station first, until a bound on the rest is negligible against the cell's own sum of weights.

Six rows form a tile and share every load. Each term of a tile is a "tap": a shifted series, and a factor
for each row. Series come in pairs, the values and the mask of present samples.
"""

import math

import numpy as np

from ._inputs import Array
from ._runtime import kernel
from ._simd import (
    WIDTH,
    add,
    any_below,
    divide,
    exp2,
    fma,
    load,
    maximum,
    minimum,
    multiply,
    nan_below,
    splat,
    splat_at,
    store,
    subtract,
)

UNDERFLOW = 72.0  # exp(-72) is nothing beside the least sum of weights that is trusted
_LEAST_WEIGHT = 1e-24
_TILE = 6
_MOST_INNER = 8  # a tile ends early if its rows would span more stations


@kernel
def time_sums(values: Array, slot: Array, decay: float, series: Array, begin: int, end: int) -> None:
    """series[0] gets the values and the mask, padded with zeros; series[1] their two-sided sums."""
    length = series.shape[3]
    ratio = math.exp(-decay)
    square = ratio * ratio
    work = np.empty((4, length), np.float32)
    for station in range(begin, end):
        value, mask, given = series[0, 0, station], series[0, 1, station], values[station]
        if slot[-1] - slot[0] == len(slot) - 1:
            value[: slot[0]] = mask[: slot[0]] = value[slot[-1] :] = mask[slot[-1] :] = 0
            inner_value, inner_mask = value[slot[0] :], mask[slot[0] :]
            for sample in range(len(slot)):
                present = given[sample] == given[sample]
                inner_value[sample], inner_mask[sample] = given[sample] if present else 0.0, present
        else:
            value[:] = mask[:] = 0
            for sample in range(len(slot)):
                if not math.isnan(given[sample]):
                    value[slot[sample]], mask[slot[sample]] = given[sample], 1
        for part in range(2):
            source, total = series[0, part, station], series[1, part, station]
            _two_sided(source, total, work, ratio, square)
            total[:WIDTH] = total[length - WIDTH :] = 0


@kernel
def _two_sided(source: Array, total: Array, work: Array, ratio: float, square: float) -> None:
    """total[j] = sum over k of source[k] * ratio ** |j - k|, for a source that starts and ends in zeros.

    The running sums take WIDTH steps at a time, once each sample has been spread over WIDTH steps.
    """
    length = len(source)
    for side in range(2):
        direction = 2 * side - 1
        old, new, power, distance = source, work[2 * side], ratio, 1
        while distance < WIDTH:
            factor = splat(power)
            store(new, 0, splat(0.0))
            store(new, length - WIDTH, splat(0.0))
            for at in range(WIDTH, length - WIDTH, WIDTH):
                store(new, at, fma(factor, load(old, at + direction * distance), load(old, at)))
            old, new = new, work[2 * side + (new.ctypes.data == work[2 * side].ctypes.data)]
            power, distance = power * power, 2 * distance
        factor, running, tiny = splat(power), splat(0.0), splat(1e-35)  # tiny keeps denormals away
        if side == 0:
            for at in range(0, length, WIDTH):
                running = fma(factor, running, add(load(old, at), tiny))
                store(total, at, subtract(running, load(source, at)))
        else:
            for at in range(length - WIDTH, -1, -WIDTH):
                running = fma(factor, running, add(load(old, at), tiny))
                store(total, at, add(running, load(total, at)))


@kernel
def _split(step: float, decay: float) -> tuple[int, float, float, float]:
    """The whole step, the fraction, and the shares of the steps before and after in an interpolation."""
    whole = math.floor(step)
    fraction = step - whole
    scale = 1 / math.sinh(decay)
    return whole, fraction, math.sinh((1 - fraction) * decay) * scale, math.sinh(fraction * decay) * scale


@kernel
def _absorb(
    series: Array, station: int, shift: int, shares: Array, shrink: float, old: Array, new: Array
) -> None:
    """One step of the recursion over stations: new = shrink * old + the station at whole skewed steps."""
    stations, length = series.shape[2:]
    here, before, factor = splat(shares[1]), splat(shares[2]), splat(shrink)
    width = old.shape[1]
    for part in range(2):
        base = ((2 + part) * stations + station) * length
        for at in range(0, width, WIDTH):
            index = base + min(max(at + shift, 1), length - WIDTH)
            own = fma(here, load(series, index), multiply(before, load(series, index - 1)))
            store(new, part * width + at, fma(factor, load(old, part * width + at), own))


@kernel
def _sum_tile(
    series: Array,
    sides: tuple[Array, Array],
    taps: tuple[Array, Array, Array],
    counts: tuple[int, int],
    steps: tuple[int, int],
    means: Array,
) -> tuple[bool, bool]:
    """The weighted means of six rows. Returns (the taps sufficed, no cell underflowed)."""
    left, right = sides
    places, factors, needs = taps
    usual, known = counts
    pair, last = series.shape[2] * series.shape[3], series.shape[3] - WIDTH
    side_pair, width = left.shape[1], means.shape[1]
    floor, zero, least = splat(_LEAST_WEIGHT), splat(0.0), splat(1.0)
    for at in range(steps[0], steps[1], WIDTH):
        v0 = v1 = v2 = v3 = v4 = v5 = w0 = w1 = w2 = w3 = w4 = w5 = zero
        tap, stop = 0, usual
        while True:
            while tap < stop:
                if tap >= 4:
                    index = places[tap, 0] + min(max(at + places[tap, 1], 0), last)
                    value, mask = load(series, index), load(series, index + pair)
                elif tap < 2:
                    value, mask = load(left, at + tap), load(left, side_pair + at + tap)
                else:
                    value, mask = load(right, at + tap - 2), load(right, side_pair + at + tap - 2)
                row = tap * _TILE
                f = splat_at(factors, row)
                v0, w0 = fma(f, value, v0), fma(f, mask, w0)
                f = splat_at(factors, row + 1)
                v1, w1 = fma(f, value, v1), fma(f, mask, w1)
                f = splat_at(factors, row + 2)
                v2, w2 = fma(f, value, v2), fma(f, mask, w2)
                f = splat_at(factors, row + 3)
                v3, w3 = fma(f, value, v3), fma(f, mask, w3)
                f = splat_at(factors, row + 4)
                v4, w4 = fma(f, value, v4), fma(f, mask, w4)
                f = splat_at(factors, row + 5)
                v5, w5 = fma(f, value, v5), fma(f, mask, w5)
                tap += 1
            weakest = minimum(minimum(minimum(w0, w1), minimum(w2, w3)), minimum(w4, w5))
            if not any_below(maximum(weakest, floor), splat_at(needs, tap - 1)):
                break
            if tap == known:
                return False, False
            stop = tap + 1
        if any_below(weakest, floor):
            least = zero
            w0, w1, w2 = nan_below(w0, floor), nan_below(w1, floor), nan_below(w2, floor)
            w3, w4, w5 = nan_below(w3, floor), nan_below(w4, floor), nan_below(w5, floor)
        store(means, at, divide(v0, w0))
        store(means, width + at, divide(v1, w1))
        store(means, 2 * width + at, divide(v2, w2))
        store(means, 3 * width + at, divide(v3, w3))
        store(means, 4 * width + at, divide(v4, w4))
        store(means, 5 * width + at, divide(v5, w5))
    return True, not any_below(least, floor)


@kernel
def _list_taps(
    shape: tuple[int, int],
    stations: tuple[Array, Array, Array, Array],
    rows: tuple[Array, Array, Array],
    ends: tuple[int, int],
    decay: float,
    tolerance: float,
    spare: int,
    taps: tuple[Array, Array, Array],
) -> tuple[int, int]:
    """Fill `taps` for one tile and regime. Returns how many full data would need, and how many are listed.

    needs[t] is the least sum of weights for which everything after tap t may be dropped. Each row is
    scaled by the most that a dropped sample can weigh in it, so that one bound serves all six.
    """
    count, length = shape
    position, beyond, shift, shares = stations
    row_position, row_withheld, row_shares = rows
    left, right = ends
    places, factors, needs = taps
    double_sinh = 2 * math.sinh(decay)
    outer, expected = np.zeros((2, _TILE)), np.inf
    tap = 4 + 3 * (right - left - 1)
    for row in range(_TILE):
        x, (phase, before, after) = row_position[row], row_shares[row]
        nearest = np.inf
        for station in range(max(left, 0), min(right + 1, count)):
            if station != row_withheld[row]:
                nearest = min(nearest, abs(position[station] - x))
        if left >= 0:
            outer[0, row] = math.exp(nearest - (x - position[left]))
        if right < count:
            outer[1, row] = math.exp(nearest - (position[right] - x))
        scale = 1 / max((outer[0, row] + outer[1, row]) * double_sinh * before * after, 0.02)
        weight = 0.0
        for side in range(2):
            outer[side, row] *= scale
            factors[2 * side, row] = outer[side, row] * before
            factors[2 * side + 1, row] = outer[side, row] * after
            if 0 <= ends[side] < count:
                weight += outer[side, row] * beyond[side, ends[side]]
        for station in range(left + 1, right):
            own = 0.0
            if station != row_withheld[row]:
                own = scale * math.exp(nearest - abs(position[station] - x))
            whole, _, early, late = _split(phase - shares[station, 0], decay)
            first = 4 + 3 * (station - left - 1)
            for near in range(3):
                places[first + near, 0] = (2 * count + station) * length
                places[first + near, 1] = shift[station] + near - 1
                share = early if near == whole + 1 else late if near == whole + 2 else 0.0
                factors[first + near, row] = own * share
            weight += own
        expected = min(expected, 0.8 * weight / math.sinh(decay / 2))

    usual, weights, next_of = 0, np.ones(2), np.array([left, right])
    while True:
        for side in range(2):
            if not 0 <= next_of[side] < count:
                weights[side] = 0.0
        rest_left = weights[0] * beyond[0, max(next_of[0], 0)]
        rest_right = weights[1] * beyond[1, min(next_of[1], count - 1)]
        need = max(rest_left, rest_right) / tolerance
        needs[tap - 1] = need
        if usual == 0 and need <= expected:
            usual = tap
        if need <= _LEAST_WEIGHT or (usual > 0 and tap >= usual + spare):
            return usual if usual > 0 else tap, tap
        side = 0 if rest_left > rest_right else 1
        station = next_of[side]
        places[tap, 0], places[tap, 1] = station * length, shift[station]
        for row in range(_TILE):
            if row_shares[row, 0] < shares[station, 0]:
                between = row_shares[row, 2] * shares[station, 1]
            else:
                between = row_shares[row, 1] * shares[station, 2]
            factors[tap, row] = outer[side, row] * weights[side] * double_sinh * between
        tap += 1
        next_of[side] += 2 * side - 1
        if 0 <= next_of[side] < count:
            weights[side] *= math.exp(-abs(position[next_of[side]] - position[station]))


@kernel
def _blend(
    congested: Array, free: Array, crossover: tuple[float, float], weight: Array, blend: Array, mode: int
) -> None:
    """Blend len(blend) >= WIDTH cells. Mode 0 computes w, 1 also keeps it, 2 takes it from `weight`."""
    v_crit, slope = splat(crossover[0]), splat(2 / (crossover[1] * math.log(2)))
    one, high, low = splat(1.0), splat(60.0), splat(-60.0)
    for start in range(0, len(blend), WIDTH):
        at = min(start, len(blend) - WIDTH)
        slow, fast = load(congested, at), load(free, at)
        if mode == 2:
            share = load(weight, at)
        else:
            power = multiply(subtract(minimum(slow, fast), v_crit), slope)
            share = divide(one, add(one, exp2(maximum(minimum(power, high), low))))
            if mode == 1:
                store(weight, at, share)
        store(blend, at, fma(share, subtract(slow, fast), fast))


@kernel
def _write_row(
    means: tuple[Array, Array],
    column: Array,
    step: Array,
    first_step: int,
    crossover: tuple[float, float],
    outputs: tuple[Array, Array, Array, Array],
    row: int,
    weight_known: bool,
    scratch: Array,
) -> None:
    """Blend one row's two means, which start at `first_step`, into the given output columns."""
    cells = len(column)
    blend, weight, congested, free = outputs
    mode = 2 if weight_known else 1 if weight.size else 0
    slow, fast = means[0][step[0] - first_step :], means[1][step[0] - first_step :]
    together = column[-1] - column[0] == cells - 1 and cells >= WIDTH
    for cell in range(cells):
        together &= step[cell] - cell == step[0]
    if together:
        target = slice(column[0], column[0] + cells)
        _blend(slow, fast, crossover, weight[row, target] if mode else scratch[2], blend[row, target], mode)
    else:
        for cell in range(cells):
            scratch[0, cell], scratch[1, cell] = slow[step[cell] - step[0]], fast[step[cell] - step[0]]
        for cell in range(cells if weight_known else 0):
            scratch[2, cell] = weight[row, column[cell]]
        slow, fast = scratch[0], scratch[1]
        _blend(slow, fast, crossover, scratch[2], scratch[3, : max(cells, WIDTH)], mode)
        for cell in range(cells):
            blend[row, column[cell]] = scratch[3, cell]
        for cell in range(cells if mode == 1 else 0):
            weight[row, column[cell]] = scratch[2, cell]
    for cell in range(cells if congested.size else 0):
        congested[row, column[cell]], free[row, column[cell]] = slow[cell], fast[cell]


@kernel
def _tiles(position: Array, at_position: Array, withheld: Array, rows: tuple[int, int], phases: int) -> Array:
    """Group (row, phase) pairs. Per tile: first pair, stop, and the nearest stations wholly outside it."""
    pair, stop = rows[0] * phases, rows[1] * phases
    tiles, count = np.empty((stop - pair, 4), np.int64), 0
    while pair < stop:
        first, left, right = pair, -1, 0
        while pair < min(first + _TILE, stop):
            x = at_position[pair // phases]
            above = np.searchsorted(position, x, "right")
            if pair == first:
                left = (np.searchsorted(position, x) if withheld[pair // phases] >= 0 else above) - 1
            elif above - left - 1 > _MOST_INNER:
                break
            pair, right = pair + 1, above
        tiles[count, 0], tiles[count, 1], tiles[count, 2], tiles[count, 3] = first, pair, left, right
        count += 1
    return tiles[:count]


@kernel
def _aligned(count: int, rows: int, width: int) -> Array:
    """An uninitialised float32 array that starts on a cache line."""
    size = count * rows * width
    memory = np.empty(size + 16, np.float32)
    skip = np.int64(-np.int64(memory.ctypes.data) % 64 // 4)
    return memory[skip : skip + size].reshape(count, rows, width)


@kernel
def fill_piece(
    series: Array,
    geometry: tuple[Array, Array, Array, Array, Array],
    columns: tuple[Array, Array, Array, Array],
    rows: tuple[int, int],
    steps: tuple[int, int],
    decay: float,
    tolerance: float,
    crossover: tuple[float, float],
    outputs: tuple[Array, Array, Array, Array],
    weight_known: bool,
) -> bool:
    """Fill a block of output rows and whole steps. False if some cell underflowed and was left NaN."""
    position, skew, at_position, at_skew, withheld = geometry
    phases, phase_start, column, step = columns
    count, length = series.shape[2:]
    tiles = _tiles(position, at_position, withheld, rows, len(phases))
    low = np.searchsorted(position, position[max(tiles[0, 2], 0)] - UNDERFLOW)
    high = np.searchsorted(position, position[min(tiles[-1, 3], count - 1)] + UNDERFLOW, "right")

    # beyond[side, i] sums the spatial weights of station i and of all farther out on that side.
    shrink, beyond = np.zeros(count + 1), np.ones((2, count))
    for station in range(1, count):
        shrink[station] = math.exp(position[station - 1] - position[station])
        beyond[0, station] += shrink[station] * beyond[0, station - 1]
    for station in range(count - 2, -1, -1):
        beyond[1, station] += shrink[station + 1] * beyond[1, station + 1]

    # Index 0 of the work arrays is the whole skewed step steps[0] + origin[regime].
    origin, width = np.empty(2, np.int64), 0
    shift, shares = np.empty((2, count), np.int64), np.empty((2, count, 3))
    for regime in range(2):
        one, other = -at_skew[regime, rows[0]], -at_skew[regime, rows[1] - 1]
        origin[regime] = math.floor(min(one, other))
        width = max(width, (steps[1] - steps[0] + int(abs(one - other)) + 4) // WIDTH * WIDTH + 3 * WIDTH)
        for station in range(count):
            whole, fraction, before, after = _split(-skew[regime, station], decay)
            shift[regime, station] = steps[0] + origin[regime] - whole
            shares[regime, station] = fraction, before, after

    rights = _aligned(2 * len(tiles) + 2, 2, width)
    slot = np.empty(len(tiles), np.int64)
    for regime in range(2):
        station, current = high - 1, regime
        rights[current] = 0
        for tile in range(len(tiles) - 1, -1, -1):
            target = current + 2
            while station >= tiles[tile, 3]:
                old, new = rights[current], rights[target]
                place = shift[regime, station]
                _absorb(series, station, place, shares[regime, station], shrink[station + 1], old, new)
                station, current = station - 1, target
            slot[tile] = current - regime

    lefts, means = _aligned(2, 2, width), _aligned(2, _TILE, width)
    lefts[:] = 0
    most = 3 * count + 4
    taps = np.empty((most, 2), np.int64), np.empty((most, _TILE), np.float32), np.empty(most, np.float32)
    row_position, row_withheld = np.empty(_TILE), np.empty(_TILE, np.int64)
    row_shares, row_shift = np.empty((_TILE, 3)), np.empty((2, _TILE), np.int64)
    scratch = np.zeros((4, max(np.diff(phase_start).max(), WIDTH)), np.float32)
    complete, absorbed = True, low
    for tile in range(len(tiles)):
        first, stop, left, right = tiles[tile]
        for regime in range(2):
            side = lefts[regime]
            for station in range(absorbed, left + 1):
                _absorb(
                    series, station, shift[regime, station], shares[regime, station], shrink[station], side, side
                )
            for member in range(_TILE):
                row, phase = divmod(min(first + member, stop - 1), len(phases))
                whole, fraction, before, after = _split(phases[phase] - at_skew[regime, row], decay)
                row_position[member], row_withheld[member] = at_position[row], withheld[row]
                row_shares[member] = fraction, before, after
                row_shift[regime, member] = whole - origin[regime]
            span = row_shift[regime].min() // WIDTH * WIDTH, row_shift[regime].max() + steps[1] - steps[0]
            stations = position, beyond, shift[regime], shares[regime]
            members = row_position, row_withheld, row_shares
            for spare in (8, count):
                counts = _list_taps(
                    (count, length), stations, members, (left, right), decay, tolerance, spare, taps
                )
                sides = side, rights[slot[tile] + regime]
                enough, resolved = _sum_tile(series, sides, taps, counts, span, means[regime])
                if enough:
                    complete &= resolved
                    break
        absorbed = max(absorbed, left + 1)
        for member in range(stop - first):
            row, phase = divmod(first + member, len(phases))
            own = step[phase_start[phase] : phase_start[phase + 1]]
            begin = phase_start[phase] + np.searchsorted(own, steps[0])
            end = phase_start[phase] + np.searchsorted(own, steps[1])
            if begin < end:
                pair = means[0, member, row_shift[0, member] :], means[1, member, row_shift[1, member] :]
                _write_row(
                    pair, column[begin:end], step[begin:end], steps[0], crossover, outputs, row, weight_known, scratch
                )
    return complete
