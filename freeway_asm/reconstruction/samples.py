"""Lane aggregates as the arrays that asm_core takes. Here the agency's positions turn into the way of travel."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from asm_core._inputs import Array

from .. import clock, database
from ..database import Connection, derive
from ..errors import UsageError
from ..pipeline.planning import MARGIN_S
from ..settings import Corridor
from ..store.layout import Json, Key, Layout

QUANTITIES = ("speed_kmh", "flow_vph", "lane_flow_vph", "lane_density_vpkm", "occupancy")


@dataclass(frozen=True)
class Samples:
    """One freeway-day with its margins. Stations are in the order in which traffic passes them."""

    stations: list[str]
    sign: int  # position_km = sign * along_km
    along_km: Array
    time_s: Array  # interval centres, in epoch seconds
    interval_s: int
    own: slice  # the columns of the day itself
    values: dict[str, Array]
    measured: dict[str, Array]  # where a value may be scored as truth

    def without_margins(self) -> "Samples":
        values, measured = (
            {name: array[:, self.own] for name, array in part.items()} for part in (self.values, self.measured)
        )
        time = self.time_s[self.own]
        return replace(self, time_s=time, own=slice(0, len(time)), values=values, measured=measured)

    def arguments(self) -> tuple[Array, Array, Array]:
        return self.along_km, self.time_s, self.values["speed_kmh"]

    def others(self) -> dict[str, Array]:
        return {name: values for name, values in self.values.items() if name != "speed_kmh"}


def _source(layout: Layout, prepared: Json, table: str) -> str:
    return database.parquet(layout.table(Key(*prepared["key"]), table, prepared["version"]))


def read_records(connection: Connection, path: Path) -> None:
    """Make raw_records and usable_records views of a stored file, which scans faster than a table of text."""
    connection.execute(
        f"create or replace view raw_records as select *, epoch_us(start_time) // 1000000 as start_s "
        f"from {database.parquet(path)}"
    )
    derive(connection, "aggregate/usable_records", "view")


def _lane(connection: Connection, layout: Layout, prepared: Json, settings: Corridor, lane: str) -> str:
    """One lane's records, binned by the same queries as the cross section's."""
    connection.execute(database.query("macros"))
    database.constants(connection, "settings", settings.health.model_dump())
    database.constants(connection, "day_timing", prepared["timing"])
    connection.execute(f"create or replace view detector_health as from {_source(layout, prepared, 'detector_health')}")
    read_records(connection, layout.table(Key(*prepared["key"]), "raw_records", prepared["version"]))
    derive(connection, "aggregate/lane_intervals", "view")
    return f"""(
        select station, position_km, to_timestamp(start_s) as start_time, speed_kmh, null::double as flow_vph,
            flow_vph as lane_flow_vph, density(flow_vph, speed_kmh, occupancy) as lane_density_vpkm, occupancy,
            speed_estimated, false as flow_estimated
        from lane_intervals join {_source(layout, prepared, "stations")} using (station)
        where lane = {database.literal(lane)}
    )"""


def lanes(layout: Layout, prepared: Json) -> list[str]:
    if not layout.table(Key(*prepared["key"]), "detector_health", prepared["version"]).exists():
        return []  # a later attempt that failed has replaced the day's records
    with database.connect() as connection:
        health = _source(layout, prepared, "detector_health")
        found = connection.execute(
            f"select distinct lane from {health} where used and lane <> 'all' order by length(lane), lane"
        )
        return [lane for (lane,) in found.fetchall()]


def load(
    layout: Layout, prepared: Json, neighbours: list[Json | None], settings: Corridor, lane: str | None = None
) -> Samples:
    """The cross section, or one lane. A neighbour adds its samples of the stations that have not moved."""
    start, end = clock.day_bounds(Key(*prepared["key"]).date, prepared["timezone"])
    sign, interval = -1 if prepared["travel"] == "decreasing" else 1, prepared["timing"]["bin_s"]
    with database.connect() as connection:
        connection.execute(
            f"""create table places as select station, position_km,
            row_number() over (order by {sign} * position_km, station) - 1 as row
            from {_source(layout, prepared, "stations")}"""
        )
        names, positions = zip(*connection.execute("select station, position_km from places order by row").fetchall())
        pieces = []
        for day in filter(None, [prepared, *neighbours]):
            source = (
                _source(layout, day, "station_intervals")
                if lane is None
                else _lane(connection, layout, day, settings, lane)
            )
            pieces.append(
                connection.execute(
                    f"""select row, epoch(start_time) + {day["timing"]["bin_s"] / 2} as centre_s,
                    speed_estimated, flow_estimated,
                        {", ".join(f"coalesce({name}, 'nan') as {name}" for name in QUANTITIES)}
                    from {source} join places using (station, position_km)
                    where epoch(start_time) >= {start - MARGIN_S} and epoch(start_time) < {end + MARGIN_S}"""
                ).fetchnumpy()
            )
    centres = pieces[0]["centre_s"]
    own = np.arange(centres.min(), centres.max() + 1, interval) if len(centres) else np.array([start + interval / 2])
    columns = {name: np.concatenate([np.ma.filled(piece[name], 0) for piece in pieces]) for name in pieces[0]}
    time = np.union1d(own, columns["centre_s"])
    cell = columns["row"], np.searchsorted(time, columns["centre_s"])

    def spread(values: Array, empty: object) -> Array:
        array = np.full((len(names), len(time)), empty)
        array[cell] = values
        return array

    values = {
        name: spread(columns[name], np.nan)
        for name in QUANTITIES
        if name == "speed_kmh" or not np.isnan(columns[name]).all()
    }
    speed, flow = (spread(~columns[name], False) for name in ("speed_estimated", "flow_estimated"))
    measured = {
        "speed_kmh": speed,
        "flow_vph": flow,
        "lane_flow_vph": flow,
        "lane_density_vpkm": speed & flow,
    }
    first, last = np.searchsorted(time, own[[0, -1]])
    return Samples(
        list(names), sign, sign * np.array(positions), time, interval, slice(int(first), int(last) + 1), values,
        {name: mask & ~np.isnan(values[name]) for name, mask in measured.items() if name in values},
    )  # fmt: skip


def stored(layout: Layout, manifest: Json, lane: str | None = None) -> Samples:
    """The samples that a stored day was made from."""
    key = Key(*manifest["key"])
    if lane is not None and lane not in (present := lanes(layout, manifest["result"])):
        raise UsageError(f'{key} has no healthy lane "{lane}". Its lanes are: {", ".join(present) or "none"}.')
    around = [layout.manifest(key.shifted(days)) for days in (-1, 1)]
    neighbours = [
        day["prepared"] if day and day.get("prepared") and not day["prepared"]["failure"] else None for day in around
    ]
    return load(layout, manifest["result"], neighbours, Corridor.model_validate(manifest["settings"]), lane)
