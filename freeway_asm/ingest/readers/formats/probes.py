"""Points of probe vehicles' trips, in the plain layout or in any table that `input.columns` maps onto it."""

from collections.abc import Iterator, Sequence

from ....road import Inventory
from .. import locating, mapping, probe_tables
from ..discretion import TRIP_NAMES
from ..probe_batch import ProbeBatch
from ..probe_tables import Names, ProbeLayout
from ..sample import refusal, sample
from ..source import Source
from ..table import Header
from ..vocabulary import guessed_role
from . import Kind, segments

NAME = "probes"
TIMEZONE = None
PLACED_BY = ("centre_lines",)


def _trip(source: Source, names: Names) -> str | None:
    return mapping.column(source, names, *TRIP_NAMES, "vehicle")


def _place(source: Source, names: Names) -> Sequence[str]:
    """The columns that say where a row is."""
    return mapping.coordinates(source, names) or probe_tables.with_any_unit(source, names, "position", "position")


def moving_ids(source: Source) -> str | None:
    """The column that looks like one of stations, but whose ids have one place at a time, and change it."""
    table = sample(source)
    names = table.header.names if table else []
    time, place = mapping.time_columns(source, names, "time"), _place(source, names)
    ids = mapping.column(source, names, "station", *(name for name in names if guessed_role(name) == "station"))
    if not (table and place and ids):
        return None

    def distinct(*columns: str) -> int:
        return len({tuple(row[names.index(name)] for name in (ids, *columns)) for row in table.rows})

    moves, repeats = distinct(*place) - distinct(), len(table.rows) - distinct()
    at_once = distinct(*time, *place) - distinct(*time)  # as the lanes or carriageways of a station are
    return table.header.spelling(ids) if moves - at_once > repeats / 2 else None


def _are_of_probes(source: Source, names: Names) -> bool:
    """Detectors may name the vehicles that pass, and their own place. But they have a station, or counts."""
    has_time, has_place = bool(mapping.time_columns(source, names, "time")), bool(_place(source, names))
    has_counts = probe_tables.has_counts(source, names)
    if mapping.column(source, names, "trip") and has_place:
        return "station" not in names or (has_time and not has_counts)
    has_station = mapping.column(source, names, "station")
    if "station" in names or (has_counts and (has_station or not has_place)):
        return False
    if _trip(source, names):
        return has_place or (has_time and not has_station and not segments.are_of_segments(source, names))
    if has_counts or not (has_time and has_place):
        return False
    roles = {guessed_role(name) for name in names}
    if roles & {"count", "flow", "occupancy"}:
        return False
    if "station" in roles or has_station:
        return moving_ids(source) is not None
    if "lane" in roles:
        return False
    return bool(mapping.coordinates(source, names)) or ({"freeway", "direction"} <= set(names) and len(names) == 5)


def _header(source: Source) -> Header | None:
    return mapping.header(source, lambda names: _are_of_probes(source, names))


def recognise(source: Source) -> Kind | None:
    return "records" if _header(source) else None


def _layout(source: Source) -> ProbeLayout:
    found = sample(source)
    header = _header(source) or (found.header if found else Header([], 0))
    names = header.names
    time, trip = mapping.time_columns(source, names, "time"), _trip(source, names)
    position = probe_tables.only_column(source, header, "position", "position")
    speed = probe_tables.only_column(source, header, "speed", "speed")
    coordinates = mapping.coordinates(source, names)
    needed = {
        "timestamp": time,
        "trip": trip,
        "position_km, position_mi, or latitude and longitude": position or coordinates,
        "speed_kmh or speed_mph": speed,
    }
    lacks = [name for name, column in needed.items() if not column]
    if position and probe_tables.lacking_road(source, names) and coordinates and source.surroundings.centre_lines:
        position = None
    lacks += probe_tables.lacking_road(source, names) if position or not coordinates else []
    if lacks or not (trip and speed):
        raise refusal(source, f"the columns {'; '.join(lacks)}", mapping.MEND, _header(source))
    quantities = {"speed_kmh": probe_tables.speed(source, header, speed)}
    if position:
        quantities["position_km"] = probe_tables.position(source, header, position, "position")
    elif coordinates:
        quantities |= probe_tables.degrees(coordinates)
    return ProbeLayout(header, time, {"trip": trip} | probe_tables.road_columns(source, names), quantities)


def records(source: Source, inventory: Inventory) -> Iterator[ProbeBatch]:
    layout = _layout(source)
    table = probe_tables.read(source, layout)
    for rows in locating.located_points(source, inventory, table) if "latitude" in layout.quantities else table:
        freeway, direction, trip = (rows.labels[role] for role in ("freeway", "direction", "trip"))
        yield ProbeBatch("probes", rows.chunk, freeway, direction, rows.time, rows.values, trip, problems=rows.problems)
