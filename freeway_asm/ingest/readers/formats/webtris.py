"""Reports of WebTRIS, from National Highways in England: those of its API, and those that its website offers."""

from collections.abc import Iterator

from ....road import Inventory
from .. import layout, mapping
from ..batch import Batch
from ..headers import find_header
from ..layout import Column, Fixed, TableLayout
from ..measures import Measure
from ..sample import refusal
from ..source import Source
from ..table import Header, split
from . import Kind

NAME = "webtris"
TIMEZONE = "Europe/London"

_INTERVAL_S = 900
# The columns of the date and the time, the count, and the speed with its unit.
_REPORTS = [
    ("report_date", "time_period_ending", "total_volume", "avg_mph", "mph"),
    ("local_date", "local_time", "total_carriageway_flow", "speed_value", "km/h"),
]


def _header(source: Source) -> Header | None:
    return find_header(source, lambda names: any(set(report[:3]) <= names for report in _REPORTS))


def recognise(source: Source) -> Kind | None:
    return "records" if _header(source) else None


def _station(source: Source, header: Header, inventory: Inventory) -> Column:
    """A report of the website has its site's ids above the header. The one that the stations file has is used."""
    if name := mapping.column(source, header.names, "station", "siteid", "site_id", "site_name"):
        return name
    above = find_header(source, lambda names: "site_name" in names)
    ids = (
        [cell.strip() for cell in split(source.head[above.line], above.delimiter)]
        if above and source.head[above.line :]
        else []
    )
    if not any(ids):
        raise refusal(source, "the site's id", "Give the report as WebTRIS saves it.", header)
    return Fixed(next(filter(inventory.described, ids), ids[0]))


def _to_starts(batch: Batch) -> None:
    """00:14 is the last minute of 00:00 to 00:15. Where readings are lost, the stamp is an earlier minute of it."""
    batch.time.wall_s = batch.time.wall_s // _INTERVAL_S * _INTERVAL_S


def records(source: Source, inventory: Inventory) -> Iterator[Batch]:
    header = _header(source)
    if header is None:
        raise refusal(source, "the columns Report Date, Time Period Ending and Total Volume", "Check --format.")
    day, time, count, speed, unit = next(report for report in _REPORTS if set(report[:3]) <= set(header.names))
    measures = [Measure(count, "count"), *([Measure(speed, "speed", unit)] if speed in header.names else [])]
    described = TableLayout(
        header, (day, time), _station(source, header, inventory), measures,
        others={time: "the last minute of the interval"}, interval_s=_INTERVAL_S,
    )  # fmt: skip
    return layout.read(source, described, _to_starts)
