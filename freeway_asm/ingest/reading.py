"""The stage `ingest` for a file: its records by freeway-day, its rejected lines, and its records that must wait."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pyarrow as pa

from .. import database, files
from ..road import DIRECTION_MARK, FreewayDay, Station
from ..settings import Settings
from ..store.entries import Delivery, Part, Rejection, new_id
from ..store.tables import Piece, Workspace
from ..store.transaction import WAITING_REASONS, NewPart
from . import inbox, readers
from .deliveries import Reading, ReadWith
from .inbox import InputFile
from .part_files import PartFiles, SharedFiles, new_part
from .placing import PlacedRecords, as_table, place
from .probe_roads import ProbeRoads
from .probe_sorting import ProbeSorter
from .readers.batch import Batch
from .readers.discretion import form_of, names_trips
from .readers.other_lines import is_filler, is_totals_row
from .readers.probe_batch import ProbeBatch
from .readers.source import LINES_PER_TABLE, NamedSource, Source
from .readers.table import Coded
from .routing import VALUES, Router
from .stations import KnownStations
from .strays import stray_days

_FEW_RECORDS = 100_000  # so many stay in memory until their file has been read
_WORTH_A_THREAD_BYTES = 250_000


class Sorter:
    """Writes a file's records to where they belong, a batch at a time, so that memory does not grow with the file."""

    def __init__(
        self,
        shared: SharedFiles,
        source: NamedSource,
        router: Router,
        roads: ProbeRoads | None = None,
    ) -> None:
        connection, workspace = shared.connection, shared.workspace
        self.connection, self.workspace, self.source, self.router = connection, workspace, source, router
        self._shared = shared
        self._records = 0
        self._few: dict[int, list[PlacedRecords]] = defaultdict(list)  # by part, until they are many
        self.pieces: list[Piece] = []  # of rejected lines and waiting records
        self.rejected: Counter[str] = Counter()
        self.first_rejected: Rejection | None = None
        self._files = PartFiles(connection, workspace, "_delivered")
        self._repeated_hour: list[pa.Table] = []
        self.probes = ProbeSorter(connection, workspace, router, roads or ProbeRoads.of(router.known.described))

    def _reject(self, rejections: list[tuple[int, str, str]]) -> None:
        if rejections:
            self.first_rejected = self.first_rejected or Rejection(*min(rejections))
            self.rejected.update(reason for _, reason, _ in rejections)
            columns = dict(zip(Rejection._fields, map(list, zip(*rejections))))
            table = pa.table(columns | {"source_file": [self.source.name] * len(rejections)})
            self.pieces += self._shared.add_lines("rejected_records", table)

    def _keep_waiting(self, batch: Batch, lines: list[int]) -> None:
        rows = np.flatnonzero(np.isin(batch.chunk.line, lines))
        for rejected_by_reader in batch.problems.values():
            rows = rows[~rejected_by_reader[rows]]
        times = batch.time.codes[rows]
        columns = {
            "line": batch.chunk.line[rows].astype(np.int64),
            "station": pa.array(batch.station.take(rows).cells(), pa.string()),
            "lane": pa.array(batch.lane.take(rows).cells(), pa.string()),
            "wall_s": batch.time.wall_s[times].astype(float),
            "offset_s": batch.time.offset_s[times].astype(float),
            "epoch": np.full(len(rows), batch.time.epoch),
            "marks_end": np.full(len(rows), batch.marks_end),
        }
        if batch.time.zone_names:
            columns["zone_name"] = pa.array(Coded(times, batch.time.zone_names).cells(), pa.string())
        columns |= {
            name: batch.values[name][rows].astype(float) for name in (*VALUES, "imputed") if name in batch.values
        }
        self.pieces += self._shared.add_lines("_waiting", pa.table(columns))

    def _keep(self, by_part: dict[int, PlacedRecords]) -> None:
        for part, records in by_part.items():
            self._few[part].append(records)
            self._records += len(records)
        if self._records > _FEW_RECORDS:
            self._write_own_files()

    def _write_own_files(self) -> None:
        while self._few:
            part, held = self._few.popitem()
            self._files.add_to(part, as_table(held))

    def add(self, batch: Batch | ProbeBatch) -> None:
        if isinstance(batch, ProbeBatch):
            self._reject(self.probes.add(batch))
            return
        rejections = list(batch.chunk.rejected)
        shown: Callable[[str], str] = form_of if batch.header and names_trips(batch.header.names) else str
        if len(batch.chunk.line):
            placed = place(batch, self.router(batch))
            rejections += zip(placed.bad_lines.tolist(), placed.reasons, batch.chunk.text(placed.bad_lines))
            self._keep(placed.by_part)
            if twice := placed.twice:
                texts = pa.array(list(map(shown, batch.chunk.text(twice["line"].to_numpy()))))
                self._repeated_hour.append(twice.append_column("text", texts))
        if header := batch.header:
            rejections = [row for row in rejections if not is_filler(self.source, header, row[0], row[2])]
            rejections = [
                (line, "totals_row" if reason not in WAITING_REASONS and is_totals_row(header, text) else reason, text)
                for line, reason, text in rejections
            ]
        label = f"{batch.table}: " if batch.table else ""
        self._reject([(line, reason, label + shown(text)) for line, reason, text in rejections])
        if waiting := [line for line, reason, _ in rejections if reason in WAITING_REASONS]:
            self._keep_waiting(batch, waiting)

    def _resolve_repeated_hour(self) -> None:
        self.connection.register("twice", pa.concat_tables(self._repeated_hour))
        direction = -1 if self.router.newest_first else 1
        database.view(self.connection, "held", f"select *, {direction} * line as turn from twice")
        database.derive(self.connection, "ingest/repeated_hour")
        self._write_own_files()
        self._files.add("repeated_hour where problem is null")
        undecided = "select distinct line, problem, text from repeated_hour where problem is not null"
        self._reject(self.connection.execute(undecided).fetchall())

    def _stations(self, key: FreewayDay) -> tuple[Station, ...]:
        """Those with records, and those that the records describe on other days."""
        stations = {row.station: row for row in self.router.from_records.on_day(key)}
        stations |= self.router.destinations[key].stations
        return tuple(stations[name] for name in sorted(stations))

    def _parts_in_own_files(self) -> list[NewPart]:
        parts = [
            new_part(self.connection, own.part, key, "detectors", own.timezone, pieces, self._stations(key))
            for key, own in sorted(self.router.destinations.items())
            if (pieces := self._files.take(own.part))
        ]
        self._files.discard()
        return parts

    def _parts_in_shared_files(self) -> list[NewPart]:
        parts = []
        for key, own in sorted(self.router.destinations.items()):
            if held := self._few.get(own.part):
                parts.append(Part(own.part, key, sum(map(len, held)), "", own.timezone, self._stations(key)))
                self._shared.add_records(parts[-1], held)
        return [NewPart(part, ()) for part in parts]

    def finish(self) -> tuple[NewPart, ...]:
        """What the file holds for each freeway-day. The parts are yet to go through SharedFiles.completed."""
        if self._repeated_hour:
            self._resolve_repeated_hour()
        parts = self._parts_in_shared_files() if self._few else self._parts_in_own_files()
        self._reject(self.probes.resolve_repeated_hour())
        return (*parts, *self.probes.finish())

    def discard(self) -> None:
        self._files.discard()
        self.probes.discard()
        for piece in self.pieces:
            files.remove(piece.file.path)

    def waiting_ids(self) -> tuple[str, ...]:
        waits = any(piece.table == "_waiting" for piece in self.pieces)
        return tuple(sorted(filter(None, self.router.waiting_ids))) if waits else ()

    def unknown_ids(self) -> tuple[str, ...]:
        ids = sorted(filter(None, self.router.unknown))[:5] if self.rejected["unknown_station"] else []
        return tuple(name.replace(DIRECTION_MARK, ", direction ") for name in ids)


def _ahead(batches: Iterator[Batch | ProbeBatch]) -> Iterator[Batch | ProbeBatch]:
    """Unpack and parse the next batch while this one is being written."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = pool.submit(next, batches, None)
            yield batch


def _cut_line(file: InputFile, sha256: str, earlier: Delivery | None) -> int | None:
    """Many files have no end to their last line. One has broken off if it had one before, and was longer."""
    if earlier is None or not inbox.ends_in_mid_line(file.path):
        return None
    line = inbox.last_line_number(file.path)
    if earlier.sha256 == sha256:
        return line if "cut_off" in earlier.rejected else None
    return line if not earlier.ends_in_mid_line and line <= earlier.lines else None


def read_file(
    file: InputFile,
    sha256: str,
    stations: KnownStations,
    settings: Settings,
    workspace: Workspace,
    on_batch: Callable[[Any], object] = id,
    roads: ProbeRoads | None = None,
) -> Reading:
    """A file by itself, as if it had never been delivered. Raises DataError if it cannot be read as a whole."""
    with database.connect() as connection:
        shared = SharedFiles(connection, workspace)
        reading = read_among_others(file, sha256, stations, ReadWith.of(settings), shared, None, on_batch, roads)
        return shared.completed(reading)


def read_among_others(
    file: InputFile,
    sha256: str,
    stations: KnownStations,
    read_with: ReadWith,
    shared: SharedFiles,
    earlier: Delivery | None = None,
    on_batch: Callable[[Any], object] = id,
    roads: ProbeRoads | None = None,
) -> Reading:
    """Like `read_file`, but the reading is to go through `shared.completed` once the others have been read.

    Only the writing is shared. Whatever is inferred, such as a decimal mark or an interval, is from this file alone.
    `earlier` is the file's last delivery.
    """
    settings = read_with.settings
    source = Source(file.path, settings.input, file.name)
    cut_line, status = _cut_line(file, sha256, earlier), file.path.stat()
    source.surroundings = readers.Surroundings.of(settings, stations.road_files)
    with readers.opened(source, settings.format) as contents:
        file_format = contents.format
        if not contents.records:
            raise source.error("it describes stations, not records. Give it with --stations, or set stations.")

        def sorted_without(days: frozenset[int]) -> Sorter:
            router = Router(source, file_format.TIMEZONE, stations, settings)
            sorter = Sorter(shared, source, router, roads)
            sorter.router.stray_days = days
            batches = contents.batches(stations.for_readers())
            for batch in _ahead(batches) if status.st_size > _WORTH_A_THREAD_BYTES else batches:
                if cut_line:
                    batch.problems["cut_off"] = batch.chunk.line % LINES_PER_TABLE == cut_line
                on_batch(batch)
                sorter.add(batch)
            return sorter

        sorter = sorted_without(frozenset())
        if strays := stray_days(+sorter.router.records_by_day, status.st_mtime, settings.input.max_span_days):
            sorter.discard()  # only the whole file shows which lines are strays, so it is read once more
            sorter = sorted_without(strays)
        router = sorter.router
        router.check_span()
        parts = sorter.finish()
    if not parts and not sorter.rejected:
        raise source.error("it has a header, but no records. Fetch it again, or take it away.")
    if (unknown := sorter.probes.new_corridors()) and stations.described.corridors:
        source.note(
            f"no stations are known on {', '.join(map(str, unknown[:5]))}, so the probes there stand alone. If they "
            f"belong with stations, name the corridor as those do: for example {stations.described.corridors[0]}."
        )
    first_day, last_day = router.span_of_days()
    delivery = Delivery(
        id=new_id(),
        identity=file.identity,
        name=file.name,
        sha256=sha256,
        format=file_format.NAME,
        lines=sum(new.part.records for new in parts) + sorter.rejected.total(),
        first_day=first_day,
        last_day=last_day,
        span_s=router.span_s,
        interval_s=router.interval_s,
        stated_zone=router.stated_zone,
        rejected=dict(sorter.rejected),
        first_rejected=sorter.first_rejected,
        waiting_ids=sorter.waiting_ids(),
        unknown_ids=sorter.unknown_ids(),
        options=read_with.options,
        ends_in_mid_line=inbox.ends_in_mid_line(file.path),
        reading_digest=read_with.digest,
    )
    return Reading(delivery, parts, tuple(sorter.pieces), source.findings)
