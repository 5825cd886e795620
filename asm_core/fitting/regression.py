"""The baseline for a dead station, after Caltrans: a straight line on each neighbour, and the median of those.

Chen, Kwon, Rice, Skabardonis and Varaiya (2003), "Detecting errors and imputing missing data for single-loop
surveillance systems".
"""

from typing import NamedTuple

import numpy as np

from .._inputs import Array
from .history import LEAST_SAMPLES

_EACH_SIDE = 2


class Line(NamedTuple):
    neighbour: int
    intercept: float
    slope: float


def fit_lines(values: Array, measured: Array, station: int) -> list[Line]:
    """From arrays of (station, time). `measured` is NaN where a value is no truth."""
    lines = []
    for neighbour in range(max(station - _EACH_SIDE, 0), min(station + _EACH_SIDE + 1, len(values))):
        both = np.isfinite(measured[station] + values[neighbour])
        if neighbour != station and both.sum() >= LEAST_SAMPLES:
            own, theirs = measured[station, both], values[neighbour, both]
            slope = np.mean((theirs - theirs.mean()) * own) / max(theirs.var(), 1e-6)
            lines.append(Line(neighbour, float(own.mean() - slope * theirs.mean()), float(slope)))
    return lines


def regressed(values: Array, lines: list[Line]) -> Array:
    """One station's series. It is NaN where none of its neighbours has a value."""
    if not lines:
        return np.full(values.shape[1], np.nan)
    ordered = np.sort([line.intercept + line.slope * values[line.neighbour] for line in lines], axis=0)  # NaN last
    count, columns = np.isfinite(ordered).sum(axis=0), np.arange(values.shape[1])
    return np.maximum((ordered[(count - 1) // 2, columns] + ordered[count // 2, columns]) / 2, 0)
