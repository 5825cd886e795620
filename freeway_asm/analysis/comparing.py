"""Two stored freeway-days on common axes, matched by the local time of day."""

from dataclasses import dataclass, replace

import numpy as np

from asm_core import Comparison, compare

from .. import clock
from ..columns import Array
from ..errors import DataError, UsageError
from ..reconstruction.fields import Fields
from ..road import FreewayDay, Selection
from ..store.catalog import Catalog
from .queries import Rows, rounded
from .stored_days import StoredDay, one_day


@dataclass(frozen=True)
class Pair:
    keys: tuple[FreewayDay, FreewayDay]
    timezone: str
    fields: Fields  # with the values "first", "second" and "difference", on the first's axes
    result: Comparison

    def measures(self) -> Rows:
        rows: list[tuple[str, float | None]] = [("cells", self.result.cells)]
        for name in ("rmse_kmh", "mae_kmh", "bias_kmh", "overlap"):
            rows.append((name, rounded(getattr(self.result, name), 3)))
        for name in ("congested_share", "c_cong_kmh"):
            first, second = getattr(self.result, name)
            rows += [(f"first_{name}", rounded(first, 3)), (f"second_{name}", rounded(second, 3))]
        return Rows(["measure", "value"], rows)


@dataclass(frozen=True)
class Side:
    day: StoredDay
    fields: Fields

    @classmethod
    def of(cls, day: StoredDay) -> "Side":
        return cls(day, day.grid(["speed_kmh"]))

    def clock_s(self) -> Array:
        """What the clocks show at each of its times."""
        return np.array([clock.time_of_day_s(time, self.day.key.day, self.day.timezone) for time in self.fields.time_s])


def counterpart(first: StoredDay, other_store: Catalog | None, wanted: Selection) -> StoredDay:
    """The day to compare with. Within one store, what `wanted` leaves open is as for the first."""
    if other_store is None:
        key = first.key
        day = wanted.first or key.day
        wanted = Selection(wanted.freeway or key.freeway, wanted.direction or key.direction, day, day)
    try:
        return one_day(other_store or first.catalog, wanted)
    except UsageError as error:
        raise UsageError(str(error).replace(" --", " --with-")) from None


def _between(axis: Array, values: Array, wanted: Array, slack: float) -> Array:
    """Linear interpolation along the first dimension; NaN more than `slack` outside."""
    place = np.interp(wanted, axis, np.arange(len(axis)))
    before, after = np.floor(place + 1e-6).astype(int), np.ceil(place - 1e-6).astype(int)
    result = values[before] + (place - before)[:, None].astype(np.float32) * (values[after] - values[before])
    result[(wanted < axis[0] - slack) | (wanted > axis[-1] + slack)] = np.nan
    return result


def _from_first_to_last(mask: Array) -> slice:
    found = np.flatnonzero(mask)
    return slice(found[0], found[-1] + 1)


def _extent(side: Side, position_km: Array, clock_s: Array) -> str:
    return (
        f"{side.day.key} runs from km {position_km[0]:g} to {position_km[-1]:g}, and "
        f"from second {clock_s[0] % 86400:.0f} to {clock_s[-1] % 86400:.0f}"
    )


def side_by_side(first: Side, second: Side, congested_kmh: float, shift_km: float = 0, shift_s: float = 0) -> Pair:
    """The shifts are added to the second's positions and times of day."""
    if not np.isfinite([shift_km, shift_s]).all():
        raise UsageError("--shift-km and --shift-s must be numbers.")
    grid, first_s, second_s = first.fields, first.clock_s(), second.clock_s()
    if (first.day.key.day, first.day.timezone) == (second.day.key.day, second.day.timezone):
        midnight_s = grid.time_s[0] - first_s[0]  # on the same day, elapsed time also tells the two autumn hours apart
        first_s, second_s = grid.time_s - midnight_s, second.fields.time_s - midnight_s
    once = np.unique(second_s, return_index=True)[1]
    second_km = second.fields.along_km + grid.sign * shift_km  # a model's road may be counted the other way round
    moved = _between(second_km, second.fields.values["speed_kmh"], grid.along_km, 1e-6)
    moved = _between(second_s[once] + shift_s, moved.T[once], first_s, second.fields.step_s / 2).T
    in_both = ~np.isnan(moved + grid.values["speed_kmh"])
    if not in_both.any():
        raise DataError(
            f"They share no place and time: {_extent(first, grid.position_km, first_s)}; "
            f"{_extent(second, grid.sign * second_km + 0.0, second_s + shift_s)}. "
            "Move the second with --shift-km and --shift-s."
        )
    rows, columns = _from_first_to_last(in_both.any(axis=1)), _from_first_to_last(in_both.any(axis=0))
    common = replace(grid, values={"first": grid.values["speed_kmh"], "second": moved}).part(rows, columns)
    result = compare(common.along_km, common.time_s, *common.values.values(), congested_kmh=congested_kmh)
    common.values["difference"] = result.difference_kmh
    return Pair((first.day.key, second.day.key), first.day.timezone, common, result)
