"""Points of probe vehicles' trips, in the plain layout or in any table that `input.columns` maps onto it."""

from collections.abc import Iterator

from ....road import Inventory
from .. import mapping, probe_tables
from ..probe_batch import ProbeBatch
from ..probe_tables import Names, ProbeLayout
from ..sample import refusal, sample
from ..source import Source
from ..table import Header
from . import Kind

NAME = "probes"
TIMEZONE = None
OF_PROBES = True

_TRIPS = ("trip_id", "tripid", "journey_id", "trace_id", "probe_id", "vehicle_id", "veh_id", "vehicle")


def _trip(source: Source, names: Names) -> str | None:
    return mapping.column(source, names, "trip", *_TRIPS)


def _has_place(source: Source, names: Names) -> bool:
    return bool(probe_tables.with_any_unit(source, names, "position", "position") or mapping.coordinates(source, names))


def _are_of_probes(source: Source, names: Names) -> bool:
    """Detectors may name the vehicles that pass, and their own place. But they have a station, or counts."""
    has_time, has_place = bool(mapping.time_columns(source, names, "time")), _has_place(source, names)
    has_counts = probe_tables.has_counts(source, names)
    if mapping.column(source, names, "trip") and has_place:
        return not (has_counts and "station" in names)
    if "station" in names or has_counts:
        return False
    if _trip(source, names):
        return has_place or (has_time and not mapping.column(source, names, "station"))
    return has_time and has_place and {"freeway", "direction"} <= set(names) and len(names) == 5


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
    needed = {"timestamp": time, "trip": trip, "position_km or position_mi": position, "speed_kmh or speed_mph": speed}
    lacks = [name for name, column in needed.items() if not column] + probe_tables.lacking_road(source, names)
    if lacks or not (trip and speed and position):
        raise refusal(source, f"the columns {'; '.join(lacks)}", mapping.MEND, _header(source))
    quantities = {
        "position_km": probe_tables.position(source, header, position, "position"),
        "speed_kmh": probe_tables.speed(source, header, speed),
    }
    return ProbeLayout(header, time, {"trip": trip} | probe_tables.road_columns(source, names), quantities)


def records(source: Source, inventory: Inventory) -> Iterator[ProbeBatch]:
    for rows in probe_tables.read(source, _layout(source)):
        freeway, direction, trip = (rows.labels[role] for role in ("freeway", "direction", "trip"))
        yield ProbeBatch("probes", rows.chunk, freeway, direction, rows.time, rows.values, trip, problems=rows.problems)
