"""Sites that are published apart, but make up one cross section: at one place, and each with other lanes."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

from ..road import CLASS_MARK, COUNTED_ELSEWHERE, TOTAL, Inventory, Station, is_part_time
from .day import DayOnRoad

_SAME_PLACE_KM = 0.01


def _described_lanes(station: Station) -> set[str]:
    return {channel.lane.partition(CLASS_MARK)[0] for channel in station.channels} - {COUNTED_ELSEWHERE}


def any_share_a_place(day: DayOnRoad) -> bool:
    positions = sorted(station.position_km for station in day.stations if station.position_km is not None)
    return any(after - before <= _SAME_PLACE_KM for before, after in pairwise(positions))


def _groups(day: DayOnRoad, lanes_of: Mapping[str, set[str]]) -> list[list[Station]]:
    groups: list[list[Station]] = []
    placed = [station for station in day.stations if station.position_km is not None]
    for station in sorted(placed, key=lambda station: (station.position_km, station.station)):
        lanes = lanes_of[station.station]
        for group in reversed(groups):
            taken = set().union(*(lanes_of[other.station] for other in group))
            is_near = (station.position_km or 0) - (group[0].position_km or 0) <= _SAME_PLACE_KM
            if is_near and lanes and taken and not lanes & taken and TOTAL not in lanes | taken:
                group.append(station)
                break
        else:
            groups.append([station])
    return [group for group in groups if len(group) > 1]


def join(day: DayOnRoad, with_values: Mapping[str, set[str]]) -> tuple[DayOnRoad, dict[str, str]]:
    """The day with one station for each such group, under the id of its first site; and each other site's new id."""
    lanes_of = {
        station.station: with_values.get(station.station, set()) | _described_lanes(station) for station in day.stations
    }
    stations, renamed = {station.station: station for station in day.stations}, {}
    rulings, inventory = list(day.settings.detectors), Inventory(day.stations)
    for first, *others in _groups(day, lanes_of):
        sites = {site.station for site in (first, *others)}
        lanes = {lane for site in sites for lane in lanes_of[site] if not is_part_time(lane)}
        stations[first.station] = replace(first, lanes=max(len(lanes), *(site.lanes or 0 for site in (first, *others))))
        for site in others:
            del stations[site.station]
            renamed[site.station] = first.station
        of_lanes = []  # a ruling on a site is one on its lanes
        for ruling in rulings:
            named = [row.station for row in inventory.described(ruling.station) if row.station in sites]
            its_lanes = [ruling.lane] if ruling.lane or not named else sorted(lanes_of[named[0]])
            station = first.station if named else ruling.station
            of_lanes += [ruling.model_copy(update={"station": station, "lane": lane}) for lane in its_lanes]
        rulings = of_lanes
    settings = day.settings.model_copy(update={"detectors": rulings})
    return replace(day, stations=tuple(stations.values()), settings=settings), renamed
