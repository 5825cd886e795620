"""Reading any table from a description of its columns. A format that is a table only has to give that description."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ...columns import Array
from ...road import CLASS_MARK, lane_name, with_direction
from .batch import Batch, apart, stacked
from .measures import Measure, Measures
from .source import Source
from .stamps import Times, date_with_clock
from .table import Chunk, Coded, Header, chunks


@dataclass(frozen=True)
class Fixed:
    """In place of a column: the same value for every row."""

    value: str


Column = str | Fixed


@dataclass(frozen=True)
class TableLayout:
    """Columns go by their names in `header`."""

    header: Header
    time: tuple[Column, ...]  # a timestamp, or a date and a time of day
    station: Column
    measures: list[Measure]
    lane: str | None = None
    direction: str | None = None
    vehicle_class: str | None = None
    others: dict[str, str] = field(default_factory=dict)  # the columns that the format reads itself, and their meaning
    marks_end: bool = False
    interval_s: int | None = None  # otherwise it is inferred
    date_order: str | None = None
    quantities_apart: bool = False  # where two files may have the same counts, each with another quantity
    fits: Callable[[int], bool] | None = None  # admits short lines, by their cell count

    def meanings(self) -> dict[str, str]:
        times = [f"the {'end' if self.marks_end else 'start'} of the interval"]
        roles: list[tuple[Column | None, str]] = [
            *zip(self.time, times if len(self.time) == 1 else ["the date", *times]),
            (self.station, "the station"),
            (self.lane, "the lane"),
            (self.direction, "the direction"),
            (self.vehicle_class, "the class of vehicle"),
            *((measure.column, measure.in_words()) for measure in self.measures),
            *self.others.items(),
        ]
        return {name: words for name, words in roles if isinstance(name, str) and name in self.header.names}


def _cells(chunk: Chunk, column: Column | None) -> Coded:
    if isinstance(column, str):
        return chunk.columns[column]
    return Coded.constant(column.value if column else "", len(chunk.line))


def stamp_cells(chunk: Chunk, columns: tuple[Column, ...]) -> Coded:
    if len(columns) == 1:
        return _cells(chunk, columns[0])
    day, clock = (_cells(chunk, column) for column in columns)
    both = day.map(lambda text: f"{text}\n").joined(clock, "")
    return both.map(lambda text: date_with_clock(*text.split("\n", 1)))


def _class_name(text: str) -> str:
    """Empty for a row that is about all vehicles."""
    return "" if re.fullmatch(r"(all|any|total|sum)[ _]?(vehicles?)?", text.casefold()) else text.casefold()


def _totals(station: Coded, lanes: list[dict[str, Array]]) -> dict[str, Array]:
    """For lanes that share one speed. A station does not have the lanes that are always empty there."""
    totals = {}
    for name in lanes[0]:
        values = np.array([lane[name] for lane in lanes if name in lane])
        exists = np.array([np.bincount(station.codes, ~np.isnan(lane))[station.codes] > 0 for lane in values])
        total = np.where(exists.any(axis=0), np.where(exists, values, 0).sum(axis=0), np.nan)
        totals[name] = total / np.maximum(exists.sum(axis=0), 1) if name == "occupancy" else total
    return totals


def read(source: Source, layout: TableLayout, finish: Callable[[Batch], None] | None = None) -> Iterator[Batch]:
    """`finish` may change a batch while it has a row for each line, and its chunk still has the columns."""
    header, meanings = layout.header, layout.meanings()
    source.findings.meanings |= {header.spelling(name): meanings.get(name, "") for name in header.names if name}
    times, measures = Times(source, layout.date_order), Measures(source, header, layout.measures)
    if layout.vehicle_class and not measures.has_counts:
        raise source.error("speeds by class of vehicle need the counts beside them. Put both in one table.")
    for chunk in chunks(source, header, list(meanings), layout.fits):
        station, lane = _cells(chunk, layout.station), _cells(chunk, layout.lane).map(lane_name)
        batch = Batch(chunk, station, lane, times.column(stamp_cells(chunk, layout.time)), {}, header, layout.marks_end)
        lanes = measures.by_lane(batch, layout.interval_s)
        batch.values = lanes.pop(None, {})
        if layout.interval_s:
            batch.values["interval_s"] = np.full(len(chunk.line), float(layout.interval_s))
        if finish:
            finish(batch)
        if layout.direction:
            both = batch.station.joined(chunk.columns[layout.direction].map(lambda way: f"\n{way}"), "")
            batch.station = both.map(lambda text: with_direction(*text.rsplit("\n", 1)))
        classes = chunk.columns[layout.vehicle_class].map(_class_name) if layout.vehicle_class else None
        if classes:
            batch.lane = lane.joined(classes, CLASS_MARK)
        if lanes and "speed_kmh" in batch.values:
            batch.values |= _totals(batch.station, list(lanes.values()))
        elif lanes:
            batch = stacked(batch, {str(name): values for name, values in lanes.items()}, classes)
        yield apart(batch) if layout.quantities_apart or not measures.has_counts else batch
