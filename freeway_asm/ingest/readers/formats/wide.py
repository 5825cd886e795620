"""Tables with a row for each station and time, and columns for each lane, such as lane1_speed, flows2 or occ_3."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....road import Inventory, Station, is_part_time
from .. import layout, mapping, naming
from ..batch import Batch
from ..directions import Directions
from ..headers import find_header
from ..layout import TableLayout
from ..measures import Measure
from ..naming import KM, Meaning, column_name
from ..numbers import Numbers
from ..sample import listed, refusal
from ..source import Source
from ..station_tables import position_unit
from ..table import Header
from ..vocabulary import guessed_role
from . import Kind

NAME = "wide"
TIMEZONE = None

_TIMES = ("time_unix_fix", "time_unix", "datetime", "date_time", "time")
_POSITIONS = ("position_km", "position_mi", "milemarker", "milepost")
_I24 = {"time_unix_fix", "milemarker"}  # the I-24 MOTION export, whose conventions are known
_I24_UNITS = {"speed": "mph", "occupancy": "percent"}


def _lane_columns(source: Source, names: set[str] | list[str]) -> dict[str, Meaning]:
    """For each quantity: by a mapping such as speed = "v{lane}", else as in lane1_speed, else as in speed1."""
    usual = {name: meaning for name in names if (meaning := naming.meaning(name)) and meaning.lane}
    mapped: dict[str, Meaning] = {}
    for role, meaning in mapping.MEASURED.items():
        for pattern in (name for name in source.options.names_of(role) if mapping.LANE_NUMBER in name):
            spelling = column_name(pattern.replace(mapping.LANE_NUMBER, "00000")).replace("00000", "([0-9]{1,2})")
            matches = filter(None, (re.fullmatch(spelling, name) for name in names))
            mapped |= {match[0]: meaning._replace(lane=str(int(match[1]))) for match in matches}
    found: dict[str, Meaning] = {}
    for columns in (mapped, {name: meaning for name, meaning in usual.items() if "lane" in name}, usual):
        kinds = {meaning.kind for meaning in found.values()}
        found = {name: meaning for name, meaning in columns.items() if meaning.kind not in kinds} | found
    return {name: found[name] for name in names if name in found}


def _header(source: Source) -> Header | None:
    return find_header(source, lambda names: len(_lane_columns(source, names)) >= 2)


def recognise(source: Source) -> Kind | None:
    """Not where the lanes' columns are only extras beside those of the plain layout."""
    header = _header(source)
    if header is None or mapping.column(source, header.names, "lane"):
        return None
    if not any(mapping.column(source, header.names, role) for role in ("count", "flow_vph")):
        return "records"
    by_lane = {meaning.kind for name, meaning in _lane_columns(source, header.names).items() if "lane" in name}
    has_speed = mapping.column(source, header.names, "speed", "speed_kmh", "speed_mph")
    return "records" if "count" in by_lane and ("speed" in by_lane or not has_speed) else None


def _measures(source: Source, header: Header, is_i24: bool) -> list[Measure]:
    columns, measures = _lane_columns(source, header.names), []
    for name in header.names:
        if name in columns or naming.meaning(name):
            continue
        if is_part_time(name) and guessed_role(name) in ("count", "flow"):
            source.note(f"{header.spelling(name)} is not used. If it is a lane of the road, give it a number.")
        if re.search(r"lane_?\d.*(flow|speed)|(flow|speed).*lane_?\d", name):
            mend = "Rename it as in lane1_count, lane1_flow_vph or lane1_speed."
            raise source.undecided(f"the meaning of {name} is not known. {mend}", header.line)
    for name, meaning in columns.items():
        measure = mapping.measure(source, header, name, meaning, is_mapped=naming.meaning(name) != meaning)
        measures.append(replace(measure, unit=measure.unit or (_I24_UNITS.get(measure.quantity) if is_i24 else None)))
    places = [(meaning.kind, meaning.lane) for meaning in columns.values()]
    for name, (kind, lane) in zip(columns, places):
        if places.count((kind, lane)) > 1:
            mend = "Remove one, or name the right ones under [input.columns], with {lane} for the number."
            raise source.error(f"{name} is one of two columns for the {kind} of lane {lane}. {mend}", header.line)
    return measures


def _shared_speed(source: Source, header: Header, measures: list[Measure]) -> list[Measure]:
    """Where lanes have counts, but only the station has a speed."""
    with_unit = [Meaning("speed", unit) for unit in naming.KMH]
    usual = [name for name in header.names if naming.meaning(name) in with_unit]
    name = mapping.column(source, header.names, "speed", *usual)
    if name is None or any(measure.quantity == "speed" for measure in measures):
        return []
    is_mapped = name in mapping.mapped(source, "speed")
    meaning = (None if is_mapped else naming.meaning(name)) or Meaning("speed")
    return [mapping.measure(source, header, name, meaning, is_mapped=is_mapped)]


def _place_stations(source: Source, batch: Batch, position: str, inventory: Inventory, *, by_place: bool) -> None:
    """Stations from the position in each row: the inventory's where it has one there, otherwise new ones.

    `by_place` says that the rows have no id besides their position.
    """
    assert batch.header is not None
    chunk, names, options = batch.chunk, batch.station, source.options
    places, numbers = chunk.columns[position], Numbers(source, batch.header.delimiter)
    factor = KM[position_unit(source, batch.header, position)]
    known: dict[float, set[str]] = {}
    for station in inventory.stations:
        if station.position_km is not None and all(
            wanted in (None, own) for wanted, own in zip((options.freeway, options.direction), station.corridor)
        ):
            known.setdefault(round(station.position_km, 3), set()).add(station.station)
    codes, first = np.unique(names.codes, return_index=True)
    values, described = list(names.values), list[Station]()
    for code, row in zip(codes, first):
        place = numbers.one(places.values[places.codes[row]])
        if not np.isfinite(place):
            continue
        if by_place:
            values[code], *more = sorted(known.get(round(place * factor, 3), [f"{place:g}"]))
            if more:
                message = f"{values[code]} and {more[0]} both lie at {place:g}. Set input.freeway and input.direction."
                raise source.error(message, chunk.line[row])
        if inventory.described(values[code]):
            continue
        defaults = ("I24", "W", "decreasing") if set(batch.header.names) >= _I24 else (None, None, None)
        freeway, direction, travel = (
            given or default for given, default in zip((options.freeway, options.direction, options.travel), defaults)
        )
        if freeway and direction and travel:
            described.append(Station(values[code], freeway, direction, round(place * factor, 9), None, travel))
        elif not inventory.stations:
            raise source.error(
                "the table does not say which road it is, or which way traffic runs. "
                "Give --stations, or set input.freeway, input.direction and input.travel."
            )
    batch.station, batch.stations = replace(names, values=values), described


def _check_unused(source: Source, described: TableLayout) -> None:
    header, used = described.header, described.meanings()
    quantities, unused = (
        {measure.quantity for measure in described.measures},
        [name for name in header.names if name and name not in used],
    )
    if quantities.isdisjoint(("count", "flow")):
        totals = [name for name in unused if (meaning := naming.meaning(name)) and meaning.kind == "count"]
        if totals and not source.options.says_absent("count"):
            mend = "Add the station's speed and remove the lanes', or set input.columns.count to \"\" for speeds alone."
            raise refusal(source, f"a count for each lane: {totals[0]} is that of the whole station", mend, header)
        mapping.check_unused(source, header, used, {"speed", "occupancy", "lane"})
    elif "speed" not in quantities and unused and not source.options.says_absent("speed"):
        source.note(f"it is read without a speed. Not used: {listed(list(map(header.spelling, unused)))}.")


def records(source: Source, inventory: Inventory) -> Iterator[Batch]:
    header = _header(source)
    if header is None:
        raise refusal(source, "columns such as lane1_speed and lane1_volume", "Check --format.")
    time, is_i24 = mapping.time_columns(source, header.names, *_TIMES), set(header.names) >= _I24
    position = mapping.column(source, header.names, "position", *_POSITIONS)
    station = mapping.column(source, header.names, "station", "station_id")
    if not time or not (station or position):
        lacks = [
            name for name, found in (("timestamp", time), ("station or position", station or position)) if not found
        ]
        raise refusal(source, f"the columns {'; '.join(lacks)}", mapping.MEND, header)
    measures = _measures(source, header, is_i24)
    described = TableLayout(
        header,
        time,
        str(station or position),
        measures + _shared_speed(source, header, measures) + mapping.marks_of_imputing(source, header),
        direction=mapping.optional_column(source, header.names, "direction", *mapping.DIRECTIONS),
        vehicle_class=mapping.column(source, header.names, "vehicle_class", *mapping.CLASSES),
        others={position: "the station's position"} if position else {},
        marks_end=(source.options.time_marks or ("end" if is_i24 else "start")) == "end",
    )
    _check_unused(source, described)

    def finish(batch: Batch) -> None:
        if position:
            _place_stations(source, batch, position, inventory, by_place=not station)

    return map(Directions(source, inventory).checked, layout.read(source, described, finish))
