"""Exports of the National Performance Management Research Data Set (NPMRDS): travel times of TMC segments."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from ....columns import Array
from ....road import KM_PER_MILE, Inventory
from .. import locating, mapping, probe_tables, road_files, tmc_tables
from ..headers import find_header
from ..probe_batch import ProbeBatch
from ..probe_tables import ProbeLayout, Quantity
from ..sample import listed, refusal
from ..source import Source
from ..stamps import Stamps, Times
from ..table import Chunk, Coded, Header, chunks
from ..tmc_tables import CODES, Place, TmcTable
from . import Kind

NAME = "npmrds"
ALIASES = ("ritis", "tmc")
TIMEZONE = None
PLACED_BY = ("centre_lines", "road_files")

# The first that a file has is read. Each has its length in seconds.
_TRAVEL_TIMES = {
    "travel_time_seconds": 1,
    "travel_time_minutes": 60,
    "travel_time_all_vehicles": 1,
    "travel_time_passenger_vehicles": 1,
    "travel_time_freight_trucks": 1,
}
_EPOCH_S, _INTERVALS_S = 300, (3600, 1800, 900, 600, 300, 60)
_ENOUGH_TIMES = 4  # to show the interval
_OF_TRUCKS = "its travel times are those of trucks alone, which are slower than other traffic."


def _header(source: Source) -> Header | None:
    """Settings that call the segments stations have the file read as one of detectors."""

    def accept(names: set[str]) -> bool:
        has_time = "measurement_tstamp" in names or {"date", "epoch"} <= names
        return has_time and bool(names.intersection(CODES).difference(mapping.mapped(source, "station")))

    return find_header(source, accept)


def is_road_file(source: Source) -> bool:
    """The TMC file, or what else an export has beside its readings: speed limits, and a list of its contents."""
    start = source.start[:4000].casefold()
    if not source.is_parquet and not any(word in start for word in ("tmc", "npmrds", "ritis")):
        return False
    if source.own_name.casefold() == "contents.txt" or tmc_tables.header_of(source):
        return True
    return bool(find_header(source, lambda names: any(names - {""} == {code, "speed_limit"} for code in CODES)))


def recognise(source: Source) -> Kind | None:
    return "records" if _header(source) else "road" if is_road_file(source) else None


def _layout(source: Source, header: Header) -> ProbeLayout:
    names, quantities = header.names, {}
    if name := next((name for name in _TRAVEL_TIMES if name in names), None):
        unit = "seconds" if _TRAVEL_TIMES[name] == 1 else "minutes"
        quantities["travel_time_s"] = Quantity(name, "travel_time_s", unit, _TRAVEL_TIMES[name])
        if "trucks" in name:
            source.note(_OF_TRUCKS)
    if "speed" in names:
        quantities["speed_kmh"] = Quantity("speed", "speed", "mph", KM_PER_MILE)
    if not quantities:
        raise refusal(source, "the columns travel_time_seconds or speed", "Export it again with one of them.", header)
    labels = {"segment": next(name for name in CODES if name in names)}
    labels |= {"vehicles": "datasource"} if "datasource" in names else {}
    if "measurement_tstamp" in names:
        time_means = "the start of the interval, in local time"
        return ProbeLayout(header, ("measurement_tstamp",), labels, quantities, time_means, is_private=False)
    time_means = "the five minutes of the day, from 0"
    return ProbeLayout(header, ("date", "epoch"), labels, quantities, time_means, False, _times_of_epochs)


def _times_of_epochs(times: Times, chunk: Chunk) -> Stamps:
    """Older exports write 2 January 2015 as 1022015."""
    written = re.compile(r"^(0?\d|1[0-2])(\d\d)(20\d\d)$")
    days = times.column(chunk.columns["date"].map(lambda text: written.sub(r"\3-\1-\2", text)))
    epochs = chunk.columns["epoch"]
    seconds = np.array([int(text) * _EPOCH_S if re.fullmatch("[0-9]{1,3}", text) else np.nan for text in epochs.values])
    seconds = np.where(seconds < 86400, seconds, np.nan)
    wall_s, codes = np.unique(days.wall_s[days.codes] + seconds[epochs.codes], return_inverse=True)
    return Stamps(codes, wall_s, np.full(len(wall_s), np.nan))


class _Segments:
    """Looks codes up in the TMC files by their rank, and reads each only when those before it lack a code."""

    def __init__(self, source: Source, inventory: Inventory, stack: ExitStack) -> None:
        self.source, self.tables = source, list[TmcTable]()
        ranked = road_files.by_rank(source, tmc_tables.header_of, stack)
        self._unread = (TmcTable(tmc_tables.read(own), source, inventory) for rank in ranked for own in reversed(rank))
        self.unknown: set[str] = set()

    def _tables(self) -> Iterator[TmcTable]:
        yield from self.tables
        for table in self._unread:
            self.tables.append(table)
            yield table

    def place(self, code: str, day: float) -> Place:
        if np.isnan(day):
            return Place()
        if found := next(filter(None, (table.place(code, day) for table in self._tables())), None):
            return found
        if not self.tables:
            raise self.source.error(
                "NPMRDS readings need their TMC identification file. Put it beside them, or give it with --stations."
            )
        if any(code in table.by_code for table in self.tables):
            return Place(problem="tmc_not_valid_that_day")
        self.unknown.add(code)
        return Place(problem="unknown_tmc")

    def note_doubts(self) -> None:
        if unknown := sorted(filter(None, self.unknown)):
            self.source.note(f"no TMC file describes {listed(unknown)}. Give the one of this export.")
        for table in self.tables:
            for doubt, corridors in table.doubts.items():
                self.source.note(f"on {listed(sorted(corridors))}, {doubt}. {locating.NEEDS_LINE}")


def _breadth(vehicles: str) -> int:
    """Of a datasource, such as "NPMRDS (Trucks and passenger vehicles)"."""
    has_trucks, has_cars = "truck" in vehicles.casefold(), "passenger" in vehicles.casefold()
    return 2 if has_trucks == has_cars else int(has_cars)


def _best_breadth(source: Source, header: Header) -> int:
    """All vehicles if the file has them, or else cars."""
    names = {name for chunk in chunks(source, header, ["datasource"]) for name in chunk.columns["datasource"].values}
    best = max((_breadth(name) for name in names if "(" in name), default=2)
    if best == 0:
        source.note(_OF_TRUCKS)
    return best


def _interval_s(wall_s: Array) -> int | None:
    """Readings are sparse, so the gaps between them mislead. But all lie on the steps of the export."""
    wall_s = wall_s[~np.isnan(wall_s)]
    fitting = (step for step in _INTERVALS_S if len(wall_s) >= _ENOUGH_TIMES and np.mean(wall_s % step == 0) > 0.9)
    return next(fitting, None)


def _batch(rows: probe_tables.Rows, segments: _Segments) -> ProbeBatch:
    codes, time = rows.labels["segment"], rows.time
    days, day_of = np.unique(time.wall_s // 86400, return_inverse=True)
    pairs, at = np.unique(codes.codes * np.int64(len(days)) + day_of[time.codes], return_inverse=True)
    places = [segments.place(codes.values[code].upper(), days[day]) for code, day in zip(*np.divmod(pairs, len(days)))]

    def coded(texts: list[str]) -> Coded:
        return Coded.of(texts).take(at)

    from_km, to_km, length_km = np.array([(own.from_km, own.to_km, own.length_km) for own in places]).reshape(-1, 3).T
    values = rows.values | {"from_km": from_km[at], "to_km": to_km[at]}
    if "travel_time_s" in values:
        seconds, stated = values["travel_time_s"], values.get("speed_kmh", np.nan)
        derived = length_km[at] * 3600 / np.where((seconds > 0) & np.isfinite(seconds), seconds, np.nan)
        values["speed_kmh"] = np.where(np.isnan(stated), derived, stated)
    reasons = coded([own.problem for own in places])
    return ProbeBatch(
        "segments",
        rows.chunk,
        coded([own.corridor.freeway for own in places]),
        coded([own.corridor.direction for own in places]),
        replace(time, offset_s=np.where((time.offset_s == 0) & (not time.epoch), np.nan, time.offset_s)),
        values,
        zone=coded([own.timezone for own in places]),
        problems={reason: reasons.codes == code for code, reason in enumerate(reasons.values) if reason},
    )


def records(source: Source, inventory: Inventory) -> Iterator[ProbeBatch]:
    """Their times are local, even where they end in Z."""
    header = _header(source)
    if header is None:
        raise refusal(source, "the columns tmc_code; measurement_tstamp", "Give the readings as they were exported.")
    layout, interval_s = _layout(source, header), source.options.interval_s
    best = _best_breadth(source, header) if "vehicles" in layout.labels else None
    with ExitStack() as stack:
        segments = _Segments(source, inventory, stack)
        for rows in probe_tables.read(source, layout):
            batch = _batch(rows, segments)
            if best is not None:
                batch.problems["vehicle_class"] = rows.labels["vehicles"].test(lambda name: _breadth(name) < best)
            if interval_s := interval_s or _interval_s(rows.time.wall_s):
                batch.values["interval_s"] = np.full(len(rows.chunk.line), float(interval_s))
            yield batch
        segments.note_doubts()
