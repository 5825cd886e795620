"""Blending the two filters of one lattice row, and putting the cells in their output columns."""

import numpy as np

from .._inputs import Array
from .._runtime import kernel
from .._simd import WIDTH, fma, load, logistic, minimum, store, subtract

_COMPUTE, _KEEP, _GIVEN = 0, 1, 2  # what happens with the weight w


@kernel
def _blend(
    congested: Array, free: Array, crossover: tuple[float, float], weight: Array, blend: Array, mode: int
) -> None:
    """Blend len(blend) cells, which must be WIDTH or more."""
    for start in range(0, len(blend), WIDTH):
        at = min(start, len(blend) - WIDTH)
        slow, fast = load(congested, at), load(free, at)
        if mode == _GIVEN:
            share = load(weight, at)
        else:
            share = logistic(minimum(slow, fast), crossover[0], crossover[1])
            if mode == _KEEP:
                store(weight, at, share)
        store(blend, at, fma(share, subtract(slow, fast), fast))


@kernel
def _scatter(values: Array, column: Array, row: Array) -> None:
    for cell in range(len(column)):
        row[np.uint64(column[cell])] = values[cell]


@kernel
def write_row(
    means: Array,
    member: int,
    skip: Array,
    column: Array,
    step: Array,
    dense: bool,
    crossover: tuple[float, float],
    outputs: tuple[Array, Array, Array, Array],
    companions: tuple[Array, Array],
    row: int,
    weight_known: bool,
    scratch: Array,
) -> None:
    """means[regime, series, member] reaches step[0] at skip[regime].

    `dense` says that steps and columns both count up by one.
    """
    cells = len(column)
    blend, weight, congested, free = outputs
    mode = _GIVEN if weight_known else _KEEP if weight.size or companions[0].size else _COMPUTE
    for series, result in ((0, blend), (2, companions[0]), (3, companions[1])):
        if not result.size:
            break
        slow, fast = means[0, series, member, skip[0] :], means[1, series, member, skip[1] :]
        if dense and cells >= WIDTH:
            target = slice(column[0], column[0] + cells)
            _blend(slow, fast, crossover, weight[row, target] if weight.size else scratch[2], result[row, target], mode)
        else:
            for cell in range(cells):
                source = np.uint64(step[cell] - step[0])
                scratch[0, cell], scratch[1, cell] = slow[source], fast[source]
            for cell in range(cells if weight_known else 0):
                scratch[2, cell] = weight[row, column[cell]]
            slow, fast = scratch[0], scratch[1]
            _blend(slow, fast, crossover, scratch[2], scratch[3, : max(cells, WIDTH)], mode)
            _scatter(scratch[3], column, result[row])
            if mode == _KEEP and weight.size:
                _scatter(scratch[2], column, weight[row])
        if congested.size and series == 0:
            _scatter(slow, column, congested[row])
            _scatter(fast, column, free[row])
        mode = _GIVEN
