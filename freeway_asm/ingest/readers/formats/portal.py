"""PORTAL, the archive of Portland's freeways: loop data, with tables of detectors, stations and highways.

Its present downloads and its older layout differ in some names, and only the older one names a station's neighbours.
"""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ....road import KM_PER_MILE, Channel, Inventory, Station, loose
from .. import layout
from ..batch import Batch
from ..headers import find_header
from ..layout import TableLayout
from ..measures import Measure
from ..numbers import Numbers
from ..sample import refusal
from ..small_tables import small_table
from ..source import Source
from ..table import Header
from . import Kind

NAME = "portal"
TIMEZONE = "America/Los_Angeles"
COMPANIONS = True

Row = dict[str, str]

_NUMBERED = ("detectorid", "stationid", "highwayid", "downstream", "detectorclass", "lanenumber")
_TABLES = [
    ("records", {"detectorid", "starttime", "volume"}),
    ("records", {"detector_id", "starttime", "volume"}),
    ("detectors", {"detectorid", "highwayid", "milepost", "lanenumber", "stationid"}),
    ("stations", {"stationid", "highwayid", "milepost"}),
    ("highways", {"highwayid", "highwayname"}),
]
_MEASURES = [Measure("volume", "count"), Measure("speed", "speed", "mph"), Measure("occupancy", "occupancy", "percent")]
_OTHERS = {
    "status": "2 or 3 for data",
    "resolution": "the length of the interval",
    "countreadings": "the readings of 20 s in it",
}
_COMPASS = {"N": ("y_coord", 1), "S": ("y_coord", -1), "E": ("x_coord", 1), "W": ("x_coord", -1)}


def _table(source: Source) -> tuple[str, Header] | None:
    return next(((kind, header) for kind, needed in _TABLES if (header := find_header(source, needed.issubset))), None)


def recognise(source: Source) -> Kind | None:
    table = _table(source)
    return table and ("records" if table[0] == "records" else "stations")


def _rise(rows: list[Row], miles: dict[str, float], direction: str) -> float:
    """Above 0 if a highway's mileposts rise with its traffic, by its stations' neighbours or coordinates. Else 0."""
    steps = [miles[row["downstream"]] - miles[row["stationid"]] for row in rows if row.get("downstream") in miles]
    axis, sign = _COMPASS.get(direction, ("", 0))
    places = [(miles[row["stationid"]], row.get(axis, "")) for row in rows]
    placed = [float(cell) for _, cell in sorted(places) if re.fullmatch(r"-?\d{1,9}\.\d*[1-9]\d*", cell)]
    return float(np.sign(steps).sum() or (sign * (placed[-1] - placed[0]) if placed else 0))


def stations(sources: list[Source]) -> list[Station]:
    tables: dict[str, list[Row]] = defaultdict(list)
    miles = {}
    for source in sources:
        if table := _table(source):
            numbers = Numbers(source, table[1].delimiter)
            for line, row in small_table(source, table[1]):
                row |= {name: loose(row[name]) for name in _NUMBERED if name in row}
                tables[table[0]].append(row)
                if "stationid" in row and (mile := numbers.cell(row, "milepost", line)) is not None:
                    miles[row["stationid"]] = mile
    if not tables["detectors"] or not tables["stations"]:
        raise sources[0].error("PORTAL needs both its table of detectors and that of stations. Put them in one folder.")
    names = {
        row["highwayid"]: (row["highwayname"], row.get("shortdirection") or row.get("direction", "?")[:1].upper())
        for row in tables["highways"]
    }
    places = [row for row in tables["stations"] if row["stationid"] in miles]
    apart = {
        row["stationid"] for row in places if re.search(r"(?i)\b(o(n|ff).ramp|HOV)\b", row.get("locationtext", ""))
    }
    apart -= {row["stationid"] for row in tables["detectors"] if "detectorclass" in row}
    detectors: dict[tuple[str, str, bool], dict[str, str]] = defaultdict(dict)
    for row in {row["detectorid"]: row for row in sorted(tables["detectors"], key=_is_active)}.values():
        main_line = row.get("detectorclass", "1") == "1" and row["stationid"] in miles.keys() - apart
        detectors[row["stationid"], row["highwayid"], main_line][row["detectorid"]] = row["lanenumber"]
    travels = {}
    for highway in {highway for _, highway, main_line in detectors if main_line}:
        direction = names.get(highway, ("", ""))[1]
        rise = _rise([row for row in places if row["highwayid"] == highway], miles, direction)
        if not rise:
            sources[0].note("where the stations do not show it, mileposts are taken to rise to the north and the east.")
        travels[highway] = "decreasing" if (rise or _COMPASS.get(direction, ("", 1))[1]) < 0 else "increasing"
    found = []
    for (station, highway, main_line), lanes in detectors.items():
        travel = travels.get(highway, "increasing")
        freeway, direction = names.get(highway, (highway, travel))
        position = round(miles[station] * KM_PER_MILE, 9) if main_line else None
        found.append(
            Station(
                station if main_line else f"{station} ramp", freeway, direction, position, len(set(lanes.values())),
                travel, main_line=main_line, timezone=TIMEZONE,
                channels=tuple(Channel(*pair) for pair in sorted(lanes.items())),
            )
        )  # fmt: skip
    return found


def _is_active(detector: Row) -> bool:
    """A detector may be listed again for each time that it was changed. The period that has not ended holds."""
    return not re.search(r'upper"?: "\d', detector.get("active_dates", ""))


def _in_seconds(resolution: str) -> str:
    found = re.fullmatch(r"(\d\d?):(\d\d):(\d\d)", resolution, re.ASCII)
    return str(3600 * int(found[1]) + 60 * int(found[2]) + int(found[3])) if found else resolution


def records(source: Source, inventory: Inventory) -> Iterator[Batch]:
    table = _table(source)
    if table is None or table[0] != "records":
        raise refusal(source, "one of the columns detector_id, starttime and volume", "Check --format.")
    header, numbers = table[1], Numbers(source)

    def finish(batch: Batch) -> None:
        cells, detectors = batch.chunk.columns, batch.station
        batch.station = detectors.map(lambda number: inventory.place_of(f"detector {number}")[0])
        batch.lane = detectors.map(lambda number: inventory.place_of(f"detector {number}")[1])
        if "status" in cells:
            is_working = np.isin(numbers.column(cells["status"]), (2, 3))
            batch.values = {name: np.where(is_working, values, np.nan) for name, values in batch.values.items()}
        if "resolution" in cells:
            batch.values["interval_s"] = length_s = numbers.column(cells["resolution"].map(_in_seconds))
            if "countreadings" in cells and np.any(numbers.column(cells["countreadings"]) * 20 < 0.9 * length_s):
                source.note(
                    "some volumes rest on too few readings (countreadings) to fill their interval, and may be low."
                )

    detector = "detectorid" if "detectorid" in header.names else "detector_id"
    measures = [measure for measure in _MEASURES if measure.column in header.names]
    described = TableLayout(header, ("starttime",), detector, measures, others=_OTHERS, date_order="mdy")
    return layout.read(source, described, finish)
