"""Each lane's share of its station's flow, slot by slot. The aggregation fills a missing lane by it.

A lane that works has the share that it has just then. For one that does not, two estimates are combined: its usual
ratio to the other lanes, following the same lane at the stations around; and the vehicles that its station lacks
beside its neighbours.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..columns import Array
from ..road import TOTAL, is_part_time
from .slots import Slots, moving_sum, ratio

_SMOOTHING_S = 600
_HISTORY_S = 5400  # a lane's own records count most within this time
_REACH = 3  # stations
_HARDLY_USED = 0.02  # of its station's vehicles


@dataclass(frozen=True)
class LaneShares:
    share: Array  # (lane, slot)
    lanes_in_use: Array  # (station, slot)


class _Filler:
    def __init__(self, slots: Slots, sound: Array, idle: Array) -> None:
        self.slots = slots
        self.known: Any = sound | idle
        self.flow = np.where(sound, slots.flow_vph, 0)
        self.complete = slots.by_station(~self.known) == 0
        self.total = slots.by_station(self.flow)
        self.reach = slots.slots_in(_SMOOTHING_S)

    @cached_property
    def _nearness(self) -> Array:
        return np.exp(-np.abs(self.slots.start_s[:, None] - self.slots.start_s) / _HISTORY_S) + 0.01

    def _smoothed_ratio(self, top: Array, bottom: Array, where: Array) -> Array:
        return ratio(moving_sum(top * where, self.reach), moving_sum(bottom * where, self.reach))

    def _usual_ratio(self, top: Array, bottom: Array, where: Array) -> Array:
        """Over the slots `where`, the nearer ones counting more. NaN if they are too few."""
        if where.sum() < min(3, len(where)):
            return np.full(len(where), np.nan)
        return ratio(self._nearness[:, where] @ top[where], self._nearness[:, where] @ bottom[where])

    def _ratio_beside(self, row: int, working: list[int]) -> Array:
        """Of the same lane to the same other lanes, at the stations around that have the same lanes."""
        slots, lane = self.slots, self.slots.lanes[row]
        names = [slots.lanes[own].name for own in slots.rows_at[lane.place]]
        sums = np.zeros((2, len(slots.number)))
        for other in (other for side in slots.beside(lane.place, _REACH) for other in side):
            rows = dict(zip((slots.lanes[theirs].name for theirs in slots.rows_at[other]), slots.rows_at[other]))
            if list(rows) == names:
                same, rest = rows[lane.name], [rows[slots.lanes[own].name] for own in working]
                found = self._smoothed_ratio(
                    self.flow[same], self.flow[rest].sum(axis=0), self.known[[same, *rest]].all(axis=0)
                )
                weight = np.isfinite(found) / abs(other - lane.place)
                sums += weight * np.nan_to_num(found), weight
        return ratio(*sums)

    def _by_share(self, row: int, working: list[int]) -> Array:
        """The ratio of a lane's flow to that of the working ones."""
        others, beside = self.flow[working].sum(axis=0), self._ratio_beside(row, working)
        both = self.known[[row, *working]].all(axis=0)
        correction = self._usual_ratio(self.flow[row], others * np.nan_to_num(beside), both & np.isfinite(beside))
        usual = self._usual_ratio(self.flow[row], others, both)
        estimate = np.full(len(others), 1 / len(working))
        for better in (beside, usual, beside * correction):
            estimate = np.where(np.isfinite(better), better, estimate)
        return estimate

    def _by_lack(self, place: int, working: list[int], by_share: Array, during: Array) -> tuple[Array, Array]:
        """The same ratio for all missing lanes together, from the neighbours' flow; and the weight that it deserves."""
        others, gains, is_known = self.flow[working].sum(axis=0), [], False
        for side in self.slots.beside(place, _REACH):
            for other in [other for other in side if self.complete[other, during].mean() >= 0.5][:1]:
                usual = self._usual_ratio(
                    self.total[place], self.total[other], self.complete[place] & self.complete[other]
                )
                is_known |= bool(np.isfinite(usual).any())
                gains.append(
                    self._smoothed_ratio(self.total[other], others, self.complete[other]) * np.nan_to_num(usual, nan=1)
                    - 1
                )
        if not gains:
            return by_share, np.zeros(len(others))
        lack = ratio(np.nansum(gains, axis=0), np.isfinite(gains).sum(axis=0))
        if is_known:
            weight = 0.6
        else:  # ramps come between some stations: it counts if both sides agree, or one agrees with the share
            typical = [
                np.nanmedian(np.append(found[during], np.nan_to_num(found[during])[:1])) for found in (*gains, by_share)
            ]
            nearest = int(np.argmin(np.abs(np.array(typical[:-1]) - typical[-1])))
            if len(gains) == 2 and abs(typical[0] - typical[1]) < 0.06 * (1 + typical[0]):
                weight = 0.7
            else:
                lack, weight = gains[nearest], 0.5 * (abs(typical[nearest] - typical[-1]) < 0.08 * (1 + typical[-1]))
        return np.clip(np.nan_to_num(lack), 0, 3 * by_share + 0.3), weight * np.isfinite(lack)

    def fill(self, place: int) -> Array:
        """The flows of a station's lanes, as far as their proportions matter."""
        rows = np.array(self.slots.rows_at[place])
        filled = self.flow[rows].copy()
        if self.complete[place].all():
            return filled
        patterns, pattern_of = np.unique(self.known[rows], axis=1, return_inverse=True)
        for number, known in enumerate(patterns.T):
            if known.all() or not known.any():
                continue
            working, during = rows[known].tolist(), pattern_of.ravel() == number
            ratios = np.array([self._by_share(row, working) for row in rows[~known]])
            together = ratios.sum(axis=0)
            lack, weight = self._by_lack(place, working, together, during)
            scale = np.nan_to_num(ratio((1 - weight) * together + weight * lack, together), nan=1)
            filled[np.ix_(~known, during)] = (ratios * scale * self.flow[working].sum(axis=0))[:, during]
        return filled


def lane_shares(slots: Slots, sound: Array, not_in_use: Array) -> LaneShares:
    """`sound` and `not_in_use` are masks of (lane, slot)."""
    part_time = np.array([is_part_time(lane.name) for lane in slots.lanes])[:, None]
    idle = not_in_use | (part_time & ~(slots.flow_vph > 0))
    filler = _Filler(slots, sound & ~idle, idle)
    share, lanes_in_use = np.ones(sound.shape), np.full((len(slots.stations), len(slots.number)), np.nan)
    for place, rows in enumerate(slots.rows_at):
        if slots.lanes[rows[0]].name == TOTAL:
            continue
        filled = filler.fill(place)
        in_use = ~idle[rows] & ~(filled.sum(axis=1, keepdims=True) < _HARDLY_USED * filled.sum())
        in_use |= ~in_use.any(axis=0)
        lanes_in_use[place] = in_use.sum(axis=0)
        # A whole slot's flow gives a missing lane's share. A single missing record takes that of the time around it.
        around = moving_sum(filled, filler.reach) * ~idle[rows]
        flows = np.where(filler.complete[place], around, filled)
        flows = np.where(flows.sum(axis=0) > 0, flows, np.where(around.sum(axis=0) > 0, around, in_use))
        share[rows] = flows / flows.sum(axis=0)
    return LaneShares(share, lanes_in_use)
