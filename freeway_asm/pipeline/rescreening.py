"""Stored days as they are without a usual balance, which is what a calibration learns from.

A day that was screened with one lacks the stations that it accused. A calibration on what is left would depend on the
calibration before it, and on which days had been computed again since.
"""

from dataclasses import dataclass, replace

import numpy as np

from .. import database
from ..analysis.stored_days import StoredDay
from ..reconstruction import samples
from ..reconstruction.samples import Samples
from ..road import Station
from ..screening import readings, sites
from ..screening.cross_sections import aggregate, with_start_time
from ..screening.day import DayOnRoad
from ..screening.health import judge_health
from ..screening.readings import Readings
from ..store.catalog import DayTables
from ..store.tables import Workspace


@dataclass(frozen=True)
class PlainDay:
    samples: Samples
    readings: Readings


def _screened_anew(day: StoredDay, tables: DayTables, workspace: Workspace) -> DayTables:
    with database.connect() as connection:
        records = tables.scan("raw_records")
        raw_records = database.arrow(connection, f"select *, epoch_us(start_time) // 1000000 as start_s from {records}")
        lanes = f"select coalesce(_site, station), list(distinct lane) from {records} "
        found = connection.execute(lanes + "where coalesce(count, speed_kmh) is not null group by all").fetchall()
    described = DayOnRoad(day.key, day.timezone, day.entry.stations, day.result.settings)
    road, _ = sites.join(described, {site: set(names) for site, names in found})
    health = judge_health(road, raw_records)
    aggregates = aggregate(road, raw_records, health)
    with database.connect() as connection:
        intervals = with_start_time(aggregates.station_intervals)
        pieces = workspace.write(connection, "station_intervals", intervals, day.key)
        pieces += workspace.write(connection, "detector_health", health.lanes, day.key)
        pieces += workspace.write(connection, "detector_outages", health.outages, day.key)
    kept = (piece for piece in tables.pieces if piece.table in ("stations", "raw_records"))
    return replace(tables, pieces=(*pieces, *kept))


def _readings(day: StoredDay, tables: DayTables, found: Samples) -> Readings:
    with database.connect() as connection:
        stations = database.rows(connection, Station, f"from {tables.scan('stations')}")
    road = DayOnRoad(day.key, day.timezone, tuple(stations), day.result.settings)
    speed = np.where(found.measured["speed_kmh"], found.values["speed_kmh"], np.nan)
    flow = np.full(speed.shape, np.nan)
    if "flow_vph" in found.values:
        flow = np.where(found.measured["flow_vph"], found.values["flow_vph"], np.nan)
        speed[np.isfinite(found.values["flow_vph"]) & np.isnan(flow)] = np.nan  # that of some lanes only
    return readings.in_blocks(road, found.stations, found.time_s - found.interval_s / 2, found.interval_s, flow, speed)


def _biased(tables: DayTables) -> frozenset[tuple[str, str]]:
    verdicts = "verdict in ('speed_bias', 'count_bias', 'unlike_neighbours')"
    with database.connect() as connection:
        found = connection.execute(f"select station, lane from {tables.scan('detector_health')} where {verdicts}")
        return frozenset(found.fetchall())


def plain_day(day: StoredDay, workspace: Workspace) -> PlainDay:
    """Without margins. A day whose records have been pruned can only be taken as it is stored.

    Its lanes are read only when they are asked for, so `workspace` must last until then.
    """
    tables = day.tables("station_intervals")
    made_with = day.catalog.calibration(day.key.corridor, day.result.calibration)
    if made_with and made_with.usual_balance and tables.has("raw_records"):
        tables = _screened_anew(day, tables, workspace)
    found = replace(samples.load(tables, [], day.result.settings.health), biased=_biased(tables))
    return PlainDay(found, _readings(day, tables, found))
