"""A grid in memory."""

from dataclasses import dataclass, replace

import numpy as np

from ..columns import Array
from ..errors import UsageError

_MOST_CELLS = 200_000_000


@dataclass(frozen=True)
class Fields:
    """Arrays of (position, time). Rows are in the order in which traffic passes them."""

    sign: int  # position_km = sign * along_km
    along_km: Array
    time_s: Array
    step_s: float
    values: dict[str, Array]

    @property
    def position_km(self) -> Array:
        return self.sign * self.along_km + 0.0

    def part(self, rows: Array | slice, columns: Array | slice, names: list[str] | None = None) -> "Fields":
        values = {name: self.values[name][rows][:, columns] for name in names or self.values}
        return replace(self, along_km=self.along_km[rows], time_s=self.time_s[columns], values=values)


def joined(days: list[Fields]) -> Fields:
    """Days one after the other, over the positions of any of them. What a day lacks is NaN."""
    first = days[0]
    along = np.unique(np.concatenate([first.sign * day.position_km for day in days]))
    times = np.concatenate([day.time_s for day in days])
    if len(along) * len(times) > _MOST_CELLS:
        raise UsageError(f"These days have {len(along) * len(times):,} cells, too many to hold at once. Choose fewer.")
    values: dict[str, Array] = {}
    start = 0
    for day in days:
        for name, array in day.values.items():
            if name not in values:
                values[name] = np.full((len(along), len(times)), np.nan, np.float32)
            values[name][np.searchsorted(along, first.sign * day.position_km), start : start + len(day.time_s)] = array
        start += len(day.time_s)
    return Fields(first.sign, along, times, first.step_s, values)
