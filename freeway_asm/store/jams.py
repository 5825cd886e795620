"""Keeping the table `jams` up to date.

A jam depends on the days around it: it may cross midnight, and it is an incident only if other days lack it. So each
commit derives the jams again for the weeks around the days that changed. They are kept in one piece for each month.
"""

from collections import defaultdict
from datetime import date, timedelta

from .. import database
from ..road import Corridor, FreewayDay
from . import tables
from .entries import id_of
from .tables import Workspace
from .transaction import Transaction

_REACH = timedelta(58)  # sql/store/jams.sql compares with eight weeks on either side; and a jam may cross midnight


def owner(month: date) -> int:
    return id_of("jams", month)


def _months(first: date, last: date) -> list[date]:
    """The first day of each."""
    numbers = range(12 * first.year + first.month - 1, 12 * last.year + last.month)
    return [date(number // 12, number % 12 + 1, 1) for number in numbers]


def _spans_around(keys: set[FreewayDay]) -> dict[Corridor, tuple[date, date]]:
    days: dict[Corridor, list[date]] = defaultdict(list)
    for key in keys:
        days[key.corridor].append(key.day)
    return {corridor: (min(changed) - _REACH, max(changed) + _REACH) for corridor, changed in days.items()}


def derive_around(transaction: Transaction, workspace: Workspace) -> None:
    """For the days whose results this transaction has changed."""
    catalog, spans = transaction.catalog, _spans_around(transaction.changed_results)
    if not spans:
        return
    months = sorted({month for span in spans.values() for month in _months(*span)})
    stored = {month: catalog.pieces([owner(month)]) for month in months}
    for month in months:
        if tables.first_damage(stored[month]):  # then the other corridors' jams are needed too
            stored[month] = []
            for corridor in catalog.spans():
                first, last = spans.get(corridor, (month, month))
                spans[corridor] = min(first, month), max(last, month + timedelta(31))
    near = [
        key
        for corridor, (first, last) in spans.items()
        for key in catalog.days_between(corridor, first - _REACH, last + _REACH)
    ]
    if not any(stored.values()) and not catalog.pieces((id_of(*key) for key in near), "jam_parts"):
        for month in months:
            transaction.drop_pieces(owner(month))  # those that are damaged
        return
    with database.connect() as connection:
        for table, columns in (("jam_parts", "* exclude (outline_s, outline_km)"), ("freeway_days", "*")):
            connection.execute(f"create table {table} as select {columns} from {catalog.sound_rows(table, near)}")
        columns = "freeway varchar, direction varchar, first_day date, last_day date"
        cells = [(*corridor, *span) for corridor, span in spans.items()]
        database.view(connection, "renewed", database.literal_rows(columns, cells))
        earlier = tables.scan("jams", [piece for pieces in stored.values() for piece in pieces])
        database.view(connection, "stored_jams", f"from {earlier}")
        database.derive(connection, "store/jams", "view")
        database.derive(connection, "store/renewed_jams")
        found = connection.execute("select distinct month from renewed_jams").fetchall()
        for month in months:
            transaction.drop_pieces(owner(month))
            if (month,) in found:
                rows = (
                    f"from renewed_jams where month = '{month}' order by day, freeway, direction, start_time, head_km"
                )
                transaction.add_pieces(owner(month), month, workspace.write(connection, "jams", rows))
