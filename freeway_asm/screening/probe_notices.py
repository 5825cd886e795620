"""The reasons to check a day for the sake of its probes: what no single record shows, but all of them together."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from .. import database
from ..columns import Array, floats
from ..store.entries import Notice, ProbeKind
from .day import DayOnRoad
from .probe_flags import Steps

if TYPE_CHECKING:
    from .probes import CheckedProbes

NOUNS: dict[ProbeKind, str] = {"probes": "probe points", "segments": "segment speeds"}

_MANY_FLAGGED = 0.25
_FEW_AT_STATIONS, _NEAR_KM = 0.02, 1.0
_SAME_UNITS = 1.3  # a mile is 1.61 km
_LONGEST_STEP_S, _LEAST_DRIVEN_KM = 120, 5.0
_LIKE_STATIONS = 1.45  # trucks at 85 km/h among cars at 120 stay within it
_LEAST_BLOCKS, _MOST_MISSED = 12, 0.7
_MENDS = {
    "no_speed": "Check the column of speeds.",
    "impossible_speed": "Check the unit of the speeds, and name codes for none in input.missing.",
    "impossible_length": "Check the columns of positions, and their unit.",
    "no_interval": "Set input.interval_s.",
    "outside_corridor": "Check the unit of the positions, and where they are counted from.",
    "outside_day": "They were read in another time zone than the day's. Set timezone, and deliver them again.",
    "position_jump": "Check the unit of the positions, that times have their seconds, and that an id is one vehicle.",
    "wrong_way": "Check their direction, and the stations' travel. Traffic passes a segment's `from` before its `to`.",
}


def _of_flags(kind: ProbeKind, day: DayOnRoad, rows: pa.Table, low_km: Array, high_km: Array) -> Iterator[Notice]:
    """A feed may well reach far beyond the stations, but some of it must pass them."""
    counts = {row["values"]: row["counts"] for row in rows["flag"].cast(pa.string()).value_counts().to_pylist()}
    usable = counts.pop(None, 0)
    places = [row.position_km for row in day.stations if row.position_km is not None]
    if places:
        near = (high_km >= min(places) - _NEAR_KM) & (low_km <= max(places) + _NEAR_KM)
        if near.mean() < _FEW_AT_STATIONS:
            yield Notice(
                "probe_positions",
                f"its {NOUNS[kind]} lie from km {low_km.min():g} to {high_km.max():g}, and hardly any by its stations, "
                f"from km {min(places):g} to {max(places):g}. {_MENDS['outside_corridor']}",
            )
            return
        counts.pop("outside_corridor", None)
    flagged = sum(counts.values())
    if flagged > _MANY_FLAGGED * (flagged + usable) or "outside_day" in counts:
        flag = "outside_day" if "outside_day" in counts else max(sorted(counts), key=counts.__getitem__)
        message = f"{counts[flag]:,} of its {len(rows):,} {NOUNS[kind]} are flagged {flag}, and not used."
        yield Notice("probes_flagged", f"{message} {_MENDS[flag]}")


def _differs(ratio: float, factor: float) -> bool:
    return not 1 / factor <= ratio <= factor


def of_points(day: DayOnRoad, points: pa.Table, steps: Steps) -> tuple[Notice, ...]:
    """Speeds times durations must add up to the way that the positions show."""
    position, usable = floats(points["position_km"]), points["flag"].is_null().to_numpy()
    notices = tuple(_of_flags("probes", day, points, position, position))
    short = steps.possible & (steps.s <= _LONGEST_STEP_S) & usable[1:] & usable[:-1]
    by_position_km, by_speed_km = abs(steps.km[short].sum()), (steps.speed_kmh * steps.s)[short].sum() / 3600
    is_enough = max(by_position_km, by_speed_km) >= _LEAST_DRIVEN_KM
    if is_enough and (not by_speed_km or _differs(by_position_km / by_speed_km, _SAME_UNITS)):
        message = (
            f"its trips cover {by_position_km:,.0f} km by their positions, but {by_speed_km:,.0f} km by their speeds. "
            "Check the units of both."
        )
        notices += (Notice("probe_units", message),)
    return notices


def of_segments(day: DayOnRoad, segments: pa.Table) -> tuple[Notice, ...]:
    """Where a file gives both speed and travel time, the two must fit the length."""
    start, end = floats(segments["from_km"]), floats(segments["to_km"])
    notices = tuple(_of_flags("segments", day, segments, np.minimum(start, end), np.maximum(start, end)))
    both = segments["flag"].is_null().to_numpy() & (floats(segments["_speed_stated"]) > 0)
    both &= floats(segments["_travel_time_stated"]) > 0
    driven_km = (floats(segments["speed_kmh"]) * floats(segments["travel_time_s"]))[both] / 3600
    if both.any() and _differs(ratio := np.median(driven_km / np.abs(end - start)[both]), _SAME_UNITS):
        message = f"speed times travel time is {ratio:.2f} times the length of its segments. Check the three units."
        notices += (Notice("probe_units", message),)
    return notices


def of_lone_probes(probes: "CheckedProbes") -> tuple[Notice, ...]:
    """For a day that has no detector records."""
    if probes.day.stations and probes.day.settings.expected:
        message = "its stations delivered no records, so it rests on probes alone, and has no flows."
        return (Notice("no_detector_records", message),)
    if probes.travel is None:
        message = "no trip has two points, so traffic is taken to run towards higher positions. Check the trips' ids."
        return (Notice("travel_unknown", message),)
    return ()


@dataclass(frozen=True)
class _Comparison:
    """The row of sql/contracts/probes_at_stations.sql."""

    free_blocks: int
    free_ratio: float
    jammed_blocks: int
    missed_blocks: int


def against_detectors(probes: "CheckedProbes", station_intervals: pa.Table) -> tuple[Notice, ...]:
    """Miles taken for kilometres throughout, or a clock in another zone, show only beside another source."""
    notices = []
    ends = {"probes": "position_km, position_km", "segments": "from_km, to_km"}
    with database.connect() as connection:
        connection.register("station_intervals", station_intervals)
        for kind, rows in probes.rows.items():
            connection.register("flagged", rows)
            places = f"least({ends[kind]}) as low_km, greatest({ends[kind]}) as high_km"
            database.view(connection, "passing", f"select {places}, start_s, speed_kmh from flagged where flag is null")
            (found,) = database.rows(connection, _Comparison, database.query("contracts/probes_at_stations"))
            if found.free_blocks >= _LEAST_BLOCKS and _differs(found.free_ratio, _LIKE_STATIONS):
                message = (
                    f"in free traffic, its {NOUNS[kind]} show {found.free_ratio:.2f} times the speed that its stations "
                    "measure. Check the units of both."
                )
                notices.append(Notice("probe_units", message))
            elif found.jammed_blocks >= _LEAST_BLOCKS and found.missed_blocks > _MOST_MISSED * found.jammed_blocks:
                message = (
                    f"its {NOUNS[kind]} show free traffic in {found.missed_blocks / found.jammed_blocks:.0%} of the "
                    "time in which its stations measure a jam. Check their time zone, direction and positions."
                )
                notices.append(Notice("probes_disagree", message))
    return tuple(notices)
