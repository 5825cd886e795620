"""What a file would give if it were run, and the settings that would most likely make it readable. Nothing is kept."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from .. import clock, database
from ..errors import DataError, UsageError
from ..road import DIRECTION_MARK, Corridor, Inventory, Station
from ..settings import Input, Settings
from ..store.tables import Workspace
from . import probe_inspecting, readers
from .deliveries import DeliveredDay, Reading
from .findings import Findings
from .gathering import gather
from .inbox import InputFile, files_in
from .probe_inspecting import ProbeContent
from .readers import guessing, tmc_tables
from .readers.batch import Batch
from .readers.discretion import form_of
from .readers.probe_batch import ProbeBatch
from .readers.sample import Sample, has_values_for_names, sample, xml_elements
from .readers.source import Source, Undecided, UnknownLayout
from .reading import read_file
from .routing import NoTimeZone
from .stations import KnownStations

_SHOWN_RECORDS, _MOST_TRIALS = 6, 10
_NO_ROAD = ""  # the freeway of a station that no stations file describes


@dataclass(frozen=True)
class Record:
    station: str
    lane: str
    start_time: datetime
    interval_s: int | None
    count: float | None
    speed_kmh: float | None
    occupancy: float | None
    imputed: bool


@dataclass(frozen=True)
class Content:
    """Of a file that can be read."""

    format: str
    findings: Findings
    stations: list[Station]
    reading: Reading | None = None  # None for a stations file
    first_records: list[Record] = field(default_factory=list)
    intervals_s: list[int] = field(default_factory=list)  # of its first freeway-day
    timezone: str | None = None  # None if nothing gives one, so that times are shown as written
    problem: str | None = None  # why a run would fail all the same
    probes: ProbeContent | None = None
    segments: Counter[Corridor] | None = None  # of a road file: how many it describes

    @property
    def undescribed(self) -> list[str]:
        return [row.station for row in self.stations if row.freeway == _NO_ROAD and row.main_line]


@dataclass(frozen=True)
class Refusal:
    cause: str
    findings: Findings = field(default_factory=Findings)
    columns: dict[str, list[str]] = field(default_factory=dict)  # some values of each, or XML's attributes
    proposal: dict[str, Any] = field(default_factory=dict)  # the whole of [input]
    with_proposal: Content | str | None = None  # what the file then gives, or why it still cannot be read


def _first_day(reading: Reading, duplicates_rule: str) -> tuple[list[Record], list[int], str | None]:
    """Its first records as they would be stored, the lengths of its intervals, and why the day would fail."""
    new, delivery = min(reading.parts, key=lambda new: new.part.key.day), reading.delivery
    part = replace(new.part, delivery=delivery.id, name=delivery.name, interval_s=delivery.interval_s)
    records = gather(DeliveredDay((part,), frozenset([part.id]), new.pieces), duplicates_rule)
    with database.connect() as connection:
        connection.register("kept", records.kept)
        values = "coalesce(count, flow_vph * interval_s / 3600), nullif(speed_kmh, 0), occupancy, imputed"
        order = f"order by start_s, line, lane limit {_SHOWN_RECORDS}"
        rows = connection.execute(f"select station, lane, start_s, interval_s, {values} from kept {order}").fetchall()
        lengths = connection.execute("select distinct interval_s from kept where interval_s > 0 order by 1").fetchall()
    first = [Record(row[0], row[1], clock.local(row[2], part.timezone), *row[3:]) for row in rows]
    return first, [length for (length,) in lengths], records.refusal


def _of_records(
    file: InputFile, settings: Settings, inventory: Inventory, needs_stations: bool, *, has_zone: bool = True
) -> Content:
    """Unless the format `needs_stations` to make sense of its values, ids that nothing describes get a stand-in."""
    described: set[str] = set()

    def stand_in(batch: Batch | ProbeBatch) -> None:
        if not has_zone:
            batch.time.zone_names = None  # there is nothing that CEST could fit
        if isinstance(batch, ProbeBatch):
            return
        described.update(row.station for row in batch.stations)
        usable = ~np.any([np.zeros(len(batch.chunk.line), bool), *batch.problems.values()], axis=0)
        names = (batch.station.values[code] for code in np.unique(batch.station.codes[usable]))
        ways = {name.partition(DIRECTION_MARK)[::2] for name in names if name}
        unknown = {station for station, _ in ways if station not in described and not inventory.described(station)}
        if not needs_stations:
            batch.stations += [
                Station(station, _NO_ROAD, way, 0.0) for station, way in sorted(ways) if station in unknown
            ]

    with tempfile.TemporaryDirectory() as scratch:
        reading = read_file(file, "", KnownStations(inventory), settings, Workspace(Path(scratch)), stand_in)
        stations = list(dict.fromkeys(row for new in reading.parts for row in new.part.stations))
        content = Content(reading.delivery.format, reading.findings, stations, reading)
        if not reading.parts:
            return replace(content, problem="every line would be rejected.")
        if reading.parts[0].part.kind != "detectors":
            probes = probe_inspecting.of_reading(reading, settings.records.duplicates)
            content = replace(content, probes=probes, intervals_s=probes.intervals_s, problem=probes.refusal)
            return replace(content, timezone=reading.parts[0].part.timezone)
        first, intervals, refusal = _first_day(reading, settings.records.duplicates)
    return replace(
        content, first_records=first, intervals_s=intervals, timezone=reading.parts[0].part.timezone, problem=refusal
    )


def _of_road_file(source: Source) -> Content:
    with readers.opened(source) as contents:
        tmcs = [tmc for table in contents.roads if tmc_tables.header_of(table) for tmc in tmc_tables.read(table)]
    segments = Counter(corridor for corridor, _ in dict.fromkeys((tmc.corridor, tmc.code) for tmc in tmcs))
    return Content(contents.format.NAME, source.findings, [], segments=segments)


def _read(path: Path, settings: Settings, *, as_stations: bool = False) -> Content:
    source = Source(path, settings.input)
    file_format, kind = readers.identify(source, settings.format)
    surroundings, is_of_probes = readers.Surroundings.of(settings), readers.is_of_probes(file_format)
    if kind == "road":
        return _of_road_file(source)
    if kind == "stations" or (as_stations and not is_of_probes):
        findings = Findings()
        return Content(
            file_format.NAME, findings, readers.read_stations([path], settings.input, findings, surroundings)
        )
    named = [other for other in settings.stations if other.is_file()]
    nets = readers.lone_nets(named, settings.input) if is_of_probes else []
    named = [other for other in named if other not in nets] or readers.companions(file_format, path, settings.input)
    inventory, unread = Inventory(), []
    try:
        inventory.add(readers.read_stations(named, settings.input, None, surroundings))
    except DataError as error:
        unread.append(f"The stations cannot be read, and are left out. {error}")
    file, needs_stations = InputFile(path, path.name), hasattr(file_format, "rejoined")
    try:
        content = _of_records(file, settings, inventory, needs_stations)
    except NoTimeZone:
        in_utc = settings.model_copy(update={"timezone": "UTC"})
        content = replace(_of_records(file, in_utc, inventory, needs_stations, has_zone=False), timezone=None)
    content.findings.notes += unread
    return content


def _merged(options: dict[str, Any], more: dict[str, Any]) -> dict[str, Any]:
    """Other files may need the names that the settings have, so a column's name is added to those."""
    columns = dict(options.get("columns", {}))
    for role, name in more.get("columns", {}).items():
        names = Input(columns=columns).names_of(role)
        columns[role] = name if names in ([], [name]) else list(dict.fromkeys([name, *names]))
    return {key: value for key, value in (options | more | {"columns": columns}).items() if value != {}}


@dataclass
class _Look:
    """At the table that a refusal is about."""

    findings: Findings = field(default_factory=Findings)
    columns: dict[str, list[str]] = field(default_factory=dict)
    table: Sample | None = None
    may_be_stations: bool = False  # the file as a whole
    is_private: bool = False  # so that reading it as detectors would show trips as stations
    likely: dict[str, Any] = field(default_factory=dict)  # the keys of [input], if it is private


def _look(path: Path, settings: Settings, error: DataError) -> _Look:
    look = _Look()
    with suppress(DataError), readers.opened(Source(path, settings.input), settings.format) as contents:
        tables = [*contents.records, *(own for _, own in contents.stations)]
        source = next((own for own in tables if str(error).startswith((f"{own.name}:", f"{own.name},"))), tables[0])
        look.findings = source.findings
        if source.xml_root is not None:
            look.columns = xml_elements(source)
        elif table := sample(source):
            names = [name or f"column {at + 1}" for at, name in enumerate(table.header.spelled)]
            look.columns = {name: list(dict.fromkeys(table.cells(at)))[:4] for at, name in enumerate(names)}
            if probe_inspecting.may_be_private(contents, source, table, guessing.has_times(table)):
                names = [f"column {at + 1}" for at in range(len(names))] if has_values_for_names(table) else names
                look.columns = {
                    name: list(dict.fromkeys(map(form_of, table.cells(at))))[:4] for at, name in enumerate(names)
                }
                look.is_private = True
                if readers.is_of_probes(contents.format):
                    look.likely = guessing.likely_for_probes(source, table)
            look.table = table
            look.may_be_stations = source is tables[0] and table.is_titled and not guessing.has_times(table)
    return look


def _with_trials(
    path: Path, settings: Settings, refused: DataError, as_stations: bool
) -> tuple[dict[str, Any], Content | str]:
    """Take the likely answer to each question that reading the file raises, until it raises none that has one."""
    options = settings.input.model_dump(exclude_defaults=True)
    for _ in range(_MOST_TRIALS):
        if not isinstance(refused, Undecided):
            break
        look = _look(path, settings, refused) if isinstance(refused, UnknownLayout) else _Look()
        likely = guessing.likely_input(look.table) if look.table else refused.likely
        tried = _merged(options, look.likely if look.is_private else likely)
        if tried == options:
            break
        options, settings = tried, settings.model_copy(update={"input": Input.model_validate(tried)})
        try:
            content = _read(path, settings, as_stations=as_stations)
        except DataError as error:
            refused = error
        else:
            return options, f"A run would still fail: {content.problem}" if content.problem else content
    return options, str(refused)


def _refusal(path: Path, settings: Settings, error: DataError) -> Refusal:
    look = _look(path, settings, error)
    options, outcome = _with_trials(path, settings, error, look.may_be_stations)
    if options == settings.input.model_dump(exclude_defaults=True):
        return Refusal(str(error), look.findings, look.columns)
    return Refusal(str(error), look.findings, look.columns, options, outcome)


def _inspected(path: Path, settings: Settings) -> Content | Refusal:
    try:
        content = _read(path, settings, as_stations=path in settings.stations)
    except DataError as error:
        return _refusal(path, settings, error)
    if content.problem and not all(content.findings.meanings.values()):  # an unused column may tell the rows apart
        refusal = _refusal(path, settings, UnknownLayout(content.problem, {}))
        if isinstance(refusal.with_proposal, Content):
            return refusal
    return content


def _holds_stations(path: Path, settings: Settings) -> bool:
    try:
        return readers.identify(Source(path, settings.input), settings.format)[1] in ("stations", "road")
    except DataError:
        return False


def inspect_files(named: list[Path], settings: Settings) -> Iterator[tuple[Path, Content | Refusal]]:
    """As in a run, a folder stands for its files, and stations files may be among them."""
    if missing := [path for path in named if not path.exists()]:
        raise UsageError(f"{missing[0]}: there is no such file. Check the path.")
    paths = [path.resolve() for one in named for path in (files_in(one, settings) if one.is_dir() else [one])]
    centre_lines = {line.file for line in settings.centre_lines().values()}
    paths = [path for path in paths if path not in centre_lines] or paths
    among = [path for path in paths if len(paths) > 1 and _holds_stations(path, settings)]
    settings = settings.model_copy(update={"stations": list(dict.fromkeys(settings.stations + among))})
    for path in paths:
        yield path, _inspected(path, settings)
