"""PORTAL, the archive of Portland's freeways: loop data, with tables of detectors, stations and highways."""

from collections.abc import Iterator

import numpy as np

from ....road import KM_PER_MILE, Channel, Inventory, Station, loose
from ..batch import Batch
from ..numbers import Numbers
from ..source import Source
from ..stamps import Times
from ..table import Header, chunks, find_header, small_table

NAME = "portal"
TIMEZONE = "America/Los_Angeles"
COMPANIONS = True

_NUMBERED = ("detectorid", "stationid", "highwayid", "downstream", "detectorclass", "lanenumber")
_TABLES = {
    "records": {"detectorid", "starttime", "volume"},
    "detectors": {"detectorid", "highwayid", "milepost", "lanenumber", "stationid"},
    "stations": {"stationid", "highwayid", "milepost", "upstream", "downstream"},
    "highways": {"highwayid", "shortdirection", "highwayname"},
}


def _table(source: Source) -> tuple[str, Header] | None:
    for kind, needed in _TABLES.items():
        if header := find_header(source, needed.issubset):
            return kind, header
    return None


def recognise(source: Source) -> str | None:
    table = _table(source)
    return table and ("records" if table[0] == "records" else "stations")


def stations(sources: list[Source]) -> list[Station]:
    tables: dict[str, list[dict[str, str]]] = {kind: [] for kind in _TABLES}
    miles = {}
    for source in sources:
        if table := _table(source):
            numbers = Numbers(source, table[1].delimiter)
            for line, row in small_table(source, table[1]):
                row |= {name: loose(row[name]) for name in _NUMBERED if name in row}
                tables[table[0]].append(row)
                if (mile := numbers.cell(row, "milepost", line)) is not None:
                    miles[row["stationid"]] = mile
    if not tables["detectors"] or not tables["stations"]:
        raise sources[0].error(
            "PORTAL needs both freeway_detectors.csv and freeway_stations.csv. Put them in one folder."
        )
    rise: dict[str, float] = {}
    for row in tables["stations"]:
        if row["downstream"] in miles and row["stationid"] in miles:
            step = np.sign(miles[row["downstream"]] - miles[row["stationid"]])
            rise[row["highwayid"]] = rise.get(row["highwayid"], 0) + step
    names = {row["highwayid"]: (row["highwayname"], row["shortdirection"]) for row in tables["highways"]}
    detectors: dict[tuple[str, str, bool], dict[str, str]] = {}
    for row in tables["detectors"]:
        main_line = row.get("detectorclass", "1") == "1" and row["stationid"] in miles
        detectors.setdefault((row["stationid"], row["highwayid"], main_line), {})[row["detectorid"]] = row["lanenumber"]
    found = []
    for (station, highway, main_line), lanes in detectors.items():
        travel = "decreasing" if rise.get(highway, 0) < 0 else "increasing"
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


def records(source: Source, inventory: Inventory) -> Iterator[Batch]:
    table = _table(source)
    if table is None:
        raise source.error("it lacks the columns detectorid, starttime and volume. Check --format.")
    header = table[1]
    numbers, times = Numbers(source, header.delimiter), Times(source, "mdy")
    columns = {
        "volume": ("count", 1.0),
        "speed": ("speed_kmh", KM_PER_MILE),
        "occupancy": ("occupancy", 0.01),
    }
    for chunk in chunks(source, header, ["detectorid", "starttime", "status", *columns]):
        cells = chunk.columns
        working = np.isin(numbers.column(cells["status"]), (2, 3)) if "status" in cells else True
        values = {
            ours: np.where(working, numbers.column(cells[theirs]) * factor, np.nan)
            for theirs, (ours, factor) in columns.items()
            if theirs in cells
        }
        stations = cells["detectorid"].map(lambda number: inventory.place_of(f"detector {number}")[0])
        lanes = cells["detectorid"].map(lambda number: inventory.place_of(f"detector {number}")[1])
        yield Batch(chunk, stations, lanes, times.column(cells["starttime"]), values, header)
