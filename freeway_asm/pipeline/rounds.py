"""The second part of a run: taking the stale freeway-days through the stages, and committing them as it goes."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from .. import files
from ..errors import PASSING_FAULTS
from ..ingest.deliveries import DeliveredDay
from ..road import FreewayDay
from ..store import tables
from ..store.catalog import DayTables
from ..store.entries import DayEntry, Digests, Screening
from ..store.tables import Piece
from ..store.transaction import Transaction
from .intake import Intake
from .jobs import Run
from .nights import due_days
from .planning import Plan, digests_of, is_frozen
from .running import Finished, Pace
from .work import Recipe, Reconstructed, ReconstructWork, Screened, ScreenWork

# A failed attempt replaces these tables, which tell why it failed. The others keep the earlier result.
_OF_THE_ATTEMPT = (
    *tables.RECORD_TABLES,
    "rejected_records",
    "contract_results",
    "detector_health",
    "detector_outages",
    "_unused_intervals",
)
# The tables of the first half. They stay when only the second half is done again.
_OF_SCREENING = (
    *tables.RECORD_TABLES,
    "rejected_records",
    "detector_health",
    "detector_outages",
    "stations",
    "station_intervals",
    "station_balance",
)
_PROGRESS = "Computing days"


@dataclass(frozen=True)
class _Fresh:
    """A day that has been through the first half in this run."""

    work: ScreenWork
    screened: Screened

    def tables(self) -> DayTables | None:
        frame = self.screened.screening.frame
        return DayTables(self.work.day.key, frame, self.screened.pieces) if frame else None


class DayRounds:
    """Hands out the stale days a few at a time, in rounds, and commits each round's results.

    A day is smoothed together with its margins: the last two hours of the day before and the first two of the day
    after. So a round also screens the neighbours that it needs, and holds their tables until their own turn comes.
    """

    def __init__(self, run: Run, intake: Intake) -> None:
        self.run, self.job, self.catalog, self.outcome = run, run.job, run.store.catalog, run.outcome
        self.plan = Plan(self.catalog, run.job.settings, intake.survey.stations.everything)
        self.selected_days = self._selected_days(intake)  # those that the job is about
        self.also_changed = self._other_changed_days()  # and those that it brings up to date on the way
        self.stale = sorted(filter(self._is_stale, self.selected_days | self.also_changed))
        self._waiting = list(self.stale)
        self._fresh: dict[FreewayDay, _Fresh] = {}
        self._broken_off: set[FreewayDay] = set()
        self._margins_only: set[FreewayDay] = set()
        self._margins_used: dict[FreewayDay, tuple[str | None, str | None]] = {}

    # Which days

    def _selected_days(self, intake: Intake) -> set[FreewayDay]:
        match self.job.command:
            case "backfill":
                return set(self.catalog.delivered_days(self.job.selection))
            case "run":
                return {key for key in intake.named_days() if key in self.job.selection}
            case "nightly":
                return set(due_days(self.job, self.catalog, self.plan.inventory))
        return {key for key in self.job.days if self.catalog.parts(key)}

    def _other_changed_days(self) -> set[FreewayDay]:
        queued = {key for key in self.catalog.queue() if key in self.job.selection}
        if self.job.is_upkeep:
            return queued & {neighbour for key in self.job.days for neighbour in key.neighbours()}
        if self.job.command == "nightly" and self.run.store.paused_run_started_ns() is not None:
            self.outcome.notes.append("A backfill is under way, so only the days that are due are computed now.")
            return set()
        if self.job.command == "run":  # also a corridor that one of its stations has left
            corridors = {key.corridor for key in self.selected_days}
            return {key for key in queued if key.corridor in corridors or self.catalog.day(key)}
        return queued

    def _is_stale(self, key: FreewayDay) -> bool:
        if key not in self.selected_days:
            return not self.job.is_upkeep and self.plan.has_new_records(key)
        if self.job.force or self.job.is_upkeep:
            parts = self.catalog.parts(key)
            return bool(parts) and not is_frozen(parts)
        return bool(self.plan.changes(key))

    def rounds(self) -> Iterator[list[FreewayDay]]:
        """Each is to be committed before the next is asked for. The last may have only margins to bring up to date."""
        runner, pace = self.run.runner, Pace(self.run.runner)
        if self.selected_days:
            days = [key.day for key in self.selected_days]
            runner.announce_days(min(days), max(days))
        while True:
            if self.stale:
                runner.show_progress(_PROGRESS, len(self.stale) - len(self._waiting), len(self.stale))
            yield pace.take(self._waiting)
            if not self._waiting:
                break
            pace.round_has_ended()
            if self.run.store.pause():
                self._start_afresh()
        if self.stale:
            runner.show_progress(_PROGRESS, len(self.stale), len(self.stale))
        self._clear_queue()

    def _start_afresh(self) -> None:
        """Another run has had a turn."""
        for fresh in self._fresh.values():
            _discard(fresh.screened.pieces)
        self._fresh.clear()
        self.plan = Plan(self.catalog, self.job.settings, self.plan.inventory)
        self._waiting = list(filter(self._is_stale, self._waiting))

    def _touched_days(self) -> set[FreewayDay]:
        computed = {*self.outcome.computed, *self.stale}
        return self.also_changed | computed | {neighbour for key in computed for neighbour in key.neighbours()}

    def _clear_queue(self) -> None:
        def is_settled(key: FreewayDay) -> bool:
            entry = self.catalog.day(key)
            return not self.plan.has_new_records(key) and not (entry and self.plan.has_new_margins(entry, {}))

        if settled := list(filter(is_settled, self._touched_days().intersection(self.catalog.queue()))):
            with suppress(*PASSING_FAULTS), self.run.store.transaction(bookkeeping=True) as transaction:
                for key in settled:
                    transaction.dequeue(key)

    def _recipe(self, key: FreewayDay) -> Recipe:
        as_made = self.job.is_upkeep or key in self._margins_only
        return self.plan.recipe_as_made(key) if as_made else self.plan.recipe(key)

    # The first half

    def _stored_screening_holds(self, key: FreewayDay) -> bool:
        """Whether only the second half need be done again, as after a change to the grid's settings."""
        entry, parts, recipe = self.catalog.day(key), self.catalog.parts(key), self._recipe(key)
        if self.job.force or self.job.is_upkeep or entry is None or entry.failure or entry.error or entry.pruned:
            return False
        wanted = digests_of(self.plan.day_on_road(key, parts, recipe), parts, recipe)
        return wanted.of_screening == entry.digests.of_screening and not self.catalog.damage(key)

    def _is_unscreened(self, key: FreewayDay) -> bool:
        entry = self.catalog.day(key)
        return (entry is None or entry.screening is None) and bool(self.catalog.parts(key))

    def to_screen(self, keys: list[FreewayDay]) -> list[ScreenWork]:
        """These days, and those neighbours whose margins are about to change or are not known yet."""
        to_compute = {*keys, *self._waiting}
        wanted = {*keys, *(neighbour for key in keys for neighbour in key.neighbours())}
        works = []
        for key in sorted(wanted - self._fresh.keys() - self._broken_off):
            is_needed = not self._stored_screening_holds(key) if key in to_compute else self._is_unscreened(key)
            if is_needed:
                parts = self.catalog.parts(key)
                work = ScreenWork(
                    subject=str(key),
                    workspace=self.run.store.workspace,
                    fed_by=tuple(dict.fromkeys(part.name for part in parts)),
                    day=self.plan.day_on_road(key, parts, self._recipe(key)),
                    delivered=DeliveredDay.of(self.catalog, parts),
                )
                works.append(work)
        return works

    def hold(self, finished: Finished[ScreenWork, Screened]) -> None:
        self._fresh |= {work.day.key: _Fresh(work, screened) for work, screened in finished.succeeded}
        self._break_off({work.day.key: cause for work, cause in finished.failed})

    def _break_off(self, causes: dict[FreewayDay, str]) -> None:
        """Such a day keeps all that it had, and the next run tries again."""
        self._broken_off |= causes.keys()
        self.outcome.problems += [f"{key}: {cause}" for key, cause in causes.items()]
        if causes:
            with suppress(*PASSING_FAULTS), self.run.store.transaction() as transaction:  # a full disk takes no note
                for key, cause in causes.items():
                    transaction.put_day(replace(self.catalog.day(key) or DayEntry(key), error=cause))
                    transaction.enqueue(key)

    # The second half

    def _days_with_new_margins(self, keys: list[FreewayDay]) -> set[FreewayDay]:
        fresh = {key: day.screened.screening for key, day in self._fresh.items()}
        entries = filter(None, map(self.catalog.day, self._touched_days() - {*keys, *self._broken_off}))
        found = {entry.key for entry in entries if not entry.error and self.plan.has_new_margins(entry, fresh)}
        damaged = {key: damage for key in sorted(found) if (damage := self.catalog.damage(key))}
        self.outcome.notes += [
            f"{key} cannot take its new margins, because {damage}" for key, damage in damaged.items()
        ]
        return found - damaged.keys()

    def _screening(self, key: FreewayDay) -> Screening:
        if key in self._fresh:
            return self._fresh[key].screened.screening
        entry = self.catalog.day(key)
        assert entry is not None and entry.screening is not None
        return entry.screening

    def _neighbour(self, key: FreewayDay) -> DayTables | None:
        return self._fresh[key].tables() if key in self._fresh else self.catalog.margin_tables(key)

    def _reconstruct_work(self, key: FreewayDay) -> ReconstructWork:
        screening, fresh = self._screening(key), self._fresh.get(key)
        pieces = fresh.screened.pieces if fresh else tuple(self.catalog.pieces_of(key))
        before, after = map(self._neighbour, key.neighbours())
        margin_before = self._screening(before.key).evening_margin if before else None
        margin_after = self._screening(after.key).morning_margin if after else None
        self._margins_used[key] = margin_before, margin_after
        neighbours = tuple(day for day, margin in ((before, margin_before), (after, margin_after)) if day and margin)
        sources = [key, *(day.key for day in neighbours)]
        return ReconstructWork(
            subject=str(key),
            workspace=self.run.store.workspace,
            fed_by=tuple(map(str, sources)),
            key=key,
            screening=screening,
            screening_contracts=tuple(piece for piece in pieces if piece.table == "contract_results"),
            tables=DayTables(key, screening.frame, pieces) if screening.frame else None,
            neighbours=neighbours,
            recipe=self._recipe(key),
        )

    def to_reconstruct(self, keys: list[FreewayDay]) -> list[ReconstructWork]:
        """These days; and in the last round, the stored ones that get new margins from any day of the run."""
        keys = [key for key in keys if key not in self._broken_off]
        if not self._waiting:
            self._margins_only = self._days_with_new_margins(keys)
        return [self._reconstruct_work(key) for key in sorted({*keys, *self._margins_only})]

    # The commit

    def _take_in_parts(self, transaction: Transaction, fresh: _Fresh) -> None:
        """Their records are in the day's own files from now on."""
        for part in fresh.work.delivered.parts:
            transaction.drop_pieces(part.id)
            if part.id in fresh.screened.emptied_parts:
                transaction.remove_part(part)
                transaction.remove_if_spent(part.delivery)

    def _digests(self, work: ReconstructWork, earlier: DayEntry, fresh: _Fresh | None) -> Digests:
        digests = earlier.digests
        if work.key not in self._margins_only:
            parts = self.catalog.parts(work.key)
            day = fresh.work.day if fresh else self.plan.day_on_road(work.key, parts, work.recipe)
            digests = digests_of(day, parts, work.recipe)
        before, after = self._margins_used.pop(work.key)
        return replace(digests, margin_before=before, margin_after=after)

    def _commit_day(self, transaction: Transaction, work: ReconstructWork, done: Reconstructed) -> None:
        key, fresh = work.key, self._fresh.pop(work.key, None)
        earlier = self.catalog.day(key) or DayEntry(key)
        replaced = _tables_replaced(is_screened_anew=fresh is not None, has_failed=done.failure is not None)
        screened = [piece for piece in fresh.screened.pieces if piece.table != "contract_results"] if fresh else []
        if done.failure:
            screened = [piece for piece in map(_as_unused, screened) if piece.table in replaced]
        transaction.replace_tables(key, replaced, [*screened, *done.pieces])  # `done` has all the contract results
        if fresh:
            self._take_in_parts(transaction, fresh)
            self.outcome.add_screened(key, fresh.screened.screening, fresh.screened.replacements)
        transaction.put_day(
            DayEntry(
                key=key,
                digests=self._digests(work, earlier, fresh),
                screening=work.screening,
                result=done.result or earlier.result,
                failure=done.failure,
                pruned=tuple(table for table in earlier.pruned if table not in replaced),
                stations=fresh.work.day.stations if fresh else earlier.stations,
            )
        )

    def commit(self, finished: Finished[ReconstructWork, Reconstructed]) -> None:
        """All the days of a round become visible at one instant."""
        if finished.succeeded:
            with self.run.store.transaction() as transaction:
                for work, done in finished.succeeded:
                    self._commit_day(transaction, work, done)
            self.outcome.computed += [work.key for work, _ in finished.succeeded]
            self.outcome.refreshed |= self._margins_only
        for work, _ in finished.failed:
            self._fresh.pop(work.key, None)
        self._break_off({work.key: cause for work, cause in finished.failed})


def _tables_replaced(*, is_screened_anew: bool, has_failed: bool) -> set[str]:
    if has_failed:
        return set(_OF_THE_ATTEMPT) if is_screened_anew else {"contract_results"}
    return set(tables.schema()) if is_screened_anew else set(tables.schema()) - set(_OF_SCREENING)


def _as_unused(piece: Piece) -> Piece:
    """The aggregates of a day whose grid failed are kept for its neighbours, but are not shown."""
    if piece.table != "station_intervals":
        return piece
    return replace(piece, file=replace(piece.file, table="_unused_intervals"))


def _discard(pieces: tuple[Piece, ...]) -> None:
    for piece in pieces:
        files.remove(piece.file.path)
