"""The stations that a run works with: those of its stations files, and those that stored records came with.

A stations file may stop describing a station whose records are stored, by a typo or on purpose. Such a station is an
orphan. Its records stay in their days, with the description that they had, because only a person deletes.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

from .. import files
from ..errors import UsageError
from ..road import Corridor, Inventory, Station, span_in_words
from ..settings import Settings
from ..store.catalog import Catalog, StationInUse
from ..store.transaction import Transaction
from . import known_road_files
from .deliveries import READERS_REVISION
from .findings import Findings
from .known_road_files import RoadFile


@dataclass(frozen=True)
class KnownStations:
    """What a file's station ids are looked up in."""

    described: Inventory
    remembered: Inventory = field(default_factory=Inventory)  # orphans, for the days on which they have records
    road_files: tuple[Path, ...] = ()  # where TMC files and SUMO's nets may be

    def for_readers(self) -> Inventory:
        """A reader needs the channels of both."""
        orphans = [row for row in self.remembered.stations if not self.described.described(row.station)]
        return Inventory(self.described.stations + orphans) if orphans else self.described


@dataclass(frozen=True)
class Orphan:
    used: StationInUse
    first_day: date
    last_day: date

    @property
    def station(self) -> Station:
        return replace(self.used.station, valid_from=str(self.first_day), valid_to=str(self.last_day))


@dataclass(frozen=True)
class _ParsedFiles:
    digest: str
    stations: list[Station]
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _ParsedDigest:
    """The same fact as _ParsedFiles, without the time that a national table's stations take to load."""

    digest: str


class PlacesDigest(NamedTuple):
    """Of all that puts records on the road. Its text is that of the stations alone where there is nothing else."""

    stations: str
    road_files: str = ""
    centre_lines: str = ""

    @classmethod
    def of(cls, text: str) -> "PlacesDigest":
        return cls(*text.split("+"))

    def __str__(self) -> str:
        return "+".join(self).rstrip("+")


@dataclass(frozen=True)
class Stations:
    given: Inventory  # by this run's stations files; or else all that the store knows
    everything: Inventory  # what the store knows, with `given` put in
    paths: tuple[str, ...] = ()
    newly_parsed: _ParsedFiles | None = None
    differ_from_stored: bool = False
    road_files: tuple[RoadFile, ...] = ()
    centre_lines: tuple[str, ...] = ()  # their digests

    def given_digest(self) -> str:
        """The same wherever the stations files lie."""
        stations = files.digest([vars(row) | {"origin": None} for row in self.given.stations])
        others = sorted({own.sha256 for own in self.road_files}), self.centre_lines
        return str(PlacesDigest(stations, *(files.digest(own) if own else "" for own in others)))

    def save(self, transaction: Transaction) -> None:
        """So that later runs need not name them again."""
        transaction.set_fact("inventory", self.everything.stations, list[Station])
        if self.road_files:
            transaction.set_fact("road_files", list(self.road_files), list[RoadFile])
        if self.newly_parsed:
            transaction.set_fact("parsed_stations", self.newly_parsed)


def _with_zones(stations: list[Station], settings: Settings, stored: Inventory) -> Inventory:
    """Each corridor's time zone: from the settings, or else from its stations, or else as last time."""
    zones: dict[Corridor, str | None] = {
        row.corridor: row.timezone for row in stored.stations + stations if row.timezone
    }
    for corridor in {row.corridor for row in stations}:
        zones[corridor] = settings.of_corridor(*corridor).timezone or zones.get(corridor)
    return Inventory(
        row if row.timezone == (zone := zones[row.corridor]) else replace(row, timezone=zone) for row in stations
    )


def _files_digest(paths: list[Path], settings: Settings) -> str:
    signatures = [(path, files.signature(path)) for path in paths]
    return files.digest(signatures, settings.input.model_dump(), READERS_REVISION, *settings.centre_lines_digests())


def are_parsed(catalog: Catalog, paths: list[Path], settings: Settings) -> bool:
    """Whether the store has the stations of just these files, as they are now."""
    parsed = catalog.fact("parsed_stations", _ParsedDigest) if paths else None
    return not paths or (parsed is not None and parsed.digest == _files_digest(paths, settings))


def _of_files(catalog: Catalog, paths: list[Path], settings: Settings) -> Stations:
    stored = catalog.inventory()
    if not paths:
        return Stations(stored, stored)
    if missing := [path for path in paths if not path.is_file()]:
        raise UsageError(
            f"{missing[0]}: there is no such file. Check --stations, or the setting stations. Probes need none."
        )
    digest = _files_digest(paths, settings)
    parsed, newly_parsed = catalog.fact("parsed_stations", _ParsedFiles), None
    if parsed is None or parsed.digest != digest:
        from .readers import Surroundings, read_stations

        findings = Findings()
        described = read_stations(paths, settings.input, findings, Surroundings.of(settings))
        parsed = newly_parsed = _ParsedFiles(digest, described, findings.notes)
    given = _with_zones(parsed.stations, settings, stored)
    everything = stored.updated(given)
    return Stations(given, everything, tuple(map(str, paths)), newly_parsed, everything.stations != stored.stations)


def load(catalog: Catalog, paths: list[Path], settings: Settings, road_files: Sequence[Path] = ()) -> Stations:
    lines, known = settings.centre_lines_digests(), known_road_files.remembered(catalog)
    found, roads = _of_files(catalog, paths, settings), known_road_files.updated(known, list(road_files))
    differ = found.differ_from_stored or roads != known
    return replace(found, differ_from_stored=differ, road_files=tuple(roads), centre_lines=tuple(lines))


def find_orphans(catalog: Catalog, inventory: Inventory) -> list[Orphan]:
    orphans = []
    for used in catalog.stations_in_use():
        if not used.station.from_records:
            for first, last in inventory.gaps(used.station, used.first_day, used.last_day):
                if ends := catalog.parts_with(used, first, last, only_ends=True):
                    orphans.append(Orphan(used, ends[0].key.day, ends[-1].key.day))
    return orphans


def orphans_in_words(orphans: list[Orphan]) -> list[str]:
    """A few sentences for each corridor."""
    by_corridor: dict[Corridor, list[Orphan]] = defaultdict(list)
    for orphan in orphans:
        by_corridor[orphan.used.station.corridor].append(orphan)
    sentences = []
    for corridor, found in sorted(by_corridor.items()):
        ids = sorted({orphan.used.station.station for orphan in found})
        listed = ", ".join(f'"{name}"' for name in ids[:5]) + (f" and {len(ids) - 5} more" if len(ids) > 5 else "")
        span = span_in_words(min(orphan.first_day for orphan in found), max(orphan.last_day for orphan in found))
        sentences.append(
            f"{corridor}: the stations file no longer describes {listed} for {span}, which orphans stored records. "
            "They stay in their days, as they were described. If that is a typo, mend the stations file. "
            "If they belong elsewhere, deliver their files again. "
            "To leave a station out, exclude it under [[detectors]]."
        )
    return sentences
