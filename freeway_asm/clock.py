"""Time zones and local days. Every conversion goes through here, so that all agree on the autumn hour."""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

EPOCH = datetime(1970, 1, 1)
# 1980 and 2100, in epoch seconds. A record from outside that span comes from a clock that was reset.
EARLIEST_S, LATEST_S = 315_532_800, 4_102_444_800


@cache
def zone(name: str) -> tzinfo:
    """An IANA zone, or a fixed offset written like UTC-05:00."""
    if fixed := re.fullmatch(r"UTC([+-])([01]\d):([0-5]\d)", name):
        return timezone(int(f"{fixed[1]}1") * timedelta(hours=int(fixed[2]), minutes=int(fixed[3])))
    try:
        if name != "localtime":
            return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        pass
    raise ValueError(f'"{name}" is not a time zone. Write a name such as Europe/Amsterdam or UTC')


def offset_zone(offset_s: float) -> str:
    return str(timezone(timedelta(seconds=offset_s)))


def local(epoch_s: float, zone_name: str) -> datetime:
    return (EPOCH.replace(tzinfo=UTC) + timedelta(seconds=float(epoch_s))).astimezone(zone(zone_name))


def instants(wall_s: float, zone_name: str) -> tuple[float, float]:
    """The first and last instant at which the clocks show this time. In the skipped hour, first > last."""
    wall = (EPOCH + timedelta(seconds=wall_s)).replace(tzinfo=zone(zone_name))
    return wall.timestamp(), wall.replace(fold=1).timestamp()


def instant(day: date, at: time, zone_name: str) -> int:
    return round(datetime.combine(day, at, zone(zone_name)).timestamp())


def day_bounds(day: date, zone_name: str) -> tuple[int, int]:
    """The epoch seconds at which a local day starts and ends: 23, 24 or 25 hours apart."""
    return instant(day, time(), zone_name), instant(day + timedelta(1), time(), zone_name)


def time_of_day_s(epoch_s: float, day: date, zone_name: str) -> float:
    """What the clocks show, in seconds from their midnight on `day`."""
    return (local(epoch_s, zone_name).replace(tzinfo=None) - datetime.combine(day, time())).total_seconds()
