"""From latitudes and longitudes to corridors and positions, by the centre lines in the settings."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import TYPE_CHECKING

import numpy as np

from ...columns import Array
from ...road import Corridor, Inventory, corridor_key
from ...settings import CentreLine, names_corridor
from .headings import headings
from .source import Source
from .table import Coded

if TYPE_CHECKING:
    from .geometry import Feet
    from .probe_tables import Rows

_ENDS = ("from", "to")
NEEDS_LINE = 'Give the corridor a centre line: set centre_line under its [corridors."A13 S"].'


@dataclass(frozen=True)
class Road:
    """A corridor with a centre line."""

    corridor: Corridor
    line: CentreLine

    def feet(self, latitude: Array, longitude: Array) -> "Feet":
        from .geometry import read_line  # shapely and pyproj take a while to load

        return read_line(self.line.file).feet(latitude, longitude, self.line.max_offset_m)

    @property
    def heading(self) -> int:
        """Of its traffic, as `headings` gives it."""
        return 1 if self.line.traffic == "along" else -1

    def position_km(self, along_m: Array) -> Array:
        sign = 1 if self.line.positions == "increasing" else -1
        return np.round(self.line.first_km + sign * along_m / 1000, 4)


def roads(source: Source, inventory: Inventory) -> list[Road]:
    """Each corridor is spelled as its stations have it, or else as the settings do."""
    found = []
    for name, line in sorted(source.surroundings.centre_lines.items()):
        known = [corridor for corridor in inventory.corridors if names_corridor(name, corridor)]
        parts = re.fullmatch(r"(.*\S)[\s/]+(\S+)", name) or re.fullmatch(r"(.+)[_-](.+)", name)
        if not (known or parts):
            raise source.error(f'[corridors."{name}"] names no direction. Write it after a space, as in "A13 S".')
        found.append(Road(known[0] if known or not parts else Corridor(parts[1], parts[2]), line))
    return found


def road_of(source: Source, corridor: Corridor) -> Road | None:
    for name, line in source.surroundings.centre_lines.items():
        if names_corridor(name, corridor):
            return Road(corridor, line)
    alike = (road for road in roads(source, Inventory()) if corridor_key(road.corridor) == corridor_key(corridor))
    return next((Road(corridor, road.line) for road in alike), None)


def _may_be_on(rows: "Rows", corridor: Corridor) -> Array:
    """A row may leave its freeway or its direction open."""
    key, (freeway, direction) = corridor_key(corridor), corridor
    on_freeway = rows.labels["freeway"].test(lambda own: not own or corridor_key(Corridor(own, direction)) == key)
    in_direction = rows.labels["direction"].test(lambda own: not own or corridor_key(Corridor(freeway, own)) == key)
    return np.asarray(on_freeway & in_direction)


class _Choice:
    """Gives each row the nearest of the roads that it fits, or the reason why there is none."""

    def __init__(self, rows: "Rows") -> None:
        self.rows, self.corridors = rows, [Corridor("", "")]
        count = len(rows.chunk.line)
        self.chosen, self.offset_m = np.zeros(count, np.int32), np.full(count, np.inf)
        self.positions = dict[str, Array]()
        self.has_line, self.is_near, self.is_unclear = np.zeros((3, count), bool)

    def offer(self, road: Road, offset_m: Array, heading: Array, along_m: dict[str, Array]) -> None:
        """Where no heading shows, the direction that a row names is believed."""
        may_be_on = _may_be_on(self.rows, road.corridor)
        is_near = may_be_on & np.isfinite(offset_m)
        fits = (heading == road.heading) | ((heading == 0) & self.rows.labels["direction"].test(bool))
        is_best = is_near & fits & (offset_m < self.offset_m)
        self.chosen[is_best], self.offset_m[is_best] = len(self.corridors), offset_m[is_best]
        self.corridors.append(road.corridor)
        for name, along in along_m.items():
            self.positions[name] = np.where(is_best, road.position_km(along), self.positions.get(name, np.nan))
        self.has_line |= may_be_on
        self.is_near |= is_near
        self.is_unclear |= is_near & (heading == 0)

    def finished(self) -> "Rows":
        """The rows, with positions in place of their coordinates."""
        rows, is_lost = self.rows, self.chosen == 0
        degrees = np.array([rows.values.pop(name) for name in list(rows.values) if name.endswith("itude")])
        rows.values |= self.positions
        rows.problems |= {
            "bad_coordinates": ~np.all(np.abs(degrees) <= 180, axis=0),
            "no_centre_line": ~self.has_line,
            "off_road": ~self.is_near,
            "unclear_direction": is_lost & self.is_unclear,
            "wrong_direction": is_lost & self.is_near & ~self.is_unclear,
        }
        for role in ("freeway", "direction"):
            rows.labels[role] = Coded(self.chosen, [getattr(corridor, role) for corridor in self.corridors])
        return rows


def _needed_roads(source: Source, inventory: Inventory) -> list[Road]:
    if found := roads(source, inventory):
        return found
    raise source.error(f"it has latitudes and longitudes, but no positions along the road. {NEEDS_LINE}")


@dataclass(frozen=True)
class _Points:
    """Of some rows: what their headings depend on."""

    trip: Array  # the same number for the same id, throughout a file
    time_s: Array
    speed_kmh: Array
    feet: list["Feet"]  # on each road


def _drawing(road: Road) -> tuple[object, ...]:
    """The same for two directions that share a line."""
    return road.line.file, road.line.max_offset_m


def _points(rows: "Rows", on: list[Road]) -> _Points:
    trips, time, drawn = rows.labels["trip"], rows.time, {_drawing(road): road for road in on}
    feet = {key: road.feet(rows.values["latitude"], rows.values["longitude"]) for key, road in drawn.items()}
    time_s = (time.wall_s - np.nan_to_num(time.offset_s))[time.codes]
    return _Points(
        np.array(list(map(hash, trips.values)), np.int64)[trips.codes],
        np.where(trips.test(bool), time_s, np.nan),
        rows.values["speed_kmh"],
        [feet[_drawing(road)] for road in on],
    )


def _heading_and_offset(own: _Points, around: list[_Points], road: int) -> tuple[Array, Array]:
    """A trip that is mostly elsewhere and does not move along the road only crosses it."""
    parts = [(own, np.ones(len(own.trip), bool)), *((other, np.isin(other.trip, own.trip)) for other in around)]
    columns = [
        (points.trip[rows], points.time_s[rows], points.feet[road].along_m[rows], points.speed_kmh[rows])
        for points, rows in parts
    ]
    trip, time_s, along_m, speed_kmh = map(np.concatenate, zip(*columns))
    heading, offset_m = headings(trip, time_s, along_m, speed_kmh)[: len(own.trip)], own.feet[road].offset_m
    if np.any(is_still := (heading == 0) & np.isfinite(offset_m)):
        suspects = np.isin(trip, own.trip[is_still])
        trips, number = np.unique(trip[suspects], return_inverse=True)
        is_elsewhere = np.bincount(number, np.isnan(along_m[suspects])) > np.bincount(number) / 2
        offset_m = np.where(is_still & np.isin(own.trip, trips[is_elsewhere]), np.inf, offset_m)
    return heading, offset_m


def located_points(source: Source, inventory: Inventory, table: Iterator["Rows"]) -> Iterator["Rows"]:
    """With position_km for latitude and longitude. A trip is followed into the rows before and after."""
    on, before = _needed_roads(source, inventory), None
    has_any_line = is_any_near = False
    for current, following in pairwise(chain(((rows, _points(rows, on)) for rows in table), [None])):
        assert current is not None
        (rows, own), found = current, dict[object, tuple[Array, Array]]()
        choice, around = _Choice(rows), list(filter(None, [before, following and following[1]]))
        for at, road in enumerate(on):
            if _drawing(road) not in found:
                found[_drawing(road)] = _heading_and_offset(own, around, at)
            heading, offset_m = found[_drawing(road)]
            choice.offer(road, offset_m, heading, {"position_km": own.feet[at].along_m})
        before = own
        has_any_line |= bool(choice.has_line.any())
        is_any_near |= bool(choice.is_near.any())
        yield choice.finished()
    if before and not has_any_line:
        source.note(
            f"it names no corridor that has a centre line, such as {on[0].corridor}. If its column of directions holds "
            'something else, such as bearings, set input.columns.direction to "".'
        )
    elif not is_any_near:
        source.note(
            "no point lies on a centre line of its corridor. Check that its latitudes and longitudes are not swapped, "
            "and that the GeoJSON has the longitude first."
        )


def located_segments(source: Source, inventory: Inventory, table: Iterator["Rows"]) -> Iterator["Rows"]:
    """With from_km and to_km for the latitudes and longitudes of their ends."""
    on = _needed_roads(source, inventory)
    for rows in table:
        choice = _Choice(rows)
        for road in on:
            start, end = (road.feet(rows.values[f"{at}_latitude"], rows.values[f"{at}_longitude"]) for at in _ENDS)
            along_m = {"from_km": start.along_m, "to_km": end.along_m}
            choice.offer(road, start.offset_m + end.offset_m, np.sign(end.along_m - start.along_m), along_m)
        yield choice.finished()
