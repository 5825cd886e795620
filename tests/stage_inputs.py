"""Typed inputs for calling one stage alone, without a store or a run."""

from datetime import date

import duckdb

from freeway_asm.road import FreewayDay, Station
from freeway_asm.screening.day import DayOnRoad
from freeway_asm.settings import CorridorSettings

KEY = FreewayDay("A1", "N", date(2024, 5, 6))
EIGHT_S = 1714982400  # 08:00 UTC on that day


def day_on_road(stations="abc", lanes=2, **settings):
    described = tuple(Station(name, "A1", "N", float(km), lanes) for km, name in enumerate(stations))
    return DayOnRoad(KEY, "UTC", described, CorridorSettings(**settings))


def gathered(rows):
    """What `ingest` hands on, from (station, lane, minute after 08:00, count, speed)."""
    listed = ", ".join(str(tuple(row)).replace("None", "null") for row in rows)
    return duckdb.sql(
        f"""select 1::bigint as part, row_number() over () as line, station, lane::varchar as lane,
            {EIGHT_S}::bigint + 60 * minute as start_s, count::double as count, null::double as flow_vph,
            speed::double as speed_kmh, null::double as occupancy, false as imputed, 'day.csv' as source_file,
            60 as interval_s, true as interval_stated
        from (values {listed}) as listed (station, lane, minute, count, speed)"""
    ).to_arrow_table()


def steady(stations="abc", minutes=30):
    return [
        (station, lane, minute, 10 * lane + minute % 2, 100 - 10 * place + minute % 2)
        for minute in range(minutes)
        for place, station in enumerate(stations)
        for lane in (1, 2)
    ]
