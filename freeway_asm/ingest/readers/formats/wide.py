"""Tables with a row for each station and interval, and columns such as lane1_speed and lane1_volume."""

import re
from collections.abc import Iterator

import numpy as np

from ....road import Inventory, Station
from ..batch import KM, KMH, Batch, stacked, unit
from ..numbers import Numbers
from ..source import Source
from ..stamps import Times
from ..table import Array, Chunk, Coded, Header, chunks, column_name, find_header

NAME = "wide"
TIMEZONE = None

_QUANTITIES = {
    "volume": "count", "vol": "count", "count": "count", "flow_vph": "flow_vph",
    "speed": "speed_kmh", "speed_kmh": "speed_kmh", "speed_mph": "speed_kmh",
    "occ": "occupancy", "occupancy": "occupancy", "occupancy_pct": "occupancy", "occ_pct": "occupancy",
}  # fmt: skip
_ROLES = {
    "timestamp": ("timestamp", "time_unix_fix", "time_unix", "datetime", "time"),
    "position": ("position_km", "position_mi", "milemarker", "milepost", "position"),
    "station": ("station", "station_id"),
}
_I24 = {"time_unix_fix", "milemarker"}  # the I-24 MOTION export, whose conventions are known


def _lane_column(name: str) -> tuple[str, str] | None:
    """(lane, the rest of the name) for lane1_speed, lane_1_speed or speed_lane1."""
    found = re.fullmatch(r"(?:(\w+)_)?lane_?(\d+)(?:_(\w+))?", name)
    rest = "_".join(filter(None, (found[1], found[3]))) if found else ""
    return (str(int(found[2])), rest) if found and rest in _QUANTITIES else None


def _header(source: Source) -> Header | None:
    return find_header(source, lambda names: sum(_lane_column(name) is not None for name in names) >= 2)


def recognise(source: Source) -> str | None:
    header = _header(source)
    if header is None:
        return None
    measured = {_QUANTITIES[found[1]] for name in header.names if (found := _lane_column(name))}
    only_extras = "speed_kmh" not in measured and {"speed_kmh", "speed_mph"} & set(header.names)
    return None if "lane" in header.names or only_extras else "records"


def _role(source: Source, header: Header, role: str) -> str | None:
    mapped = [column_name(theirs) for ours, theirs in source.options.columns.items() if ours == role]
    return next((name for name in (*mapped, *_ROLES[role]) if name in header.names), None)


def _factor(source: Source, name: str, rest: str, i24: bool) -> float:
    if rest.startswith("speed"):
        implied = {"speed_kmh": "km/h", "speed_mph": "mph"}.get(rest)
        return KMH[implied] if implied else unit(source, name, "speed_unit", KMH, "mph" if i24 else None)
    if rest.startswith("occ"):
        factors = {"fraction": 1.0, "percent": 0.01}
        return (
            0.01 if rest.endswith("pct") else unit(source, name, "occupancy_unit", factors, "percent" if i24 else None)
        )
    return 1.0


def _place_stations(
    source: Source, chunk: Chunk, names: Coded, position: str, numbers: Numbers, inventory: Inventory, i24: bool
) -> tuple[Coded, list[Station]]:
    """Stations from the position in each row: the inventory's where it has one there, otherwise new ones."""
    implied = "km" if position.endswith("km") else "mi" if "mi" in position else None
    factor = KM[implied] if implied else unit(source, position, "position_unit", KM)
    places, options = chunk.columns[position], source.options
    known: dict[float, set[str]] = {}
    for station in inventory.stations:
        if station.position_km is not None and all(
            wanted in (None, own) for wanted, own in zip((options.freeway, options.direction), station.corridor)
        ):
            known.setdefault(round(station.position_km, 3), set()).add(station.station)
    codes, first = np.unique(names.codes, return_index=True)
    values, described = list(names.values), []
    for code, row in zip(codes, first):
        place = numbers.one(places.values[places.codes[row]])
        if not np.isfinite(place):
            continue
        if names is places:
            values[code], *more = sorted(known.get(round(place * factor, 3), [f"{place:g}"]))
            if more:
                message = f"{values[code]} and {more[0]} both lie at {place:g}. Set input.freeway and input.direction."
                raise source.error(message, chunk.line[row])
        if inventory.described(values[code]):
            continue
        defaults = ("I24", "W", "decreasing") if i24 else (None, None, None)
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
    return Coded(names.codes, values), described


def records(source: Source, inventory: Inventory) -> Iterator[Batch]:
    header = _header(source)
    if header is None:
        raise source.error("it has no columns such as lane1_speed and lane1_volume. Check --format.")
    stamp, position, station = (_role(source, header, role) for role in _ROLES)
    if not stamp or not (station or position):
        message = "it lacks a time, or a station or position. Name those columns under [input.columns]."
        raise source.error(message, header.line)
    i24 = set(header.names) >= _I24
    columns = {name: found for name in header.names if (found := _lane_column(name))}
    for name in header.names:
        if re.search(r"lane_?\d.*(flow|speed)|(flow|speed).*lane_?\d", name) and name not in columns:
            message = f"the meaning of {name} is not known. Rename it as in lane1_count, lane1_flow_vph or lane1_speed."
            raise source.error(message, header.line)
    factors = {name: _factor(source, name, rest, i24) for name, (_, rest) in columns.items()}
    numbers, times = Numbers(source, header.delimiter), Times(source)
    for chunk in chunks(source, header, [*columns, *filter(None, (stamp, position, station))]):
        numbers.learn(text for name in columns for text in chunk.columns[name].values)
        lanes: dict[str, dict[str, Array]] = {}
        for name, (lane, rest) in columns.items():
            values = numbers.column(chunk.columns[name], large=_QUANTITIES[rest] in ("count", "flow_vph"))
            lanes.setdefault(lane, {})[_QUANTITIES[rest]] = values * factors[name]
        names, described = chunk.columns[str(station or position)], list[Station]()
        if position:
            names, described = _place_stations(source, chunk, names, position, numbers, inventory, i24)
        marks_end = (source.options.time_marks or ("end" if i24 else "start")) == "end"
        time = times.column(chunk.columns[stamp])
        yield stacked(Batch(chunk, names, names, time, {}, header, marks_end, stations=described), lanes)
