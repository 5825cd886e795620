"""What a figure shows."""

from dataclasses import dataclass, field, replace
from datetime import time
from functools import cached_property

import numpy as np

from .. import clock
from ..analysis import weekdays
from ..analysis.stored_days import StoredDay
from ..analysis.weekdays import TypicalWeekday, Window
from ..errors import DataError, UsageError
from ..reconstruction.fields import Fields, joined
from ..road import span_in_words
from ..settings import Traffic
from . import jam_list, outlines
from .outlines import Outline
from .units import Quantity, quantities

_MOST_DAYS = 31
_MOST_TYPICAL_CELLS = 400_000


def _seconds(at: time) -> int:
    return 3600 * at.hour + 60 * at.minute + at.second


@dataclass
class Subject:
    """Days of one corridor, a quantity, perhaps a lane, and a window."""

    days: list[StoredDay]
    column: str = "speed_kmh"
    units: str = "metric"
    lane: str | None = None
    station: str | None = None
    hours: tuple[time | None, time | None] = (None, None)  # on the first day and on the last
    stretch_km: tuple[float | None, float | None] = (None, None)
    traffic: Traffic = field(default_factory=Traffic)
    with_jams: bool = True

    @property
    def zone(self) -> str:
        return self.days[0].timezone

    @property
    def quantity(self) -> Quantity:
        return quantities(self.units)[self.column]

    @property
    def km(self) -> Quantity:
        return quantities(self.units)["km"]

    def title(self) -> str:
        first, last = self.days[0].key, self.days[-1].key
        place = f"{first.corridor}, lane {self.lane}" if self.lane else str(first.corridor)
        return f"{place}, {span_in_words(first.day, last.day)}"

    def _ends_km(self) -> list[float]:
        one, other = self.stretch_km
        return sorted((-np.inf if one is None else one, np.inf if other is None else other))

    def _empty_window(self) -> UsageError:
        return UsageError(
            f"{self.title()} has no data in that window. Widen --start and --end, or --from-km and --to-km."
        )

    def _window(self, fields: Fields) -> Fields:
        (start, end), (low, high) = self.hours, self._ends_km()
        first = clock.instant(self.days[0].key.day, start, self.zone) if start else -np.inf
        last = clock.instant(self.days[-1].key.day, end, self.zone) if end else np.inf
        rows = (fields.position_km >= low - 1e-6) & (fields.position_km <= high + 1e-6)
        columns = (fields.time_s >= first) & (fields.time_s <= last)
        if not rows.any() or not columns.any():
            raise self._empty_window()
        if self.column == "pace":
            fields = replace(fields, values=fields.values | {"pace": 1 / np.maximum(fields.values["speed_kmh"], 1)})
        return fields.part(rows, columns)

    def grid(self, isotropic: bool = False) -> Fields:
        if len(self.days) > _MOST_DAYS:
            raise UsageError(
                f"{len(self.days)} days are too many for one figure. Choose up to {_MOST_DAYS} with --from and --to."
            )
        stored = "speed_kmh" if self.column == "pace" else self.column
        fields = self._window(joined([day.fields([stored], self.lane, isotropic=isotropic) for day in self.days]))
        if self.column not in fields.values:
            raise DataError(f"{self.title()} has no {self.column}. Choose another --quantity.")
        return fields

    def jam_outlines(self) -> list[Outline]:
        """The weightiest first. Jams are those of the cross section, so one lane has none."""
        if self.lane or not self.with_jams:
            return []
        jams = jam_list.of_days(self.days[0].catalog, [day.key for day in self.days])
        found = {outline.jam: outline for day in self.days for outline in outlines.of_day(day, jams.get(day.key, []))}
        return [found[jam] for jam in jam_list.by_weight(list(found))]

    def typical_weekday(self) -> TypicalWeekday:
        """Here the hours are those of every day."""
        if self.column != "speed_kmh" or self.lane:
            raise UsageError("The typical weekday is of the speed of all lanes. Leave out --quantity and --lane.")
        days = weekdays.readable_weekdays(self.days)
        if not days:
            raise DataError(
                f"{self.title()} has no day from Monday to Friday whose grid can be read. Widen --from and --to."
            )
        start, end = self.hours
        window = Window(_seconds(start) if start else 0, _seconds(end) if end else weekdays.DAY_S, *self._ends_km())
        found = weekdays.typical_weekday(days, self.traffic.congested_kmh, window, _MOST_TYPICAL_CELLS)
        if found is None:
            raise self._empty_window()
        return found

    @cached_property
    def readings(self) -> dict[str, Fields]:
        """Each station's samples, as a field of one row."""
        found: dict[str, list[Fields]] = {}
        for stored in (day for day in self.days if day.has_detectors):
            day = stored.samples(self.lane).without_margins()
            whole = Fields(day.sign, day.along_km, day.time_s, day.interval_s, day.values)
            for row, name in enumerate(day.stations):
                found.setdefault(name, []).append(whole.part(slice(row, row + 1), slice(None)))
        return {name: joined([replace(day, along_km=days[0].along_km) for day in days]) for name, days in found.items()}

    def require_stations(self) -> None:
        if not self.readings:
            raise DataError(f"{self.title()} has only probes, and this figure shows detectors. Choose another --kind.")

    def at_stations(self) -> dict[str, Fields]:
        """The chosen station, or else all in the window."""
        if self.station is not None and self.station not in self.readings:
            raise UsageError(
                f'{self.title()} has no station "{self.station}". It has {", ".join(list(self.readings)[:12])}.'
            )
        ends = self.grid().position_km[[0, -1]]
        near = [
            name
            for name, fields in self.readings.items()
            if ends.min() - 0.05 <= fields.position_km[0] <= ends.max() + 0.05
        ]
        return {
            name: replace(self, stretch_km=(None, None))._window(self.readings[name])
            for name in ([self.station] if self.station else near)
        }
