"""The typical weekday of a corridor: its days from Monday to Friday, laid over each other by local time of day."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from ..columns import Array
from ..reconstruction.fields import Fields
from ..store.tables import Damaged
from .comparing import Side
from .stored_days import StoredDay

DAY_S = 86_400

_MOST_HELD_CELLS = 16_000_000  # of all days together, at four bytes each
_STEPS_S = (30, 60, 120, 180, 300, 600, 900, 1800, 3600)
_KM_PER_S = 0.1 / 60  # a cell of 100 m is about as coarse as one of a minute


@dataclass(frozen=True)
class Window:
    """A part of the day and of the road."""

    start_s: float = 0
    end_s: float = DAY_S
    from_km: float = -math.inf
    to_km: float = math.inf


@dataclass(frozen=True)
class TypicalWeekday:
    """The times of `fields` are seconds from local midnight. Its values, each over the days with data in that cell:

    speed_kmh        the median
    congested_share  the share of the days below `congested_kmh`
    days             how many days those are
    """

    fields: Fields
    days: list[date]
    congested_kmh: float

    @property
    def fewest_days(self) -> int:
        """In any cell that is not blank."""
        return int(np.nanmin(self.fields.values["days"]))


def readable_weekdays(days: list[StoredDay]) -> list[StoredDay]:
    """Without those whose grid is pruned or damaged."""
    weekdays = (day for day in days if day.key.day.isoweekday() <= 5)
    return [day for day in weekdays if "grid" not in day.entry.pruned and not day.catalog.damage(day.key)]


def spread(days: list[StoredDay], most: int) -> list[StoredDay]:
    """At most so many, one from each run of days: that whose day of the week has been taken least."""
    if len(days) <= most:
        return days
    chosen: list[StoredDay] = []
    for turn in range(most):
        run = days[turn * len(days) // most : (turn + 1) * len(days) // most]
        taken = Counter(day.key.day.weekday() for day in chosen)
        chosen.append(min(run, key=lambda day: taken[day.key.day.weekday()]))
    return chosen


def _common_axes(days: list[StoredDay], window: Window, most_cells: int) -> Fields:
    """Over the stations and probes of all days, in the finest of their steps that keeps to `most_cells`."""
    places = [row.position_km for day in days for row in day.entry.stations if row.position_km is not None]
    places += [km for day in days for km in day.result.ends_km or ()]
    finest_km = min(day.result.settings.grid.step_km for day in days)
    low, high = np.clip([window.from_km, window.to_km], min(places) - finest_km, max(places) + finest_km)
    step_km, step_s = finest_km, min(day.result.settings.grid.step_s or day.result.frame.bin_s for day in days)
    while (high - low) / step_km * (window.end_s - window.start_s) / step_s > most_cells:
        if step_s * _KM_PER_S <= step_km and step_s < _STEPS_S[-1]:
            step_s = next(step for step in _STEPS_S if step > step_s)
        else:
            step_km += finest_km
    rows = np.arange(math.ceil(low / step_km - 1e-6), math.floor(high / step_km + 1e-6) + 1)
    columns = np.arange(math.floor(window.start_s / step_s), math.ceil(window.end_s / step_s))
    sign = days[-1].result.frame.sign
    return Fields(sign, np.round(sign * rows[::sign] * step_km, 9), (columns + 0.5) * step_s, step_s, {})


def _covering(centres: Array, width: float, wanted: Array) -> Array:
    """The index of the cell that holds each wanted value, or -1. Of two with one centre, the first counts."""
    rising, index = np.unique(centres, return_index=True)
    at = np.minimum(np.searchsorted(rising + width / 2 + 1e-6, wanted), len(rising) - 1)
    return np.where(np.abs(rising[at] - wanted) <= width / 2 + 1e-6, index[at], -1)


def _speeds_on(axes: Fields, day: StoredDay) -> Array:
    """The day's own cells, not averages of them, so that coarser axes change no share."""
    side = Side.of(day)
    rows = _covering(side.fields.position_km, day.result.settings.grid.step_km, axes.position_km)
    columns = _covering(side.clock_s(), side.fields.step_s, axes.time_s)
    speed = side.fields.values["speed_kmh"][np.ix_(rows, columns)]
    speed[rows < 0] = speed[:, columns < 0] = np.nan
    return speed


def _summary(speeds: Array, congested_kmh: float) -> dict[str, Array]:
    """Of (day, position, time). It sorts `speeds` in place, where numpy.nanmedian would take several copies."""
    days, congested = (~np.isnan(speeds)).sum(axis=0), (speeds < congested_kmh).sum(axis=0)
    speeds.sort(axis=0)  # blanks go last
    middle = np.take_along_axis(speeds, np.stack([np.maximum(days - 1, 0) // 2, days // 2]), axis=0)
    counted = np.where(days > 0, days, np.nan)
    return {"speed_kmh": middle.mean(axis=0), "congested_share": congested / counted, "days": counted}


def _without_blank_edges(fields: Fields) -> Fields:
    rows, columns = np.nonzero(~np.isnan(fields.values["days"]))
    return fields.part(slice(rows.min(), rows.max() + 1), slice(columns.min(), columns.max() + 1))


def typical_weekday(
    weekdays: list[StoredDay], congested_kmh: float, window: Window, most_cells: int
) -> TypicalWeekday | None:
    """None if no day has data in the window. The days are of one corridor, and in order.

    They are read one at a time. The more there are, the coarser the cells, so that memory does not grow with them.
    """
    axes = _common_axes(weekdays, window, min(most_cells, _MOST_HELD_CELLS // len(weekdays)))
    speeds = np.empty((len(weekdays), len(axes.along_km), len(axes.time_s)), np.float32)
    used: list[date] = []
    for day in weekdays:
        try:
            speed = _speeds_on(axes, day)
        except Damaged:  # in a way that only reading it shows
            continue
        if not np.isnan(speed).all():
            speeds[len(used)] = speed
            used.append(day.key.day)
    if not used:
        return None
    fields = replace(axes, values=_summary(speeds[: len(used)], congested_kmh))
    return TypicalWeekday(_without_blank_edges(fields), used, congested_kmh)
