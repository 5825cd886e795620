"""Where each freeway-day stands: done, stale, missing or failed."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal, NamedTuple

from .. import files
from ..ingest.stations import Orphan, orphans_in_words
from ..road import FreewayDay, Inventory, Selection
from ..screening.limits import doubts
from ..settings import Settings
from ..store.catalog import Catalog
from ..store.reader import reading
from .jobs import Job
from .misreading import misreadings
from .planning import HELD_BACK, Plan, is_frozen, usable_contracts
from .survey import Survey, Unread

_MOST_FILES_NAMED = 5


class DayStatus(NamedTuple):
    key: FreewayDay
    state: Literal["done", "stale", "missing", "failed"]
    reason: str = ""


@dataclass(frozen=True)
class Status:
    days: list[DayStatus]
    notes: list[str]


def _every_day(catalog: Catalog, inventory: Inventory, selection: Selection) -> Iterator[FreewayDay]:
    """With no day left out between a corridor's first and last."""
    spans = catalog.spans()
    for corridor in filter(selection.has_corridor, sorted({*spans, *inventory.corridors})):
        ends = spans.get(corridor) or [day for span in spans.values() for day in span]
        first, last = selection.first or min(ends, default=None), selection.last or max(ends, default=None)
        if first and last:
            yield from (corridor.on(first + timedelta(number)) for number in range((last - first).days + 1))


def days_without_records(catalog: Catalog, inventory: Inventory, selection: Selection) -> list[FreewayDay]:
    delivered = set(catalog.delivered_days(selection))
    return [key for key in _every_day(catalog, inventory, selection) if key not in delivered]


def _why_unread(item: Unread) -> str | None:
    """None for a file that has only been touched."""
    if item.seen is None or files.checksum(item.file.path) != item.seen.sha256:
        return f"{item.file.name} is new or changed"
    if item.seen.error:
        return item.seen.error
    return f"{item.file.name} was read with other settings or stations, or by another release" if item.again else None


def _of_day(plan: Plan, key: FreewayDay, waiting_file: str | None, orphans: list[Orphan]) -> DayStatus:
    entry, parts = plan.catalog.day(key), plan.catalog.parts(key)
    if not parts:
        was_withdrawn = plan.catalog.parts(key, withdrawn_too=True)
        return DayStatus(key, "missing", "its records were withdrawn" if was_withdrawn else "no records were delivered")
    if damage := plan.catalog.damage(key):
        return DayStatus(key, "failed", damage)
    if is_frozen(parts):
        if any(part.state == "kept" for part in parts):
            return DayStatus(key, "stale", HELD_BACK)
    elif waiting_file:
        return DayStatus(key, "stale", waiting_file)
    misread = misreadings(plan, key)
    if certain := [str(item) for item in misread if item.is_certain]:
        return DayStatus(key, "stale", "; ".join(certain))
    is_stored = entry and not entry.error and not is_frozen(parts)  # so its files need no second look
    changes = plan.changed_inputs(entry, parts) if entry and is_stored else plan.changes(key)
    remarks = [*changes, *map(str, misread[:1])]
    if entry is None:
        return DayStatus(key, "missing", "; ".join(changes))
    if entry.error or (entry.failure and not changes):
        return DayStatus(key, "failed", "; ".join(changes) or str(entry.failure))
    if entry.pruned:
        remarks = [*remarks, f"pruned: {' '.join(entry.pruned)}"]
    if ids := sorted(
        {orphan.used.station.station for orphan in orphans if orphan.first_day <= key.day <= orphan.last_day}
    ):
        remarks = [*remarks, f"orphaned records: the stations file lacks {' '.join(ids[:5])}"]
    if reasons := doubts(plan.catalog, entry):
        remarks = [*remarks, f"check: {' '.join(reasons)}"]
    return DayStatus(key, "stale" if changes else "done", "; ".join(remarks))


def _waiting_records(catalog: Catalog) -> Iterator[str]:
    for delivery in [found for found in catalog.deliveries_that_wait(50) if found.unknown_ids][:_MOST_FILES_NAMED]:
        yield (
            f"{delivery.name}: {delivery.rejected['unknown_station']:,} lines wait for unknown stations, such as "
            f'"{delivery.unknown_ids[0]}". They join their days once the stations file has them.'
        )


def status(settings: Settings, selection: Selection) -> Status:
    """With the inbox and the stations files as they are now."""
    usable_contracts(settings)  # a mistake in them shows even while no day is stored
    with reading(settings.store_path()) as catalog:
        survey = Survey(Job("backfill", settings), catalog)
        notes, waiting_for = list[str](), dict[FreewayDay, str]()
        for item in survey.unread(survey.files):
            if why := _why_unread(item):
                notes.append(f"Waiting in the inbox: {why}")
                if delivery := catalog.newest_delivery(item.file.identity):
                    waiting_for |= {part.key: why for part in catalog.parts_of(delivery)}
        notes += [*orphans_in_words(survey.orphans), *_waiting_records(catalog)]
        if catalog.layout.unsent_alerts.exists():
            notes.append(f"Alerts that could not be sent wait in {catalog.layout.unsent_alerts}.")
        orphans_by_corridor = defaultdict(list)
        for orphan in survey.orphans:
            orphans_by_corridor[orphan.used.station.corridor].append(orphan)
        plan = Plan(catalog, settings, survey.stations.everything)
        keys = _every_day(catalog, plan.inventory, selection)
        return Status(
            [_of_day(plan, key, waiting_for.get(key), orphans_by_corridor[key.corridor]) for key in keys], notes
        )
