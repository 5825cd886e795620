"""The baseline: a straight line in space between the nearest stations that have a value at that time."""

import numpy as np

from .._inputs import Array
from .._runtime import kernel


@kernel
def interpolate(position: Array, values: Array, at_km: Array, withheld: Array) -> Array:
    """Beyond the last station with a value, that value. `withheld` is a station to skip for each row, or -1."""
    result = np.full((len(at_km), values.shape[1]), np.nan, np.float32)
    for row in range(len(at_km)):
        above = np.searchsorted(position, at_km[row], "right")
        for time in range(values.shape[1]):
            left, right = above - 1, above
            while left >= 0 and (left == withheld[row] or np.isnan(values[left, time])):
                left -= 1
            while right < len(position) and (right == withheld[row] or np.isnan(values[right, time])):
                right += 1
            if left >= 0 and right < len(position):
                share = (at_km[row] - position[left]) / (position[right] - position[left])
                result[row, time] = values[left, time] + share * (values[right, time] - values[left, time])
            elif left >= 0 or right < len(position):
                result[row, time] = values[left if left >= 0 else right, time]
    return result
