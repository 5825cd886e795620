"""The table `station_balance`: how many vehicles join or leave the road between neighbouring stations."""

import numpy as np
import pyarrow as pa

from .. import clock, database
from ..database import Connection
from ..store.entries import Frame
from .day import DayOnRoad
from .usual_balance import UsualBalance

_SHORTEST_PERIOD_S = 300


def _usual_flows(day: DayOnRoad, frame: Frame, period_s: int) -> pa.Table:
    """Each station's usual level, in the periods for which it is known."""
    starts = range(frame.origin_s, frame.origin_s + frame.bins * frame.bin_s, period_s)
    hours = [clock.local(start_s, day.timezone).hour for start_s in starts]
    levels = UsualBalance.from_dict(day.usual_balance).flow_vph(day.stations, day.key.day)[:, hours]
    rows, periods = np.nonzero(np.isfinite(levels))
    stations = pa.array([station.station for station in day.stations]).take(rows)
    return pa.table({"station": stations, "period": periods, "usual_vph": levels[rows, periods]})


def station_balance(connection: Connection, day: DayOnRoad, frame: Frame) -> pa.Table:
    """From the table `station_intervals`. See sql/aggregate/station_balance.sql."""
    period_s = frame.bin_s * -(-_SHORTEST_PERIOD_S // frame.bin_s)
    timing = {"origin_s": frame.origin_s, "bin_s": frame.bin_s, "period_s": period_s, "travel_sign": frame.sign}
    database.constants(connection, "periods", timing)
    connection.register("usual_flows", _usual_flows(day, frame, period_s))
    database.derive(connection, "aggregate/station_balance")
    return database.arrow(connection, "from station_balance")
