"""NPMRDS's TMC identification file: which road each segment is on, and where along it."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...clock import zone
from ...road import KM_PER_MILE, Corridor, Inventory, corridor_key
from . import locating
from .headers import find_header
from .numbers import MISSING, Numbers
from .sample import refusal
from .small_tables import small_table
from .source import Source
from .stamps import Times
from .table import Header

CODES = ("tmc_code", "tmc")
_MEANINGS = {
    "road": "the freeway",
    "direction": "the direction",
    "miles": "the length",
    "road_order": "the order along the road",
    "timezone_name": "the time zone",
    "active_start_date": "the first day",
    "active_end_date": "the day after the last",
} | {f"{end}_{name}": f"the {name} of the {end}" for end in ("start", "end") for name in ("latitude", "longitude")}
_ABUTTING_M = 50

Point = tuple[float, float]  # latitude and longitude


@dataclass(frozen=True)
class Tmc:
    """One version of a segment. Days count from 1970."""

    code: str
    corridor: Corridor
    length_km: float | None
    order: float | None
    start: Point | None
    end: Point | None
    timezone: str
    first_day: float
    end_day: float  # the first on which it no longer holds


class Place(NamedTuple):
    """Where a segment lies, or why that is not known."""

    corridor: Corridor = Corridor("", "")
    timezone: str = ""
    from_km: float = math.nan
    to_km: float = math.nan
    length_km: float = math.nan
    problem: str = ""


def header_of(source: Source) -> Header | None:
    def accept(names: set[str]) -> bool:
        is_placed = names & {"miles", "road_order"} and not names & {"measurement_tstamp", "timestamp", "station"}
        return bool(names.intersection(CODES) and is_placed)

    return find_header(source, accept)


def _day(source: Source, times: Times, row: dict[str, str], name: str, line: int) -> float | None:
    """The file gives an American midnight, often in UTC. So the nearest midnight is the one that is meant."""
    if row.get(name, "").casefold() in MISSING:
        return None
    wall_s = times.one(row[name], line)[0]
    if math.isnan(wall_s):
        raise source.error(f'{name} is "{row[name]}". Write a date such as 2024-01-01.', line)
    return round(wall_s / 86400)


def _tmc(source: Source, line: int, row: dict[str, str], numbers: Numbers, times: Times) -> Tmc:
    def point(end: str) -> Point | None:
        latitude, longitude = (numbers.cell(row, f"{end}_{name}", line) for name in ("latitude", "longitude"))
        return None if latitude is None or longitude is None else (latitude, longitude)

    if timezone := row.get("timezone_name", ""):
        try:
            zone(timezone)
        except ValueError as error:
            raise source.error(f"{error}.", line) from None
    miles = numbers.cell(row, "miles", line)
    first_day, end_day = (_day(source, times, row, f"active_{end}_date", line) for end in ("start", "end"))
    return Tmc(
        code=next(row[name] for name in CODES if name in row).upper(),
        corridor=Corridor(row["road"], row["direction"]),
        length_km=miles * KM_PER_MILE if miles and miles > 0 else None,
        order=numbers.cell(row, "road_order", line),
        start=point("start"),
        end=point("end"),
        timezone=timezone,
        first_day=-math.inf if first_day is None else first_day,
        end_day=math.inf if end_day is None else end_day,
    )


def read(source: Source) -> list[Tmc]:
    header = header_of(source)
    assert header is not None
    if lacks := [name for name in ("road", "direction", "miles") if name not in header.names]:
        raise refusal(source, f"the columns {'; '.join(lacks)}", "Give the TMC file as it was exported.", header)
    meanings = _MEANINGS | dict.fromkeys(CODES, "the segment")
    source.findings.meanings |= {header.spelling(name): meanings.get(name, "") for name in header.names if name}
    rows, numbers, times = small_table(source, header), Numbers(source, header.delimiter), Times(source, "mdy")
    tmcs = [_tmc(source, line, row, numbers, times) for line, row in rows]
    first_spelling = {corridor_key(tmc.corridor): tmc.corridor for tmc in reversed(tmcs)}
    return [replace(tmc, corridor=first_spelling[corridor_key(tmc.corridor)]) for tmc in tmcs]


def _order_of_code(code: str) -> tuple[float, bool, str]:
    """Location numbers rise in the positive direction. The way to a junction (+, -) precedes that within it (P, N)."""
    parts = re.fullmatch(r".{3}([-+PN])(\d+)", code)
    return (int(parts[2]) * (1 if parts[1] in "+P" else -1), parts[1] in "PN", code) if parts else (0, False, code)


def _gap_km(before: Tmc, after: Tmc) -> float:
    """Where an export leaves segments out, the straight line stands in for them."""
    if not (before.end and after.start) or before.end == after.start:
        return 0.0
    from .geometry import distance_m

    gap_m = distance_m(before.end, after.start)
    return gap_m / 1000 if gap_m > _ABUTTING_M else 0.0


class TmcTable:
    """The segments of one TMC file. `source` is the file of readings, which gets the notes."""

    def __init__(self, tmcs: list[Tmc], source: Source, inventory: Inventory) -> None:
        self.source = source
        self.by_code: dict[str, list[Tmc]] = defaultdict(list)
        self._by_corridor: dict[Corridor, list[Tmc]] = defaultdict(list)
        for tmc in sorted(tmcs, key=lambda tmc: tmc.first_day):
            self.by_code[tmc.code].append(tmc)
            self._by_corridor[tmc.corridor].append(tmc)
        self._changes = np.unique([day for tmc in tmcs for day in (tmc.first_day, tmc.end_day)])
        self._stations = {corridor_key(row.corridor): row for row in inventory.stations if row.main_line}
        self._places: dict[tuple[Corridor, int], dict[str, Place]] = {}
        self.doubts: dict[str, set[str]] = defaultdict(set)  # the corridors that each concerns

    def _on_line(self, road: locating.Road, tmc: Tmc) -> Place:
        if not (tmc.start and tmc.end):
            return Place(problem="no_position")
        along_m = road.feet(*np.array([tmc.start, tmc.end]).T).along_m
        if np.isnan(along_m).any():
            return Place(problem="off_road")
        if np.sign(along_m[1] - along_m[0]) == -road.heading:
            return Place(problem="wrong_direction")
        from_km, to_km = road.position_km(along_m)
        return Place(from_km=from_km, to_km=to_km)

    def _end_to_end(self, corridor: Corridor, tmcs: list[Tmc]) -> dict[str, Place]:
        """From 0 at the start of the first. Beyond one without a length, no position is known."""
        has_order = all(tmc.order is not None for tmc in tmcs)
        tmcs = sorted(tmcs, key=lambda tmc: (tmc.order if has_order else 0, _order_of_code(tmc.code)))
        if len(tmcs) > 1 and (not has_order or len({tmc.order for tmc in tmcs}) < len(tmcs)):
            self.doubts["road_order does not give the order of the segments, so that of their codes is assumed"].add(
                str(corridor)
            )
        places, km = {}, 0.0
        for before, tmc in zip([None, *tmcs], tmcs):
            if before and not (before.end and tmc.start) and (tmc.order or 0) - (before.order or 0) > 1:
                self.doubts["road_order skips numbers, but the segments are assumed to touch"].add(str(corridor))
            start_km = km + (_gap_km(before, tmc) if before else 0)
            km = start_km + (tmc.length_km or math.nan)
            problem = "no_position" if math.isnan(km) else ""
            places[tmc.code] = Place(from_km=round(start_km, 6), to_km=round(km, 6), problem=problem)
        return places

    def _laid_out(self, corridor: Corridor, day: float) -> dict[str, Place]:
        valid = {tmc.code: tmc for tmc in self._by_corridor[corridor] if tmc.first_day <= day < tmc.end_day}
        station = self._stations.get(corridor_key(corridor))
        if road := locating.road_of(self.source, corridor):
            places = {code: self._on_line(road, tmc) for code, tmc in valid.items()}
            alike = (own.corridor for own in locating.roads(self.source, Inventory()) if own.line is road.line)
            corridor = next(alike, corridor)
        elif not all(corridor):
            places = dict.fromkeys(valid, Place(problem="no_position"))
        elif station and station.travel == "decreasing":
            places = dict.fromkeys(valid, Place(problem="no_centre_line"))
        else:
            places = self._end_to_end(corridor, list(valid.values()))
            if station:
                self.doubts["positions count from the first segment, as those of the stations may not"].add(
                    str(station.corridor)
                )
        return {
            code: places[code]._replace(
                corridor=station.corridor if station else corridor,
                timezone=tmc.timezone,
                length_km=tmc.length_km or math.nan,
            )
            for code, tmc in valid.items()
        }

    def place(self, code: str, day: float) -> Place | None:
        """None unless it has the segment on that day. Of two versions, the later holds."""
        valid = [tmc for tmc in self.by_code.get(code, []) if tmc.first_day <= day < tmc.end_day]
        if not valid:
            return None
        key = valid[-1].corridor, int(np.searchsorted(self._changes, day, "right"))
        if key not in self._places:
            self._places[key] = self._laid_out(valid[-1].corridor, day)
        return self._places[key][code]
