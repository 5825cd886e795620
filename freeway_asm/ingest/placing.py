"""A batch of parsed records, each with its freeway-day (`part`) and station, or with the reason to reject its line."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from .. import columns
from ..columns import Array
from .readers.batch import Batch
from .readers.table import Coded
from .routing import VALUES, Routed


@dataclass(frozen=True)
class Placed:
    bad_lines: Array  # rising
    reasons: list[str]
    by_part: dict[int, pa.Table]  # with the columns of _delivered
    twice: pa.Table | None  # the records whose local time the clocks show twice; with `later_start_s` and `problem` too


def _bad_lines(line: Array, problem: Coded) -> dict[int, str]:
    """A line that gives several records is rejected as a whole, for the reason that sorts first."""
    rows = np.flatnonzero(problem.test(bool))
    found: dict[int, str] = {}
    for number, reason in zip(line[rows].tolist(), problem.take(rows).cells()):
        found[number] = min(reason, found.get(number, reason))
    return dict(sorted(found.items()))


def _values(batch: Batch, name: str, rows: Array) -> pa.Array:
    if name not in batch.values:
        return pa.nulls(len(rows), pa.int32() if name == "interval_s" else pa.float64())
    values = batch.values[name][rows].astype(float, copy=False)
    is_missing = ~np.isfinite(values)
    if name == "interval_s":
        values = np.rint(np.where(is_missing, 0, values)).astype(np.int32)
    return columns.with_nulls(values, is_missing)


def _records(batch: Batch, routed: Routed, part: Array, rows: Array) -> pa.Table:
    """`part` is that of each route."""
    route, imputed = routed.route[rows], batch.values.get("imputed")
    return pa.table(
        {
            "part": part[route],
            "line": batch.chunk.line[rows].astype(np.int64, copy=False),
            "station": columns.text(route, [found.station for found in routed.routes]),
            "lane": columns.text(batch.lane.codes[rows], batch.lane.values),
            "start_s": routed.start_s[rows],
            **{name: _values(batch, name, rows) for name in VALUES},
            "imputed": np.zeros(len(rows), bool) if imputed is None else imputed[rows] == 1,
        }
    )


def place(batch: Batch, routed: Routed) -> Placed:
    line, part = batch.chunk.line, np.array([found.part or 0 for found in routed.routes], np.int64)
    bad = _bad_lines(line, routed.problem)
    bad_lines = np.array(list(bad), np.int64)
    is_good = ~np.isin(line, bad_lines) if bad else np.ones(len(line), bool)
    is_sure = routed.start_s == routed.later_start_s
    sure = np.flatnonzero(is_good & is_sure)

    parts, of_route = np.unique(part, return_inverse=True)
    of_row = of_route.astype(np.min_scalar_type(len(parts)))[routed.route[sure]]  # small integers sort fastest
    ends = np.bincount(of_row, minlength=len(parts)).cumsum()
    groups = np.split(sure[np.argsort(of_row, kind="stable")], ends[:-1])
    by_part = {number: _records(batch, routed, part, rows) for number, rows in zip(parts.tolist(), groups) if len(rows)}

    twice = None
    if len(rows := np.flatnonzero(is_good & ~is_sure)):
        twice = _records(batch, routed, part, rows).append_column("later_start_s", pa.array(routed.later_start_s[rows]))
        twice = twice.append_column("problem", pa.nulls(len(rows), pa.string()))
    return Placed(bad_lines, list(bad.values()), by_part, twice)
