"""A job's files and stations, and which of the files need reading. This changes nothing."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from .. import files
from ..errors import DataError, UsageError
from ..ingest import deliveries, inbox, known_road_files, stations
from ..ingest.inbox import InputFile
from ..ingest.stations import KnownStations, PlacesDigest
from ..road import Corridor, Inventory
from ..settings import Settings
from ..store.catalog import Catalog
from ..store.entries import Delivery, Part, SourceFile
from .jobs import Job


@dataclass(frozen=True)
class _JobFiles:
    of_records: list[Path]
    of_stations: list[Path]
    of_roads: list[Path] = field(default_factory=list)  # TMC files and SUMO's nets


@dataclass(frozen=True)
class Unread:
    """A file that is new, has been touched, or must be read again although its content may be the same."""

    file: InputFile
    seen: SourceFile | None
    again: bool
    size: int


def _is_centre_line(path: Path, settings: Settings) -> bool:
    return any(path == line.file for line in settings.centre_lines().values())


def _named_files(job: Job) -> _JobFiles:
    """Stations files may be named among the others, or lie beside them."""
    from ..ingest import readers

    settings = job.settings
    of_records, of_stations, beside = list[Path](), list(settings.stations), list[Path]()
    of_roads, with_tmcs = list[Path](), dict[Path, Path]()  # a file of NPMRDS readings for each folder
    searched = set[tuple[str, Path]]()  # the folders without stations files, for each format
    for named in job.paths:
        if inbox.is_lock_file(named.name):  # as `run folder/*` names it
            continue
        if not named.exists():
            raise UsageError(f"{named}: there is no such file. Check the path.")
        for path in inbox.files_in(named, settings) if named.is_dir() else [named]:
            file_format, kind = None, "records"
            with suppress(DataError):  # reading it will say what is wrong
                file_format, kind = readers.identify(readers.Source(path, settings.input), settings.format)
            if _is_centre_line(path, settings):
                continue
            if file_format and file_format.NAME == "npmrds":
                with_tmcs[path.parent] = path
            if kind == "road":
                of_roads.append(path)
            elif kind == "stations" or path in settings.stations:
                of_stations.append(path)
            else:
                of_records.append(path)
            if file_format and not of_stations and not beside and (file_format.NAME, path.parent) not in searched:
                searched.add((file_format.NAME, path.parent))
                beside = readers.companions(file_format, path, settings.input)
    if not of_records:
        raise UsageError("None of the files holds records. Name at least one that does.")
    for path in with_tmcs.values():
        of_roads += readers.road_files_among(readers.road_files.beside(path), settings.input)
    return _JobFiles(list(dict.fromkeys(of_records)), sorted(set(of_stations or beside)), of_roads)


def _files_of(job: Job) -> _JobFiles:
    settings = job.settings
    if job.is_upkeep:
        return _JobFiles(job.paths, [])
    if job.command == "run":
        return _named_files(job)
    if settings.inbox is None and job.command == "nightly":
        raise UsageError("No inbox is set. Set inbox in the settings; `freeway-asm init` writes them.")
    found = inbox.files_in(settings.inbox, settings) if settings.inbox else []
    of_records = [path for path in found if path not in settings.stations and not _is_centre_line(path, settings)]
    return _JobFiles(of_records, settings.stations)


def _has_fcd(paths: list[Path], settings: Settings) -> bool:
    from ..ingest import readers

    for path in paths:
        with suppress(DataError):
            if readers.identify(readers.Source(path, settings.input))[0].NAME == "sumo-fcd":
                return True
    return False


def _road_files(unknown: list[Path], of_records: list[Path], settings: Settings) -> list[Path]:
    """A net without loops is a mistake, unless there is FCD output for it."""
    from ..ingest import readers

    nets = readers.lone_nets(unknown, settings.input)
    return readers.road_files_among(unknown, settings.input) + (nets if nets and _has_fcd(of_records, settings) else [])


def _with_road_files(found: _JobFiles, job: Job, catalog: Catalog) -> _JobFiles:
    """They may be named as stations files, or arrive in the inbox. Files that the store knows are not opened."""
    settings = job.settings
    roads = {*found.of_roads, *known_road_files.unchanged_tables(catalog)}
    unknown = [path for path in found.of_stations if path not in roads]
    if stations.are_parsed(catalog, unknown, settings):
        unknown = []
    if not job.is_upkeep and job.command != "run":
        unknown += [path for path in found.of_records if not (path in roads or _has_been_read(path, settings, catalog))]
    if unknown := list(filter(Path.is_file, unknown)):
        roads.update(_road_files(unknown, found.of_records, settings))
    of_records, of_stations = (
        [path for path in own if path not in roads] for own in (found.of_records, found.of_stations)
    )
    return _JobFiles(of_records, of_stations, sorted(roads))


def _has_been_read(path: Path, settings: Settings, catalog: Catalog) -> bool:
    seen = catalog.source(InputFile.at(path, settings).identity)
    return bool(seen and not seen.error)


class Survey:
    """Looks at a job's files and stations once, and compares them with what the catalog says was read."""

    def __init__(self, job: Job, catalog: Catalog) -> None:
        self.job, self.catalog = job, catalog
        found = _with_road_files(_files_of(job), job, catalog)
        self.files = [InputFile.at(path, job.settings) for path in found.of_records]
        self.stations = stations.load(catalog, found.of_stations, job.settings, found.of_roads)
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
        return replace(self._known[corridors], road_files=self._road_files(identity))

    def _road_files(self, identity: str) -> tuple[Path, ...]:
        """A net may be among the stations files, also among those that the file was last read with."""
        earlier = self.catalog.newest_delivery(identity)
        named = (*(earlier.station_files if earlier else ()), *self.stations.paths)
        return tuple(map(Path, dict.fromkeys([*(own.path for own in self.stations.road_files), *named])))

    def _lies_elsewhere(self, seen: SourceFile, delivery: Delivery) -> bool:
        """Whether what placed its probes has changed. Their coordinates are not stored, so only the file can tell."""
        from ..ingest import readers

        then, now = PlacesDigest.of(seen.inventory_digest), PlacesDigest.of(self.inventory_digest)
        file_format = readers.known().get(delivery.format)
        if file_format is None or not readers.is_of_probes(file_format):
            return False
        return any(getattr(then, name) != getattr(now, name) for name in file_format.PLACED_BY)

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
            if self.routing_digest(delivery) != delivery.routing_digest or self._lies_elsewhere(seen, delivery):
                return True
            self.unaffected.append(seen.identity)
        return False

    def unread(self, among: list[InputFile]) -> list[Unread]:
        found = []
        for file in among:
            seen, signature = self.catalog.source(file.identity), files.signature(file.path)
            again = seen is None or self._must_be_read_again(seen)
            if signature and (again or (seen and seen.signature != signature)):
                found.append(Unread(file, seen, again, signature[0]))
        return found
