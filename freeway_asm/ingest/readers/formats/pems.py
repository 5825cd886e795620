"""Caltrans PeMS: station_raw, station_5min, and the dated metadata snapshots."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from ....road import KM_PER_MILE, Inventory, Station
from ..batch import Batch, stacked
from ..numbers import Numbers
from ..source import Source
from ..stamps import Times
from ..table import Array, Header, chunks, find_header, small_table, split

NAME = "pems"
ALIASES = ("pems-raw", "pems-5min")
TIMEZONE = "America/Los_Angeles"

_LANES = [str(lane) for lane in range(1, 9)]
_VALUES = {"count": 1.0, "occupancy": 1.0, "speed_kmh": KM_PER_MILE}
_RAW = ["time", "station", *(f"{name}{lane}" for lane in _LANES for name in _VALUES)]
_FIVE_MINUTES = [
    "time", "station", "district", "freeway", "direction", "type", "length", "samples", "observedall",
    *(f"{name}all" for name in _VALUES),
    *(f"{name}{lane}" for lane in _LANES for name in ("samples", *_VALUES, "observed")),
]  # fmt: skip
_REVERSED_ROUTES = {"71", "153", "282", "580", "780"}


def _layout(source: Source) -> Header | None:
    """These files have no header, so the first line that looks like a record decides."""
    for number, line in enumerate(source.head):
        if start := re.match(r'\s*"?\d\d?/\d\d?/\d{4} \d\d?:\d\d(?::\d\d)?"?\s*([,;\t])\s*"?\d[\d.]*"?\s*\1', line):
            cells = [cell.strip() for cell in split(line, start[1])]
            if len(cells) >= 12 and cells[4] in ("N", "S", "E", "W"):
                return Header(_FIVE_MINUTES, number, start[1])
            titled = any(
                len(split(above, start[1])) == len(cells) and re.search("[a-zA-Z].*" + start[1] + ".*[a-zA-Z]", above)
                for above in source.head[:number]
            )
            if titled:
                return None
            if any(re.match(r"[2-9]|1\d", occupancy) for occupancy in cells[3::3]):
                continue
            if len(cells) % 3 == 2 or (len(cells) == len(_RAW) + 1 and not cells[-1]):
                return Header(_RAW, number, start[1])
    return None


def _meta_header(source: Source) -> Header | None:
    return find_header(source, lambda names: {"id", "fwy", "dir", "abs_pm", "type"} <= names)


def recognise(source: Source) -> str | None:
    return "records" if _layout(source) else "stations" if _meta_header(source) else None


def records(source: Source, inventory: Inventory) -> Iterator[Batch]:
    header = _layout(source)
    if header is None:
        raise source.error("no line looks like PeMS station_raw or station_5min. Check --format.")
    if any(re.match(r"\s*\d\d?/", line) for line in source.head[: header.line]):
        header.line = 0  # those are damaged records, not a title
    raw = header.names is _RAW
    fixed, each = (2, 3) if raw else (12, 5)
    numbers, times = Numbers(source, header.delimiter), Times(source, "mdy")

    def fits(cells: int) -> bool:
        return max(fixed, 5) <= cells < len(header.names) and (cells - fixed) % each == 0

    for chunk in chunks(source, header, header.names, fits):
        cells = chunk.columns
        lanes: dict[str, dict[str, Array]] = {}
        for lane in _LANES if raw else ["all", *_LANES]:
            lanes[lane] = {name: numbers.column(cells[name + lane]) * factor for name, factor in _VALUES.items()}
            if not raw:
                lanes[lane]["imputed"] = numbers.column(cells["observed" + lane]) < (100 if lane == "all" else 1)
        exists = np.column_stack(
            [~np.isnan([values[name] for name in _VALUES]).all(axis=0) for values in lanes.values()]
        )
        interval = {"interval_s": np.full(len(chunk.line), 30.0 if raw else 300.0)}
        batch = Batch(chunk, cells["station"], cells["station"], times.column(cells["time"]), interval, header)
        if not raw:
            exists[:, 0] = ~exists[:, 1:].any(axis=1)  # the total stands in only where no lane is given
            batch.problems["not_main_line"] = cells["type"].test(lambda kind: kind.upper() != "ML")
        yield stacked(batch, lanes, exists)


def _snapshot(source: Source) -> list[Station]:
    header = _meta_header(source)
    assert header is not None
    numbers, found = Numbers(source, header.delimiter), []
    for line, row in small_table(source, header):
        mile, lanes = numbers.cell(row, "abs_pm", line), numbers.cell(row, "lanes", line)
        direction = row["dir"].upper()
        rising = (direction in ("N", "E")) != (row["fwy"] in _REVERSED_ROUTES)
        found.append(
            Station(
                row["id"], row["fwy"], direction,
                None if mile is None else round(mile * KM_PER_MILE, 9),
                int(lanes) if lanes else None,
                "increasing" if rising else "decreasing",
                main_line=row["type"].upper() == "ML" and mile is not None,
                timezone=TIMEZONE,
            )
        )  # fmt: skip
    return found


def stations(sources: list[Source]) -> list[Station]:
    """A snapshot holds from the date in its name until its district's next one; the first also before."""
    districts: dict[str, list[tuple[date, Source]]] = {}
    for source in sources:
        dated = re.search(r"(.*?)(\d{4})_(0[1-9]|1[0-2])_(\d\d)", source.path.name)
        day = date(int(dated[2]), int(dated[3]), 1) + timedelta(int(dated[4]) - 1) if dated else date.min
        districts.setdefault(dated[1] if dated else source.path.name, []).append((day, source))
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
