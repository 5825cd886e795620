"""A batch of parsed records, each with its freeway-day (`part`) and station, or with the reason to reject its line."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .. import columns
from ..columns import Array


@dataclass(frozen=True)
class Placed:
    bad_lines: Array  # rising
    reasons: list[str]
    by_part: dict[int, pa.Table]  # with the columns of _delivered
    twice: pa.Table  # the records whose local time the clocks show twice; with `later_start_s` and `problem` too


def _bad_lines(line: Array, problem: columns.Codes, of_route: list[str | None], route: Array) -> dict[int, str]:
    """A line that gives several records is rejected as a whole, for the reason that sorts first."""
    rows = np.flatnonzero((problem.codes >= 0) | np.array([name is not None for name in of_route])[route])
    found: dict[int, str] = {}
    for number, own, at in zip(line[rows].tolist(), problem.codes[rows].tolist(), route[rows].tolist()):
        reason = problem.names[own] if own >= 0 else str(of_route[at])
        found[number] = min(reason, found.get(number, reason))
    return dict(sorted(found.items()))


def place(parsed: pa.Table, routes: pa.Table) -> Placed:
    """The arguments are those that a `Router` gives."""
    numbers = routes["route"].to_numpy()
    row_of_number = np.zeros(numbers.max() + 1, np.int32)
    row_of_number[numbers] = np.arange(len(numbers))
    route, line = row_of_number[parsed["route"].to_numpy()], parsed["line"].to_numpy()
    bad = _bad_lines(line, columns.codes(parsed["problem"]), routes["problem"].to_pylist(), route)
    bad_lines = np.array(list(bad), np.int64)
    parts, part_of_route = np.unique(routes["part"].fill_null(0).to_numpy(), return_inverse=True)
    stations, lanes = routes["station"].to_pylist(), columns.codes(parsed["lane"])
    values = parsed.drop_columns(["route", "lane", "problem", "interval_s"])

    def records(rows: Array) -> pa.Table:
        taken, routed = values.take(rows), route[rows]
        return pa.table(
            {
                "part": parts[part_of_route][routed],
                "station": columns.text(routed, stations),
                "lane": columns.text(lanes.codes[rows], lanes.names),
                "interval_s": pc.round(parsed["interval_s"].take(rows)).cast(pa.int32()),
                **dict(zip(taken.column_names, taken.columns)),
            }
        )

    is_good = ~np.isin(line, bad_lines) if bad else np.ones(len(line), bool)
    is_sure = parsed["start_s"].to_numpy() == parsed["later_start_s"].to_numpy()
    sure = np.flatnonzero(is_good & is_sure)
    part = part_of_route.astype(np.min_scalar_type(len(parts)))[route[sure]]  # small integers sort fastest
    ends = np.bincount(part, minlength=len(parts)).cumsum()
    groups = np.split(sure[np.argsort(part, kind="stable")], ends[:-1])
    twice = records(np.flatnonzero(is_good & ~is_sure))
    return Placed(
        bad_lines,
        list(bad.values()),
        {number: records(rows) for number, rows in zip(parts.tolist(), groups) if len(rows)},
        twice.append_column("problem", pa.nulls(len(twice), pa.string())),
    )
