"""What a worker is given, and what it gives back. All of it can be sent to another machine."""

from dataclasses import dataclass
from typing import NamedTuple

from ..ingest.deliveries import DeliveredDay, Move, Reading, Replacement
from ..ingest.inbox import InputFile
from ..ingest.probe_roads import ProbeRoads
from ..ingest.stations import KnownStations
from ..road import FreewayDay, Inventory
from ..screening.day import DayOnRoad
from ..settings import CorridorSettings, Settings
from ..store.catalog import DayTables
from ..store.entries import Calibration, Delivery, OwnContracts, Result, Screening
from ..store.tables import Piece, Workspace


class Recipe(NamedTuple):
    """All that a freeway-day is made with, apart from its records and stations."""

    settings: CorridorSettings
    calibration: Calibration | None
    own_contracts: OwnContracts = ()


@dataclass(frozen=True, kw_only=True)
class Work:
    subject: str  # a file or a freeway-day, after which its tasks are named
    workspace: Workspace
    fed_by: tuple[str, ...] = ()  # the subjects whose stages so far this one builds on

    @property
    def stands_for(self) -> tuple[str, ...]:
        """The names by which other work is `fed_by` this one."""
        return (self.subject,)


@dataclass(frozen=True, kw_only=True)
class ReadWork(Work):
    file: InputFile
    known_sha256: str | None  # if the file still has this content, it need not be read
    stations: KnownStations
    settings: Settings
    earlier: Delivery | None = None  # the file's last delivery
    roads: ProbeRoads | None = None
    size: int | None = None  # in bytes; None if it is not to be read together with others


@dataclass(frozen=True, kw_only=True)
class ReadManyWork(Work):
    """Small files. Each is read and judged by itself, but their records are written together."""

    each: tuple[ReadWork, ...]

    @property
    def stands_for(self) -> tuple[str, ...]:
        return tuple(work.subject for work in self.each)


@dataclass(frozen=True, kw_only=True)
class RejoinWork(Work):
    """Records that wait in the store for stations that are known now."""

    delivery: Delivery
    pieces: tuple[Piece, ...]
    inventory: Inventory
    settings: Settings


@dataclass(frozen=True, kw_only=True)
class MoveWork(Work):
    delivery: Delivery
    move: Move


FileWork = ReadWork | ReadManyWork | RejoinWork | MoveWork


@dataclass(frozen=True)
class Ingested:
    reading: Reading | None = None
    signature: tuple[int, ...] = ()  # of the file, as it was read
    sha256: str | None = None
    error: str | None = None
    still_being_written: bool = False
    each: tuple["Ingested", ...] = ()  # in place of all the above, for the files of a ReadManyWork

    def log_line(self) -> str:
        if self.each:
            readings = [own.reading for own in self.each if own.reading]
            rejected = sum(sum(reading.delivery.rejected.values()) for reading in readings)
            errors = "".join(f" {own.error}" for own in self.each if own.error)
            records = sum(reading.records for reading in readings)
            return f"Read {records:,} records from {len(readings):,} files. Rejected lines: {rejected:,}.{errors}"
        if self.reading:
            return self.reading.log_line()
        return self.error or ("It is still being written." if self.still_being_written else "Its content is unchanged.")


@dataclass(frozen=True, kw_only=True)
class ScreenWork(Work):
    day: DayOnRoad
    delivered: DeliveredDay


@dataclass(frozen=True)
class Screened:
    screening: Screening
    pieces: tuple[Piece, ...]
    replacements: tuple[Replacement, ...]
    emptied_parts: frozenset[int]


@dataclass(frozen=True, kw_only=True)
class ReconstructWork(Work):
    key: FreewayDay
    screening: Screening
    screening_contracts: tuple[Piece, ...]
    tables: DayTables | None  # None if the day has failed already
    neighbours: tuple[DayTables, ...]
    recipe: Recipe


@dataclass(frozen=True)
class Reconstructed:
    pieces: tuple[Piece, ...]
    result: Result | None
    failure: str | None

    def log_line(self) -> str:
        written = f"Wrote {len(self.pieces)} files, {sum(piece.file.size for piece in self.pieces) / 1e6:.1f} MB."
        return f"{written} The day has failed: {self.failure}" if self.failure else written
