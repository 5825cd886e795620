"""Stations in the plain layout, and in any other table that `input.columns` maps onto it."""

import re
from typing import Any

import numpy as np

from ...clock import zone
from ...road import Corridor, Station, direction_key
from . import locating, mapping, naming
from .naming import KM
from .numbers import Numbers
from .sample import refusal, sample
from .small_tables import small_table
from .source import Source
from .stamps import Times
from .table import Header

_ROLES = ("station", "freeway", "direction", "position", "lanes", "travel", "valid_from", "valid_to", "timezone")
_POSITIONS = ("position_km", "position_mi", "position_m")
_COORDINATES = ("latitude", "longitude")
_WITH_UNIT = re.compile(r"(?P<before>[a-z]*)\.?\s*(?P<number>[-+]?[\d.,+' ]*\d)\s*(?P<after>[a-z]*)\.?")


def _columns(source: Source, names: set[str] | list[str]) -> dict[str, str]:
    """By role."""
    found = {role: mapping.column(source, names, role, *(_POSITIONS if role == "position" else ())) for role in _ROLES}
    return {role: name for role, name in found.items() if name}


def _lacking(source: Source, names: set[str] | list[str]) -> list[str]:
    """The settings may name the road for a table that does not."""
    given = {*_columns(source, names), *(role for role in ("freeway", "direction") if getattr(source.options, role))}
    if source.surroundings.centre_lines and mapping.coordinates(source, names):
        given.add("position")
    return [role for role in _ROLES[:4] if role not in given]


def likely_header(source: Source) -> Header | None:
    def accept(names: set[str]) -> bool:
        columns = _columns(source, names)
        has_place = "freeway" in columns or "position" in columns or mapping.coordinates(source, names)
        return "station" in columns and bool(has_place)

    return mapping.header(source, accept)


def _header(source: Source) -> Header:
    if header := mapping.header(source, lambda names: not _lacking(source, names)):
        return header
    found = sample(source)
    header = likely_header(source) or (found.header if found and found.is_titled else None)
    lacks = "; ".join(_lacking(source, header.names if header else [])).replace("position", " or ".join(_POSITIONS[:2]))
    mend = mapping.MEND
    if "freeway" in lacks or "direction" in lacks:
        mend += " If all stations are on one road, input.freeway and input.direction can name it."
    if header and "position" in lacks and any(name.startswith("lat") for name in header.names):
        mend += " Latitude and longitude do not give the distance along the road: add a column with that."
        mend += " Or set centre_line for the corridor."
    raise refusal(source, f"the columns {lacks}", mend, header)


def _stated_unit(header: Header, name: str) -> str | None:
    is_miles = re.search(r"^mile(marker|post)|postmile|^abs_pm$", name)
    stated = header.units.get(name), naming.split_unit(name)[1], naming.unit_named(name), "mi" if is_miles else None
    return next((unit for unit in stated if unit in KM), None)


def position_unit(source: Source, header: Header, name: str, in_cell: str | None = None, role: str = "position") -> str:
    """For a mapped column, the setting comes before what its name says."""
    setting, stated = source.options.position_unit, _stated_unit(header, name)
    unit = (setting or stated) if name in mapping.mapped(source, role) else (stated or in_cell or setting)
    if chosen := unit or in_cell:
        return chosen
    choices = " or ".join(f'"{choice}"' for choice in KM)
    message = f"the unit of the column {name} is not stated. Set input.position_unit to {choices}."
    raise source.undecided(message, position_unit="mi" if re.search("mp|pm", name) else "km")


def _bare_position(text: str) -> tuple[str, str | None]:
    """The number and the unit of "10.7 km", "MP 6.2" or "10+700", which is 10 km and 700 m."""
    found = _WITH_UNIT.fullmatch(text.casefold())
    word = found and (found["before"] + found["after"]).replace("mp", "mi").replace("pk", "km")
    unit = naming.unit_named(word) if word else None
    if not found or (word and unit not in KM):
        return text, None
    if chainage := re.fullmatch(r"(\d+) ?\+ ?(\d{3})", found["number"]):
        return (f"{chainage[1]}.{chainage[2]}0", "km") if unit in (None, "km") else (text, None)
    return found["number"], unit


def _position_km(source: Source, header: Header, name: str, cell: str, line: int, numbers: Numbers) -> float:
    number, in_cell = _bare_position(cell)
    unit = position_unit(source, header, name, in_cell)
    if in_cell not in (None, unit):
        raise source.error(f'{name} is "{cell}", but its column is in {unit}. Write it in that unit.', line)
    place = numbers.cell({name: number}, name, line, large=unit == "m")
    if place is None:
        raise source.error(f"{name} is empty. Fill it in, or remove the line.", line)
    return round(place * KM[unit], 9)


def _on_centre_line(source: Source, line: int, row: dict[str, str], numbers: Numbers) -> tuple[float, str]:
    """The position and the way of travel."""
    corridor = Corridor(row["freeway"], row["direction"])
    road = locating.road_of(source, corridor)
    if road is None:
        raise source.error(f"it has no position, and {corridor} has no centre line. {locating.NEEDS_LINE}", line)
    point = [numbers.cell(row, name, line) for name in _COORDINATES]
    if None in point:
        raise source.error("its latitude or longitude is empty. Fill it in, or remove the line.", line)
    (km,) = road.position_km(road.feet(*np.array(point).reshape(2, 1)).along_m)
    if np.isnan(km):
        raise source.error(
            f"station {row['station']} is over {road.line.max_offset_m:g} m from the centre line of {corridor}. "
            "Mend its coordinates, lengthen the line, or raise centre_line.max_offset_m.",
            line,
        )
    return float(km), road.line.travel


def _station(source: Source, line: int, row: dict[str, str], km: float, numbers: Numbers, times: Times) -> Station:
    lanes = numbers.cell(row, "lanes", line)
    if lanes is not None and (lanes != int(lanes) or not 1 <= lanes <= 50):
        raise source.error(f'lanes is "{row["lanes"]}". Write a whole number from 1, or nothing.', line)
    travel = row.get("travel", "").casefold() or source.options.travel or "increasing"
    if travel not in ("increasing", "decreasing"):
        raise source.error(f'travel is "{row["travel"]}". Write increasing or decreasing.', line)
    more: dict[str, Any] = {name: day for name in ("valid_from", "valid_to") if (day := times.day(row, name, line))}
    if row.get("timezone"):
        try:
            zone(row["timezone"])
        except ValueError as error:
            raise source.error(f"{error}.", line) from None
        more["timezone"] = row["timezone"]
    names = row["station"], row["freeway"], row["direction"]
    station = Station(*names, km, int(lanes) if lanes else None, travel, origin=str(source.path), **more)
    if station.valid_to < station.valid_from:
        raise source.error("valid_to is before valid_from. Swap them.", line)
    return station


def _of_table(source: Source, spellings: dict[tuple[str, str], tuple[str, str]]) -> list[tuple[int, Station]]:
    header = _header(source)
    columns, found = _columns(source, header.names), []
    if set(_POSITIONS[:2]) <= set(header.names) and columns["position"] not in mapping.mapped(source, "position"):
        message = "it has both position_km and position_mi. Remove one, or name one under [input.columns]."
        raise source.undecided(message, header.line, columns={"position": "position_km"})
    if source.surroundings.centre_lines:
        columns |= dict(zip(_COORDINATES, mapping.coordinates(source, header.names) or ()))
    roles = {name: role for role, name in columns.items()}
    source.findings.meanings |= {header.spelling(name): roles.get(name, "") for name in header.names if name}
    road = {"freeway": source.options.freeway or "", "direction": source.options.direction or ""}
    rows = [
        (line, road | {role: row[name] for role, name in columns.items()}) for line, row in small_table(source, header)
    ]
    numbers, times = Numbers(source, header.delimiter), Times(source)
    numbers.learn(_bare_position(row.get("position", ""))[0] for _, row in rows)
    times.learn([row.get(name, "") for _, row in rows for name in ("valid_from", "valid_to")])
    for line, row in rows:
        for name in ("station", "freeway", "direction"):
            if not row[name]:
                raise source.error(f"{name} is empty. Fill it in, or remove the line.", line)
        corridor = row["freeway"], row["direction"]
        row["freeway"], row["direction"] = spellings.setdefault(
            (corridor[0].casefold(), direction_key(corridor[1])), corridor
        )
        if "latitude" in row and not row.get("position"):
            km, row["travel"] = _on_centre_line(source, line, row, numbers)
        else:
            km = _position_km(source, header, columns["position"], row["position"], line, numbers)
        found.append((line, _station(source, line, row, km, numbers, times)))
    return found


def stations(sources: list[Source]) -> list[Station]:
    """An id may have a row for each direction, and for each valid_from."""
    found: dict[tuple[str, str, str], tuple[Station, str]] = {}
    spellings: dict[tuple[str, str], tuple[str, str]] = {}
    for source in sources:
        for line, station in _of_table(source, spellings):
            key = station.station, direction_key(station.direction), station.valid_from
            earlier, place = found.setdefault(key, (station, f"{source.name}, line {line}"))
            if earlier != station:
                raise source.error(
                    f"station {station.station} is described differently in {place}. "
                    "Remove one, or give each its valid_from.",
                    line,
                )
    return [station for station, _ in found.values()]
