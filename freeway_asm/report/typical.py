"""The part of the report about each corridor's typical weekday."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from ..analysis import weekdays
from ..analysis.stored_days import StoredDay
from ..analysis.weekdays import TypicalWeekday, Window
from ..road import Corridor
from ..settings import Settings
from ..store.catalog import Catalog
from . import packing
from .overview import CorridorDays
from .packing import Picture
from .units import CONGESTED_SHARE, DAY_COUNT, quantities

_LEAST_DAYS = 3  # the median of fewer cannot set an odd day aside


@dataclass(frozen=True)
class _Allowance:
    """What the corridors of one report share, so that its time and size hardly grow with their number."""

    total: int
    least: int
    most: int

    def each(self, corridors: int) -> int:
        return min(max(self.total // corridors, self.least), self.most)


_DAYS = _Allowance(total=400, least=10, most=65)
_CELLS = _Allowance(total=1_000_000, least=10_000, most=200_000)


@dataclass(frozen=True)
class _Charts:
    """For assets/report.js."""

    grid: Picture
    length: str
    offsets: tuple[tuple[float, float]] = ((0, 0),)  # its times are local already


@dataclass(frozen=True)
class Typical:
    corridor: Corridor
    weekday: TypicalWeekday
    readable_days: int
    is_sample: bool
    charts: _Charts


def _charts(weekday: TypicalWeekday, units: str) -> _Charts:
    known, fields = quantities(units), weekday.fields
    layers = {
        "speed_kmh": packing.pack(fields.values["speed_kmh"], known["speed_kmh"]),
        "congested_share": packing.pack(fields.values["congested_share"], CONGESTED_SHARE, (0, 100)),
        "days": packing.pack(fields.values["days"], DAY_COUNT),
    }
    return _Charts(Picture.over(fields.position_km, fields.time_s, known["km"], layers), known["km"].unit)


def of_corridors(catalog: Catalog, corridors: list[CorridorDays], settings: Settings) -> list[Typical]:
    """Those with enough weekdays. Nothing is read for the others."""
    ranges = [corridor for corridor in corridors if len(corridor.days) >= _LEAST_DAYS]

    def of_corridor(corridor: CorridorDays) -> Typical | None:
        stored = filter(None, (StoredDay.find(catalog, day.key) for day in corridor.days))
        readable = weekdays.readable_weekdays(list(stored))
        if len(readable) < _LEAST_DAYS:
            return None
        chosen = weekdays.spread(readable, _DAYS.each(len(ranges)))
        congested_kmh = settings.of_corridor(*corridor.corridor).traffic.congested_kmh
        weekday = weekdays.typical_weekday(chosen, congested_kmh, Window(), _CELLS.each(len(ranges)))
        if weekday is None:
            return None
        is_sample = len(chosen) < len(readable)
        return Typical(corridor.corridor, weekday, len(readable), is_sample, _charts(weekday, settings.report.units))

    with ThreadPoolExecutor(settings.worker_count()) as pool:
        return list(filter(None, pool.map(of_corridor, ranges)))
