"""Workbooks from the website of Caltrans PeMS: the contours of a freeway, or the time series of a station.

The first sheet has one or two quantities. The second names the date and the road, or the station.
"""

import re
from collections.abc import Iterator

import numpy as np

from ....road import KM_PER_MILE, Inventory, Station
from .. import layout, naming
from ..batch import Batch
from ..headers import find_header
from ..layout import Fixed, TableLayout
from ..measures import Measure
from ..numbers import Numbers
from ..sample import refusal
from ..source import Source
from ..table import Header, split
from . import Kind
from .pems import TIMEZONE, too_coarse, travel

NAME = "pems-web"

_PERIODS_S = {"5_minutes": 300, "15_minutes": 900, "hour": None, "day": None, "week": None, "month": None}
_CONTOURS = {"aggflow": ("count", None), "aggspeed": ("speed", "mph"), "aggoccupancy": ("occupancy", "fraction")}
_OBSERVED = Measure("pct_observed", "observed", "percent")


def _header(source: Source) -> Header | None:
    return find_header(
        source,
        lambda names: {"time", "postmile_abs", "vds"} <= names or ("lane_points" in names and names & set(_PERIODS_S)),
    )


def _is_description(sheet: Source) -> bool:
    return bool(re.match(r"\W*Report Description", sheet.start))


def recognise(source: Source) -> Kind | None:
    return "records" if _header(source) else "description" if _is_description(source) else None


def _parameter(source: Source, name: str) -> str:
    """Of the report, by its name in lower case. Empty if it is not given."""
    rows = [
        list(filter(None, split(line, ",")))
        for sheet in filter(_is_description, source.siblings)
        for line in sheet.head
    ]
    values = {row[-1].strip() for row in rows if len(row) >= 2 and row[-2].strip().casefold() == name}
    if len(values) > 1 and name != "report link":
        raise source.error(
            f"its workbook has several reports that differ in their {name}. Give each as a file of its own."
        )
    return " ".join(values)


def _stated(source: Source, name: str, pattern: str, what: str) -> re.Match[str]:
    found = re.search(pattern, _parameter(source, name))
    if found is None:
        mend = "Give the workbook as PeMS exports it (.xlsx), with both its sheets."
        mend += " Or add a column with that, and name the columns under [input.columns]."
        raise refusal(source, f"{what}, which PeMS puts on the sheet PeMS Report Description", mend)
    return found


def _contours(source: Source, header: Header, inventory: Inventory) -> Iterator[Batch]:
    day = _stated(source, "start date", r"\d+[-/]\d+[-/]\d+", "the date")[0]
    freeway, direction = _stated(source, "segment name", r"(\d+[A-Z]?)-([NSEW])\b", "the freeway").groups()
    if re.search(r"[?&](station_type=(?!ml\b)\w|lanes=\d)", _parameter(source, "report link")):
        raise source.error("it is not about all lanes of the main line. Export it again, for those.")
    numbers = Numbers(source)

    def describe_stations(batch: Batch) -> None:
        cells = batch.chunk.columns
        miles = numbers.column(cells["postmile_abs"])
        lanes = numbers.column(cells["lane_points"]) if "lane_points" in cells else np.full(len(miles), np.nan)
        placed = np.flatnonzero(np.isfinite(miles))
        for row in placed[np.unique(batch.station.codes[placed], return_index=True)[1]]:
            if (name := batch.station.cell(row)) and not inventory.described(name):
                km, count = round(miles[row] * KM_PER_MILE, 9), int(lanes[row]) if 1 <= lanes[row] <= 10 else None
                station = Station(name, freeway, direction, km, count, travel(freeway, direction), timezone=TIMEZONE)
                batch.stations.append(station)

    measures = [Measure(name, *meaning) for name, meaning in _CONTOURS.items() if name in header.names]
    others = {"postmile_abs": "the station's position in miles", "lane_points": "its number of lanes"}
    described = TableLayout(
        header, (Fixed(day), "time"), "vds", _checked(source, header, measures), others=others, date_order="mdy"
    )
    return layout.read(source, described, describe_stations)


def _time_series(source: Source, header: Header) -> Iterator[Batch]:
    period = next(name for name in header.names if name in _PERIODS_S)
    if _PERIODS_S[period] is None:
        raise too_coarse(source, f"time series by {period}")
    station = _stated(source, "segment name", r"VDS (\d+)", "the station's id")[1]
    meanings = {name: meaning for name in header.names if (meaning := naming.meaning(name)) and meaning.unit}
    # A report may show only some of the lanes, so the station's totals are used where it has them.
    totals = {name: meaning for name, meaning in meanings.items() if not meaning.lane}
    measures = [Measure(name, *meaning) for name, meaning in (totals or meanings).items()]
    described = TableLayout(
        header, (period,), Fixed(station), _checked(source, header, measures),
        interval_s=_PERIODS_S[period], date_order="mdy", quantities_apart=True,
    )  # fmt: skip
    return layout.read(source, described)


def _checked(source: Source, header: Header, measures: list[Measure]) -> list[Measure]:
    if not measures:
        raise refusal(source, "flow, speed or occupancy", "Export one of those quantities.", header)
    return measures + [_OBSERVED] * (_OBSERVED.column in header.names)


def records(source: Source, inventory: Inventory) -> Iterator[Batch]:
    header = _header(source)
    if header is None:
        raise refusal(source, "the columns of a PeMS contour or time series", "Check --format.")
    return _contours(source, header, inventory) if "vds" in header.names else _time_series(source, header)
