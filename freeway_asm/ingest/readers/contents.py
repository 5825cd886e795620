"""What a file holds: its format, and which of its tables have records, stations, or neither."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType

from ...errors import DataError, UsageError
from ...road import Inventory, Station
from ...settings import Input
from ..findings import Findings
from . import road_files, unpacking
from .batch import Batch
from .formats import GENERAL, Kind, is_of_probes, known, matrix, npmrds, plain, sumo
from .locating import NEEDS_LINE
from .probe_batch import ProbeBatch
from .sample import has_dated_rows, refusal, sample
from .source import LINES_PER_TABLE, Source
from .surroundings import Surroundings

_MOST_SIBLINGS = 200
_GEOJSON = re.compile(r'\s*\{.*"coordinates"\s*:', re.DOTALL)


def _format_called(name: str) -> ModuleType:
    for own, module in known().items():
        if name.casefold().replace("_", "-") in (own, *getattr(module, "ALIASES", ())):
            return module
    raise UsageError(f'"{name}" is not a format. Choose from {", ".join(known())}.')


def _recognised(table: Source, chosen: ModuleType | None) -> tuple[ModuleType, Kind] | None:
    """A chosen format is one of records, so stations in any other are still stations, and probes still probes."""
    for module in filter(is_of_probes, known().values()):
        if (chosen or module.NAME not in GENERAL) and (kind := module.recognise(table)):
            return module, kind
    if chosen and (kind := chosen.recognise(table)):
        return chosen, kind
    is_users_own = plain.is_described(table)  # even if it has an agency's columns too
    for module in [known()[name] for name in GENERAL] if is_users_own else known().values():
        if kind := module.recognise(table):
            return None if chosen and kind != "stations" else (module, kind)
    return None


def _stations_in(tables: list[tuple[ModuleType, Source]]) -> list[Station]:
    grouped: dict[ModuleType, list[Source]] = defaultdict(list)
    for module, table in tables:
        grouped[module].append(table)
    stations = []
    for module, own in grouped.items():
        if not (described := module.stations(own)):
            raise DataError(f"{own[0].name} describes no station. Give a file with a row for each.")
        stations += described
    return stations


@dataclass
class Contents:
    source: Source
    format: ModuleType  # of its records, if it has any
    records: list[Source] = field(default_factory=list)
    stations: list[tuple[ModuleType, Source]] = field(default_factory=list)
    roads: list[Source] = field(default_factory=list)

    @property
    def kind(self) -> Kind:
        if self.records:
            return "both" if self.stations else "records"
        return "stations" if self.stations else "road"

    def _add(self, table: Source, module: ModuleType, kind: Kind) -> None:
        if kind == "road":
            self.roads.append(table)
        if kind in ("stations", "both"):
            self.stations.append((module, table))
        if kind in ("records", "both"):
            if self.records and module is not self.format:
                message = f"it is in the format {module.NAME}, but {self.records[0].name} in {self.format.NAME}."
                raise table.error(f"{message} Deliver them as files of their own.")
            self.records.append(table)
        if self.records[-1:] in ([], [table]) and kind != "description":
            self.format = module

    def _continued(self, sheet: Source) -> Source | None:
        """A sheet without a header may go on from the one before."""
        if not (self.records and sheet.siblings and self.records[-1].siblings is sheet.siblings):
            return None
        own, before = sample(sheet), sample(self.records[-1])
        if own is None or before is None or own.is_titled or len(own.header.names) != len(before.header.names):
            return None
        return unpacking.continued(sheet, self.records[-1].head[before.header.line - 1 - bool(before.header.units)])

    def add_all(self, tables: list[Source], chosen: ModuleType | None) -> None:
        """What is not recognised goes to a reader, which says what it lacks. Notes beside the data are passed over."""
        others, unnamed = [], []
        for table in tables:
            is_passed_over = len(tables) > 1 and not table.is_legible
            found = None if is_passed_over else _recognised(table, chosen)
            if not is_passed_over and (not found or found[0] is matrix) and matrix.is_unnamed(table):
                unnamed.append(table)
            elif found:
                self._add(table, *found)
            elif continued := self._continued(table):
                self.records.append(continued)
            else:
                others.append(table)
        if not self.records or self.format is matrix:  # beside tables of another shape, it is their summary
            for table in unnamed:
                self._add(table, chosen or matrix, "records")
            unnamed = []
        unknown = next(filter(has_dated_rows, others), None) if len(tables) > 1 else None
        if unknown or not (self.records or self.stations or self.roads):
            self.format, self.records = chosen or known()["plain"], [unknown or tables[0]]
        elif others := others + unnamed:
            names = ", ".join(table.own_name for table in others[:5]) + (" and others" if len(others) > 5 else "")
            self.source.note(f"no records or stations were found in {names}, so that is not read.")

    def batches(self, inventory: Inventory) -> Iterator[Batch | ProbeBatch]:
        """Of all its tables. Stations that the file describes itself count where `inventory` lacks them."""
        described = [] if is_of_probes(self.format) else _stations_in(self.stations)
        own = [row for row in described if not inventory.described(row.station)]
        inventory = Inventory(inventory.stations + own) if own else inventory
        offset = 0
        for table in self.records:
            if table.xml_root is not None and self.format.NAME == "plain":
                lacks = "measurements in DATEX II or as SUMO's E1 output, the kinds of XML that are read"
                raise refusal(table, lacks, "Convert it to a table.")
            if self.format.NAME == "plain" and _GEOJSON.match(table.start):
                raise table.error(f"it is GeoJSON, which is read only as the centre line of a corridor. {NEEDS_LINE}")
            last_line, table.is_private = 0, is_of_probes(self.format)
            for batch in self.format.records(table, inventory):
                if isinstance(batch, Batch):
                    batch.stations, own = batch.stations + own, []
                last_line = max(last_line, int(batch.chunk.line.max(initial=0)))
                label = table.name.removeprefix(f"{self.source.name}/")
                yield batch.renumbered(offset - table.added_lines, label) if len(self.records) > 1 else batch
            offset += (last_line // LINES_PER_TABLE + 1) * LINES_PER_TABLE


@contextmanager
def opened(
    source: Source, format_name: str | None = None, surroundings: Surroundings | None = None
) -> Iterator[Contents]:
    chosen = _format_called(format_name) if format_name else None
    with unpacking.tables(source) as tables:
        for table in tables:
            table.packed_with, table.surroundings = tables, surroundings or source.surroundings
        contents = Contents(source, chosen or known()["plain"])
        contents.add_all(tables, chosen)
        yield contents


def identify(source: Source, format_name: str | None = None) -> tuple[ModuleType, Kind]:
    """A file's format, and what it holds."""
    with opened(source, format_name) as contents:
        return contents.format, contents.kind


def road_files_among(paths: list[Path], options: Input) -> list[Path]:
    """Those that are TMC files, or come with them."""
    found = []
    for path in paths:
        with ExitStack() as stack:
            if road_files.tables_in([path], options, npmrds.is_road_file, stack):
                with suppress(DataError):
                    found += [path] if identify(Source(path, options))[1] == "road" else []
    return found


def lone_nets(paths: list[Path], options: Input) -> list[Path]:
    """Those of SUMO's nets that have no loops among or beside them. They describe no station, but serve FCD output."""
    with ExitStack() as stack:
        nets = road_files.tables_in(paths, options, lambda table: table.xml_root == "net", stack)
        around = {*paths, *(other for net in nets for other in road_files.beside(net.path))}
        return (
            []
            if not nets or road_files.tables_in(around, options, sumo.has_loops, stack)
            else [net.path for net in nets]
        )


def companions(module: ModuleType, path: Path, options: Input) -> list[Path]:
    """The station files of this format that lie beside `path`."""
    found = []
    for sibling in sorted(path.parent.iterdir())[:_MOST_SIBLINGS] if getattr(module, "COMPANIONS", False) else []:
        with suppress(DataError):
            if sibling.is_file():
                with unpacking.tables(Source(sibling, options)) as tables:
                    if len(tables) == 1 and module.recognise(tables[0]) == "stations":
                        found.append(sibling)
    return found


def read_stations(
    paths: list[Path], options: Input, findings: Findings | None = None, surroundings: Surroundings | None = None
) -> list[Station]:
    """`findings` is added to. Road files describe none."""
    with ExitStack() as stack:
        files = {path: stack.enter_context(opened(Source(path, options), None, surroundings)) for path in paths}
        files = {path: contents for path, contents in files.items() if contents.kind != "road"}
        for path, contents in list(files.items()):
            if contents.records and is_of_probes(contents.format):
                raise contents.source.error("it holds records, not stations. Give it as a file of records.")
            for beside in companions(contents.format, path, options):
                if beside not in files:
                    files[beside] = stack.enter_context(opened(Source(beside, options)))
        tables = [
            table
            for _, contents in sorted(files.items())
            for table in contents.stations or [(known()["plain"], contents.records[0])]  # which says what it lacks
        ]
        stations = _stations_in(tables)
    if findings:
        for contents in files.values():
            findings.add(contents.source.findings)
    return stations
