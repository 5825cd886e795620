"""The first part of a run: reading the files that are new, and following the stations where they have changed."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from .. import files
from ..ingest import deliveries, inbox, known_road_files, probe_roads, stations
from ..ingest.deliveries import Reading
from ..ingest.inbox import InputFile
from ..ingest.probe_roads import ProbeRoads
from ..road import FreewayDay
from ..store.entries import Delivery, SourceFile
from ..store.transaction import Transaction
from .batching import files_of, in_batches
from .jobs import Run
from .nights import due_days
from .running import Finished, Pace
from .station_changes import StationChanges
from .survey import Survey, Unread
from .unreadable import recall_unreadable
from .work import FileWork, Ingested, MoveWork, ReadManyWork, ReadWork, RejoinWork

_PROGRESS = "Reading files"


class Intake:
    """Hands out the files to read, in rounds, and commits what each of them has delivered."""

    def __init__(self, run: Run) -> None:
        self.run, self.job, self.catalog, self.outcome = run, run.job, run.store.catalog, run.outcome
        self.survey = Survey(run.job, self.catalog)
        self._station_changes = StationChanges(run, self.survey)
        self._to_read_alone: list[ReadWork] = []  # the files of a batch that has failed as a whole

    def rounds(self) -> Iterator[list[FileWork]]:
        """The work, in rounds that are each to be committed before the next is asked for."""
        survey = self.survey
        if survey.stations.differ_from_stored or survey.stations.newly_parsed:
            with self.run.store.transaction() as transaction:
                survey.stations.save(transaction)
                transaction.set_fact("rerouted_for", "")
        if survey.stations.newly_parsed:
            self.outcome.notes += survey.stations.newly_parsed.notes
        for group in self._groups_of_files():
            yield from self._paced(self._reading_work(survey.unread(group)))
        if not self.job.is_upkeep:
            yield from self._station_changes.rounds()
            self._note_what_is_left()

    def _paced(self, reading_work: list[ReadWork]) -> Iterator[list[FileWork]]:
        runner, total = self.run.runner, len(reading_work)
        pace, works = Pace(runner), in_batches(reading_work, runner.workers)
        while works:
            runner.show_progress(_PROGRESS, total - len(files_of(works)), total)
            yield [*pace.take(works)]
            works[:0], self._to_read_alone = self._to_read_alone, []
            runner.show_progress(_PROGRESS, total - len(files_of(works)), total)
            pace.round_has_ended()
            if works and self.run.store.pause():
                works = in_batches(
                    [work for work in files_of(works) if self.survey.unread([work.file])], runner.workers
                )

    # Files

    def _groups_of_files(self) -> Iterator[list[InputFile]]:
        """A night that interrupts a backfill leaves it the files that it had, unless the due day is among them."""
        paused_ns = self.run.store.paused_run_started_ns() if self.job.command == "nightly" else None
        if paused_ns is None:
            yield self.survey.files
            return
        yield [file for file in self.survey.files if inbox.changed_ns(file.path) >= paused_ns]
        due = due_days(self.job, self.catalog, self.survey.stations.everything)
        if not all(map(self.catalog.parts, due)):
            yield [file for file in self.survey.files if inbox.changed_ns(file.path) < paused_ns]

    def _reading_work(self, unread: list[Unread]) -> list[ReadWork]:
        busy = set()
        if self.job.command in ("nightly", "backfill"):
            busy = inbox.unfinished([item.file.path for item in unread], self.job.settings.settle_s)
        for path in sorted(busy):
            self._note_unfinished(path.name)
        roads = self._probe_roads() if unread else None
        return [self._work_for(item, roads) for item in unread if item.file.path not in busy]

    def _probe_roads(self) -> ProbeRoads:
        """The salt is committed before any file is read, so that runs which take turns use the same."""
        salt = self.catalog.fact("trip_salt", str)
        if salt is None:
            salt = probe_roads.new_salt()
            with self.run.store.transaction(bookkeeping=True) as transaction:
                transaction.set_fact("trip_salt", salt)
        return replace(probe_roads.known_roads(self.catalog, self.survey.stations.everything), salt=salt)

    def _work_for(self, item: Unread, roads: ProbeRoads | None) -> ReadWork:
        """A repair reads a file as it was read."""
        earlier, settings = self.catalog.newest_delivery(item.file.identity), self.job.settings
        return ReadWork(
            subject=item.file.name,
            workspace=self.run.store.workspace,
            file=item.file,
            known_sha256=None if item.again or not item.seen or item.seen.error else item.seen.sha256,
            stations=self.survey.stations_for(item.file.identity),
            settings=deliveries.with_options(settings, earlier) if earlier and self.job.is_upkeep else settings,
            earlier=earlier,
            roads=roads,
            size=item.size,
        )

    def _note_unfinished(self, name: str) -> None:
        self.outcome.notes.append(f"{name} is still being written, and is left for the next run.")

    def _is_only_copied(self, earlier: Delivery, file: InputFile, reading: Reading) -> bool:
        """Under another name, and with nothing to mend, it is a second file. What befalls that spares the first."""
        return (
            Path(earlier.identity).name != file.path.name
            and not earlier.waiting_ids
            and all(part.state == "kept" for part in self.catalog.parts_of(earlier))
            and deliveries.gives_the_same_records(self.catalog, earlier, reading)
        )

    def _same_content(self, file: InputFile, reading: Reading) -> list[Delivery]:
        """Earlier readings of these bytes: of this file, or of one that has been moved here."""
        newest, sha256 = self.catalog.newest_delivery(file.identity), reading.delivery.sha256
        if newest and newest.sha256 == sha256:
            return [newest]
        found = []
        for earlier in self.catalog.deliveries_with_content(sha256):
            place = InputFile.known_as(earlier.identity, self.job.settings).path
            is_findable = place.is_absolute()  # a run without the inbox cannot tell what is still in it
            has_left = is_findable and not (place.is_file() and files.checksum(place) == sha256)
            is_moved = has_left and not self._is_only_copied(earlier, file, reading)
            if earlier.identity != file.identity and (is_moved or place == file.path):
                found.append(earlier)
        return found

    def _reads_otherwise(self, earlier: Delivery, reading: Reading) -> bool:
        zones = {part.key.corridor: part.timezone for part in self.catalog.parts_of(earlier)}
        if earlier.options is not None:
            return any(zones.get(new.part.key.corridor) not in (None, new.part.timezone) for new in reading.parts)
        is_read_alike = earlier.reading_digest == reading.delivery.reading_digest
        return not is_read_alike and not deliveries.gives_the_same_records(self.catalog, earlier, reading)

    def _refusal(self, reading: Reading) -> str | None:
        """A file that has had records is not replaced by one that has none, and a repair changes no record."""
        delivery = reading.delivery
        earlier = self.catalog.newest_delivery(delivery.identity)
        if earlier and self.job.is_upkeep and self._reads_otherwise(earlier, reading):
            return f"{delivery.name} gives other records than it did. Repair with the settings that it was read with."
        if earlier and known_road_files.has_lost_places(earlier, delivery):
            return (
                f"{delivery.name}: its TMC file or net no longer describes all that it did. "
                "What the file delivered before stays. Put the earlier one back beside it."
            )
        if reading.parts or earlier is None or not self.catalog.parts_of(earlier) or not delivery.first_rejected:
            return None
        if delivery.waiting_ids and delivery.sha256 != earlier.sha256:
            return None
        line, reason, text = delivery.first_rejected
        return (
            f'{delivery.name}, line {line}: every line is rejected, this one as {reason}: "{text[:100]}". '
            "What the file delivered before stays. Mend it, or withdraw it with `freeway-asm forget`."
        )

    def _commit_file(self, transaction: Transaction, work: ReadWork, ingested: Ingested) -> None:
        file, reading, survey = work.file, ingested.reading, self.survey
        if ingested.still_being_written:
            self._note_unfinished(file.name)
            return
        error = ingested.error or (self._refusal(reading) if reading else None)
        if reading:
            self.outcome.add_notes_on_file(reading.findings.notes)
        if reading and not error:
            parts = [new.part for new in reading.parts]
            delivery = replace(
                reading.delivery,
                station_files=survey.stations.paths,
                routing_digest=deliveries.routing_digest(reading.delivery, parts, work.stations.described),
            )
            if work.earlier and self.job.is_upkeep:
                delivery = replace(delivery, reading_digest=work.earlier.reading_digest)
            same_content = self._same_content(file, reading)
            deliveries.admit(transaction, replace(reading, delivery=delivery), same_content, survey.wanted_anew)
            self.outcome.add_delivery(delivery, reading.records, no_stations=not work.stations.described.stations)
        elif error:
            self.outcome.add_unreadable(file.identity, error)
            if self.job.is_upkeep:
                return  # the file is as it was
        digests, seen = (survey.reading_digest, survey.inventory_digest), self.catalog.source(file.identity)
        is_given_up = bool(seen and seen.is_given_up and not reading and not error)
        transaction.put_source(
            SourceFile(file.identity, file.name, ingested.signature, *digests, ingested.sha256, error, is_given_up)
        )

    # The commit

    def commit(self, finished: Finished[FileWork, Ingested]) -> None:
        for work, cause in finished.failed:
            if isinstance(work, ReadManyWork):
                self._to_read_alone += [replace(own, size=None) for own in work.each]
                continue
            self.outcome.problems.append(f"{work.subject}: {cause}")
            self._station_changes.has_all_succeeded &= isinstance(work, ReadWork)
        with self.run.store.transaction() as transaction:
            for work, ingested in finished.succeeded:
                if isinstance(work, ReadWork):
                    self._commit_file(transaction, work, ingested)
                elif isinstance(work, ReadManyWork):
                    for own, of_own in zip(work.each, ingested.each):
                        self._commit_file(transaction, own, of_own)
                elif isinstance(work, RejoinWork) and ingested.reading:
                    self._station_changes.commit_rejoined(transaction, ingested.reading)
                elif isinstance(work, MoveWork) and ingested.reading:
                    for new in ingested.reading.parts:
                        transaction.add_part(work.delivery, new)
                    transaction.remove_part(work.move.day.parts[0])
            readings = (own.reading for _, found in finished.succeeded for own in found.each or [found] if own.reading)
            transaction.discard_unused(piece for reading in readings for new in reading.parts for piece in new.pieces)
        self.outcome.notes += [
            f"{key} is removed: its records now belong to other days." for key in transaction.removed_days
        ]

    # What the run has to say

    def _note_what_is_left(self) -> None:
        outcome, survey = self.outcome, self.survey
        orphans = stations.find_orphans(self.catalog, survey.stations.everything) if survey.orphans else []
        outcome.notes += stations.orphans_in_words(orphans)
        staying = {orphan.used.id for orphan in orphans}
        if moved := sorted({orphan.station.station for orphan in survey.orphans if orphan.used.id not in staying}):
            outcome.notes.append(
                f'The stored records of {len(moved)} stations, such as "{moved[0]}", have moved to the corridor on '
                "which the stations file now has them."
            )
        if self.job.command != "run":
            recall_unreadable(self.run, survey)
            return
        for identity in sorted({file.identity for file in survey.files} - set(outcome.files)):
            delivery = self.catalog.newest_delivery(identity)
            if delivery and not self.catalog.parts_of(delivery):
                outcome.add_delivery(delivery, 0, no_stations=not survey.stations.everything.stations)

    def named_days(self) -> set[FreewayDay]:
        """Those that the job's files have records for, as they are now."""
        newest = filter(None, (self.catalog.newest_delivery(file.identity) for file in self.survey.files))
        return {
            part.key for delivery in newest for part in self.catalog.parts_of(delivery) if part.state != "withdrawn"
        }
