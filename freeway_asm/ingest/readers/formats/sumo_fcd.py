"""Floating car data (FCD) of the traffic simulator SUMO, as XML, CSV or Parquet, with the net of the simulation."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa

from ....columns import Array
from ....road import Inventory, Station
from .. import road_files
from ..discretion import WITHHELD, form_of
from ..headers import find_header
from ..markup import start_tags
from ..numbers import Numbers
from ..probe_batch import ProbeBatch
from ..sample import refusal
from ..source import Source
from ..sumo_net import Net
from ..table import Chunk, Coded, Header, chunks
from . import Kind, sumo

NAME = "sumo-fcd"
ALIASES = ("fcd",)
TIMEZONE = sumo.TIMEZONE
PLACED_BY = ("stations", "road_files")

_ROWS = 250_000
_MEANINGS = {
    "time": "the time, from input.simulation_start",
    "id": "the trip",
    "lane": "the lane of the net",
    "edge": "the edge of the net, where there is no lane",
    "pos": "position in m along the lane",
    "speed": "speed in m/s",
}
_COLUMNS = {name: f"{'timestep' if name == 'time' else 'vehicle'}_{name}" for name in _MEANINGS}
_NUMBERS = ("pos", "speed")
_LACKS, _MEND = (
    "each vehicle's id, speed, pos and lane",
    "Have SUMO write them: see its option --fcd-output.attributes.",
)


def _header(source: Source) -> Header | None:
    """With --output.column-header plain, the names lack their prefixes."""

    def accept(names: set[str]) -> bool:
        is_plain = names >= {"time", "id", "angle", "type", *_NUMBERS} and names & {"lane", "edge"}
        return bool(is_plain) or {_COLUMNS["time"], _COLUMNS["id"]} <= names

    return find_header(source, accept)


def recognise(source: Source) -> Kind | None:
    return "records" if source.xml_root == "fcd-export" or _header(source) else None


def _vehicles(source: Source) -> Iterator[tuple[int, str, str | None, str, str | None, str | None]]:
    """Line, time, id, lane, pos and speed. People and containers are passed over."""
    time, previous = "", 0
    for line, tag, own in start_tags(source):
        if tag == "vehicle":
            previous = line if line > previous else previous + 1
            yield (
                previous,
                time,
                own.get("id"),
                own.get("lane") or own.get("edge", ""),
                own.get("pos"),
                own.get("speed"),
            )
        elif tag == "timestep":
            time = own.get("time", "")


def _no_text(lines: Array) -> list[str]:
    return []


def _xml_chunks(source: Source) -> Iterator[Chunk]:
    source.findings.meanings |= _MEANINGS
    vehicles = _vehicles(source)
    while rows := list(islice(vehicles, _ROWS)):
        cells = {
            name: pa.chunked_array([[row[at] for row in rows]], pa.string())
            for at, name in enumerate(("time", "id", "lane", *_NUMBERS), 1)
        }
        if any(cells[name].null_count == len(rows) for name in ("id", *_NUMBERS)):
            raise source.error(f"it lacks {_LACKS}. {_MEND}", rows[0][0])
        varied = {name: cells.pop(name) for name in _NUMBERS}
        columns = {name: Coded.of(column) for name, column in cells.items()}
        yield Chunk(np.array([row[0] for row in rows]), columns, _no_text, varied=varied)


def _table_chunks(source: Source) -> Iterator[Chunk]:
    """A moment without vehicles has a row too, as a person has."""
    header = _header(source)
    names = {
        name: column for name in _MEANINGS for column in (name, _COLUMNS[name]) if header and column in header.names
    }
    if header is None or not (names.keys() >= {*_NUMBERS} and names.keys() & {"lane", "edge"}):
        raise refusal(source, _LACKS, _MEND, header)
    meanings = {column: _MEANINGS[name] for name, column in names.items()}
    source.findings.meanings |= {header.spelling(name): meanings.get(name, "") for name in header.names if name}
    for chunk in chunks(source, header, list(meanings), varied=[names[name] for name in _NUMBERS]):
        rows = np.flatnonzero(chunk.columns[names["id"]].test(bool))
        columns = {name: chunk.columns[names[name]].take(rows) for name in names if name not in _NUMBERS}
        if "lane" not in columns or not any(columns["lane"].values):
            columns["lane"] = columns.get("edge") or columns["lane"]
        rejected = [(line, reason, form_of(text)) for line, reason, text in chunk.rejected if text.strip()]
        varied = {name: chunk.varied[names[name]].take(rows) for name in _NUMBERS}
        yield Chunk(chunk.line[rows], columns, _no_text, rejected, varied)


def _net_and_loops(source: Source, inventory: Inventory) -> tuple[Net, list[Station]]:
    """The loops are those beside the net, or else those that the store knows."""

    def is_wanted(table: Source) -> bool:
        return sumo.recognise(table) == "stations"

    with ExitStack() as stack:
        for tables in road_files.by_rank(source, is_wanted, stack):
            paths = {table.path for table in tables}
            others = {other for path in paths - {source.path} for other in road_files.beside(path)} - paths
            net, loops = sumo.net_and_loops(
                tables + road_files.tables_in(sorted(others), source.options, is_wanted, stack)
            )
            if net.lanes:
                return net, sumo.stations_of(net, loops, source.options) if loops else inventory.stations
    raise source.error("SUMO's FCD output needs the net file. Put it beside it, or give it with --stations.")


def _lane_starts(source: Source, net: Net, stations: list[Station]) -> dict[str, float]:
    """In metres, on the scale of the stations, which are named for their edge and their place on it."""
    starts = {}
    for row in stations:
        edge, _, metres = row.station.rpartition("_")
        if (
            row.channels
            and row.position_km is not None
            and edge in net.edges
            and row.corridor == sumo.corridor(source.options)
        ):
            starts[edge] = row.position_km * 1000 - float(metres)
    if found := net.lane_starts(starts):
        return found
    raise source.error(
        "its net has several roads of one size. Put an additional file beside the net, with a loop on the one to read."
    )


def _batch(source: Source, chunk: Chunk, net: Net, starts_m: dict[str, float]) -> ProbeBatch:
    numbers, lanes, count = Numbers(source), chunk.columns["lane"], len(chunk.line)
    metres = numbers.varied_column(chunk.varied["pos"], "position", unit=None, is_signed=True)
    speed_ms = numbers.varied_column(chunk.varied["speed"], "speed", unit=None, is_signed=False)
    seconds = numbers.column(chunk.columns["time"].map(sumo.in_seconds))
    start_m = np.array([starts_m.get(lane, np.nan) for lane in lanes.values])[lanes.codes]
    is_known = lanes.test(lambda lane: lane in net.lanes or lane in net.edges)

    def text(lines: Array) -> list[str]:
        """Without a lane of the net, the cells may have slipped."""
        return [
            f"time={seconds[at]:.10g}, id={WITHHELD}, lane={lanes.cell(at)}, pos={metres[at]:g}, speed={speed_ms[at]:g}"
            if is_known[at]
            else f"time={seconds[at]:.10g}, id={WITHHELD}, lane={form_of(lanes.cell(at))}"
            for at in np.searchsorted(chunk.line, lines)
        ]

    freeway, direction = (Coded.constant(name, count) for name in sumo.corridor(source.options))
    return ProbeBatch(
        "probes",
        replace(chunk, columns={}, varied={}, text=text),
        freeway,
        direction,
        sumo.stamps(seconds.round(3), source.options),
        {"position_km": np.round((start_m + metres) / 1000, 6), "speed_kmh": speed_ms * 3.6},
        chunk.columns["id"],
        problems={"unknown_lane": ~is_known, "not_main_line": np.isnan(start_m)},
    )


def records(source: Source, inventory: Inventory) -> Iterator[ProbeBatch]:
    net, stations = _net_and_loops(source, inventory)
    starts_m = _lane_starts(source, net, stations)
    for chunk in _table_chunks(source) if source.xml_root is None else _xml_chunks(source):
        yield _batch(source, chunk, net, starts_m)
