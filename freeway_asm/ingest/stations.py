"""The stations that a run works with: those of its stations files, and those that stored records came with.

A stations file may stop describing a station whose records are stored, by a typo or on purpose. Such a station is an
orphan. Its records stay in their days, with the description that they had, because only a person deletes.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

from .. import files
from ..errors import UsageError
from ..road import Corridor, Inventory, Station, span_in_words
from ..settings import Settings
from ..store.catalog import Catalog, StationInUse
from ..store.transaction import Transaction
from .deliveries import READERS_REVISION
from .findings import Findings


@dataclass(frozen=True)
class KnownStations:
    """What a file's station ids are looked up in."""

    described: Inventory
    remembered: Inventory = field(default_factory=Inventory)  # orphans, for the days on which they have records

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
class Stations:
    given: Inventory  # by this run's stations files; or else all that the store knows
    everything: Inventory  # what the store knows, with `given` put in
    paths: tuple[str, ...] = ()
    newly_parsed: _ParsedFiles | None = None
    differ_from_stored: bool = False

    def given_digest(self) -> str:
        """The same wherever the stations files lie."""
        return files.digest([vars(row) | {"origin": None} for row in self.given.stations])

    def save(self, transaction: Transaction) -> None:
        """So that later runs need not name them again."""
        transaction.set_fact("inventory", self.everything.stations, list[Station])
        if self.newly_parsed:
            transaction.set_fact("parsed_stations", self.newly_parsed)


def _with_zones(stations: list[Station], settings: Settings, stored: Inventory) -> Inventory:
    """Each corridor's time zone: from the settings, or else from its stations, or else as last time."""
    zones: dict[Corridor, str | None] = {
        row.corridor: row.timezone for row in stored.stations + stations if row.timezone
    }
    for corridor in {row.corridor for row in stations}:
        zones[corridor] = settings.of_corridor(*corridor).timezone or zones.get(corridor)
    return Inventory(replace(row, timezone=zones[row.corridor]) for row in stations)


def load(catalog: Catalog, paths: list[Path], settings: Settings) -> Stations:
    stored = catalog.inventory()
    if not paths:
        return Stations(stored, stored)
    if missing := [path for path in paths if not path.is_file()]:
        raise UsageError(f"{missing[0]}: there is no such file. Check --stations, or the setting stations.")
    digest = files.digest(
        [(path, files.signature(path)) for path in paths], settings.input.model_dump(), READERS_REVISION
    )
    parsed, newly_parsed = catalog.fact("parsed_stations", _ParsedFiles), None
    if parsed is None or parsed.digest != digest:
        from .readers import read_stations

        findings = Findings()
        parsed = newly_parsed = _ParsedFiles(digest, read_stations(paths, settings.input, findings), findings.notes)
    given = _with_zones(parsed.stations, settings, stored)
    everything = stored.updated(given)
    return Stations(given, everything, tuple(map(str, paths)), newly_parsed, everything.stations != stored.stations)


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
