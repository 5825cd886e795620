"""Two stored freeway-days on common axes, matched by the time since midnight."""

from dataclasses import dataclass, replace

import numpy as np

from asm_core import Comparison, compare

from . import clock
from .errors import DataError
from .fields import Array, Fields
from .store.layout import Json, Key


@dataclass(frozen=True)
class Pair:
    keys: tuple[Key, Key]
    timezone: str
    fields: Fields  # with the values "first", "second" and "difference", on the first's axes
    result: Comparison


def _between(axis: Array, values: Array, wanted: Array, slack: float) -> Array:
    """Linear interpolation along the first dimension; NaN more than `slack` outside."""
    place = np.interp(wanted, axis, np.arange(len(axis)))
    before, after = np.floor(place + 1e-6).astype(int), np.ceil(place - 1e-6).astype(int)
    result = values[before] + (place - before)[:, None].astype(np.float32) * (values[after] - values[before])
    result[(wanted < axis[0] - slack) | (wanted > axis[-1] + slack)] = np.nan
    return result


def side_by_side(
    days: tuple[Json, Json],
    fields: tuple[Fields, Fields],
    congested_kmh: float,
    shift_km: float = 0,
    shift_s: float = 0,
) -> Pair:
    """The shifts are added to the second's positions and times of day."""
    (first, second), keys = fields, (Key(*days[0]["key"]), Key(*days[1]["key"]))
    starts = [clock.day_bounds(key.date, day["result"]["timezone"])[0] for key, day in zip(keys, days)]
    along = second.along_km + first.sign * shift_km  # a model's road may be counted the other way round
    other = _between(along, second.values["speed_kmh"], first.along_km, 1e-6)
    other = _between(second.time_s - starts[1] + shift_s, other.T, first.time_s - starts[0], second.step_s / 2).T
    both = ~np.isnan(other + first.values["speed_kmh"])
    if not both.any():
        raise DataError(
            f"{keys[0]} and {keys[1]} share no place and time of day. Move the second with --shift-km and --shift-s."
        )
    rows, columns = (
        slice(found[0], found[-1] + 1) for found in map(np.flatnonzero, (both.any(axis=1), both.any(axis=0)))
    )
    common = replace(first, values={"first": first.values["speed_kmh"], "second": other}).part(rows, columns)
    result = compare(common.along_km, common.time_s, *common.values.values(), congested_kmh=congested_kmh)
    common.values["difference"] = result.difference_kmh
    return Pair(keys, days[0]["result"]["timezone"], common, result)
