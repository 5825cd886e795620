"""What may be repeated of a file that could hold trip ids and coordinates. Messages and rejected lines are stored."""

import re
from collections.abc import Iterable

WITHHELD = "(withheld)"
TRIP_NAMES = ("trip", "trip_id", "tripid", "journey_id", "trace_id", "probe_id", "vehicle_id", "veh_id")
_LONGEST_FORM = 200


def names_trips(names: Iterable[str]) -> bool:
    """Whether one of these columns holds the ids of trips or vehicles, in whatever kind of table."""
    return not set(names).isdisjoint(TRIP_NAMES)


def form_of(text: str) -> str:
    """Each digit as 9 and each letter as x. That shows what is wrong with a line, but not whose it is, or where."""
    return re.sub(r"\d", "9", re.sub(r"[^\W\d_]", "x", text[:_LONGEST_FORM]))
