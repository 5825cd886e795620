"""Finding the stored freeway-days that a command means, and reading their samples and grids back."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import database
from ..errors import DataError, UsageError
from ..reconstruction import samples
from ..reconstruction.fields import Fields
from ..reconstruction.samples import Samples
from ..reconstruction.validation import FUSED
from ..road import FreewayDay, Selection, days_in_words
from ..store.catalog import Catalog, DayTables
from ..store.entries import Calibration, DayEntry, Result

if TYPE_CHECKING:
    from asm_core import Model

_ALWAYS_THERE = ("speed_kmh", "travel_speed_kmh")


@dataclass(frozen=True)
class StoredDay:
    """A freeway-day that has a result. It can be read for as long as its catalog is open."""

    catalog: Catalog
    entry: DayEntry
    result: Result

    @classmethod
    def find(cls, catalog: Catalog, key: FreewayDay) -> "StoredDay | None":
        entry = catalog.day(key)
        return cls(catalog, entry, entry.result) if entry and entry.result else None

    @property
    def key(self) -> FreewayDay:
        return self.entry.key

    @property
    def timezone(self) -> str:
        return self.result.frame.timezone

    @property
    def has_detectors(self) -> bool:
        return "station_intervals" in self.entry.pruned or self.tables().has("station_intervals")

    def readable_neighbour(self, days: int) -> "StoredDay | None":
        """Another day of this corridor, if its grid is there to be read."""
        other = self.find(self.catalog, self.key.shifted(days))
        return other if other and "grid" not in other.entry.pruned and not self.catalog.damage(other.key) else None

    def tables(self, *needed: str) -> DayTables:
        for table in needed:
            if table in self.entry.pruned:
                raise DataError(f"The {table} of {self.key} has been pruned. Choose other days.")
        return self.catalog.result_tables(self.entry)

    def model(self) -> "Model":
        """The one that smoothed its detectors."""
        from ..reconstruction import gridding

        return gridding.model_of(self.result.settings, self._calibration())

    def parameters(self, lane: str | None = None) -> dict[str, Any]:
        """How its grid was made, or that of one lane. Probes have no part in a lane's."""
        found = self.model().to_dict()
        if self.result.method == FUSED and lane is None:
            with database.connect() as connection:
                stored = database.value(connection, f"select parameters from {self.tables().scan('freeway_days')}")
            found |= {"method": FUSED, "fusion": json.loads(stored)["fusion"]}
        return found

    def _calibration(self) -> Calibration | None:
        return self.catalog.calibration(self.key.corridor, self.result.calibration)

    def samples(self, lane: str | None = None) -> Samples:
        """Those that its grid was made from, or those of one lane."""
        tables = self.tables("station_intervals" if lane is None else "raw_records")
        if not self.has_detectors:
            raise DataError(f"{self.key} has only probes, and this needs the records of detectors. Choose another day.")
        if lane is not None and lane not in (present := samples.lanes(tables)):
            raise UsageError(f'{self.key} has no healthy lane "{lane}". Its lanes are: {", ".join(present) or "none"}.')
        neighbours = list(filter(None, map(self.catalog.margin_tables, self.key.neighbours())))
        return samples.load(tables, neighbours, self.result.settings.health, lane)

    def grid(self, names: list[str], until_s: float | None = None) -> Fields:
        """Those of the named columns that hold any value. Its rows are stored by position, and then by time."""
        rows, frame = self.tables("grid").scan("grid"), self.result.frame
        if until_s is not None:
            rows = f"(from {rows} where time <= greatest(to_timestamp({until_s}), (select min(time) from {rows})))"
        wanted = ", ".join(f"coalesce({name}::float, 'nan') as {name}" for name in names)
        with database.connect() as connection:
            columns = connection.execute(f"select {wanted} from {rows}").fetchnumpy()
            places = connection.execute(f"select distinct position_km from {rows}").fetchnumpy()
            positions = np.sort(places["position_km"])
            at_first = f"select epoch(time) as time_s from {rows} limit {len(columns[names[0]]) // len(positions)}"
            times = np.asarray(connection.execute(at_first).fetchnumpy()["time_s"])
        values = {name: np.asarray(cells).reshape(len(positions), -1)[:: frame.sign] for name, cells in columns.items()}
        return Fields(
            sign=frame.sign,
            along_km=frame.sign * positions[:: frame.sign],
            time_s=times,
            step_s=float(times[1] - times[0]) if len(times) > 1 else frame.bin_s,
            values={
                name: array for name, array in values.items() if name in _ALWAYS_THERE or not np.isnan(array).all()
            },
        )

    def fields(self, names: list[str], lane: str | None = None, *, isotropic: bool = False) -> Fields:
        """Its grid as stored; or computed now, for one lane or with isotropic smoothing."""
        if lane is None and not isotropic:
            return self.grid(names)
        from ..reconstruction import dead_stations, gridding

        settings, given = self.result.settings, self.samples(lane)
        if isotropic:
            return gridding.reconstruct(given, gridding.baseline(settings, "isotropic"), settings.grid)
        completed = dead_stations.completed(given, self.key.day, self._calibration(), lane)
        return gridding.reconstruct(given, self.model(), settings.grid, completed)


def nothing_matches(catalog: Catalog) -> DataError:
    ends = [corridor.on(day) for corridor, span in catalog.spans().items() for day in span]
    return DataError(f"No stored freeway-day matches. The store has: {days_in_words(ends)}.")


def with_results(catalog: Catalog, selection: Selection) -> list[StoredDay]:
    """The selected days that have a result; at least one."""
    days = [StoredDay(catalog, entry, entry.result) for entry in catalog.days(selection) if entry.result]
    if not days:
        raise nothing_matches(catalog)
    return days


def one_corridor(catalog: Catalog, selection: Selection) -> list[StoredDay]:
    days = with_results(catalog, selection)
    if days[0].key.corridor != days[-1].key.corridor:
        listed = days_in_words(day.key for day in days)
        raise UsageError(f"Several corridors match: {listed}. Choose one with --freeway and --direction.")
    return days


def one_day(catalog: Catalog, selection: Selection) -> StoredDay:
    days = one_corridor(catalog, selection)
    if len(days) > 1:
        raise UsageError(f"Several days match: {days_in_words(day.key for day in days)}. Choose one with --day.")
    return days[0]
