"""The rows of raw_records: each record's values as delivered, and a flag for what is wrong with them."""

import numpy as np
import pyarrow as pa

from .. import columns
from ..road import MOST_LANES, PLATOON, TOTAL
from .day import DayOnRoad


def flagged(day: DayOnRoad, records: pa.Table) -> pa.Table:
    """`records` are as gathered. They may also have `site`, and `assumed` where a count of 0 is supplied."""
    limits, rows = day.settings.health, len(records)
    stated_count, flow_vph, speed_kmh, occupancy, interval_s = (
        columns.floats(records[name]) for name in ("count", "flow_vph", "speed_kmh", "occupancy", "interval_s")
    )
    assumed = columns.booleans(records["assumed"]) if "assumed" in records.column_names else np.zeros(rows, bool)
    count = np.where(np.isnan(stated_count), flow_vph * interval_s / 3600, stated_count)
    count[assumed] = 0

    station, lane = columns.codes(records["station"]), columns.codes(records["lane"])
    stated_lanes = {row.station: row.lanes for row in day.stations if row.lanes is not None}
    lanes_of_total = np.array([stated_lanes.get(name, MOST_LANES) for name in station.names], int)
    most_vehicles = limits.max_lane_flow_vph * interval_s / 3600 + PLATOON
    is_total = lane.equal(TOTAL)
    most_vehicles[is_total] *= lanes_of_total[station.codes[is_total]]
    is_zero_speed = speed_kmh == 0  # no measurement: a loop measures only vehicles that move over it
    rules = {  # the first that applies
        "imputed": columns.booleans(records["imputed"]),
        "assumed_zero": assumed,
        "impossible_count": (count < 0) | (count > most_vehicles),
        "impossible_speed": (speed_kmh < 0) | (speed_kmh > limits.max_speed_kmh),
        "impossible_occupancy": (occupancy < 0) | (occupancy > 1),
        "zero_speed": (count > 0) & is_zero_speed,
    }
    flag = np.select(list(rules.values()), list(np.arange(len(rules), dtype=np.int8)), np.int8(-1))
    start_s = columns.whole(records["start_s"]).cast(pa.int64())
    return pa.table(
        {
            "station": station.as_arrow(),
            "lane": lane.as_arrow(),
            "start_s": start_s,
            "start_time": start_s.cast(pa.timestamp("s", "UTC")).cast(pa.timestamp("us", "UTC")),
            "count": columns.with_nulls(count),
            "speed_kmh": columns.with_nulls(speed_kmh, np.isnan(speed_kmh) | is_zero_speed),
            **{name: records[name] for name in ("interval_s", "occupancy", "source_file", "line")},
            "estimated_speed_kmh": pa.nulls(rows, pa.float64()),
            "flag": columns.text(flag, list(rules)),
            "_site": records["site"] if "site" in records.column_names else pa.nulls(rows, pa.string()),
            "_part": records["part"],
            "_interval_stated": records["interval_stated"],
            "_count_stated": ~np.isnan(stated_count),
            "_flow_vph": records["flow_vph"],
            "_zero_speed": is_zero_speed,
        }
    )
