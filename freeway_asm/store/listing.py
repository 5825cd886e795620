"""The small file that tells the views which Parquet files count, and which pieces in them do not.

A query finds a table's files by a pattern, and reads this list a moment later; one that joins tables does both
several times. So a commit does not simply replace the list. Each line says from and until which instant it holds, a
commit takes effect an instant after its lines are in place, and a query follows the lines that held when it began.
"""

import csv
import io
import os
import time
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from .. import files
from . import locks
from .catalog import Catalog
from .layout import Layout
from .tables import is_public

_NOTICE_US = 60_000
_HEADER = ("kind", "name", "from_us", "until_us")


class Line(NamedTuple):
    kind: str  # "file" counts; "hidden" is a piece within a pack that does not
    name: str
    from_us: int = 0
    until_us: int = 0  # 0 while it holds


def _now_us() -> int:
    return time.time_ns() // 1000


def wanted(catalog: Catalog) -> set[Line]:
    shown = catalog.rows(
        "select name, table_name from files where not retired "
        "and exists (select 1 from pieces where file = files.id and state = 'shown')"
    )
    hidden = catalog.rows("select id from pieces where state <> 'shown'")
    lines = {Line("file", PurePosixPath(name).name) for name, table in shown if is_public(table)}
    return lines | {Line("hidden", str(number)) for (number,) in hidden}


def read(layout: Layout) -> list[Line] | None:
    """None if the list is missing or cannot be read."""
    try:
        header, *rows = csv.reader(io.StringIO(layout.listing.read_text("ascii")))
        lines = [Line(kind, name, int(start), int(end)) for kind, name, start, end in rows]
    except (FileNotFoundError, ValueError, csv.Error):
        return None
    return lines if tuple(header) == _HEADER else None


def holding(lines: list[Line]) -> set[Line]:
    return {Line(line.kind, line.name) for line in lines if not line.until_us}


def as_text(lines: list[Line]) -> str:
    return "".join(f"{','.join(map(str, cells))}\n" for cells in [_HEADER, *sorted(lines)])


def _staged(layout: Layout, lines: list[Line]) -> Path:
    """Written and flushed, so that putting it in place takes no time."""
    path = layout.listing.with_suffix(".next")
    path.write_text(as_text(lines), newline="")
    files.flush(path)
    return path


def _change_at_an_instant(layout: Layout, lines: list[Line], new: set[Line]) -> None:
    old, notice_us = holding(lines), _NOTICE_US
    ended = old - new
    while True:
        instant = _now_us() + notice_us
        changed = [
            line._replace(until_us=instant) if not line.until_us and Line(line.kind, line.name) in ended else line
            for line in lines
        ]
        staged = _staged(layout, changed + [line._replace(from_us=instant) for line in new - old])
        if _now_us() < instant - _NOTICE_US / 2:
            break
        notice_us *= 2  # a slow disk has used up the notice
    os.replace(staged, layout.listing)
    time.sleep(max(instant - _now_us(), 0) / 1e6)


def publish(catalog: Catalog) -> None:
    """Make the views show what the catalog holds. Returns once they do.

    While no client is connected, the list needs no instants, and loses those that it had.
    """
    layout, new = catalog.layout, wanted(catalog)
    lines = read(layout)
    if lines == sorted(new):
        return
    staged = _staged(layout, list(new))
    with locks.no_clients(layout) as alone:
        if alone or lines is None:
            os.replace(staged, layout.listing)
    if not alone and lines is not None and holding(lines) != new:
        _change_at_an_instant(layout, lines, new)
    files.remove(staged)
    files.flush(layout.tables)
