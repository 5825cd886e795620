"""What a change of the stations files means for the records that are stored already.

Records that waited for an unknown station rejoin their days once it is described. Those of a station that is now on
another corridor move there, and so do probes whose corridor is now spelled otherwise. This module finds that work, and
ingest/rerouting.py does it, without the delivered files.
"""

from collections.abc import Iterator
from dataclasses import replace

from .. import files
from ..ingest import probe_roads
from ..ingest.deliveries import DeliveredDay, Move, Reading
from ..ingest.stations import Orphan
from ..road import Selection, Station, with_direction
from ..store.entries import Delivery, Part
from ..store.transaction import Transaction
from .jobs import Run
from .survey import Survey
from .work import FileWork, MoveWork, RejoinWork


class StationChanges:
    def __init__(self, run: Run, survey: Survey) -> None:
        self.run, self.job, self.catalog, self.outcome = run, run.job, run.store.catalog, run.outcome
        self.survey = survey
        self.has_all_succeeded = True  # if not, the next run tries the waiting records again

    def _may_rejoin(self, delivery: Delivery) -> bool:
        """Roads may share ids, so the stations of one do not claim the waiting records of another."""
        known, corridors = self.survey.stations, self.catalog.corridors_of(delivery.identity)
        same_project = (
            set(known.paths) & set(delivery.station_files)
            or corridors & set(known.given.corridors)
            or (not corridors and self.job.command != "run")
        )
        inventory, first, last = known.given, str(delivery.first_day), str(delivery.last_day)
        now_described = any(
            row.main_line and row.valid_from <= last and row.valid_to >= first
            for name in delivery.waiting_ids
            for row in inventory.described_or_by_detector(name)
        )
        return bool(same_project) and now_described and self.survey.routing_digest(delivery) != delivery.routing_digest

    def _rejoining_work(self) -> list[FileWork]:
        return [
            RejoinWork(
                subject=delivery.name,
                workspace=self.run.store.workspace,
                delivery=delivery,
                pieces=tuple(self.catalog.pieces([delivery.id])),
                inventory=self.survey.stations_for(delivery.identity).described,
                settings=self.job.settings,
            )
            for delivery in self.catalog.deliveries_that_wait()
            if self._may_rejoin(delivery)
        ]

    def _moved(self, station: Station, part: Part) -> Station:
        """The same id at the same position, on another corridor; unless its own still has it."""
        known = self.survey.stations
        if station.from_records or not known.everything.gaps(station, part.key.day, part.key.day):
            return station
        is_one_way = len({row.direction for row in known.given.described(station.station)}) == 1
        name = station.station if is_one_way else with_direction(station.station, station.direction)
        now = known.given.find(name, part.key.day)
        if now and now.main_line and (now.station, now.position_km) == (station.station, station.position_km):
            there = self.catalog.parts(now.corridor.on(part.key.day)) if now.direction != station.direction else []
            is_other_carriageway = any(row.station == now.station for other in there for row in other.stations)
            return now if now.timezone in (None, part.timezone) and not is_other_carriageway else station
        return station

    def _moving_work(self, orphans: list[Orphan]) -> list[FileWork]:
        """Only where the stations speak for the whole project, and also for the corridor that the records leave."""
        parts: dict[int, Part] = {}
        known = self.survey.stations
        described_earlier_only = set(known.everything.corridors) - set(known.given.corridors)
        for orphan in orphans if self.job.command != "run" else []:
            corridor, described = orphan.station.corridor, known.given.described(orphan.station.station)
            if corridor not in described_earlier_only and any(row.corridor != corridor for row in described):
                parts |= {
                    part.id: part for part in self.catalog.parts_with(orphan.used, orphan.first_day, orphan.last_day)
                }
        works: list[FileWork] = []
        for part in parts.values():
            moved, delivery = (
                tuple(self._moved(row, part) for row in part.stations),
                self.catalog.delivery(part.delivery),
            )
            if delivery and moved != part.stations:
                move = Move(DeliveredDay.of(self.catalog, [part]), moved)
                works.append(
                    MoveWork(subject=part.name, workspace=self.run.store.workspace, delivery=delivery, move=move)
                )
        return works

    def _respelling_work(self) -> list[FileWork]:
        """For probes that came before the stations of their corridor, and spelled its name otherwise."""
        works: list[FileWork] = []
        for old, new in probe_roads.respelled(self.catalog, self.survey.stations.everything).items():
            days = (key for key in self.catalog.delivered_days(Selection(*old)) if key.corridor == old)
            parts = [part for key in days for part in self.catalog.parts(key) if part.state == "kept"]
            for part in parts:
                if delivery := self.catalog.delivery(part.delivery):
                    move = Move(DeliveredDay.of(self.catalog, [part]), (), new)
                    works.append(
                        MoveWork(subject=part.name, workspace=self.run.store.workspace, delivery=delivery, move=move)
                    )
            if parts:
                self.outcome.notes.append(f"The probes of {old} join {new}, which is the same corridor.")
        return works

    def rounds(self) -> Iterator[list[FileWork]]:
        """Each kind goes in one round, since packing the store in between would take their files away."""
        if moves := self._moving_work(self.survey.orphans):
            yield moves
        tried_for = files.digest(self.survey.inventory_digest, self.job.command == "run")
        is_new = self.catalog.fact("rerouted_for", str) != tried_for
        if is_new and (rejoining := self._rejoining_work()):
            yield rejoining
        if respelling := self._respelling_work():
            yield respelling
        if self.survey.unaffected or (is_new and self.has_all_succeeded):
            with self.run.store.transaction(bookkeeping=True) as transaction:
                for seen in filter(None, map(self.catalog.source, self.survey.unaffected)):
                    transaction.put_source(replace(seen, inventory_digest=self.survey.inventory_digest))
                if self.has_all_succeeded:
                    transaction.set_fact("rerouted_for", tried_for)

    def commit_rejoined(self, transaction: Transaction, reading: Reading) -> None:
        delivery = reading.delivery
        given_up = {part.key for part in self.catalog.parts_of(delivery) if part.state != "kept"}
        given_up.update(delivery.withdrawn_days)
        joining = [new for new in reading.parts if new.part.key not in given_up]
        for new in joining:
            transaction.add_part(delivery, new)
        transaction.drop_pieces(delivery.id)
        transaction.put_delivery(replace(delivery, routing_digest=self.survey.routing_digest(delivery)), reading.pieces)
        if records := sum(new.part.records for new in joining):
            self.outcome.notes.append(
                f"{delivery.name}: {records:,} records that waited for their stations have joined their days."
            )
