"""The smoothing sums on a time lattice, in float32 vectors. docs/method.md derives the form.

In skewed time u = t - x / c, all stations on one side of a row sum to one function of u. Its values at
whole steps follow from a recursion over the stations. Between two whole steps it is their hyperbolic
interpolation, plus a small positive term for each sample that lies between them. Only the terms of near
stations are added: as many as keep a bound on the rest negligible against the cell's own sum of weights.

The rows between two stations form a tile. Sorted by their phase within the step, its rows and the near
stations make a list of events, which is swept once in each direction. Series come in pairs: the values,
and the mask of present samples. Two companions, which miss the same samples, may follow as a second pair.
They share the first pair's events and its sums of weights.
"""

import math

import numpy as np

from .._inputs import Array
from .._runtime import kernel
from .._simd import WIDTH, any_below, divide, fma, load, minimum, multiply, nan_below, prefetch, splat, store
from .lattice_rows import write_row
from .lattice_series import LINE, aligned, indent_of

_AHEAD = 12  # stations; about as far as a tile looks
_TILE = 32  # rows at most
_LEFT, _RIGHT, _ROW = 0, 1, 2  # kinds of event


@kernel
def _split(step: float, decay: float) -> tuple[int, float, float, float]:
    """The whole step, the phase, and the shares of the steps before and after in an interpolation."""
    whole = math.floor(step)
    phase = step - whole
    scale = 1 / math.sinh(decay)
    return whole, phase, math.sinh((1 - phase) * decay) * scale, math.sinh(phase * decay) * scale


@kernel
def _absorb(series: Array, station: int, shift: int, shares: Array, shrink: float, old: Array, new: Array) -> None:
    """One step of the recursion over stations: new = shrink * old + the station at whole skewed steps."""
    parts, stations, length = series.shape[1:]
    here, before, factor = splat(shares[1]), splat(shares[2]), splat(shrink)
    width = old.shape[1]
    for part in range(parts):
        base = ((2 * parts + part) * stations + station) * length
        for at in range(0, width, WIDTH):
            index = base + min(max(at + shift, 1), length - WIDTH)
            own = fma(here, load(series, index), multiply(before, load(series, index - 1)))
            store(new, part * width + at, fma(factor, load(old, part * width + at), own))


@kernel
def _sweep(
    series: Array,
    left: Array,
    right: Array,
    places: Array,
    factors: Array,
    need: float,
    trusted: float,
    pending: Array,
    partial: Array,
    means: Array,
    of_companions: bool,
    coming: tuple[Array, Array, Array],
) -> tuple[int, float]:
    """A tile's weighted means, for the vectors that start at `pending`.

    Vectors in which a sum of weights stays below `need` move to the front of `pending`. Returns their
    number, and their least sum of weights. Of those, cells below `trusted` are NaN.

    `means` has a layer for each series. The mask's layer keeps the sums of weights, if companions will need them.

    `coming` are the series that later tiles will need first. There are too many streams here for the
    processor to foresee them.
    """
    pair, last = series.shape[1] * series.shape[2], series.shape[2] - WIDTH
    width, failed = left.shape[1], 0
    layer, has_companions = means.shape[1] * width, len(means) > 2
    floor, least = splat(trusted), splat(np.inf)
    for at in pending:
        for part in range(2):
            prefetch(coming[0], part * width + at)
            prefetch(coming[1], part * pair + at)
            prefetch(coming[2], part * pair + at)
        left_value, left_mask = load(left, at), load(left, width + at)
        right_value, right_mask = load(right, at), load(right, width + at)
        for event in range(len(places)):
            kind, place, f = places[event, 0], places[event, 1], splat(factors[event, 0])
            index = place + min(max(at + places[event, 2], 0), last)
            if kind == _LEFT:
                left_value = fma(f, load(series, index), left_value)
                left_mask = fma(f, load(series, index + pair), left_mask)
            elif kind == _RIGHT:
                right_value = fma(f, load(series, index), right_value)
                right_mask = fma(f, load(series, index + pair), right_mask)
            else:
                g = splat(factors[event, 2])
                store(partial, 2 * place * WIDTH, fma(f, left_value, multiply(g, right_value)))
                store(partial, (2 * place + 1) * WIDTH, fma(f, left_mask, multiply(g, right_mask)))

        left_value, left_mask = load(left, at + 1), load(left, width + at + 1)
        right_value, right_mask = load(right, at + 1), load(right, width + at + 1)
        for back in range(len(places)):
            event = np.uint64(len(places) - 1 - back)  # type: ignore[assignment]
            kind, place, f = places[event, 0], places[event, 1], splat(factors[event, 1])
            index = place + min(max(at + places[event, 2], 0), last)
            if kind == _LEFT:
                left_value = fma(f, load(series, index), left_value)
                left_mask = fma(f, load(series, index + pair), left_mask)
            elif kind == _RIGHT:
                right_value = fma(f, load(series, index), right_value)
                right_mask = fma(f, load(series, index + pair), right_mask)
            else:
                g = splat(factors[event, 3])
                value = fma(f, left_value, fma(g, right_value, load(partial, 2 * place * WIDTH)))
                weight = fma(f, left_mask, fma(g, right_mask, load(partial, (2 * place + 1) * WIDTH)))
                cell = place * width + at
                if of_companions:  # then `weight` is the sum of the second
                    store(means, 2 * layer + cell, divide(value, load(means, layer + cell)))
                    store(means, 3 * layer + cell, divide(weight, load(means, layer + cell)))
                    continue
                if any_below(weight, splat(need)):
                    least, weight = minimum(least, weight), nan_below(weight, floor)
                    if failed == 0 or pending[failed - 1] != at:
                        pending[failed] = at
                        failed += 1
                store(means, cell, divide(value, weight))
                if has_companions:
                    store(means, layer + cell, weight)
    store(partial, 0, least)
    return failed, partial[:WIDTH].min()


@kernel
def _list_events(
    length: int,
    stations: tuple[Array, Array, Array, Array],
    ends: tuple[int, int],
    rows: Array,
    double_sinh: float,
    rest: float,
    places: Array,
    factors: Array,
) -> int:
    """List a tile's events by phase, with all stations until those left out weigh at most `rest`.

    `rows` holds phase, the two shares, and the two sides' weights. Returns the number of events.
    """
    shrink, beyond, shift, shares = stations
    count = 0

    def insert(count: int, kind: int, place: int, offset: int, values: tuple[float, ...]) -> int:
        at = count
        while at > 0 and factors[at - 1, 4] > values[4]:
            for item in range(3):
                places[at, item] = places[at - 1, item]
            for item in range(5):
                factors[at, item] = factors[at - 1, item]
            at -= 1
        places[at, 0], places[at, 1], places[at, 2] = kind, place, offset
        for item in range(5):
            factors[at, item] = values[item]
        return count + 1

    for row in range(len(rows)):
        before, after, left, right = rows[row, 1], rows[row, 2], rows[row, 3], rows[row, 4]
        count = insert(count, _ROW, row, 0, (left * before, left * after, right * before, right * after, rows[row, 0]))
    for side in range(2):
        station, weight = ends[side], 1.0
        while 0 <= station < len(shift) and weight * beyond[side, station] > rest:
            before, after = (
                weight * double_sinh * shares[station, 1],
                weight * double_sinh * shares[station, 2],
            )
            count = insert(count, side, station * length, shift[station], (after, before, 0.0, 0.0, shares[station, 0]))
            weight *= shrink[station + side]
            station += 2 * side - 1
    return count


@kernel
def _tiles(position: Array, at_position: Array, withheld: Array, rows: tuple[int, int], phases: int) -> Array:
    """Group (row, phase) pairs. Per tile: first pair, stop, and the nearest station on each side."""
    tiles, count = np.empty(((rows[1] - rows[0]) * phases, 4), np.int64), 0
    for row in range(rows[0], rows[1]):
        right = withheld[row] + 1
        left = right - 2
        if withheld[row] < 0:
            right = np.searchsorted(position, at_position[row], "right")
            left = right - 1
        for pair in range(row * phases, (row + 1) * phases):
            if count == 0 or tiles[count - 1, 2] != left or pair - tiles[count - 1, 0] == _TILE:
                tiles[count, 0], tiles[count, 2], tiles[count, 3] = pair, left, right
                count += 1
            tiles[count - 1, 1] = pair + 1
    return tiles[:count]


@kernel
def _describe_row(row: Array, x: float, position: Array, beyond: Array, left: int, right: int, decay: float) -> float:
    """Complete a row for `_list_events`, and return its sum of weights if no sample were missing.

    Its weights are scaled by the most that a dropped sample can weigh in it, so that one bound serves
    every row of the tile.
    """
    to_left = x - position[left] if left >= 0 else np.inf
    to_right = position[right] - x if right < len(position) else np.inf
    farther = math.exp(-abs(to_left - to_right))
    scale = 1 / max((1 + farther) * 2 * math.sinh(decay) * row[1] * row[2], 0.02)
    row[3], row[4] = (scale, scale * farther) if to_left < to_right else (scale * farther, scale)
    stations = row[3] * beyond[0, max(left, 0)] + row[4] * beyond[1, min(right, len(position) - 1)]
    return stations / math.sinh(decay / 2)


@kernel
def _vectors(start: int, stop: int) -> Array:
    """Where the vectors that cover a range begin: aligned, but for the outer two, which stay within it."""
    starts = np.arange(start // WIDTH * WIDTH, stop, WIDTH)
    starts[-1] = max(stop - WIDTH, start)
    starts[0] = start
    return starts


@kernel
def fill_piece(
    series: Array,
    geometry: tuple[Array, Array, Array, Array, Array],
    columns: tuple[Array, Array, Array, Array, bool],
    rows: tuple[int, int],
    steps: tuple[int, int],
    decay: float,
    tolerance: float,
    reach: tuple[float, float],
    crossover: tuple[float, float],
    outputs: tuple[Array, Array, Array, Array],
    companions: tuple[Array, Array],
    weight_known: bool,
    workspace: Array,
) -> bool:
    """Fill a block of output rows and whole steps. False if some cell was left NaN.

    `reach` is how many sigmas of stations to take in, and the least sum of weights that this can vouch for.
    """
    position, skew, at_position, at_skew, withheld = geometry
    phases, phase_start, column, step, dense = columns
    parts, count, length = series.shape[1:]
    tiles = _tiles(position, at_position, withheld, rows, len(phases))
    low = np.searchsorted(position, position[max(tiles[0, 2], 0)] - reach[0])
    high = np.searchsorted(position, position[min(tiles[-1, 3], count - 1)] + reach[0], "right")

    # beyond[side, i] sums the spatial weights of station i and of all farther out on that side.
    shrink, beyond = np.zeros(count + 1), np.ones((2, count))
    for station in range(1, count):
        shrink[station] = math.exp(position[station - 1] - position[station])
        beyond[0, station] += shrink[station] * beyond[0, station - 1]
    for station in range(count - 2, -1, -1):
        beyond[1, station] += shrink[station + 1] * beyond[1, station + 1]

    # Index 0 of the work arrays is the whole skewed step steps[0] + origin[regime].
    origin, width = np.empty(2, np.int64), 0
    shift, shares = np.empty((2, 2, count), np.int64), np.empty((2, count, 3))
    for regime in range(2):
        one, other = -at_skew[regime, rows[0]], -at_skew[regime, rows[1] - 1]
        origin[regime] = (steps[0] + math.floor(min(one, other))) // LINE * LINE - steps[0]
        width = max(width, (steps[1] - steps[0] + int(abs(one - other)) + 4 + LINE) // WIDTH * WIDTH + 2 * WIDTH)
        for station in range(low, high):
            whole, phase, before, after = _split(-skew[regime, station], decay)
            for kind in range(2):  # into the regime's own series, and into the sums
                indent = indent_of(skew[regime if kind == 0 else 0, station])
                shift[kind, regime, station] = steps[0] + origin[regime] - whole + indent
            shares[regime, station] = phase, before, after

    size = 2 * parts * width
    for tile in range(len(tiles)):
        size += 2 * parts * width * (tile == 0 or tiles[tile, 3] != tiles[tile - 1, 3])
    rights = (workspace[:size] if size <= len(workspace) else aligned(1, 1, size)[0, 0]).reshape(-1, parts, width)
    slot = np.empty(len(tiles), np.int64)
    for regime in range(2):
        station, current = high - 1, regime
        rights[current] = 0
        for tile in range(len(tiles) - 1, -1, -1):
            target = current + 2
            while station >= tiles[tile, 3]:
                old, new, place = rights[current], rights[target], shift[1, regime, station]
                _absorb(series, station, place, shares[regime, station], shrink[station + 1], old, new)
                station, current = station - 1, target
            slot[tile] = current - regime

    lefts = aligned(2, parts, width)
    means = aligned(2 * parts, (tiles[:, 1] - tiles[:, 0]).max(), width).reshape(2, parts, -1, width)
    lefts[:] = 0
    places, factors = np.empty((count + _TILE, 3), np.int64), np.empty((count + _TILE, 5), np.float32)
    members, row_shift = np.empty((_TILE, 5)), np.empty((2, _TILE), np.int64)
    partial = aligned(1, 1, 2 * _TILE * WIDTH)[0, 0]
    scratch = np.zeros((4, max(np.diff(phase_start).max(), WIDTH)), np.float32)
    complete, absorbed = True, low
    for tile in range(len(tiles)):
        first, stop, left, right = tiles[tile]
        for regime in range(2):
            side, need = lefts[regime], np.inf
            for station in range(absorbed, left + 1):
                _absorb(
                    series,
                    station,
                    shift[1, regime, station],
                    shares[regime, station],
                    shrink[station],
                    side,
                    side,
                )
            for member in range(stop - first):
                row, which = divmod(first + member, len(phases))
                whole, phase, before, after = _split(phases[which] - at_skew[regime, row], decay)
                members[member, :3], row_shift[regime, member] = (
                    (phase, before, after),
                    whole - origin[regime],
                )
                full = _describe_row(members[member], at_position[row], position, beyond, left, right, decay)
                need = max(min(need, 0.6 * full), reach[1])
            shifts = row_shift[regime, : stop - first]
            pending = _vectors(shifts.min(), shifts.max() + steps[1] - steps[0])
            stations = shrink, beyond, shift[0, regime], shares[regime]
            entering, passing = min(right + _AHEAD, count - 1), min(right, count - 1)
            entering_at = max(shift[0, regime, min(entering, high - 1)], 0)
            passing_at, next_rights = max(shift[1, regime, passing], 0), slot[min(tile + 1, len(tiles) - 1)] + regime
            # More stations only add weight, so a second round for the least weight found is the last.
            for last in (False, True):
                events = _list_events(
                    length, stations, (left, right), members[: stop - first], 2 * math.sinh(decay),
                    need * tolerance, places, factors,
                )  # fmt: skip
                vectors, failed, least = pending.copy() if parts > 2 else pending, 0, np.inf
                for part in range(0, parts, 2):
                    coming = (
                        rights[next_rights, part],
                        series[regime, part, entering, entering_at:],
                        series[2, part, passing, passing_at:],
                    )
                    shortfall = _sweep(
                        series[regime][part:], side[part:], rights[slot[tile] + regime][part:], places[:events],
                        factors, reach[1] if last else need, reach[1], vectors if part else pending, partial,
                        means[regime], part > 0, coming,
                    )  # fmt: skip
                    if part == 0:
                        failed, least = shortfall
                if not failed:
                    break
                pending, need = pending[:failed], max(least, reach[1])
            complete &= not failed
        absorbed = max(absorbed, left + 1)
        for member in range(stop - first):
            row, which = divmod(first + member, len(phases))
            own = step[phase_start[which] : phase_start[which + 1]]
            begin = phase_start[which] + np.searchsorted(own, steps[0])
            end = phase_start[which] + np.searchsorted(own, steps[1])
            if begin < end:
                skip = row_shift[:, member] + step[begin] - steps[0]
                write_row(
                    means, member, skip, column[begin:end], step[begin:end], dense, crossover, outputs, companions,
                    row, weight_known, scratch,
                )  # fmt: skip
    return complete
