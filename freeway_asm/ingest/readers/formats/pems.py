"""Caltrans PeMS: station_raw, station_5min with or without a header, and the dated metadata snapshots."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta

from ....errors import DataError
from ....road import KM_PER_MILE, TOTAL, Inventory, Station
from .. import layout
from ..batch import Batch, usual_interval
from ..headers import find_header
from ..layout import TableLayout
from ..measures import Measure
from ..numbers import Numbers
from ..sample import refusal
from ..small_tables import small_table
from ..source import Source
from ..table import Header, split
from . import Kind

NAME = "pems"
ALIASES = ("pems-raw", "pems-5min")
TIMEZONE = "America/Los_Angeles"

# The columns go by PeMS's own names, without the spaces between their words.
_LANES = [str(lane) for lane in range(1, 9)]
_QUANTITIES = {"flow": ("count", None), "avgocc": ("occupancy", "fraction"), "avgspeed": ("speed", "mph")}
_MEASURES = [
    Measure("totalflow", "count", None, TOTAL),
    Measure("avgoccupancy", "occupancy", "fraction", TOTAL),
    Measure("avgspeed", "speed", "mph", TOTAL),
    Measure("pctobserved", "observed", "percent", TOTAL),
    *(Measure(f"lane{lane}{name}", *meaning, lane) for lane in _LANES for name, meaning in _QUANTITIES.items()),
    *(Measure(f"lane{lane}observed", "observed", "fraction", lane) for lane in _LANES),
]
_RAW = ["timestamp", "station", *(f"lane{lane}{name}" for lane in _LANES for name in _QUANTITIES)]
_FIVE_MINUTES = [
    "timestamp", "station", "district", "freeway", "direction", "lanetype", "length", "samples", "pctobserved",
    "totalflow", "avgoccupancy", "avgspeed",
    *(f"lane{lane}{name}" for lane in _LANES for name in ("samples", *_QUANTITIES, "observed")),
]  # fmt: skip
# station_5min with ISO dates, as scripts save it again: time, station, district, freeway, direction and lane type.
_RESAVED = re.compile(r"\d{4}-\d\d-\d\d[ T][\d:]+([,;\t])(\d+\1){3}[NSEW]\1(ML|HV|OR|FR|FF|CD|CH)\1")
_REVERSED_ROUTES = {"71", "153", "282", "580", "780"}


def travel(freeway: str, direction: str) -> str:
    return "increasing" if (direction in ("N", "E")) != (freeway in _REVERSED_ROUTES) else "decreasing"


def _titled(source: Source) -> Header | None:
    def is_pems(names: set[str]) -> bool:
        names = {name.replace("_", "") for name in names}
        return {"timestamp", "station", "totalflow", "avgspeed"} <= names and bool({"lanetype", "district"} & names)

    header = find_header(source, is_pems)
    return header and replace(header, names=[name.replace("_", "") for name in header.names])


def _untitled(source: Source) -> Header | None:
    """The first line that looks like a record decides."""
    if source.head and (start := _RESAVED.match(source.head[0])):
        return Header(_FIVE_MINUTES, 0, start[1])
    for number, line in enumerate(source.head):
        if start := re.match(r'\s*"?\d\d?/\d\d?/\d{4} \d\d?:\d\d(?::\d\d)?"?\s*([,;\t])\s*"?\d[\d.]*"?\s*\1', line):
            cells = [cell.strip() for cell in split(line, start[1])]
            above = source.head[:number]
            first = 0 if any(re.match(r"\s*\d\d?/", other) for other in above) else number  # damaged, not a title
            if len(cells) >= 12 and cells[4] in ("N", "S", "E", "W"):
                return Header(_FIVE_MINUTES, first, start[1])
            texts = [split(other, start[1]) for other in above if not re.match(r"\s*\d\d?/", other)]
            if any(len(text) == len(cells) and sum(map(bool, text)) > 2 for text in texts):
                return None  # a header, of some other layout
            if any(re.match(r"[2-9]|1\d", occupancy) for occupancy in cells[3::3]):
                continue
            if len(cells) % 3 == 2 or (len(cells) == len(_RAW) + 1 and not cells[-1]):
                return Header(_RAW, first, start[1])
    return None


def _meta_header(source: Source) -> Header | None:
    return find_header(source, lambda names: {"id", "fwy", "dir", "abs_pm", "type"} <= names)


def recognise(source: Source) -> Kind | None:
    return "records" if _titled(source) or _untitled(source) else "stations" if _meta_header(source) else None


def _has_delays(source: Source, header: Header) -> bool:
    """station_hour starts like station_5min. It goes on with six delays, and has three cells for a lane, not five."""
    rows = [split(line, header.delimiter) for line in source.head[header.line :] if line.strip()]
    unlike = [row for row in rows if len(row) >= 18 and len(row) % 3 == 0 and ":00" in row[0]]
    unlike = [row for row in unlike if (len(row) - 12) % 5 or set(map(str.strip, row[16::5])) - {"0", "1", ""}]
    return any("delay" in name for name in header.names) if header.spelled else len(unlike) > len(rows) / 4


def too_coarse(source: Source, what: str) -> DataError:
    return source.error(f"it is PeMS's {what}, whose intervals are too long to show a jam. Download 5-minute data.")


def records(source: Source, inventory: Inventory) -> Iterator[Batch]:
    header = _titled(source) or _untitled(source)
    if header is None:
        raise refusal(source, "lines like those of PeMS's station_raw or station_5min", "Check --format.")
    is_raw = header.names is _RAW
    if not is_raw and _has_delays(source, header):
        raise too_coarse(source, "station_hour")
    fixed, each = (2, 3) if is_raw else (12, 5)

    def fits(cells: int) -> bool:
        return max(fixed, 5) <= cells < len(header.names) and (cells - fixed) % each == 0

    def finish(batch: Batch) -> None:
        if not is_raw and (gap := usual_interval(batch)) in (3600, 86400):
            raise too_coarse(source, "station_hour" if gap == 3600 else "station_day")
        if kinds := batch.chunk.columns.get("lanetype"):
            batch.problems["not_main_line"] = kinds.test(lambda kind: kind.upper() != "ML")

    measures = [measure for measure in _MEASURES if measure.column in header.names]
    described = TableLayout(
        header, ("timestamp",), "station", measures, others={"lanetype": "ML for the main line"},
        interval_s=30 if is_raw else 300, date_order="mdy", fits=fits,
    )  # fmt: skip
    return layout.read(source, described, finish)


def _snapshot(source: Source) -> list[Station]:
    header = _meta_header(source)
    assert header is not None
    numbers, found = Numbers(source, header.delimiter), []
    for line, row in small_table(source, header):
        mile, lanes = numbers.cell(row, "abs_pm", line), numbers.cell(row, "lanes", line)
        direction = row["dir"].upper()
        is_main_line = row["type"].upper() == "ML"
        found.append(
            Station(
                row["id"], row["fwy"], direction,
                None if mile is None else round(mile * KM_PER_MILE, 9),
                int(lanes) if lanes else None,
                travel(row["fwy"], direction),
                main_line=is_main_line and mile is not None,
                lacks_position=is_main_line and mile is None,
                timezone=TIMEZONE,
            )
        )  # fmt: skip
    return found


def stations(sources: list[Source]) -> list[Station]:
    """A snapshot holds from the date in its name until its district's next one; the first also before."""
    districts: dict[str, list[tuple[date, Source]]] = {}
    for source in sources:
        dated = re.search(r"(.*?)([12]\d{3})_(0[1-9]|1[0-2])_(\d\d)", source.own_name)
        day = date(int(dated[2]), int(dated[3]), 1) + timedelta(int(dated[4]) - 1) if dated else date.min
        districts.setdefault(dated[1] if dated else source.own_name, []).append((day, source))
    found = []
    for district, snapshots in districts.items():
        snapshots.sort(key=lambda snapshot: snapshot[0])
        starts = [date.min, *(day for day, _ in snapshots[1:])]
        ends = [*(day - timedelta(1) for day in starts[1:]), date.max]
        for (_, source), first, last in zip(snapshots, starts, ends):
            found += [
                replace(row, valid_from=str(first), valid_to=str(last), origin=district) for row in _snapshot(source)
            ]
    return found
