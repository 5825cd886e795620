"""Learning the usual balance from a corridor's days. All of it is medians, so that a few odd days leave no mark."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..columns import Array
from ..road import Station
from . import departures
from .departures import Departures
from .readings import Readings, in_order_of_travel
from .usual_balance import HOURS, UsualBalance, UsualStation, is_weekend

MOST_DAYS = 14  # the newest; they hold two weekends, and soon forget a detector that has been repaired
_LEAST_SPEED_BLOCKS = 3


def _side_by_side(days: Sequence[Readings], arrays: Sequence[Array], newest: dict[str, Station]) -> Array:
    """The days' blocks in one array, with a row for each of `newest`. A station's time before it moved is left out."""
    row_of, joined = {name: row for row, name in enumerate(newest)}, []
    for day, values in zip(days, arrays):
        placed = np.full((len(newest), values.shape[1]), np.nan)
        for station, own in zip(day.stations, values):
            if _without_levels(newest[station.station]).describes(station):
                placed[row_of[station.station]] = own
        joined.append(placed)
    return np.concatenate(joined, axis=1)


def _without_levels(station: Station) -> UsualStation:
    return UsualStation(station.position_km or 0, station.lanes, [], [], [])


def _levels(values: Array, chosen: Array, least_blocks: int = 1) -> list[float | None]:
    """Down the road, each station's level is that of the one before, times their median ratio in the chosen blocks."""
    levels: list[float | None] = []
    traffic = np.ones(values.shape[1])  # in each block, what the last station with a reading had, over its level
    for own, is_chosen in zip(values, np.broadcast_to(chosen, values.shape)):
        known = own > 0
        if np.count_nonzero(known & is_chosen) < least_blocks:
            levels.append(None)
            continue
        level = float(np.exp(np.median(np.log(own / traffic)[known & is_chosen])))
        traffic = np.where(known, own / level, traffic)
        levels.append(round(level, 1))
    return levels


def _spreads(days: Sequence[Readings], found: Sequence[Departures], newest: dict[str, Station]) -> list[float]:
    """Each station's median departure over a whole day. It is large if the days disagree about the station."""
    of_days = []
    for day in found:
        sides = (
            [departures.quantile(*row) for row in zip(side, day.weight)] for side in (day.upstream, day.downstream)
        )
        own = [abs(departures.shared(*both)) if np.isfinite(both).all() else np.nan for both in zip(*sides)]
        of_days.append(np.array(own)[:, None])
    known = (row[np.isfinite(row)] for row in _side_by_side(days, of_days, newest))
    return [round(float(np.median(row)), 3) if len(row) else 0.0 for row in known]


def learn(days: Sequence[Readings]) -> UsualBalance:
    """The days are to be screened without any usual balance, or each calibration would build on the one before."""
    days = sorted(days, key=lambda day: day.day)
    described = {station.station: station for day in days for station in day.stations}
    newest = {station.station: station for station in in_order_of_travel(list(described.values()))}
    flow = _side_by_side(days, [departures.telling_flows(day) for day in days], newest)
    speed = _side_by_side(days, [day.speed_kmh for day in days], newest)
    hour = np.concatenate([day.hour for day in days])
    weekend = np.concatenate([np.full(len(day.hour), is_weekend(day.day)) for day in days])
    free = departures.is_free(speed)

    weekday_vph, weekend_vph = (
        zip(*(_levels(flow[:, chosen], np.array(True)) for chosen in (kind & (hour == at) for at in range(HOURS))))
        for kind in (~weekend, weekend)
    )
    speed_kmh = zip(*(_levels(speed, state, _LEAST_SPEED_BLOCKS) for state in (~free, free)))
    stations = {
        name: replace(
            _without_levels(station), weekday_vph=list(weekdays), weekend_vph=list(weekends), speed_kmh=list(speeds)
        )
        for (name, station), weekdays, weekends, speeds in zip(newest.items(), weekday_vph, weekend_vph, speed_kmh)
    }
    usual = UsualBalance(stations, tuple(day.day for day in days))
    flow_spreads = _spreads(days, [departures.of_flows(day, usual) for day in days], newest)
    speed_spreads = _spreads(days, [departures.of_speeds(day, usual) for day in days], newest)
    stations = {
        name: replace(station, flow_spread=of_flow, speed_spread=of_speed)
        for (name, station), of_flow, of_speed in zip(stations.items(), flow_spreads, speed_spreads)
    }
    return replace(usual, stations=stations)
