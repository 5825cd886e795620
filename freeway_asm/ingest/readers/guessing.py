"""The keys of [input] that would most likely make a table readable. They are proposed, and never used unasked."""

import re
from collections import defaultdict
from contextlib import suppress
from typing import Any

import numpy as np

from . import naming
from .formats import probes
from .mapping import LANE_NUMBER
from .sample import CLOCK, Sample, is_number, mostly
from .source import Source
from .stamps import is_time
from .vocabulary import guessed_role

_QUANTITIES = ("count", "flow", "speed", "occupancy")
_OF_RECORDS = ("station", "lane", "direction", "vehicle_class", *_QUANTITIES, "imputed", "observed")
_OF_STATIONS = ("station", "freeway", "direction", "position", "lanes")
_PLAIN = ("flow_vph", "speed_kmh", "speed_mph", "occupancy_pct", "position_km", "position_mi")  # need no mapping
_END = re.compile(r"(^|_)(end\w*|to|until|bis|eind\w*|fin)(_|$)")


def _numbers(cells: list[str]) -> np.ndarray:
    values = []
    for cell in cells:
        with suppress(ValueError):
            values.append(float(cell.replace(",", ".").rstrip("%")))
    return np.array([value for value in values if 0 <= value < 1e12])


def quantity_of(cells: list[str]) -> str | None:
    """By the values alone."""
    values = _numbers(cells)
    if len(values) <= len(cells) / 2:
        return None
    is_whole, middle = bool(np.all(values == np.rint(values))), np.median(values)
    if values.max() <= 1:
        return None if is_whole else "occupancy"
    if 45 <= middle <= 140 and values.max() <= 255 and np.std(values) < 0.35 * middle:
        return "speed"
    return "flow" if is_whole else "occupancy" if middle < 20 and values.max() <= 100 else "speed"


def _times(table: Sample) -> dict[str, int]:
    """The places of a timestamp, or of a date and a time. Starts are preferred to ends."""
    names = table.header.names
    stamps, days, clocks = list[int](), list[int](), list[int]()
    for at in sorted(range(len(names)), key=lambda at: bool(_END.search(names[at]))):
        cells = table.cells(at)
        if mostly(cells, CLOCK.fullmatch):
            clocks.append(at)
        elif mostly(cells, is_time) and not guessed_role(names[at]):
            if is_number(cells[0]) and len(cells[0]) < 8 and not re.search("time|dat|zeit", names[at]):
                continue  # as a spreadsheet's date, any number of five digits is one
            is_date = all(len(cell) <= 10 and not re.fullmatch(r"\d{9,}|\d{5}[.,]\d+", cell) for cell in cells)
            (days if is_date or all(re.search("00:00(:00)?$", cell) for cell in cells) else stamps).append(at)
    if clocks and days and not stamps:
        return {"date": days[0], "time": clocks[0]}
    if both := stamps or [at for at in days if ":" in table.cells(at)[0]]:
        return {"timestamp": both[0]}
    return {"time": clocks[0]} if clocks else {}


def _lane_patterns(table: Sample) -> dict[str, str]:
    """Such as "v{lane}", for columns v1, v2 and v3."""
    families = defaultdict(list)
    for at, name in enumerate(table.header.spelled):
        if table.is_titled and len(re.findall(r"\d+", name)) == 1 and re.search(r"(?<!\d)0?\d(?!\d)", name):
            families[re.sub(r"\d+", LANE_NUMBER, name)].append(at)
    patterns: dict[str, str] = {}
    for pattern, places in families.items():
        role = guessed_role(re.sub(r"(?i)\{lane\}|lane|spur|strook|voie", " ", pattern))
        role = role if role in _QUANTITIES else quantity_of([cell for at in places for cell in table.cells(at)])
        if role and len(places) > 1:
            patterns.setdefault(role, pattern)
    return patterns


def _by_values(table: Sample, at: int, found: dict[str, int]) -> str | None:
    """For a column whose name says nothing. Ids and lanes repeat, and stand before the values."""
    cells = table.cells(at)
    distinct, is_early = set(cells), not any(role in found and found[role] < at for role in _QUANTITIES)
    is_id = bool(cells) and is_early and not any(re.search(r"\d[.,]\d", cell) for cell in cells)
    if is_id and "station" in found and len(distinct) > 1 and distinct <= set("012345678"):
        return "lane"
    return "station" if is_id and "station" not in found else quantity_of(cells)


def _roles(table: Sample, wanted: tuple[str, ...], found: dict[str, int]) -> dict[str, int]:
    names = table.header.names

    def is_free(role: str | None) -> bool:
        return (
            role in wanted and role not in found and not (role in ("count", "flow") and {"count", "flow"} & set(found))
        )

    # Of several names for a role, the plain one is preferred, then a total, then the first.
    for at in sorted(range(len(names)), key=lambda at: (names[at] not in wanted, "total" not in names[at], at)):
        role = guessed_role(names[at]) if table.is_titled and at not in found.values() else None
        is_numeric = role not in (*_QUANTITIES, "position") or mostly(table.cells(at), re.compile(r".*\d").match)
        if role and is_free(role) and is_numeric:
            found[role] = at
    if wanted is _OF_STATIONS and "station" not in found and "name" in names:
        found["station"] = names.index("name")
    for at in range(len(names)) if wanted is _OF_RECORDS else ():
        is_unnamed = not table.is_titled or (len(names) <= 8 and names[at] and not guessed_role(names[at]))
        if at not in found.values() and is_unnamed and is_free(role := _by_values(table, at, found)):
            found[str(role)] = at
    return found


def has_times(table: Sample) -> bool:
    return bool(_times(table))


def likely_input(table: Sample) -> dict[str, Any]:
    """For a table of records if it has times, and otherwise for one of stations."""
    times, patterns, spelled = _times(table), _lane_patterns(table), table.header.spelled
    found = _roles(table, _OF_RECORDS if times else _OF_STATIONS, dict(times))
    columns = {role: spelled[at] for role, at in found.items()}
    if times and patterns and ("lane" not in columns or re.search(r"\d", columns["lane"])):
        columns = {role: name for role, name in columns.items() if role not in (*_QUANTITIES, "lane")} | patterns
    elif "count" in columns and not re.search("count|cnt|anzahl|aantal|nombre", columns["count"].casefold()):
        columns["flow"] = columns.pop("count")  # a volume may be a rate, so its values are to decide
    names = table.header.names
    if any(not names[at] or names.count(names[at]) > 1 for at in found.values()):  # then all go by their places
        columns = {role: f"column {at + 1}" for role, at in found.items()} if "station" in found else {}
    likely: dict[str, Any] = {
        "columns": {role: name for role, name in columns.items() if naming.column_name(name) not in (role, *_PLAIN)}
    }
    if any(_END.search(table.header.names[at]) for at in times.values()):
        likely["time_marks"] = "end"
    return likely


def likely_for_probes(source: Source, table: Sample) -> dict[str, Any]:
    """For a table that is known to be of probes or segments, but lacks some column."""
    found = _roles(table, ("freeway", "direction", "speed"), _times(table))
    columns = {role: table.header.spelled[at] for role, at in found.items()}
    if trip := probes.moving_ids(source):
        columns["trip"] = trip
    return {
        "columns": {role: name for role, name in columns.items() if naming.column_name(name) not in (role, *_PLAIN)}
    }
