"""Samples as gapless series on a regular clock, which filters with fixed weights need."""

import numpy as np

from .._inputs import Array
from .._runtime import kernel
from .lattice import clock


def regular(time: Array, values: list[Array]) -> tuple[float, list[Array]]:
    """The step, and each array with a column for each step from time[0]. Uneven samples go to the nearest."""
    found = clock(time, 1e-3)
    step = found[0] if found else float(np.median(np.diff(time))) if len(time) > 1 else 60.0
    slot = np.rint((time - time[0]) / step).astype(np.int64)
    if slot[-1] == len(time) - 1 and found:
        return step, values
    if slot[-1] * len(values[0]) > 200_000_000:
        raise ValueError("time_s spans too many intervals. Pass one stretch of time at once.")
    result = []
    for array in values:
        sums = np.zeros((2, slot[-1] + 1, len(array)))
        np.add.at(sums[0], slot, np.nan_to_num(array).T)
        np.add.at(sums[1], slot, ~np.isnan(array).T)
        result.append(
            np.ascontiguousarray(np.divide(sums[0], sums[1], out=np.full_like(sums[0], np.nan), where=sums[1] > 0).T)
        )
    return step, result


@kernel
def bridge(values: Array, longest: int, pad: int, result: Array) -> None:
    """Copy into the middle of `result`, joining the ends of gaps up to `longest` samples by a straight line."""
    for station in range(len(values)):
        given, row, last = values[station], result[station, pad:], -1
        for sample in range(len(given)):
            row[sample] = given[sample]
            if not np.isnan(given[sample]):
                if 1 < sample - last <= longest + 1:
                    before = given[last] if last >= 0 else given[sample]
                    for gap in range(last + 1, sample):
                        row[gap] = before + (given[sample] - before) * (gap - last) / (sample - last)
                last = sample
        if last >= 0 and len(given) - 1 - last <= longest:
            row[last + 1 : len(given)] = given[last]


def moving_mean(values: Array, half: int, *, past_only: bool = False) -> Array:
    """The mean of the present samples within `half` columns, or NaN if there is none."""
    present = ~np.isnan(values)
    columns = np.arange(values.shape[1])
    first, stop = (
        np.maximum(columns - half, 0),
        np.minimum(columns + 1 + (0 if past_only else half), len(columns)),
    )
    total, count = (
        np.pad(np.cumsum(part, axis=1, dtype=float), ((0, 0), (1, 0)))
        for part in (np.where(present, values, 0), present)
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(
            count[:, stop] > count[:, first],
            (total[:, stop] - total[:, first]) / (count[:, stop] - count[:, first]),
            np.nan,
        )
