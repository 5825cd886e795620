"""How far each station's readings depart from their usual ratio to those of the stations around.

A departure is a logarithm: 0.18 if the station reads 20% more than its witness leads one to expect.
"""

from dataclasses import dataclass

import numpy as np

from ..columns import Array
from .readings import Readings
from .slots import JAMMED_KMH, moving_sum, ratio
from .usual_balance import UsualBalance

_REACH = 4  # stations; a witness further away tells too little
_FREE_KMH = 80
_LEAST_VEHICLES = 20  # in a block
_RAMPS_ON_OTHER_DAYS = 0.5, 1.5  # of their usual share, on a weekend that is held against weekdays or the reverse
_QUEUE_SHARE = 0.6  # of the speed on both sides


@dataclass(frozen=True)
class Departures:
    """Arrays of (station, block). The witnesses are the nearest stations that work then, and have a usual level."""

    upstream: Array  # from the witness on that side
    downstream: Array
    further: Array  # from the witnesses beyond those two, as (side, station, block)
    gap_upstream: Array  # the logarithm of the plain ratio to the witness, whatever is usual
    gap_downstream: Array
    weight: Array  # how much a block tells


@dataclass(frozen=True)
class _Witnesses:
    """Rows, by station and block; -1 where there is none."""

    upstream: Array
    downstream: Array
    further_upstream: Array
    further_downstream: Array


def _at(values: Array, rows: Array, otherwise: float = np.nan) -> Array:
    return np.where(rows >= 0, np.take_along_axis(values, rows, axis=0), otherwise)


def _witnesses(usable: Array) -> _Witnesses:
    rows, sides = np.arange(len(usable)), []
    for step in (-1, 1):
        nearest = np.full(usable.shape, -1)
        for distance in range(_REACH, 0, -1):
            other = rows + step * distance
            exists = (other >= 0) & (other < len(usable))
            nearest = np.where(exists[:, None] & usable[other * exists], other[:, None], nearest)
        sides.append(nearest)
    upstream, downstream = sides
    return _Witnesses(upstream, downstream, _at(upstream, upstream, -1), _at(downstream, downstream, -1))


def _log(values: Array) -> Array:
    return np.log(np.where(values > 0, values, np.nan))


def telling_flows(readings: Readings) -> Array:
    """Without the blocks whose few vehicles give no ratio."""
    return np.where(readings.flow_vph * readings.block_s / 3600 >= _LEAST_VEHICLES, readings.flow_vph, np.nan)


def of_flows(readings: Readings, usual: UsualBalance) -> Departures:
    """When the main line's flow changes, ramps may keep their share of it or their vehicles. Neither is a departure."""
    levels = usual.flow_vph(readings.stations, readings.day)[:, readings.hour]
    flow = np.where(np.isfinite(levels), telling_flows(readings), np.nan)
    witnesses = _witnesses(np.isfinite(flow))
    demand = _at(flow / levels, np.isfinite(flow).argmax(axis=0)[None])  # where traffic enters the corridor
    scales = (1,) if usual.knows_days_like(readings.day) else _RAMPS_ON_OTHER_DAYS

    def departure(rows: Array) -> Array:
        theirs, their_levels = _at(flow, rows), _at(levels, rows)
        ramps = [
            scale * growth * (levels - their_levels) for scale in scales for growth in (theirs / their_levels, demand)
        ]
        return _log(ratio(flow, flow.clip(theirs + np.min(ramps, axis=0), theirs + np.max(ramps, axis=0))))

    return Departures(
        upstream=departure(witnesses.upstream),
        downstream=departure(witnesses.downstream),
        further=np.array([departure(witnesses.further_upstream), departure(witnesses.further_downstream)]),
        gap_upstream=_log(flow / _at(flow, witnesses.upstream)),
        gap_downstream=_log(flow / _at(flow, witnesses.downstream)),
        weight=np.nan_to_num(flow),
    )


def is_free(speed_kmh: Array) -> Array:
    """By station and block, whether most of the five stations around flow freely. Any one of them may be faulty."""
    votes = np.where(speed_kmh >= _FREE_KMH, 1, -1) * np.isfinite(speed_kmh)
    return moving_sum(votes.T, 2).T > 0


def of_speeds(readings: Readings, usual: UsualBalance) -> Departures:
    """Slow traffic is held against slow, and free against free. A queue at one station alone is no departure."""
    slow, free = usual.speed_kmh(readings.stations).T[:, :, None] + np.zeros(len(readings.hour))
    speed = np.where(np.isfinite(slow) | np.isfinite(free), readings.speed_kmh, np.nan)
    witnesses, flows_freely = _witnesses(np.isfinite(speed)), is_free(speed)
    around = np.fmin(_at(speed, witnesses.upstream), _at(speed, witnesses.downstream))
    is_queue = (speed < JAMMED_KMH) & (speed < _QUEUE_SHARE * around)

    def departure(rows: Array) -> Array:
        if_slow, if_free = slow / _at(slow, rows), free / _at(free, rows)
        expected = np.where(np.isnan(if_slow) | (flows_freely & np.isfinite(if_free)), if_free, if_slow)
        return _log(speed / _at(speed, rows) / expected) * ~is_queue

    return Departures(
        upstream=departure(witnesses.upstream),
        downstream=departure(witnesses.downstream),
        further=np.array([departure(witnesses.further_upstream), departure(witnesses.further_downstream)]),
        gap_upstream=_log(speed / _at(speed, witnesses.upstream)),
        gap_downstream=_log(speed / _at(speed, witnesses.downstream)),
        weight=np.nan_to_num(around) ** 2,  # the ratio of two speeds scatters more, the lower they are
    )


def quantile(values: Array, weights: Array, share: float = 0.5) -> float:
    """Weighted, of the values that are known. NaN if none is."""
    known = np.isfinite(values) & (weights > 0)
    if not known.any():
        return np.nan
    order = np.argsort(values[known])
    weight = weights[known][order]
    return float(np.interp(share, (np.cumsum(weight) - weight / 2) / weight.sum(), values[known][order]))


def shared(upstream: float, downstream: float) -> float:
    """The part of a departure that both sides show, and that is therefore the station's own."""
    return min(upstream, downstream, key=abs) if upstream * downstream > 0 else 0.0
