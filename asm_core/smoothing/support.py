"""How near a cell is to data, in a measure that is the same for every method."""

import numpy as np

from .._inputs import Array
from .._runtime import kernel


@kernel
def _distance(position: Array, time: Array, present: Array, at_km: Array, at_s: Array, slack: float) -> Array:
    """The least of |dx| + max(|dt| - slack, 0) over the present samples, capped at 1."""
    waits = np.ones((len(position), len(at_s)), np.float32)
    for station in range(len(position)):
        times, after = time[present[station]], 0
        for cell in range(len(at_s) if len(times) else 0):
            while after < len(times) - 1 and times[after] < at_s[cell]:
                after += 1
            wait = min(abs(times[after] - at_s[cell]), abs(times[max(after - 1, 0)] - at_s[cell]))
            waits[station, cell] = max(wait - slack, 0)
    result = np.ones((len(at_km), len(at_s)), np.float32)
    for row in range(len(at_km)):
        nearest = result[row]
        for station in range(np.searchsorted(position, at_km[row] - 1), np.searchsorted(position, at_km[row] + 1)):
            away, own = np.float32(abs(position[station] - at_km[row])), waits[station]
            for cell in range(len(at_s)):
                nearest[cell] = min(nearest[cell], away + own[cell])
    return result


def support(
    position: Array,
    time: Array,
    values: Array,
    at_km: Array,
    at_s: Array,
    reach: tuple[float, float],
    interval_s: float,
) -> Array:
    """1 at a station during one of its samples, falling to 0 at a `reach` of (km, s) from every sample."""
    km, seconds = reach
    return 1 - _distance(
        position / km, time / seconds, ~np.isnan(values), at_km / km, at_s / seconds, interval_s / 2 / seconds
    )
