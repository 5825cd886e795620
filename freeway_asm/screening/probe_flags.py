"""What can be wrong with a point of a trip, or with the speed of a segment. Each rule gives a mask of rows."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from .. import clock
from ..columns import Array, floats
from .day import DayOnRoad

_FAR_KM = 10.0  # from the outermost station, or from the rest of the day's records
_LONGEST_SEGMENT_KM = 50.0
_LEAST_SHARE_OF_A_STRETCH = 0.05
_LONGEST_STEP_S = 600  # after a longer silence, the same id is another trip
_CLOCK_S, _GPS_KM = 1.0, 0.1  # by how much a time and a position may be off
_MOVING_KMH = 20.0


@dataclass(frozen=True)
class Steps:
    """From each point to the next. Between two trips, a step is not `joined`."""

    km: Array
    s: Array
    speed_kmh: Array  # the mean of those reported at its ends
    joined: Array
    possible: Array  # joined, and no faster than a vehicle can be

    @classmethod
    def of(cls, points: pa.Table, max_speed_kmh: float) -> "Steps":
        """Each trip's points are together, in the order of time."""
        trip, speed = points["trip"].to_numpy(), floats(points["speed_kmh"])
        km, s = np.diff(floats(points["position_km"])), np.diff(floats(points["start_s"]))
        joined = (trip[1:] == trip[:-1]) & (s <= _LONGEST_STEP_S)
        possible = joined & (np.abs(km) <= max_speed_kmh * (s + _CLOCK_S) / 3600 + _GPS_KM)
        return cls(km, s, (speed[1:] + speed[:-1]) / 2, joined, possible)

    def net_km(self) -> Array:
        """For each point, how far its trip gets. Jumps, such as that at the end of a ring road, are left out."""
        trip = np.concatenate([[0], np.cumsum(~self.joined)])
        return np.asarray(np.bincount(trip, np.append(np.where(self.possible, self.km, 0), 0))[trip])


def _before(steps: Array) -> Array:
    """For each point, the mask of the step that leads to it."""
    return np.concatenate([[False], steps])


def _after(steps: Array) -> Array:
    return np.concatenate([steps, [False]])


def _on_all_sides(steps: Steps, mask: Array) -> Array:
    """The points that have a step, and only steps within the mask."""
    inside, outside = steps.joined & mask, steps.joined & ~mask
    return np.asarray((_before(inside) | _after(inside)) & ~(_before(outside) | _after(outside)))


def _jumps(steps: Steps) -> Array:
    """The points that no vehicle could have reached or left. A trip's end is not blamed for a jump next to it."""
    cut_off = _on_all_sides(steps, ~steps.possible)
    inner = cut_off & _before(steps.joined) & _after(steps.joined)
    excused = _before(steps.joined & inner[:-1]) | _after(steps.joined & inner[1:])
    return np.asarray(inner | (cut_off & ~excused))


def _wrong_way(steps: Steps, sign: int) -> Array:
    """Whole trips that run against the corridor, and the stretches in which others do, as after turning round."""
    at_speed = steps.possible & (steps.speed_kmh > _MOVING_KMH)
    least_km = _MOVING_KMH * np.maximum(steps.s, _CLOCK_S) / 3600
    backwards = _on_all_sides(steps, at_speed & (sign * steps.km < -least_km))
    return np.asarray((sign * steps.net_km() < -_GPS_KM) | backwards)


def _far_outside(day: DayOnRoad, low_km: Array, high_km: Array) -> Array:
    """Far from the stations. Without any, in a stretch far from the others that has few records, or one place only."""
    if places := [row.position_km for row in day.stations if row.position_km is not None]:
        return np.asarray((high_km < min(places) - _FAR_KM) | (low_km > max(places) + _FAR_KM))
    cells, cell = np.unique(np.floor(low_km), return_inverse=True)
    reach_km = np.full(len(cells), -np.inf)
    np.maximum.at(reach_km, cell, np.minimum(high_km, low_km + _LONGEST_SEGMENT_KM))
    stretch = np.concatenate([[0], np.cumsum(cells[1:] - np.maximum.accumulate(reach_km)[:-1] > _FAR_KM)])
    sizes = np.bincount(stretch[cell])
    has_length = (np.bincount(stretch) > 1) | (np.bincount(stretch[cell], high_km - low_km) > 0)
    belongs = has_length & (sizes >= _LEAST_SHARE_OF_A_STRETCH * len(cell))
    belongs[sizes.argmax()] |= not belongs.any()
    return np.asarray(~belongs[stretch[cell]])


def _other_day(day: DayOnRoad, rows: pa.Table) -> Array:
    """Such records were read in another time zone than the day's."""
    start_s, end_s = clock.day_bounds(day.key.day, day.timezone)
    return np.asarray((floats(rows["start_s"]) < start_s) | (floats(rows["start_s"]) >= end_s))


def of_points(day: DayOnRoad, points: pa.Table, steps: Steps, sign: int) -> dict[str, Array]:
    """By flag. Of several, a row gets the first. `sign` is 1 if traffic runs towards higher positions, or else -1."""
    position, speed = floats(points["position_km"]), floats(points["speed_kmh"])
    return {
        "no_speed": np.isnan(speed),
        "impossible_speed": (speed < 0) | (speed > day.settings.health.max_speed_kmh),
        "outside_corridor": _far_outside(day, position, position),
        "outside_day": _other_day(day, points),
        "position_jump": _jumps(steps),
        "wrong_way": _wrong_way(steps, sign),
    }


def of_segments(day: DayOnRoad, segments: pa.Table, sign: int) -> dict[str, Array]:
    """As `of_points`. A mean speed of 0 would be a passage without end, and is a feed's code for none."""
    start, end, speed = (floats(segments[name]) for name in ("from_km", "to_km", "speed_kmh"))
    no_time = floats(segments["travel_time_s"]) <= 0
    return {
        "impossible_length": (start == end) | (np.abs(end - start) > _LONGEST_SEGMENT_KM),
        "impossible_speed": (speed <= 0) | (speed > day.settings.health.max_speed_kmh) | no_time,
        "no_speed": np.isnan(speed),
        "no_interval": np.isnan(floats(segments["interval_s"])),
        "outside_corridor": _far_outside(day, np.minimum(start, end), np.maximum(start, end)),
        "outside_day": _other_day(day, segments),
        "wrong_way": sign * (end - start) < 0,
    }
