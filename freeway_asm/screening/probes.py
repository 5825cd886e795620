"""The stage `contracts` for probes and segments: each record gets its flag, and each table is held to its contract.

A table that breaks a critical contract is set aside as a whole. The day fails only if nothing else is left of it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from .. import clock
from ..columns import Array, floats
from ..store import tables
from ..store.entries import Frame, Notice, ProbeKind
from . import probe_flags, probe_notices
from .checked_rows import DayRows, hold
from .contracts import ContractResults
from .day import DayOnRoad
from .probe_flags import Steps

_BIN_OF_POINTS_S = 30
_LONGEST_COVERED_GAP_S = 3600  # at night, probes are rare


@dataclass(frozen=True)
class CheckedProbes:
    day: DayOnRoad
    rows: dict[ProbeKind, pa.Table]  # of the stored tables, with start_s
    travel: str | None  # None if nothing shows it
    contracts: ContractResults
    notices: tuple[Notice, ...]
    refusals: tuple[str, ...]  # for each kind of which nothing can be used, why

    def usable(self, kind: ProbeKind) -> int:
        return self.rows[kind]["flag"].null_count if kind in self.rows else 0

    def _usable(self, kind: ProbeKind, column: str) -> Array:
        return np.asarray(floats(self.rows[kind][column])[self.rows[kind]["flag"].is_null().to_numpy()])

    @property
    def failure(self) -> str | None:
        """Why a day that has no detector records gives no field."""
        return None if any(map(self.usable, self.rows)) else " ".join(self.refusals)

    def _bin_s(self) -> int:
        if self.usable("probes"):
            return _BIN_OF_POINTS_S
        lengths, times = np.unique(self._usable("segments", "interval_s"), return_counts=True)
        return int(lengths[times.argmax()])

    def frame(self) -> Frame:
        """For a day that has no detector records."""
        start_s, end_s = clock.day_bounds(self.day.key.day, self.day.timezone)
        bin_s = self._bin_s()
        return Frame(
            self.day.timezone, self.travel or "increasing", bin_s, start_s, -((start_s - end_s) // bin_s), True
        )

    def day_share(self) -> float | None:
        """Of the day's time, that which has usable records. A gap of up to an hour between them is counted in."""
        if self.failure:
            return None
        frame = self.frame()
        times = np.concatenate([self._usable(kind, "start_s") for kind in self.rows])
        gaps_s = frame.bin_s * np.diff(
            np.flatnonzero(np.bincount(((times - frame.origin_s) // frame.bin_s).astype(int)))
        )
        covered_s = np.where(gaps_s <= _LONGEST_COVERED_GAP_S, gaps_s, frame.bin_s).sum() + frame.bin_s
        return round(float(covered_s) / (frame.bins * frame.bin_s), 4)

    def log_line(self) -> str:
        flagged = [
            f"{len(rows) - self.usable(kind):,} of {len(rows):,} {probe_notices.NOUNS[kind]}"
            for kind, rows in self.rows.items()
        ]
        return f"{' and '.join(flagged)} are flagged. {self.contracts.log_line()}"


def _travel(day: DayOnRoad, records: Mapping[ProbeKind, pa.Table], steps: Steps | None) -> str | None:
    """As the stations say; or else as the trips run, or the segments."""
    if day.stations:
        return day.stations[0].travel
    balance = float(steps.km[steps.possible].sum()) if steps else 0.0
    if not balance and (segments := records.get("segments")):
        balance = np.sign(floats(segments["to_km"]) - floats(segments["from_km"])).sum()
    return None if not balance else "increasing" if balance > 0 else "decreasing"


def _in_order_of_travel(segments: pa.Table, sign: int) -> pa.Table:
    """Many feeds name the lower position first, whichever way traffic runs. If every row does, it says nothing."""
    if sign > 0 or (floats(segments["to_km"]) < floats(segments["from_km"])).any():
        return segments
    turned = segments.rename_columns({"from_km": "to_km", "to_km": "from_km"})
    return turned.append_column("_turned", pa.repeat(True, len(turned)))


def _with_flags(rows: pa.Table, masks: Mapping[str, Array]) -> pa.Table:
    codes = np.select(list(masks.values()), np.arange(len(masks), dtype=np.int8), -1)
    return rows.append_column("flag", pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), list(masks)))


def _as_stored(points: pa.Table) -> pa.Table:
    """With each hash as text, and the trips in the order in which they start, which is the same in every store."""
    hashes = points["trip"].to_numpy()
    is_first = np.concatenate([[True], hashes[1:] != hashes[:-1]])
    first, trip = np.flatnonzero(is_first), np.cumsum(is_first, dtype=np.int32) - 1
    texts = pa.DictionaryArray.from_arrays(trip, [f"{number:016x}" for number in hashes[first].tolist()])
    by_start = np.lexsort([floats(points[name])[first] for name in ("line", "position_km", "start_s")])
    order = np.argsort(np.argsort(by_start)[trip], kind="stable")
    return points.drop_columns("trip").append_column("trip", texts).take(order)


def _held(day: DayOnRoad, kind: ProbeKind, rows: pa.Table) -> ContractResults:
    lean = {"speed_kmh": floats(rows["speed_kmh"])}
    if kind == "segments":
        lean["interval_s"] = floats(rows["interval_s"])
        lean["length_km"] = np.abs(floats(rows["to_km"]) - floats(rows["from_km"]))
    checked = DayRows(tables.OF_KIND[kind].shown, day.key, day.timezone, lambda: rows)
    return hold(checked, day.own_contracts, pd.DataFrame(lean, copy=False))


def _set_aside(rows: pa.Table) -> pa.Table:
    return rows.drop_columns("flag").append_column("flag", rows["flag"].cast(pa.string()).fill_null("set_aside"))


def check_probes(
    day: DayOnRoad, records: Mapping[ProbeKind, pa.Table], refusals: Mapping[ProbeKind, str | None]
) -> CheckedProbes:
    """`records` are those that ingest/probe_gathering.py keeps, and `refusals` say why it would not use them."""
    steps = Steps.of(records["probes"], day.settings.health.max_speed_kmh) if "probes" in records else None
    travel = _travel(day, records, steps)
    sign = -1 if travel == "decreasing" else 1
    checked, results, notices, refused = {}, ContractResults(), list[Notice](), []
    for kind, rows in records.items():
        if kind == "probes" and steps:
            rows = _with_flags(rows, probe_flags.of_points(day, rows, steps, sign))
            doubts, rows = probe_notices.of_points(day, rows, steps), _as_stored(rows)
        else:
            rows = _in_order_of_travel(rows, sign)
            rows = _with_flags(rows, probe_flags.of_segments(day, rows, sign))
            doubts = probe_notices.of_segments(day, rows)
        held = _held(day, kind, rows)
        if cause := refusals.get(kind) or held.failure:
            rows = _set_aside(rows)
            doubts = (Notice("probes_set_aside", f"its {probe_notices.NOUNS[kind]} are not used: {cause}"),)
        if not rows["flag"].null_count:
            refused += [doubt.message for doubt in doubts]
        checked[kind], results = rows, results + held
        notices += doubts
    return CheckedProbes(day, checked, travel, results, tuple(notices), tuple(refused))
