"""Driving virtual vehicles through a speed field."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _inputs
from .._inputs import Array
from .._runtime import kernel

_STEP_S = 2.0
_CRAWL_KMH = 0.1  # so that a standstill in the last cell cannot last for ever


@kernel
def _bracket(axis: Array, value: float, step: float) -> tuple[int, int, float]:
    """The two entries around a value, and its share of the way between them. The share is NaN in a gap."""
    after = int(np.searchsorted(axis, value))
    before, after = max(after - 1, 0), min(after, len(axis) - 1)
    if before < after and axis[after] - axis[before] <= 3 * step:
        return before, after, (value - axis[before]) / (axis[after] - axis[before])
    nearest = before if value - axis[before] < axis[after] - value else after
    return nearest, nearest, 0.0 if abs(value - axis[nearest]) <= step / 2 + 1e-6 else np.nan


@kernel
def _speed(field: tuple[Array, Array, Array, float], km: float, now: float) -> float:
    position, time, speed, step_s = field
    left, right, along = _bracket(position, km, np.inf)
    early, late, later = _bracket(time, now, step_s)
    total = 0.0
    for row, across in ((left, 1 - along), (right, along)):
        for column, share in ((early, 1 - later), (late, later)):
            if not across * share <= 1e-9:
                total += across * share * speed[row, column]
    return total if np.isnan(total) else max(total, _CRAWL_KMH)


@kernel
def _drive(field: tuple[Array, Array, Array, float], from_km: float, to_km: float, departures: Array) -> Array:
    result = np.full(len(departures), np.nan)
    for trip, start in enumerate(departures):
        km, elapsed = from_km, 0.0
        while True:  # the midpoint rule
            halfway = min(km + _speed(field, km, start + elapsed) * _STEP_S / 7200, to_km)
            moved = (
                _speed(field, halfway, start + elapsed + _STEP_S / 2) * _STEP_S / 3600 if halfway == halfway else np.nan
            )
            if not km + moved < to_km:
                result[trip] = elapsed + _STEP_S * (to_km - km) / moved
                break
            km, elapsed = km + moved, elapsed + _STEP_S
    return result


def travel_time(
    at_km: ArrayLike, at_s: ArrayLike, speed_kmh: ArrayLike, from_km: float, to_km: float, depart_s: ArrayLike
) -> Array:
    """The seconds that a vehicle needs from `from_km` to `to_km`, for each time of departure.

    `speed_kmh` is a field over `at_km` and `at_s`, such as `smooth` returns. A trip that touches a NaN
    cell, or runs out of the field's time, has no travel time.

    >>> travel_time([0, 10], [0, 600], [[60, 60], [60, 60]], 1, 3, [0, 1000]).round(3).tolist()
    [120.0, nan]
    """
    position, time, speed = _inputs.field(at_km, at_s, speed_kmh)
    if not position[0] - 1e-6 <= from_km < to_km <= position[-1] + 1e-6:
        raise ValueError(
            f"The route from {from_km:g} to {to_km:g} km must run forward, between {position[0]:g} "
            f"and {position[-1]:g} km."
        )
    step_s = float(np.median(np.diff(time))) if len(time) > 1 else 0.0
    return _drive((position, time, speed, step_s), float(from_km), float(to_km), _inputs.axis("depart_s", depart_s))


def totals(
    speed: Array, flow: Array, cell_km: Array, step_s: float, free_speed_kmh: float
) -> tuple[Array, Array, Array]:
    """Each cell's vehicle-km, vehicle-hours, and hours lost against the free speed. NaN where unknown."""
    distance = flow * (cell_km[:, None] * step_s / 3600).astype(flow.dtype)
    hours = distance / np.maximum(speed, 1)
    return distance, hours, np.maximum(hours - distance / free_speed_kmh, 0)


def cell_lengths(position: Array) -> Array:
    """The road that each row stands for; the first and last have half a cell."""
    return np.diff(np.concatenate([position[:1], (position[1:] + position[:-1]) / 2, position[-1:]]))


def free_speed(speed: Array) -> float:
    """The speed of unhindered traffic: the median of the cells above 80 km/h, or 100 if there are hardly any."""
    sample = speed.ravel()[:: max(speed.size // 100_000, 1)]
    fast = sample[sample > 80]
    return round(float(np.median(fast)), 1) if len(fast) > 0.02 * len(sample) else 100.0
