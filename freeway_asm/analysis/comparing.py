"""Two stored freeway-days on common axes, matched by the local time of day."""

from dataclasses import dataclass, replace

import numpy as np

from asm_core import Comparison, compare

from .. import clock
from ..errors import DataError, UsageError
from ..reconstruction.fields import Array, Fields
from ..store.layout import Json, Key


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
    if not np.isfinite([shift_km, shift_s]).all():
        raise UsageError("--shift-km and --shift-s must be numbers.")
    own_s, other_s = (
        np.array([clock.time_of_day_s(time, key.date, day["result"]["timezone"]) for time in field.time_s])
        for key, day, field in zip(keys, days, fields)
    )
    if keys[0].day == keys[1].day and days[0]["result"]["timezone"] == days[1]["result"]["timezone"]:
        start = first.time_s[0] - own_s[0]  # on the same day, elapsed time also tells the two autumn hours apart
        own_s, other_s = first.time_s - start, second.time_s - start
    once = np.unique(other_s, return_index=True)[1]
    along = second.along_km + first.sign * shift_km  # a model's road may be counted the other way round
    other = _between(along, second.values["speed_kmh"], first.along_km, 1e-6)
    other = _between(other_s[once] + shift_s, other.T[once], own_s, second.step_s / 2).T
    both = ~np.isnan(other + first.values["speed_kmh"])
    if not both.any():
        spans = [
            f"{key} runs from km {km[0]:g} to {km[-1]:g}, and "
            f"from second {time[0] % 86400:.0f} to {time[-1] % 86400:.0f}"
            for key, km, time in zip(keys, (first.position_km, first.sign * along + 0.0), (own_s, other_s + shift_s))
        ]
        raise DataError(
            f"They share no place and time: {'; '.join(spans)}. Move the second with --shift-km and --shift-s."
        )
    rows, columns = (
        slice(found[0], found[-1] + 1) for found in map(np.flatnonzero, (both.any(axis=1), both.any(axis=0)))
    )
    common = replace(first, values={"first": first.values["speed_kmh"], "second": other}).part(rows, columns)
    result = compare(common.along_km, common.time_s, *common.values.values(), congested_kmh=congested_kmh)
    common.values["difference"] = result.difference_kmh
    return Pair(keys, days[0]["result"]["timezone"], common, result)
