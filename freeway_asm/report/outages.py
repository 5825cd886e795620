"""The strip of a day's report that shows which lanes were out, and when."""

from dataclasses import dataclass
from itertools import groupby

from .. import clock, database
from ..analysis.stored_days import StoredDay
from ..screening.health import Outage

_MOST_ROWS = 60
_LAST_LABEL_PERCENT = 90  # a later one would be cut off


@dataclass(frozen=True)
class Bar:
    """In percent of the strip's width."""

    left: float
    width: float
    outage: Outage


@dataclass(frozen=True)
class LaneRow:
    """The lanes of a station that were out at the same times, for the same reasons."""

    station: str
    lanes: list[str]
    bars: list[Bar]


@dataclass(frozen=True)
class Strip:
    rows: list[LaneRow]  # from the end of the corridor to its start, as in the picture of the field
    lanes_left_out: int
    hours: list[tuple[float, str]]  # each label's place, in percent
    is_excluded: bool  # not if the health checks are switched off


def strip(day: StoredDay) -> Strip | None:
    """None if no lane was out."""
    tables, sign = day.tables(), day.result.frame.sign
    if not tables.has("detector_outages"):
        return None
    with database.connect() as connection:
        placed = f"{tables.scan('detector_outages')} join {tables.scan('stations')} using (station)"
        outages = database.rows(
            connection, Outage, f"from {placed} order by {-sign} * position_km, station, lane, start_time"
        )
        span = connection.execute(f"select epoch(first_time), epoch(last_time) from {tables.scan('freeway_days')}")
        first_s, last_s = span.fetchall()[0]
    start_s = min(first_s - day.result.frame.bin_s / 2, *(outage.start_time.timestamp() for outage in outages))
    end_s = max(last_s + day.result.frame.bin_s / 2, *(outage.end_time.timestamp() for outage in outages))

    def percent(seconds: float) -> float:
        return round(100 * seconds / (end_s - start_s), 2)

    def bar(outage: Outage) -> Bar:
        length_s = (outage.end_time - outage.start_time).total_seconds()
        return Bar(percent(outage.start_time.timestamp() - start_s), percent(length_s), outage)

    alike: dict[object, LaneRow] = {}
    for (station, lane), own in groupby(outages, lambda outage: (outage.station, outage.lane)):
        bars = list(map(bar, own))
        pattern = station, *((bar.left, bar.width, bar.outage.verdict) for bar in bars)
        alike.setdefault(pattern, LaneRow(station, [], bars)).lanes.append(lane)
    rows = list(alike.values())
    longest = sorted(rows, key=lambda row: -sum(bar.width for bar in row.bars))[:_MOST_ROWS]
    every_min = next(minutes for minutes in (15, 30, 60, 120, 240, 360) if (end_s - start_s) / 60 / minutes <= 6.5)
    quarters = ((at, clock.local(at, day.timezone)) for at in range(-(-int(start_s) // 900) * 900, int(end_s), 900))
    hours = [
        (percent(at - start_s), f"{time:%H:%M}")
        for at, time in quarters
        if (60 * time.hour + time.minute) % every_min == 0 and percent(at - start_s) <= _LAST_LABEL_PERCENT
    ]
    left_out = sum(len(row.lanes) for row in rows if row not in longest)
    return Strip([row for row in rows if row in longest], left_out, hours, any(outage.excluded for outage in outages))
