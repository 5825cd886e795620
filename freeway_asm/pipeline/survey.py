"""A job's files and stations, and which of the files need reading. This changes nothing."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from .. import files
from ..errors import DataError, UsageError
from ..ingest import deliveries, inbox, stations
from ..ingest.inbox import InputFile
from ..ingest.stations import KnownStations
from ..road import Corridor, Inventory
from ..store.catalog import Catalog
from ..store.entries import Delivery, Part, SourceFile
from .jobs import Job


@dataclass(frozen=True)
class _JobFiles:
    of_records: list[Path]
    of_stations: list[Path]


@dataclass(frozen=True)
class Unread:
    """A file that is new, has been touched, or must be read again although its content may be the same."""

    file: InputFile
    seen: SourceFile | None
    again: bool


def _named_files(job: Job) -> _JobFiles:
    """Stations files may be named among the others, or lie beside them."""
    from ..ingest import readers

    settings = job.settings
    of_records, of_stations, beside = list[Path](), list(settings.stations), list[Path]()
    for named in job.paths:
        if inbox.is_lock_file(named.name):  # as `run folder/*` names it
            continue
        if not named.exists():
            raise UsageError(f"{named}: there is no such file. Check the path.")
        for path in inbox.files_in(named, settings) if named.is_dir() else [named]:
            file_format, kind = None, "records"
            with suppress(DataError):  # reading it will say what is wrong
                file_format, kind = readers.identify(readers.Source(path, settings.input), settings.format)
            if kind == "stations" or path in settings.stations:
                of_stations.append(path)
            else:
                of_records.append(path)
            if file_format and not of_stations and not beside:
                beside = readers.companions(file_format, path, settings.input)
    if not of_records:
        raise UsageError("None of the files holds records. Name at least one that does.")
    return _JobFiles(list(dict.fromkeys(of_records)), sorted(set(of_stations or beside)))


def _files_of(job: Job) -> _JobFiles:
    settings = job.settings
    if job.is_upkeep:
        return _JobFiles(job.paths, [])
    if job.command == "run":
        return _named_files(job)
    if settings.inbox is None and job.command == "nightly":
        raise UsageError("No inbox is set. Set inbox in the settings; `freeway-asm init` writes them.")
    found = inbox.files_in(settings.inbox, settings) if settings.inbox else []
    return _JobFiles([path for path in found if path not in settings.stations], settings.stations)


class Survey:
    def __init__(self, job: Job, catalog: Catalog) -> None:
        self.job, self.catalog = job, catalog
        found = _files_of(job)
        self.files = [InputFile.at(path, job.settings) for path in found.of_records]
        self.stations = stations.load(catalog, found.of_stations, job.settings)
        self.orphans = stations.find_orphans(catalog, self.stations.everything)
        self.inventory_digest = self.stations.given_digest()
        self.reading_digest = deliveries.reading_digest(job.settings)
        self.unaffected: list[str] = []  # the files that were read with other stations, to the same effect
        self._known: dict[frozenset[Corridor], KnownStations] = {}

    def stations_for(self, identity: str) -> KnownStations:
        """Naming other stations takes nothing away: a file keeps those of the corridors that it has delivered to."""
        corridors, given = frozenset(self.catalog.corridors_of(identity)), self.stations.given
        if corridors not in self._known:
            on_its_corridors = (row for row in self.stations.everything.stations if row.corridor in corridors)
            others = [row for row in on_its_corridors if not given.described(row.station)]
            orphans = [orphan.station for orphan in self.orphans if orphan.station.corridor in corridors]
            self._known[corridors] = KnownStations(
                Inventory(given.stations + others) if others else given, Inventory(orphans)
            )
        return self._known[corridors]

    def routing_digest(self, delivery: Delivery) -> str:
        """As it would be if the delivery were read now."""
        inventory = self.stations_for(delivery.identity).described
        return deliveries.routing_digest(delivery, self.catalog.parts_of(delivery), inventory)

    def wanted_anew(self, part: Part) -> bool:
        """Naming a file brings back what was withdrawn of it; with --force, also what was pruned."""
        if self.job.command == "run" and part.key in self.job.selection:
            return part.state == "withdrawn" or (part.state == "pruned" and self.job.force)
        return part.id in self.job.lost_parts

    def _must_be_read_again(self, seen: SourceFile) -> bool:
        """A night follows only changed stations. The other commands also follow changed settings, and try again."""
        is_night, other_stations = self.job.command == "nightly", seen.inventory_digest != self.inventory_digest
        if self.job.is_upkeep:
            return True
        if seen.is_given_up:
            return self.job.command == "run"
        if seen.error:
            return not is_night or other_stations or seen.reading_digest != self.reading_digest
        if is_night and not other_stations:
            return False
        delivery = self.catalog.newest_delivery(seen.identity)
        if delivery is None or (not is_night and delivery.reading_digest != self.reading_digest):
            return True
        if self.job.command == "run" and any(map(self.wanted_anew, self.catalog.parts_of(delivery))):
            return True
        if other_stations:
            if self.routing_digest(delivery) != delivery.routing_digest:
                return True
            self.unaffected.append(seen.identity)
        return False

    def unread(self, among: list[InputFile]) -> list[Unread]:
        found = []
        for file in among:
            seen, signature = self.catalog.source(file.identity), files.signature(file.path)
            again = seen is None or self._must_be_read_again(seen)
            if signature and (again or (seen and seen.signature != signature)):
                found.append(Unread(file, seen, again))
        return found
