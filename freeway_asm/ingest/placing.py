"""A batch of parsed records, each with its freeway-day (`part`) and station, or with the reason to reject its line."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from .. import columns
from ..columns import Array
from .readers.batch import Batch
from .readers.table import Coded
from .routing import VALUES, Routed


@dataclass(frozen=True)
class PlacedRecords:
    """The columns of _delivered. They stay in NumPy until they are written, since Arrow is slow with a few rows."""

    part: Array
    line: Array
    station: Coded
    lane: Coded
    start_s: Array
    values: dict[str, Array]  # as in Batch

    def __len__(self) -> int:
        return len(self.line)


@dataclass(frozen=True)
class Placed:
    bad_lines: Array  # rising
    reasons: list[str]
    by_part: dict[int, PlacedRecords]
    twice: pa.Table | None  # the records whose local time the clocks show twice; with `later_start_s` and `problem` too


def _joined(arrays: list[Array]) -> Array:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _text(cells: list[Coded]) -> pa.Array:
    """Of a national file's many stations, each part has only a few."""
    if len(cells) == 1:
        return columns.text(cells[0].codes, cells[0].values)
    codes, names = [], list[str]()
    for own in cells:
        used = np.flatnonzero(np.bincount(own.codes))
        renumbered = np.zeros(len(own.values), np.int32)
        renumbered[used] = np.arange(len(names), len(names) + len(used))
        codes.append(renumbered[own.codes])
        names += [own.values[code] for code in used.tolist()]
    return columns.text(_joined(codes), names)


def _values(records: Sequence[PlacedRecords], name: str) -> Array:
    return _joined([own.values[name] if name in own.values else np.full(len(own), np.nan) for own in records])


def _numbers(records: Sequence[PlacedRecords], name: str) -> pa.Array:
    is_whole = name == "interval_s"
    if not any(name in own.values for own in records):
        return pa.nulls(sum(map(len, records)), pa.int32() if is_whole else pa.float64())
    values = _values(records, name).astype(float, copy=False)
    is_missing = ~np.isfinite(values)
    if is_whole:
        values = np.rint(np.where(is_missing, 0, values)).astype(np.int32)
    return columns.with_nulls(values, is_missing)


def as_table(records: Sequence[PlacedRecords]) -> pa.Table:
    return pa.table(
        {
            "part": _joined([own.part for own in records]),
            "line": _joined([own.line for own in records]).astype(np.int64, copy=False),
            "station": _text([own.station for own in records]),
            "lane": _text([own.lane for own in records]),
            "start_s": _joined([own.start_s for own in records]),
            **{name: _numbers(records, name) for name in VALUES},
            "imputed": _values(records, "imputed") == 1,
        }
    )


def _bad_lines(line: Array, problem: Coded) -> dict[int, str]:
    """A line that gives several records is rejected as a whole, for the reason that sorts first."""
    rows = np.flatnonzero(problem.test(bool))
    found: dict[int, str] = {}
    for number, reason in zip(line[rows].tolist(), problem.take(rows).cells()):
        found[number] = min(reason, found.get(number, reason))
    return dict(sorted(found.items()))


def _rows_by_part(rows: Array, routed: Routed) -> dict[int, Array]:
    parts = sorted(set(routed.routes.parts) - {0})
    if len(parts) < 2:
        return dict.fromkeys(parts, rows)
    of_route = np.searchsorted(parts, routed.routes.parts).astype(np.min_scalar_type(len(parts)))  # these sort fastest
    of_row = of_route[routed.route[rows]]
    ends = np.bincount(of_row, minlength=len(parts)).cumsum()
    return dict(zip(parts, np.split(rows[np.argsort(of_row, kind="stable")], ends[:-1])))


def place(batch: Batch, routed: Routed) -> Placed:
    line, part = batch.chunk.line, np.array(routed.routes.parts, np.int64)

    def records(rows: Array) -> PlacedRecords:
        route, values = routed.route[rows], {name: own[rows] for name, own in batch.values.items()}
        station = Coded(route, routed.routes.stations)
        return PlacedRecords(part[route], line[rows], station, batch.lane.take(rows), routed.start_s[rows], values)

    bad = _bad_lines(line, routed.problem)
    bad_lines = np.array(list(bad), np.int64)
    is_good = ~np.isin(line, bad_lines) if bad else np.ones(len(line), bool)
    is_sure = routed.start_s == routed.later_start_s
    groups = _rows_by_part(np.flatnonzero(is_good & is_sure), routed)
    by_part = {number: records(rows) for number, rows in groups.items() if len(rows)}
    twice = None
    if len(rows := np.flatnonzero(is_good & ~is_sure)):
        twice = as_table([records(rows)]).append_column("later_start_s", pa.array(routed.later_start_s[rows]))
        twice = twice.append_column("problem", pa.nulls(len(rows), pa.string()))
    return Placed(bad_lines, list(bad.values()), by_part, twice)
