"""What the tables of probes and of segments share: their times, numbers and road, and the text of rejected lines."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ... import clock
from ...columns import Array
from . import mapping, naming
from .discretion import WITHHELD, form_of
from .layout import stamp_cells
from .measures import Measure, likely_speed_unit
from .naming import KM, KMH, Meaning
from .numbers import MISSING, Numbers
from .other_lines import is_filler, is_totals_row
from .source import Source
from .stamps import Stamps, Times
from .station_tables import position_unit
from .table import Chunk, Coded, Header, chunks

Names = set[str] | list[str]

_ROAD = ("freeway", "direction")
_LIKE_A_TIME = re.compile(r"\d+[-/.]\d+[-/.]\d+[ T]\d+:[\d:.+Z-]+")
_LIKE_A_COORDINATE = re.compile(r"[+-]?\d{1,3}[.,]\d{3,}")


def with_any_unit(source: Source, names: Names, role: str, quantity: str) -> list[str]:
    """The column that is mapped to a role, or else those that are called after it, as from_km and from_mi are."""
    if mapped := [name for name in mapping.mapped(source, role) if name in names]:
        return mapped[:1]
    parts = {name: naming.split_unit(name) for name in sorted(names) if name.startswith(role)}
    own = [name for name, (rest, unit) in parts.items() if rest == role and naming.fits(unit, quantity)]
    return own or [name for name in names if name == role]


def only_column(source: Source, header: Header, role: str, quantity: str) -> str | None:
    found = with_any_unit(source, header.names, role, quantity)
    if len(set(found)) > 1:
        message = f"it has both {found[0]} and {found[1]}. Remove one, or name one under [input.columns]."
        raise source.undecided(message, header.line, columns={role: header.spelling(found[0])})
    return found[0] if found else None


def has_counts(source: Source, names: Names) -> bool:
    return any(mapping.column(source, names, role) for role in ("count", "flow_vph", "flow", "occupancy"))


@dataclass(frozen=True)
class Quantity:
    """A column of numbers."""

    column: str
    role: str  # its key in input.missing
    unit: str | None  # None for a speed whose unit nothing states
    factor: float = 1.0  # to the project's unit
    is_signed: bool = False  # so that -1 is a value


def speed(source: Source, header: Header, name: str) -> Quantity:
    is_mapped = name in mapping.mapped(source, "speed")
    meaning = Meaning("speed") if is_mapped else naming.meaning(name) or Meaning("speed")
    measure: Measure = mapping.measure(source, header, name, meaning, is_mapped=is_mapped)
    return Quantity(name, "speed", measure.unit, KMH.get(measure.unit or "", 1.0))


def position(source: Source, header: Header, name: str, role: str) -> Quantity:
    unit = position_unit(source, header, name, role=role)
    return Quantity(name, role, unit, KM[unit], is_signed=True)


def degrees(columns: tuple[str, str], prefix: str = "") -> dict[str, Quantity]:
    roles = f"{prefix}latitude", f"{prefix}longitude"
    return {role: Quantity(name, role, "degrees", is_signed=True) for role, name in zip(roles, columns)}


@dataclass(frozen=True)
class ProbeLayout:
    """Columns go by their names in `header`."""

    header: Header
    time: tuple[str, ...]  # a timestamp, or a date and a time of day
    labels: dict[str, str]  # the columns of text, by role: trip, freeway, direction
    quantities: dict[str, Quantity]  # by the name of the value
    time_means: str = "the time"
    is_private: bool = True  # it may hold trip ids and coordinates
    read_times: Callable[[Times, Chunk], Stamps] | None = None  # where they are not written as usual

    def meanings(self) -> dict[str, str]:
        times = dict(zip(self.time, [self.time_means] if len(self.time) == 1 else ["the date", self.time_means]))
        labels = {name: f"the {role}" for role, name in self.labels.items()}
        return times | labels | {own.column: f"{own.role} in {own.unit}" for own in self.quantities.values()}


@dataclass
class Rows:
    """Some rows of a table. `chunk` has no columns, and its text is fit to be stored."""

    chunk: Chunk
    time: Stamps
    labels: dict[str, Coded]
    values: dict[str, Array]
    problems: dict[str, Array] = field(default_factory=dict)


def road_columns(source: Source, names: Names) -> dict[str, str]:
    """By role."""
    found = {
        "freeway": mapping.optional_column(source, names, "freeway"),
        "direction": mapping.optional_column(source, names, "direction", *mapping.DIRECTIONS),
    }
    return {role: name for role, name in found.items() if name}


def lacking_road(source: Source, names: Names) -> list[str]:
    """The settings may name the road for a table that does not."""
    columns = road_columns(source, names)
    return [role for role in _ROAD if role not in columns and not getattr(source.options, role)]


def _without_filler(source: Source, layout: ProbeLayout, chunk: Chunk, is_untimed: Array) -> tuple[Chunk, Array | None]:
    """Without empty lines, comments and repeated headers. Also returns the rows that stay, unless all do."""
    header = layout.header
    rejected = [
        (line, "totals_row" if is_totals_row(header, text) else reason, form_of(text) if layout.is_private else text)
        for line, reason, text in chunk.rejected
        if not is_filler(source, header, line, text)
    ]
    lines = chunk.line[is_untimed]
    filler = [line for line, text in zip(lines.tolist(), chunk.text(lines)) if is_filler(source, header, line, text)]
    return replace(chunk, rejected=rejected), np.flatnonzero(~np.isin(chunk.line, filler)) if filler else None


def _trip_ids(cells: Coded) -> Coded:
    """A word for nothing is no id. A table with such gaps may have saved all its whole numbers as 1041.0."""
    ids = cells.map(lambda name: "" if name.casefold() in MISSING else name)
    are_floats = all(re.fullmatch(r"(\d+\.0)?", name) for name in ids.values)
    return ids.map(lambda name: name.removesuffix(".0")) if are_floats else ids


def _row_counts(cells: Coded) -> Array:
    """Of each value."""
    return np.bincount(cells.codes, minlength=len(cells.values))


def _slipped(labels: dict[str, Coded]) -> Array:
    """The rows in which a trip's id or a coordinate seems to stand where the road or the time should."""
    trip = labels.get("trip", Coded.constant("", len(labels["freeway"].codes)))
    ids = {name for name in trip.values if len(name) > 4}
    slipped = trip.test(_LIKE_A_TIME.fullmatch)
    slipped &= slipped.sum() < len(slipped) / 2  # or else trips are named for their start
    for cells in (labels[role] for role in _ROAD):
        counts = _row_counts(cells)
        rows_of_road = {name: count for name, count in zip(cells.values, counts) if name and not name.isdigit()}
        has_road_as_trip = (
            np.array([rows_of_road.get(name, 0) for name in trip.values])[trip.codes] > counts[cells.codes]
        )
        has_trip_as_road = cells.test(ids.__contains__) & (counts[cells.codes] < len(slipped) / 2)
        slipped |= cells.test(_LIKE_A_COORDINATE.fullmatch) | has_road_as_trip | has_trip_as_road
    return slipped


def _make_discreet(layout: ProbeLayout, raw: Chunk, rows: Rows) -> None:
    """Takes out whatever may be a trip's id or a coordinate: from the text, and from the names of roads."""
    wall_s, slipped = rows.time.wall_s[rows.time.codes], _slipped(rows.labels)
    has_text_for_number = np.any([np.isinf(values) for values in rows.values.values()], axis=0)
    is_sound = (wall_s > clock.EARLIEST_S) & (wall_s < clock.LATEST_S) & ~has_text_for_number & ~slipped
    for role in _ROAD:
        cells = rows.labels[role]
        names = [
            name if count else WITHHELD * bool(name)
            for name, count in zip(cells.values, _row_counts(cells.take(is_sound)))
        ]
        rows.labels[role] = Coded(cells.codes, names)
    rows.problems["shifted_cells"] = slipped
    rows.chunk.text = _discreet_text(layout, raw, rows, is_sound)


def _shown(value: float, decimals: int) -> str:
    """A number of many digits may be an id."""
    text = "" if np.isnan(value) else f"{round(value, decimals):.10g}"
    return form_of(text) if abs(value) >= 1e4 else text


def _discreet_text(layout: ProbeLayout, raw: Chunk, rows: Rows, is_sound: Array) -> Callable[[Array], list[str]]:
    """A sound line shows the cells that are used, but for its trip and coordinates. Any other shows only its form."""
    header, line = layout.header, rows.chunk.line
    labels, values = dict(rows.labels), dict(rows.values)
    decimals = 0 if any(re.search("(^|_)(lat|lon|lng)", name) for name in header.names) else 2

    def text(lines: Array) -> list[str]:
        if not len(lines):
            return []
        at, in_raw = np.searchsorted(line, lines), np.searchsorted(raw.line, lines)
        cells = {name: raw.cells(name, in_raw).cells() for name in layout.time}
        for role, name in layout.labels.items():
            cells[name] = [WITHHELD] * len(at) if role == "trip" else labels[role].take(at).cells()
        for key, own in layout.quantities.items():
            shown = [_shown(value, decimals) for value in values[key][at] / own.factor]
            cells[own.column] = [WITHHELD] * len(at) if own.unit == "degrees" else shown
        names = [name for name in header.names if name in cells]
        texts = [", ".join(f"{header.spelling(name)}={cells[name][row]}" for name in names) for row in range(len(at))]
        unsound = np.flatnonzero(~is_sound[at])
        for row, original in zip(unsound, raw.text(lines[unsound])):
            texts[row] = form_of(original)
        return texts

    return text


def _values(source: Source, layout: ProbeLayout, chunk: Chunk, numbers: Numbers) -> dict[str, Array]:
    values = {}
    for key, own in layout.quantities.items():
        names = own.role, layout.header.spelling(own.column)
        values[key] = numbers.varied_column(chunk.varied[own.column], *names, unit=own.unit, is_signed=own.is_signed)
        if own.unit is None:
            choices = " or ".join(f'"{name}"' for name in KMH)
            message = f"the unit of the speeds in {names[1]} is not stated. Set input.speed_unit to {choices}."
            raise source.undecided(message, speed_unit=likely_speed_unit(values[key]))
        values[key] = values[key] * own.factor
    return values


def read(source: Source, layout: ProbeLayout) -> Iterator[Rows]:
    header, meanings = layout.header, layout.meanings()
    source.findings.meanings |= {header.spelling(name): meanings.get(name, "") for name in header.names if name}
    source.is_private = layout.is_private
    times, numbers = Times(source), Numbers(source, header.delimiter)
    varied = [own.column for own in layout.quantities.values()] + list(layout.time[:1] if len(layout.time) == 1 else [])
    for raw in chunks(source, header, list(meanings), varied=varied):
        if layout.read_times:
            time = layout.read_times(times, raw)
        elif len(layout.time) == 1:
            time = times.varied_column(raw.varied[layout.time[0]])
        else:
            time = times.column(stamp_cells(raw, layout.time), whole_seconds=False)
        labels = {role: Coded.constant(getattr(source.options, role) or "", len(raw.line)) for role in _ROAD}
        labels |= {role: raw.columns[name] for role, name in layout.labels.items()}
        if "trip" in labels:
            labels["trip"] = _trip_ids(labels["trip"])
        values = _values(source, layout, raw, numbers)
        chunk, kept = _without_filler(source, layout, raw, np.isnan(time.wall_s[time.codes]))
        if kept is not None:
            chunk, time = replace(chunk, line=chunk.line[kept]), time.take(kept)
            labels = {role: cells.take(kept) for role, cells in labels.items()}
            values = {key: column[kept] for key, column in values.items()}
        rows = Rows(Chunk(chunk.line, {}, chunk.text, chunk.rejected), time, labels, values)
        if layout.is_private:
            _make_discreet(layout, raw, rows)
        yield rows
