"""One linear filter over scattered samples, with no term cut off. docs/method.md derives the form.

In skewed time u = t - x / c the kernel is exp(-|dx|) exp(-|du|), with x in sigmas and u in taus. The samples are cut
by u into strips. The strips before and after a cell's own reach it through one running sum for each row. Its own strip
is swept along the road in both directions, while a table keeps the sums over the samples passed so far.

Sums come in pairs, of weighted values and of weights. So that nothing underflows, a pair has a `scale`: the logarithm
of a factor that was taken out of it. A strip's sums refer to the skewed time of its first sample.
"""

import math
from typing import NamedTuple

import numpy as np

from .._inputs import Array
from .._runtime import kernel

_GROUP = 32  # the table has this many groups of this many slots, and one more group that sums whole groups
_SLOTS = _GROUP * _GROUP
_HEADROOM = 40.0  # a strip's greatest width in taus, and the most that a sample's log weight may exceed a scale
_NEGLIGIBLE = 300.0  # a difference of scales that no headroom makes up for
_EMPTY = -1e300  # the scale of a sum without samples
_BATCH = 2**16  # cells that one sweep serves
_SAMPLE = np.dtype(
    [
        ("number", np.int64),  # its place in Points
        ("slot", np.int64),  # its rank by skewed time within its strip
        ("position", np.float64),  # in sigmas
        ("value", np.float64),
        ("log_weight", np.float64),
        ("growth", np.float64),  # exp(skewed time since its strip's first sample)
    ],
    align=True,
)


class Points(NamedTuple):
    """Samples by rising position."""

    position: Array
    time: Array
    value: Array
    log_weight: Array


class Rows(NamedTuple):
    """Output rows. Each takes the samples before `upstream_stop`, and those from `downstream_start` on."""

    position: Array
    upstream_stop: Array
    downstream_start: Array


class Strips:
    """Samples arranged along one kind of wave. `pace` is in s/km, and both widths are above 0."""

    def __init__(self, points: Points, sigma: float, tau: float, pace: float) -> None:
        self._sigma, self._tau, self._pace = sigma, tau, pace
        skewed = (points.time - pace * points.position) / tau
        order = np.argsort(skewed)
        self._skewed = skewed[order]
        begins = np.diff(np.floor(self._skewed / _HEADROOM), prepend=-np.inf) > 0
        begins[:: _SLOTS - 1] = True
        self._starts = np.append(np.flatnonzero(begins), len(order))
        self.count = len(self._starts) - 1
        self._samples = np.empty(len(order), _SAMPLE)
        firsts = self._skewed[self._starts[:-1]]
        _deal(
            points, sigma, skewed, order, self._starts, firsts, np.empty_like(order), self._starts.copy(), self._samples
        )

    def means(self, rows: Rows, at_s: Array) -> Array:
        """The weighted mean in each cell. This takes 24 bytes for each pair of a strip and a row."""
        count = len(rows.position)
        scaled = rows._replace(position=rows.position / self._sigma)
        at, delay = at_s / self._tau, self._pace * rows.position / self._tau
        table, totals = np.zeros((_GROUP + 1) * 4 * _GROUP), np.empty((2, count, 5))
        later = np.empty((self.count, count, 3))
        _sum_later_strips(self._samples, self._skewed, self._starts, scaled, table, totals, later)
        result, batch = np.empty((count, len(at))), max(_BATCH // count, 8)
        work = _Work(
            earlier=np.tile([_EMPTY, 0.0, 0.0], (count, 1)),
            column=np.zeros(count, np.int64),
            first_cell=np.zeros(count + 1, np.int64),
            slot=np.empty(count * batch, np.int64),
            sums=np.empty((2, count * batch, 4)),
            times=np.empty(count * batch),
        )
        _fill(self._samples, self._skewed, self._starts, scaled, table, totals, later, at, delay, work, result)
        return result


class _Work(NamedTuple):
    """The state of `_fill`. It is made outside, because allocating is slow to compile."""

    earlier: Array  # for each row: the scale and the pair of all earlier strips
    column: Array  # for each row: the first column that is not yet filled
    first_cell: Array  # for each row: where its cells start in the batch
    slot: Array  # for each cell of the batch: how many of the strip's samples are not later than it
    sums: Array  # for each side and cell of the batch: the pair of those samples, and the pair of the rest
    times: Array  # for each cell of the batch: its skewed time


@kernel
def _deal(
    points: Points,
    sigma: float,
    skewed: Array,
    order: Array,
    starts: Array,
    firsts: Array,
    seats: Array,
    ends: Array,
    samples: Array,
) -> None:
    """Fill `samples` strip by strip, and by rising position within each.

    `order` sorts the points by skewed time, and `firsts` holds each strip's first. `seats` is working memory, and
    `ends` a copy of `starts` that moves along as the strips fill.
    """
    for strip in range(len(firsts)):
        for rank in range(starts[strip], starts[strip + 1]):
            seats[order[rank]] = strip * _SLOTS + rank - starts[strip]
    for number in range(len(order)):
        strip = seats[number] // _SLOTS
        sample = samples[ends[strip]]
        ends[strip] += 1
        sample.number, sample.slot = number, seats[number] % _SLOTS
        sample.position, sample.growth = points.position[number] / sigma, math.exp(skewed[number] - firsts[strip])
        sample.value, sample.log_weight = points.value[number], points.log_weight[number]


@kernel
def _factor(exponent: float) -> float:
    """exp(exponent), but 0 where that is negligible, which keeps slow denormal numbers away."""
    if exponent == 0:
        return 1.0
    return math.exp(exponent) if exponent > -_NEGLIGIBLE else 0.0


@kernel
def _sweep(
    samples: Array,
    begin: int,
    end: int,
    rows: Rows,
    table: Array,
    totals: Array,
    first_cell: Array,
    slots: Array,
    sums: Array,
) -> None:
    """Sum one strip's samples upstream of each row (side 0), and downstream of it (side 1).

    totals[side, row] gets a scale, the pair as later cells see it, and the pair as earlier cells see it. Each of the
    `slots` gets the same two pairs in `sums`, of only the samples before it and of only the rest.
    """
    count, tabled = len(rows.position), len(slots) > 0
    used = ((end - begin) // _GROUP + 2) * 4 * _GROUP if tabled else 0
    summary = int(np.int64(0))  # the group that sums whole groups; a literal would compile `_enter` a second time
    for side in range(2):
        sample, step = (begin, 1) if side == 0 else (end - 1, -1)
        anchor, scale = 0.0, _EMPTY  # the scale holds at the position `anchor`
        onward_value = onward_weight = back_value = back_weight = 0.0
        for entry in range(used):
            table[entry] = 0.0
        for passed in range(count):
            row = passed if side == 0 else count - 1 - passed
            limit = rows.upstream_stop[row] if side == 0 else rows.downstream_start[row]
            while begin <= sample < end and (samples[sample].number < limit) == (side == 0):
                excess = samples[sample].log_weight - scale + abs(samples[sample].position - anchor)
                if excess > _HEADROOM:
                    shrink = _factor(-excess)
                    onward_value, onward_weight = onward_value * shrink, onward_weight * shrink
                    back_value, back_weight = back_value * shrink, back_weight * shrink
                    for entry in range(used):
                        table[entry] *= shrink
                    anchor, scale, excess = samples[sample].position, samples[sample].log_weight, 0.0
                weight, value = _factor(excess), samples[sample].value
                onward, back = weight * samples[sample].growth, weight / samples[sample].growth
                onward_value, onward_weight = onward_value + onward * value, onward_weight + onward
                back_value, back_weight = back_value + back * value, back_weight + back
                if tabled:
                    group, member = samples[sample].slot // _GROUP, samples[sample].slot % _GROUP
                    _enter(table, summary, group, group - 1, value, onward, back)
                    _enter(table, group + 1, member, member, value, onward, back)
                sample += step
            totals[side, row, 0] = scale - abs(rows.position[row] - anchor)
            totals[side, row, 1], totals[side, row, 2] = onward_value, onward_weight
            totals[side, row, 3], totals[side, row, 4] = back_value, back_weight
            if tabled:
                for cell in range(first_cell[row], first_cell[row + 1]):
                    group, member = slots[cell] // _GROUP, slots[cell] % _GROUP
                    for part in range(4):
                        whole_groups = table[np.uint64(part * _GROUP + group)]
                        own_group = table[np.uint64((4 * group + 4 + part) * _GROUP + member)]
                        sums[side, np.uint64(cell), part] = whole_groups + own_group


@kernel
def _enter(table: Array, group: int, after: int, until: int, value: float, onward: float, back: float) -> None:
    """Add a sample's onward pair to a group's slots beyond `after`, and its back pair to those up to `until`."""
    base = np.uint64(4 * _GROUP * group)
    for member in range(_GROUP):
        ahead, behind = onward if member > after else 0.0, back if member <= until else 0.0
        table[base + np.uint64(member)] += ahead * value
        table[base + np.uint64(member + _GROUP)] += ahead
        table[base + np.uint64(member + 2 * _GROUP)] += behind * value
        table[base + np.uint64(member + 3 * _GROUP)] += behind


@kernel
def _shares(upstream: float, downstream: float, carried: float) -> tuple[float, float, float, float]:
    """The greatest of three scales, and the factors that bring each to it."""
    top = max(upstream, downstream, carried)
    return top, _factor(upstream - top), _factor(downstream - top), _factor(carried - top)


@kernel
def _sum_later_strips(
    samples: Array, skewed: Array, starts: Array, rows: Rows, table: Array, totals: Array, later: Array
) -> None:
    """later[strip, row] gets the scale and the pair of all strips after that one."""
    last, no_cells = len(later) - 1, starts[:0]
    for row in range(len(rows.position)):
        later[last, row, 0], later[last, row, 1], later[last, row, 2] = _EMPTY, 0.0, 0.0
    for strip in range(last, 0, -1):
        _sweep(samples, starts[strip], starts[strip + 1], rows, table, totals, no_cells, no_cells, totals)
        gap = skewed[starts[strip]] - skewed[starts[strip - 1]]
        for row in range(len(rows.position)):
            top, up, down, carried = _shares(totals[0, row, 0], totals[1, row, 0], later[strip, row, 0])
            later[strip - 1, row, 0] = top - gap
            for part in range(1, 3):
                own = up * totals[0, row, 2 + part] + down * totals[1, row, 2 + part]
                later[strip - 1, row, part] = own + carried * later[strip, row, part]


@kernel
def _rank(skewed: Array, begin: int, end: int, times: Array, cells: int, slots: Array) -> None:
    """How many of skewed[begin:end] are at most each time. All cells bisect in step, which avoids branches."""
    for cell in range(cells):
        slots[cell] = 0
    size = end - begin + 1
    while size > 1:
        half = size // 2
        for cell in range(cells):
            slots[cell] += half * (skewed[np.uint64(begin + slots[cell] + half - 1)] <= times[cell])
        size -= half


@kernel
def _fill(
    samples: Array,
    skewed: Array,
    starts: Array,
    rows: Rows,
    table: Array,
    totals: Array,
    later: Array,
    at: Array,
    delay: Array,
    work: _Work,
    result: Array,
) -> None:
    """Fill `result` strip by strip. A cell's skewed time is at[column] - delay[row]."""
    earlier, column, first_cell, slots, sums, times = work
    count = len(delay)
    batch, strip = len(slots) // count, 0
    while strip < len(later):
        begin, end = starts[strip], starts[strip + 1]
        following = skewed[end] if end < len(skewed) else np.inf
        cells, finished = 0, True
        for row in range(count):
            for place in range(column[row], len(at)):
                if at[place] - delay[row] >= following:
                    break
                if place - column[row] == batch:
                    finished = False
                    break
                times[cells] = at[place] - delay[row]
                cells += 1
            first_cell[row + 1] = cells
        _rank(skewed, begin, end, times, cells, slots)
        _sweep(samples, begin, end, rows, table, totals, first_cell, slots[:cells], sums)

        for row in range(count):
            scale, up, down, carried = _shares(totals[0, row, 0], totals[1, row, 0], earlier[row, 0])
            back_scale, back_up, back_down, back_carried = _shares(
                totals[0, row, 0], totals[1, row, 0], later[strip, row, 0]
            )
            for cell in range(first_cell[row], first_cell[row + 1]):
                value = up * sums[0, cell, 0] + down * sums[1, cell, 0] + carried * earlier[row, 1]
                weight = up * sums[0, cell, 1] + down * sums[1, cell, 1] + carried * earlier[row, 2]
                # Beyond the strip's last sample, the later strips count at their own scale, however small.
                lead, back_value, back_weight = later[strip, row, 0], later[strip, row, 1], later[strip, row, 2]
                if slots[cell] < end - begin:
                    lead = back_scale
                    back_value = back_up * sums[0, cell, 2] + back_down * sums[1, cell, 2] + back_carried * back_value
                    back_weight = back_up * sums[0, cell, 3] + back_down * sums[1, cell, 3] + back_carried * back_weight
                lead += 2 * (times[cell] - skewed[begin]) - scale
                ratio = math.exp(min(max(lead, -_NEGLIGIBLE), _NEGLIGIBLE))
                result[row, column[row]] = (value + ratio * back_value) / (weight + ratio * back_weight)
                column[row] += 1
            if finished:
                earlier[row, 0] = scale - (following - skewed[begin])
                for part in range(1, 3):
                    own = up * totals[0, row, part] + down * totals[1, row, part]
                    earlier[row, part] = own + carried * earlier[row, part]
        strip += finished
