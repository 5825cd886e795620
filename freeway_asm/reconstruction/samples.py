"""A day's station intervals as the arrays that asm_core takes, with positions that rise in the direction of travel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .. import clock, database
from ..columns import Array
from ..database import Connection, derive
from ..settings import Health
from ..store.catalog import DayTables

MARGIN_S = 7200  # of each neighbouring day; the paper's kernel has fallen below 1e-13 by then
_QUANTITIES = ("speed_kmh", "flow_vph", "lane_flow_vph", "lane_density_vpkm", "occupancy")

_FROM_COUNTS = ("flow_vph", "lane_flow_vph", "lane_density_vpkm")


@dataclass(frozen=True)
class Samples:
    """One freeway-day with its margins. Stations are in the order in which traffic passes them."""

    stations: list[str]
    sign: int  # position_km = sign * along_km
    along_km: Array
    time_s: Array  # interval centres, in epoch seconds
    interval_s: int
    day_columns: slice  # without the margins
    values: dict[str, Array]
    measured: dict[str, Array]  # where a value may be scored as truth
    # Each lane by itself. They are read only when this is called.
    by_lane: Callable[[], dict[str, "Samples"]] = field(default=dict, repr=False, compare=False)
    # The stations and lanes that were left out for reading wrongly. Only a calibration's days have them.
    biased: frozenset[tuple[str, str]] = frozenset()

    def without_margins(self) -> "Samples":
        values, measured = (
            {name: array[:, self.day_columns] for name, array in part.items()} for part in (self.values, self.measured)
        )
        time = self.time_s[self.day_columns]
        return replace(self, time_s=time, day_columns=slice(0, len(time)), values=values, measured=measured)

    def coverage(self) -> float:
        """The share of the day's station intervals that have a usable record."""
        return float(np.any([~np.isnan(values[:, self.day_columns]) for values in self.values.values()], axis=0).mean())

    def arguments(self) -> tuple[Array, Array, Array]:
        return self.along_km, self.time_s, self.values["speed_kmh"]

    def others(self) -> dict[str, Array]:
        return {name: values for name, values in self.values.items() if name != "speed_kmh"}


def lanes(day: DayTables) -> list[str]:
    """Those of which some station has usable records."""
    if not day.has("raw_records"):
        return []
    with database.connect() as connection:
        used = f"from {day.scan('detector_health')} where used and lane <> 'all'"
        found = connection.execute(f"select distinct lane {used} order by length(lane), lane")
        return [lane for (lane,) in found.fetchall()]


def _select_lane(connection: Connection, day: DayTables, health: Health, lane: str) -> None:
    """Make `lane_intervals` for one lane's records, binned by the same queries as the cross section's."""
    database.constants(connection, "settings", health.model_dump())
    database.constants(connection, "day_timing", vars(day.frame))
    database.constants(connection, "chosen", {"lane": lane})
    for table in ("detector_health", "detector_outages", "stations"):
        database.view(connection, table, f"from {day.scan(table)}")
    records = f"select *, epoch_us(start_time) // 1000000 as start_s from {day.scan('raw_records')}"
    database.view(connection, "raw_records", records)
    derive(connection, "aggregate/usable_records", "view")
    derive(connection, "aggregate/sound_records", "view")
    binning = "aggregate/regular_lane_intervals" if day.frame.regular else "aggregate/lane_intervals"
    database.view(connection, "lane_intervals", database.query(binning))


def _arranged(day: DayTables, stations: list[tuple[str, float]], columns: dict[str, Array]) -> Samples:
    """From the columns of sql/smooth/samples.sql."""
    interval_s, centres = day.frame.bin_s, columns["centre_s"][columns["is_own"]]
    if not len(centres):
        centres = np.array([clock.day_bounds(day.key.day, day.frame.timezone)[0] + interval_s / 2])
    day_times = np.arange(centres.min(), centres.max() + 1, interval_s)
    time_s = np.union1d(day_times, columns["centre_s"])
    cells = columns["row"], np.searchsorted(time_s, columns["centre_s"])

    def spread(values: Array, empty: object) -> Array:
        array = np.full((len(stations), len(time_s)), empty)
        array[cells] = values
        return array

    present = [name for name in _QUANTITIES if name == "speed_kmh" or not np.isnan(columns[name]).all()]
    has_counts = any(not np.isnan(columns[name][columns["is_own"]]).all() for name in _FROM_COUNTS)
    if not has_counts:  # the margins alone would give a few minutes' flow
        present = [name for name in present if name not in _FROM_COUNTS]
    values = {name: spread(columns[name], np.nan) for name in present}
    speed, flow = spread(~columns["speed_estimated"], False), spread(~columns["flow_estimated"], False)
    measured = {"speed_kmh": speed, "flow_vph": flow, "lane_flow_vph": flow, "lane_density_vpkm": speed & flow}
    first, last = np.searchsorted(time_s, day_times[[0, -1]])
    return Samples(
        stations=[name for name, _ in stations],
        sign=day.frame.sign,
        along_km=day.frame.sign * np.array([position_km for _, position_km in stations]),
        time_s=time_s,
        interval_s=interval_s,
        day_columns=slice(int(first), int(last) + 1),
        values=values,
        measured={name: mask & ~np.isnan(values[name]) for name, mask in measured.items() if name in values},
    )


def load(day: DayTables, neighbours: Sequence[DayTables], health: Health, lane: str | None = None) -> Samples:
    """The cross section, or one lane."""
    start_s, end_s = clock.day_bounds(day.key.day, day.frame.timezone)
    span = f"start_time >= to_timestamp({start_s - MARGIN_S}) and start_time < to_timestamp({end_s + MARGIN_S})"
    with database.connect(joins_as_written=True) as connection:
        row = f"row_number() over (order by {day.frame.sign} * position_km, station) - 1"
        connection.execute(
            f"create table places as select station, position_km, {row} as row from {day.scan('stations')}"
        )
        stations = connection.execute("select station, position_km from places order by row").fetchall()
        sources = []
        for number, source in enumerate((day, *neighbours)):
            if lane is None:
                rows = source.scan("station_intervals")
            else:
                _select_lane(connection, source, health, lane)
                connection.execute(f"create table lane_{number} as {database.query('smooth/lane_samples')}")
                rows = f"lane_{number}"
            sources.append(f"select *, {source.frame.bin_s} as bin_s, {number == 0} as is_own from {rows} where {span}")
        database.view(connection, "intervals", " union all by name ".join(sources))
        columns = connection.execute(database.query("smooth/samples")).fetchnumpy()
    found = _arranged(day, stations, columns)
    return found if lane is not None else replace(found, by_lane=partial(_each_lane, day, health))


def _each_lane(day: DayTables, health: Health) -> dict[str, Samples]:
    return {lane: load(day, (), health, lane) for lane in lanes(day)}
