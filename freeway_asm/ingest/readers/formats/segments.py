"""Speeds or travel times of road segments, in the plain layout or in any table that `input.columns` maps onto it."""

from collections.abc import Iterator

from ....road import Inventory
from .. import locating, mapping, probe_tables
from ..probe_batch import ProbeBatch
from ..probe_tables import Names, ProbeLayout, Quantity
from ..sample import refusal, sample
from ..source import Source
from ..table import Header
from . import Kind

NAME = "segments"
TIMEZONE = None
PLACED_BY = ("centre_lines",)

_ENDS = ("from", "to")
_SECONDS = {"s": 1, "sec": 1, "seconds": 1, "min": 60, "minutes": 60}


def _has_end(source: Source, names: Names, end: str) -> bool:
    """A bare `from` or `to` may well be a time."""
    columns = probe_tables.with_any_unit(source, names, end, "position")
    has_position = columns and (columns != [end] or mapping.mapped(source, end))
    return bool(has_position or mapping.coordinates(source, names, end))


def are_of_segments(source: Source, names: Names) -> bool:
    """A station may say which stretch it stands for."""
    has_counts = probe_tables.has_counts(source, names)
    is_of_detectors = "station" in names or (has_counts and mapping.column(source, names, "station"))
    has_ends = all(_has_end(source, names, end) for end in _ENDS)
    return has_ends and bool(mapping.time_columns(source, names, "time")) and not is_of_detectors


def _header(source: Source) -> Header | None:
    return mapping.header(source, lambda names: are_of_segments(source, names))


def recognise(source: Source) -> Kind | None:
    return "records" if _header(source) else None


def _travel_time(source: Source, header: Header) -> Quantity | None:
    """It is in seconds, unless its name says minutes."""
    usual = [f"travel_time_{unit}" for unit in _SECONDS]
    name = mapping.optional_column(source, header.names, "travel_time_s", *usual)
    if name is None:
        return None
    seconds = _SECONDS.get(name.rpartition("_")[2], 1)
    return Quantity(name, "travel_time_s", "seconds" if seconds == 1 else "minutes", seconds)


def _layout(source: Source) -> ProbeLayout:
    found = sample(source)
    header = _header(source) or (found.header if found else Header([], 0))
    names, quantities = header.names, dict[str, Quantity]()
    time = mapping.time_columns(source, names, "time")
    positions = {end: probe_tables.only_column(source, header, end, "position") for end in _ENDS}
    coordinates = {end: columns for end in _ENDS if (columns := mapping.coordinates(source, names, end))}
    has_positions = all(name and (name != end or mapping.mapped(source, end)) for end, name in positions.items())
    by_coordinates = len(coordinates) == len(_ENDS) and not has_positions
    lacks = ([] if time else ["timestamp"]) + ([] if by_coordinates else probe_tables.lacking_road(source, names))
    for end, name in positions.items():
        if by_coordinates:
            quantities |= probe_tables.degrees(coordinates[end], f"{end}_")
        elif name:
            quantities[f"{end}_km"] = probe_tables.position(source, header, name, end)
        else:
            lacks.append(f"{end}_km or {end}_mi")
    if speed := probe_tables.only_column(source, header, "speed", "speed"):
        quantities["speed_kmh"] = probe_tables.speed(source, header, speed)
    if travel_time := _travel_time(source, header):
        quantities["travel_time_s"] = travel_time
    if not (speed or travel_time):
        lacks.append("speed_kmh, speed_mph or travel_time_s")
    if lacks:
        raise refusal(source, f"the columns {'; '.join(lacks)}", mapping.MEND, _header(source))
    if "interval_s" in names:
        quantities["interval_s"] = Quantity("interval_s", "interval_s", "seconds")
    time_means = f"the {source.options.time_marks or 'start'} of the interval"
    return ProbeLayout(header, time, probe_tables.road_columns(source, names), quantities, time_means)


def records(source: Source, inventory: Inventory) -> Iterator[ProbeBatch]:
    marks_end = source.options.time_marks == "end"
    layout = _layout(source)
    table = probe_tables.read(source, layout)
    for rows in table if "from_km" in layout.quantities else locating.located_segments(source, inventory, table):
        road = rows.labels["freeway"], rows.labels["direction"]
        yield ProbeBatch(
            "segments", rows.chunk, *road, rows.time, rows.values, marks_end=marks_end, problems=rows.problems
        )
