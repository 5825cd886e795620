"""The names of NDW's measurement sites, which hold their place."""

import re

from ...road import TOTAL, Station, is_part_time

TIMEZONE = "Europe/Amsterdam"


def carries_traffic(lane: str) -> bool:
    """A hard shoulder or a rush-hour lane may be open to the main line; a bus lane or a lay-by is not."""
    return lane == TOTAL or lane.isdigit() or is_part_time(lane)


def site(name: str) -> Station | None:
    """0131hrr0107ra is on road 13, right main carriageway (km rising), at km 10.7. None if it is no such name."""
    found = re.search(r"(\d{3})\d([a-z]{3})(\d{4})[a-z]\w*$", name.casefold())
    if not found:
        return None
    left = found[2] == "hrl"
    return Station(
        found[0],
        f"A{int(found[1])}",
        "L" if left else "R",
        int(found[3]) / 10,
        travel="decreasing" if left else "increasing",
        main_line=found[2] in ("hrl", "hrr"),
        timezone=TIMEZONE,
    )
