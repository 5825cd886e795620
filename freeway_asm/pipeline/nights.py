"""Which freeway-days a night answers for: the one that is due, and all since the last night that ran to its end."""

from collections.abc import Iterable
from datetime import date, datetime, timedelta

from .. import clock
from ..road import Corridor, FreewayDay, Inventory, corridor_key
from ..store.catalog import Catalog
from .jobs import Job, Run


def _last_checked(catalog: Catalog) -> dict[Corridor, date]:
    return {key.corridor: key.day for key in catalog.fact("last_night", list[FreewayDay]) or []}


def _latest_days(job: Job, catalog: Catalog, inventory: Inventory) -> list[FreewayDay]:
    """Each corridor's last freeway-day that had ended, by its own clock, at the due time."""
    zones = {row.corridor: row.timezone for row in inventory.stations if row.main_line}
    keys = []
    for corridor in sorted({*zones, *catalog.spans()}):
        if isinstance(job.due, datetime):
            part = catalog.newest_part(corridor)
            zone = job.settings.of_corridor(*corridor).timezone or (part.timezone if part else zones[corridor])
            keys.append(corridor.on(clock.local(job.due.timestamp(), zone or "UTC").date() - timedelta(1)))
        else:
            keys.append(corridor.on(job.due or date.min))
    return keys


def has_stations(catalog: Catalog, inventory: Inventory, key: FreewayDay) -> bool:
    """Whether detectors should have records on this day."""
    if key.corridor in inventory.corridors:
        return bool(inventory.on_day(key))
    part = catalog.newest_part(key.corridor, with_stations=True)
    return part is not None and any(station.from_records for station in part.stations)


def due_days(job: Job, catalog: Catalog, inventory: Inventory) -> list[FreewayDay]:
    """Those that have records, or should have."""
    last_checked, described, keys = _last_checked(catalog), set(map(corridor_key, inventory.corridors)), []
    for latest in _latest_days(job, catalog, inventory):
        corridor, part = latest.corridor, catalog.newest_part(latest.corridor)
        is_expected = job.settings.of_corridor(*corridor).expected
        has_only_probes = part is not None and part.kind != "detectors" and corridor_key(corridor) not in described
        nights = max((latest.day - last_checked.get(corridor, latest.day)).days, 1)
        for key in (latest.shifted(-back) for back in reversed(range(nights))):
            if catalog.parts(key) or (is_expected and (has_only_probes or has_stations(catalog, inventory, key))):
                keys.append(key)
    return keys


def note_night(run: Run, inventory: Inventory) -> None:
    """Remember how far the nights have come. One that is run again for an earlier day takes no stored day back."""
    job, catalog = run.job, run.store.catalog
    if job.command != "nightly":
        return
    last_checked, spans, keys = _last_checked(catalog), catalog.spans(), []
    for key in _latest_days(job, catalog, inventory):
        if key.corridor in last_checked and key.corridor in spans:
            key = max(key, key.corridor.on(min(last_checked[key.corridor], spans[key.corridor][1])))
        keys.append(key)
    with run.store.transaction(bookkeeping=True) as transaction:
        transaction.set_fact("last_night", keys, list[FreewayDay])


def in_a_row(keys: Iterable[FreewayDay]) -> list[list[FreewayDay]]:
    """Grouped into each corridor's consecutive days."""
    rows: list[list[FreewayDay]] = []
    for key in sorted(keys):
        if rows and rows[-1][-1].shifted(1) == key:
            rows[-1].append(key)
        else:
            rows.append([key])
    return rows
