"""Which freeway-days a night answers for."""

from datetime import date, datetime, timedelta

from .. import clock
from ..road import FreewayDay, Inventory
from ..store.catalog import Catalog
from .jobs import Job


def due_days(job: Job, catalog: Catalog, inventory: Inventory) -> list[FreewayDay]:
    """Each corridor's freeway-day of the night: the last that had ended, by its own clock, at the due time."""
    zones = {row.corridor: row.timezone for row in inventory.stations if row.main_line}
    newest = {corridor: part for corridor in catalog.spans() if (part := catalog.newest_part(corridor))}
    described, keys = set(inventory.corridors), []
    for corridor in sorted({*zones, *newest}):
        settings, part = job.settings.of_corridor(*corridor), newest.get(corridor)
        if isinstance(job.due, datetime):
            zone = settings.timezone or (part.timezone if part else zones[corridor]) or "UTC"
            key = corridor.on(clock.local(job.due.timestamp(), zone).date() - timedelta(1))
        else:
            key = corridor.on(job.due or date.min)
        if corridor in described:
            is_open = bool(inventory.on_day(key))
        else:
            is_open = part is not None and any(station.from_records for station in part.stations)
        if catalog.parts(key) or (settings.expected and is_open):
            keys.append(key)
    return keys
