"""The plain layout, and any other table that `input.columns` maps onto it."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ....clock import zone
from ....road import CLASS_MARK, Inventory, Station, lane_name
from ..batch import KM, KMH, Batch, unit
from ..numbers import Numbers
from ..source import Source
from ..stamps import Times
from ..table import Array, Chunk, Coded, Header, chunks, column_name, find_header, small_table

NAME = "plain"
ALIASES = ("csv", "parquet", "xlsx", "mapped")
TIMEZONE = None

# For each role, the column names that fill it, and the unit that a name implies.
_COLUMNS: dict[str, dict[str, str | None]] = {
    "amount": {"count": None, "flow_vph": None},
    "speed": {"speed_kmh": "km/h", "speed_mph": "mph", "speed": None},
    "occupancy": {"occupancy": None, "occupancy_pct": "percent"},
    "position": {"position_km": "km", "position_mi": "mi", "position": None},
}
_LOOKALIKES: dict[Any, str] = {
    "speed": r"^(?!.*limit).*(speed|velocity|kmh|mph)",
    "occupancy": r"(^|_)occ",
    "lane": r"^lane_?(id|no|nr|num|number|index|name)$",
}
_CLASSES = ("vehicle_class", "veh_class", "vehicle_type", "vehicle_category", "length_class", "class")
_MEASURED = [name for role in ("amount", "speed", "occupancy") for name in _COLUMNS[role]]


def _header(source: Source, accept: Callable[[set[str]], object]) -> Header | None:
    mapped = {column_name(theirs): str(ours) for ours, theirs in source.options.columns.items() if theirs}
    header = find_header(source, lambda names: accept({mapped.get(name, name) for name in names}))
    if header:
        taken = {mapped[name] for name in header.names if name in mapped}
        taken |= {name for choices in _COLUMNS.values() if taken & set(choices) for name in choices}
        header.spelled = header.names
        header.names = [mapped.get(name, "" if name in taken else name) for name in header.names]
    return header


def _has_time(names: set[str]) -> bool:
    return "timestamp" in names or {"date", "time"} <= names


def recognise(source: Source) -> str | None:
    if _header(source, lambda names: "station" in names and _has_time(names)):
        return "records"
    return "stations" if _header(source, lambda names: {"station", "freeway"} <= names) else None


def _complete_header(source: Source, needs: list[tuple[str, ...]]) -> Header:
    """The header, which must have one column of each tuple."""

    def lacking(names: set[str]) -> list[str]:
        names = names | ({"timestamp"} if _has_time(names) else set())
        return [" or ".join(choices[:2]) for choices in needs if not names & set(choices)]

    for allowed in range(len(needs)):
        if header := _header(source, lambda names: len(lacking(names)) <= allowed):  # noqa: B023
            break
    if header and not allowed:
        return header
    found = f"Its columns are {', '.join(filter(None, header.names))}" if header else "No header was found"
    raise source.error(
        f"it lacks the columns {'; '.join(lacking(set(header.names if header else [])))}. {found}. "
        "Rename them, map them under [input.columns], or give --format.",
        header.line if header else None,
    )


def _choose(source: Source, header: Header, role: str) -> str | None:
    present = [name for name in _COLUMNS[role] if name in header.names]
    if len(present) > 1:
        message = f"it has both {present[0]} and {present[1]}. Remove one, or name one under [input.columns]."
        raise source.error(message, header.line)
    return present[0] if present else None


def _factor(source: Source, role: str, name: str, factors: dict[str, float]) -> float:
    implied = _COLUMNS[role][name]
    return factors[implied] if implied else unit(source, name, f"{role}_unit", factors)


def _occupancy(source: Source, chunk: Chunk, name: str, numbers: Numbers) -> Array:
    cells = chunk.columns[name]
    values = numbers.column(cells)
    stated = _COLUMNS["occupancy"][name] or source.options.occupancy_unit
    values = np.where(cells.test(lambda text: stated == "percent" or text.endswith("%")), values / 100, values)
    over = np.isfinite(values) & (values > 1)
    if stated is None and over.sum() > max(0.3 * np.count_nonzero(values > 0), 2):
        raise source.error(
            f"occupancy is {values[over][0]:g}, and often above 1. If it is in percent, call the column "
            'occupancy_pct, or set input.occupancy_unit to "percent".',
            chunk.line[over][0],
        )
    return values


def _check_unused(source: Source, header: Header) -> None:
    """A role that no column fills, beside a column that looks as if it should, is an ambiguity."""
    for role, looks in _LOOKALIKES.items():
        mapped = source.options.columns.get(role)
        if mapped == "" or set(_COLUMNS.get(role, [role])) & set(header.names):
            continue
        if mapped:
            raise source.error(f'it has no column "{mapped}". Correct input.columns.{role}.', header.line)
        for name in filter(re.compile(looks).search, header.names):
            raise source.error(
                f'the column {name} may hold the {role}. Set input.columns.{role} to "{name}" if so, or else to "".',
                header.line,
            )


def _check_directions(source: Source, chunk: Chunk, seen: dict[str, str]) -> None:
    """The records of two carriageways under one id would oust each other as duplicates."""
    stations, ways = chunk.columns["station"], chunk.columns["direction"]
    for row in np.unique(stations.codes.astype(np.int64) * len(ways.values) + ways.codes, return_index=True)[1]:
        station, way = stations.values[stations.codes[row]], ways.values[ways.codes[row]].casefold()
        if station and way and seen.setdefault(station, way) != way:
            message = f"station {station} occurs with two directions. Give each direction its own station id."
            raise source.error(message, chunk.line[row])


def _class_name(text: str) -> str:
    """Empty for a row that is about all vehicles."""
    return "" if re.fullmatch(r"(all|any|total|sum)[ _]?(vehicles?)?", text.casefold()) else text.casefold()


def records(source: Source, inventory: Inventory) -> Iterator[Batch]:
    header = _complete_header(source, [("timestamp",), ("station",), ("count", "flow_vph")])
    amount, speed, occupancy = (_choose(source, header, role) for role in ("amount", "speed", "occupancy"))
    _check_unused(source, header)
    kmh = _factor(source, "speed", speed, KMH) if speed else 1
    numbers, times = Numbers(source, header.delimiter), Times(source)
    directions: dict[str, str] = {}
    for chunk in chunks(
        source, header, ["timestamp", "date", "time", "station", "lane", "imputed", "direction", *_CLASSES, *_MEASURED]
    ):
        cells = chunk.columns
        if "direction" in cells:
            _check_directions(source, chunk, directions)
        numbers.learn(text for name in _MEASURED if name in cells for text in cells[name].values)
        values = {str(amount): numbers.column(cells[str(amount)], large=True)}
        if speed:
            values["speed_kmh"] = numbers.column(cells[speed]) * kmh
        if occupancy:
            values["occupancy"] = _occupancy(source, chunk, occupancy, numbers)
        if "imputed" in cells:
            values["imputed"] = cells["imputed"].test(lambda text: text.casefold() in ("1", "true", "yes"))
        stamp = cells.get("timestamp") or cells["date"].map(
            lambda day: re.sub(r"[ T]00:00:00(\.0+)?$", "", day)
        ).joined(cells["time"])
        lane = cells.get("lane", Coded.constant("", len(chunk.line))).map(lane_name)
        if classes := next((cells[name] for name in _CLASSES if name in cells), None):
            lane = lane.joined(classes.map(_class_name), CLASS_MARK)
        yield Batch(
            chunk,
            cells["station"],
            lane,
            times.column(stamp),
            values,
            header,
            source.options.time_marks == "end",
        )


def _station(source: Source, line: int, row: dict[str, str], position: str, numbers: Numbers, times: Times) -> Station:
    for name in ("station", "freeway", "direction"):
        if not row[name]:
            raise source.error(f"{name} is empty. Fill it in, or remove the line.", line)
    km = _factor(source, "position", position, KM)
    place, lanes = numbers.cell(row, position, line, large=km < 1), numbers.cell(row, "lanes", line)
    if place is None:
        raise source.error(f"{position} is empty. Fill it in, or remove the line.", line)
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
    station = Station(
        row["station"],
        row["freeway"],
        row["direction"],
        round(place * km, 9),
        int(lanes) if lanes else None,
        travel,
        origin=str(source.path),
        **more,
    )
    if station.valid_to < station.valid_from:
        raise source.error("valid_to is before valid_from. Swap them.", line)
    return station


def stations(sources: list[Source]) -> list[Station]:
    found: dict[tuple[str, str], tuple[Station, str]] = {}
    spellings: dict[tuple[str, str], tuple[str, str]] = {}
    for source in sources:
        header = _complete_header(source, [("station",), ("freeway",), ("direction",), tuple(_COLUMNS["position"])])
        position, rows = str(_choose(source, header, "position")), small_table(source, header)
        numbers, times = Numbers(source, header.delimiter), Times(source)
        numbers.learn(row[position] for _, row in rows)
        times.learn([row.get(name, "") for _, row in rows for name in ("valid_from", "valid_to")])
        for line, row in rows:
            corridor = row["freeway"], row["direction"]
            row["freeway"], row["direction"] = spellings.setdefault(
                (corridor[0].casefold(), corridor[1].casefold()), corridor
            )
            station = _station(source, line, row, position, numbers, times)
            earlier, place = found.setdefault(
                (station.station, station.valid_from), (station, f"{source.name}, line {line}")
            )
            if earlier != station:
                raise source.error(
                    f"station {station.station} is described differently in {place}. "
                    "Remove one, or give each its valid_from.",
                    line,
                )
    return [station for station, _ in found.values()]
