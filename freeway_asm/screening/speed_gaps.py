"""When a lane without counts ought to have speeds.

An interval without a vehicle has no speed, and without a count it looks just like one in which the detector was down.
So a gap tells something only while the same lane at the stations around is never empty.
"""

import numpy as np

from ..columns import Array
from .slots import Slots, runs

_FULL_SHARE = 0.8  # of a slot's time
_SHORTEST_S = 3600
_REACH = 3  # stations


def _witnesses(slots: Slots, row: int) -> list[int]:
    """The same lane at the stations around; or else all their lanes and those beside it."""
    lane = slots.lanes[row]
    around = [place for side in slots.beside(lane.place, _REACH) for place in side]
    working = [
        other
        for place in (lane.place, *around)
        for other in slots.rows_at[place]
        if other != row and slots.with_vehicles[other].any()
    ]
    return [other for other in working if slots.lanes[other].name == lane.name] or working


def never_empty(slots: Slots, row: int) -> Array:
    """The slots of each hour or more in which most of a lane's witnesses have vehicles in nearly every record."""
    mask = np.zeros(len(slots.number), bool)
    if witnesses := _witnesses(slots, row):
        delivered = slots.samples[witnesses].max(axis=0, initial=1)
        is_full = slots.with_vehicles[witnesses] >= _FULL_SHARE * np.maximum(delivered, np.median(delivered))
        for during in runs(is_full.mean(axis=0) > 0.5):
            mask[during] = during.stop - during.start >= min(slots.slots_in(_SHORTEST_S), len(mask) / 2)
    return mask
