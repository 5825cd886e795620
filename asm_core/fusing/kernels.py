"""The compiled loops. All arrays of values are float32, and a lattice is (time, position)."""

import numpy as np

from .._inputs import Array
from .._runtime import kernel

_TINY = np.float32(1e-18)  # keeps decaying sums clear of the denormal numbers, which are slow
_ONE = np.float32(1)


@kernel
def locate(km: Array, time: Array, frame: Array, cell: Array, along: Array, later: Array) -> None:
    """Each point's cell and its place in it. `frame` is a `Mesh` as numbers."""
    first_km, step_km, columns, first_s, step_s, rows, slowness = (
        frame[0], frame[1], frame[2], frame[3], frame[4], frame[5], frame[6],
    )  # fmt: skip
    per_km, per_s = 1 / step_km, 1 / step_s
    for point in range(len(km)):
        column = min(max((km[point] - first_km) * per_km, 0.0), columns - 1.001)
        row = min(max((time[point] - slowness * km[point] - first_s) * per_s, 0.0), rows - 1.001)
        cell[point] = np.floor(row) * columns + np.floor(column)
        along[point], later[point] = column - np.floor(column), row - np.floor(row)


@kernel
def scatter(cell: Array, along: Array, later: Array, values: Array, lattice: Array) -> None:
    """Share each value among the four corners of its cell."""
    flat, columns, one = lattice.reshape(-1), np.uint64(lattice.shape[1]), np.uint64(1)
    for index in range(len(flat)):
        flat[index] = _TINY
    for point in range(len(cell)):
        corner = np.uint64(cell[point])
        late = values[point] * later[point]
        early = values[point] - late
        flat[corner] += early - early * along[point]
        flat[corner + one] += early * along[point]
        flat[corner + columns] += late - late * along[point]
        flat[corner + columns + one] += late * along[point]


@kernel
def gather(cell: Array, along: Array, later: Array, lattice: Array, values: Array) -> None:
    """Interpolate the lattice at each point: the transpose of `scatter`."""
    flat, columns, one = lattice.reshape(-1), np.uint64(lattice.shape[1]), np.uint64(1)
    for point in range(len(cell)):
        corner = np.uint64(cell[point])
        early = flat[corner] + along[point] * (flat[corner + one] - flat[corner])
        late = flat[corner + columns] + along[point] * (flat[corner + columns + one] - flat[corner + columns])
        values[point] = early + later[point] * (late - early)


@kernel
def blur_in_time(lattice: Array, decay: float, gain: float) -> None:
    """Convolve each column with gain * decay ** |distance|, by one running sum each way."""
    rows, columns = lattice.shape
    keep, inner, edge = np.float32(decay), np.float32(gain * (1 - decay * decay)), np.float32(gain)
    for row in range(rows - 2, -1, -1):
        for column in range(columns):
            lattice[row, column] += keep * lattice[row + 1, column]
    for column in range(columns):
        lattice[0, column] *= edge
    for row in range(rows - 1):
        for column in range(columns):
            lattice[row + 1, column] = inner * lattice[row + 1, column] + keep * lattice[row, column]


@kernel
def blur_along_road(lattice: Array, decay: float) -> None:
    """The same for each row. Eight rows go together, so that no sum waits for its own last step."""
    keep, inner = np.float32(decay), np.float32(1 - decay * decay)
    columns, one = lattice.shape[1], np.uint64(1)
    for first in range(0, len(lattice) - 7, 8):
        block = lattice[first : first + 8]
        for back in range(columns - 1):
            column = np.uint64(columns - 2 - back)
            for row in range(8):
                block[row, column] += keep * block[row, column + one]
        for ahead in range(columns - 1):
            column = np.uint64(ahead)
            for row in range(8):
                block[row, column + one] = inner * block[row, column + one] + keep * block[row, column]


@kernel
def blur_along_tracks(decay: Array, values: Array, sums: Array) -> None:
    """The same along tracks. `decay` leads from the sample before, and is 0 where a track starts."""
    carried = np.float32(0)
    for point in range(len(values)):
        carried = values[point] + decay[point] * carried
        sums[point] = carried
    carried = np.float32(0)
    for point in range(len(values) - 1, -1, -1):
        sums[point] += carried
        carried = decay[point] * carried + decay[point] * values[point]


@kernel
def factor_tracks(decay: Array, noise: Array, gain: Array, precision: Array) -> None:
    """A Kalman filter's gains, and the precisions of its surprises, for a signal of variance 1 along each track."""
    variance = _ONE
    for point in range(len(decay)):
        variance = _ONE + decay[point] * decay[point] * (variance - _ONE)
        precision[point] = _ONE / (variance + noise[point])
        gain[point] = variance * precision[point]
        variance = gain[point] * noise[point]


@kernel
def solve_tracks(decay: Array, gain: Array, precision: Array, values: Array, solved: Array) -> None:
    """Divide by the covariance that `factor_tracks` was given."""
    state = np.float32(0)
    for point in range(len(values)):
        solved[point] = (values[point] - decay[point] * state) * precision[point]
        state = (decay[point] - decay[point] * gain[point]) * state + gain[point] * values[point]
    state = np.float32(0)
    for point in range(len(values) - 1, -1, -1):
        surprise = solved[point]
        solved[point] = surprise - gain[point] * state
        state = (decay[point] - decay[point] * gain[point]) * state + decay[point] * surprise
