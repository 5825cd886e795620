"""What `inspect` shows of a file of probes or segments. It shows no trip's id, and no coordinate."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from .. import clock, database
from ..road import Corridor
from ..store import tables
from .deliveries import DeliveredDay, Reading
from .probe_gathering import gather_probes
from .readers import mapping
from .readers.contents import Contents
from .readers.formats import is_of_probes
from .readers.sample import Sample, has_values_for_names
from .readers.source import Source

_SHOWN = 6
_VALUES = {
    "probes": ["position_km", "speed_kmh"],
    "segments": ["from_km", "to_km", "interval_s", "speed_kmh", "travel_time_s"],
}
_PRIVATE_NAME = re.compile(r"(^|_)(trip|journey|probe|trace|track|veh|vehicle|car|user|gps)_?(id|no|nr)?$")
_COORDINATE = re.compile(r"[+-]?\d{1,3}[.,]\d{4,}")


@dataclass(frozen=True)
class ProbeContent:
    records: dict[Corridor, int]
    trips: int | None  # None for segments
    first_records: list[list[object]]  # under a row of their columns' names
    intervals_s: list[int]  # of its first freeway-day
    refusal: str | None  # why that day would fail


def of_reading(reading: Reading, duplicates_rule: str) -> ProbeContent:
    new, delivery = min(reading.parts, key=lambda new: new.part.key), reading.delivery
    part = replace(new.part, delivery=delivery.id, name=delivery.name)
    day = gather_probes(DeliveredDay((part,), frozenset([part.id]), new.pieces), duplicates_rule)
    names, records = _VALUES[part.kind], Counter[Corridor]()
    for own in reading.parts:
        records[own.part.key.corridor] += own.part.records
    first = day.kept.sort_by([("start_s", "ascending"), ("line", "ascending")])[:_SHOWN].to_pylist()
    rows = [[clock.local(row["start_s"], part.timezone), *(row[name] for name in names)] for row in first]
    with database.connect() as connection:
        scan = tables.scan("_delivered_probes", [piece for own in reading.parts for piece in own.pieces])
        trips = database.count(connection, f"(select distinct trip from {scan} where trip is not null)")
    intervals = sorted(filter(None, day.kept["interval_s"].unique().to_pylist())) if "interval_s" in names else []
    return ProbeContent(dict(records), trips or None, [["timestamp", *names], *rows], intervals, day.refusal)


def may_be_private(contents: Contents, source: Source, table: Sample, has_times: bool) -> bool:
    """Whether a table that cannot be read may hold trip ids or the coordinates of vehicles."""
    names = table.header.names
    with_degrees = sum(any(map(_COORDINATE.fullmatch, table.cells(at))) for at in range(len(names)))
    has_coordinates = with_degrees >= 2 or mapping.coordinates(source, names)
    return bool(
        is_of_probes(contents.format)
        or any(map(_PRIVATE_NAME.search, names))
        or has_values_for_names(table)
        or (has_coordinates and (has_times or not table.is_titled))
    )
