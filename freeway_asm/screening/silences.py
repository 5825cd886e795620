"""Lanes and stations that count nothing, or send nothing: is that a fault, or is it the traffic?

Two things decide. What neighbouring stations see together is traffic. And vehicles do not vanish: a silent lane is
faulty only if the vehicles that it should have counted are missing from its station, compared with the neighbours.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..columns import Array
from ..road import TOTAL, is_part_time
from ..settings import Health
from . import speed_gaps
from .slots import Slots, Span, mask_of, ratio, runs

_SHORTEST_S = 900
_TELLING_VEHICLES = 30  # that so many fail to come is no chance
_MATERIAL_SHARE = 0.08  # of its station's flow; the neighbours cannot tell whether a lane with less is missing
_CREEPING_KMH = 40
_LONGEST_LONE_STANDSTILL_S = 3600
_REACH = 3  # stations


@dataclass
class Silences:
    faults: list[Span] = field(default_factory=list)
    not_in_use: list[Span] = field(default_factory=list)  # closed lanes, and those that exist only on paper
    standstills: list[Span] = field(default_factory=list)  # each by its station's first lane
    closures: list[Span] = field(default_factory=list)  # likewise


@dataclass(frozen=True)
class _Suspect:
    """A lane that is silent while the others of its station carry traffic."""

    row: int
    during: slice
    usual_ratio: float  # of its flow to that of the others


class _Judge:
    def __init__(self, slots: Slots, faulty: Array, limits: Health) -> None:
        self.slots, self.limits, self.found = slots, limits, Silences()
        self.flow = np.where(faulty, np.nan, slots.flow_vph)
        self.missing = (slots.samples == 0) & ~faulty
        self.silent = self.missing | (self.flow == 0)
        for row, lane in enumerate(slots.lanes):
            if lane.name == TOTAL and row not in slots.rows_at[lane.place]:  # a total stands in for its lanes
                self.silent[slots.rows_at[lane.place]] &= slots.samples[row] == 0
        self.station_flow = slots.by_station(self.flow)
        self.reports = slots.by_station(~np.isnan(self.flow)) > 0
        self.station_silent = np.array([(self.silent[rows] | faulty[rows]).all(axis=0) for rows in slots.rows_at])
        self.station_silent &= slots.by_station(self.silent) > 0
        self.counted_s = min(slots.measured_s.max(axis=0).mean(), slots.slot_s)  # a delivery may not fill its slots
        self.shortest = min(slots.slots_in(_SHORTEST_S), len(slots.number))

    def _vehicles(self, flow_vph: Array) -> float:
        return float(np.nansum(flow_vph) * self.counted_s / 3600)

    def _span(self, row: int, during: slice, verdict: str, evidence: str) -> Span:
        """From the lane's last sign of life before these slots to its first after them."""
        slots, span = self.slots, Span.over(self.slots, row, during, verdict, evidence)
        is_missing = verdict in ("no_data", "imputed")
        last, first = (
            (slots.last_sample_s, slots.first_sample_s) if is_missing else (slots.last_vehicle_s, slots.first_vehicle_s)
        )
        if during.start > 0 and abs(last[row, during.start - 1] - span.start_s) < slots.slot_s:
            span = replace(span, start_s=last[row, during.start - 1])
        if during.stop < len(slots.number) and first[row, during.stop] < span.end_s + slots.slot_s:
            span = replace(span, end_s=first[row, during.stop])
        return span

    def _is_missing(self, row: int, during: slice) -> bool:
        return bool(self.missing[row, during].mean() > 0.5)

    def _may_be_empty(self, row: int, during: slice) -> bool:
        """Whether a lack of vehicles may explain why a lane without counts has no speeds."""
        return bool(speed_gaps.never_empty(self.slots, row)[during].sum() < self.shortest)

    def _accuse(self, row: int, during: slice) -> None:
        slots = self.slots
        if self._is_missing(row, during):
            is_imputed = (slots.imputed[row, during] > 0).mean() > 0.5
            if slots.speed_only[row] and not is_imputed and self._may_be_empty(row, during):
                return
            verdict, evidence = (
                ("imputed", "all its values are imputed") if is_imputed else ("no_data", "it sent no value")
            )
        elif slots.covered[row, during].mean() > 0.5:
            verdict, evidence = "high_occupancy", "its loop was covered and counted nothing, with no jam around"
        else:
            is_mostly = slots.daytime[during].sum() >= self.limits.card_off_share * slots.daytime.sum()
            verdict, evidence = (
                "card_off" if is_mostly else "no_vehicles",
                "it counted none of the vehicles that passed",
            )
        self.found.faults.append(self._span(row, during, verdict, evidence))

    # A whole station

    def _reporting_neighbours(self, place: int, during: slice) -> list[int]:
        sides = (
            [other for other in side if self.reports[other, during].mean() >= 0.5]
            for side in self.slots.beside(place, _REACH)
        )
        return [side[0] for side in sides if side]

    def _empty_with(self, place: int, during: slice) -> int:
        """How many stations in a row, this one included, are empty for most of that time."""
        count = 1
        for side in self.slots.beside(place, _REACH):
            for other in (other for other in side if self.reports[other, during].mean() >= 0.5):
                if (self.station_flow[other, during] == 0).mean() < 0.5:
                    break
                count += 1
        return count

    def _at_the_edges(self, values: Array, during: slice) -> Array:
        return np.concatenate([values[max(during.start - 2, 0) : during.start], values[during.stop : during.stop + 2]])

    def _stands_still(self, place: int, during: slice) -> bool:
        slots, rows = self.slots, self.slots.rows_at[place]
        speed = slots.station_speed_kmh
        is_short = (during.stop - during.start) * slots.slot_s <= _LONGEST_LONE_STANDSTILL_S
        slow_itself = bool((self._at_the_edges(speed[place], during) < _CREEPING_KMH).any())
        slow_beside = any(
            (speed[other, during] < _CREEPING_KMH).mean() >= 0.5 for other in self._reporting_neighbours(place, during)
        )
        together = self._empty_with(place, during) > 1
        if slots.with_occupancy[rows, during].any():
            is_covered = slots.covered[rows, during].any(axis=0).mean() > 0.5
            return bool(is_covered and (together or (is_short and (slow_itself or slow_beside))))
        return slow_itself and (together or (is_short and slow_beside))

    def _judge_station(self, place: int, during: slice) -> None:
        slots, rows = self.slots, self.slots.rows_at[place]
        silent_rows = [
            row for row in rows if self.silent[row, during].mean() > 0.5 and not is_part_time(slots.lanes[row].name)
        ]
        empty_rows = [row for row in silent_rows if not self._is_missing(row, during)]
        # One that counts nothing for hours on end, with at most one other like it, is more likely dead than closed.
        never_counts = not self.station_flow[place].any() and slots.slot_s * len(slots.number) > 4 * 3600
        empty_together = self._empty_with(place, during)
        is_dead = never_counts and empty_together < 3
        edges = self._at_the_edges(self.station_flow[place], during)
        if empty_rows and not is_dead:
            span = self._span(empty_rows[0], during, "", "")
            if self._stands_still(place, during):
                self.found.standstills.append(span)
                return
            if empty_together > 1:
                elsewhere = self.station_flow[:, during].mean(axis=1).max()
                if max(elsewhere, edges.max(initial=0)) >= self.limits.busy_lane_flow_vph:
                    self.found.closures.append(span)
                return
        neighbours = [self.station_flow[other, during] for other in self._reporting_neighbours(place, during)]
        if is_dead:
            expected = max(map(self._vehicles, neighbours), default=0)
        else:
            expected = min(map(self._vehicles, neighbours), default=edges.min(initial=np.inf) if len(edges) else 0)
        for row in silent_rows:
            if row not in empty_rows or expected >= _TELLING_VEHICLES or slots.covered[row, during].mean() > 0.5:
                self._accuse(row, during)

    # One lane

    def _others(self, row: int) -> Array:
        """The flow of the other lanes of its station."""
        return self.station_flow[self.slots.lanes[row].place] - np.nan_to_num(self.flow[row])

    def _ratios_beside(self, row: int, during: slice) -> list[float]:
        """The ratio of the same lane to the others, at the stations around."""
        lane, ratios = self.slots.lanes[row], []
        for other in (other for side in self.slots.beside(lane.place, _REACH) for other in side):
            if (same := self.slots.row_of(other, lane.name)) is not None:
                known = ~np.isnan(self.flow[same, during])
                ratios.append(ratio(self.flow[same, during][known].sum(), self._others(same)[during][known].sum()))
        return [float(found) for found in ratios if np.isfinite(found)]

    def _suspect(self, row: int, during: slice) -> _Suspect | None:
        """None if too few vehicles were to be expected in it for its silence to tell anything."""
        others, beside = self._others(row), self._ratios_beside(row, during)
        in_use = self.flow[row] > 0
        lanes = (self.flow[self.slots.rows_at[self.slots.lanes[row].place], during] > 0).any(axis=1).sum()
        if in_use.sum() >= 3:
            usual = float(np.nan_to_num(ratio(self.flow[row, in_use].sum(), others[in_use].sum()), nan=1))
        else:
            usual = float(np.median([found for found in beside if found] or [1 / max(lanes, 1)]))
        now = usual if self._is_missing(row, during) else min(usual, 2 * max(beside, default=usual))
        if now * self._vehicles(others[during]) < _TELLING_VEHICLES or now / (1 + now) < _MATERIAL_SHARE:
            return None
        return _Suspect(row, during, usual)

    def _is_empty_next_door(self, row: int, during: slice) -> bool:
        """Whether the same lane of the next station empties and fills again at about the same times."""
        slots, lane = self.slots, self.slots.lanes[row]
        beside = (slots.row_of(other, lane.name) for side in slots.beside(lane.place, 1) for other in side)
        return not self._is_missing(row, during) and any(
            max(abs(theirs.start - during.start), abs(theirs.stop - during.stop)) <= self.shortest
            for same in beside
            if same is not None
            for theirs in runs(self.flow[same] == 0)
        )

    def _lanes_in_use(self, place: int, during: slice) -> list[str]:
        return [self.slots.lanes[row].name for row in self.slots.rows_at[place] if (self.flow[row, during] > 0).any()]

    def _others_take_over(self, row: int, during: slice) -> bool:
        """Whether the other lanes gain a lane's vehicles as it falls silent, wherever it does so then."""
        slots, window, gained, lost = self.slots, self.shortest, 0.0, 0.0
        if during.start:
            outside, inside = (
                slice(max(during.start - window, 0), during.start),
                slice(during.start, during.start + window),
            )
        else:
            outside, inside = slice(during.stop, during.stop + window), slice(max(during.stop - window, 0), during.stop)
        for same, lane in enumerate(slots.lanes):
            if lane.name == slots.lanes[row].name and self.silent[same, inside].all():
                others = self._others(same)
                if (own := np.nan_to_num(self.flow[same, outside]).mean()) > 0:
                    gained, lost = gained + others[inside].mean() - others[outside].mean(), lost + own
        return gained >= 0.5 * lost > 0

    def _is_surplus(self, row: int, during: slice) -> bool:
        """Its station has all its stated lanes without it, and never more: the lanes have other names then."""
        place = self.slots.lanes[row].place
        reporting = (self.slots.samples[self.slots.rows_at[place]] > 0).sum(axis=0)
        stated = self.slots.stations[place].lanes
        return self._is_missing(row, during) and np.median(reporting[during]) == np.quantile(reporting, 0.95) == stated

    def _vehicles_are_missing(self, suspect: _Suspect, complete: Array) -> bool:
        """Whether its station has less than its neighbours by about what the lane should have carried."""
        slots, row, during = self.slots, suspect.row, suspect.during
        place, others = slots.lanes[row].place, self._others(row)
        silence, around = np.zeros(len(others), bool), np.zeros(len(others), bool)
        silence[during] = others[during] > 0
        around[max(during.start - slots.slots_in(7200), 0) : during.stop + slots.slots_in(7200)] = True
        lanes_left = len(self._lanes_in_use(place, during))
        # The lack beside each neighbour: 0 if the other lanes carry it all, 1 if the lane's share is gone.
        known, assumed, fits_a_narrower_road = list[float](), list[float](), False
        for side in slots.beside(place, _REACH):
            for other in [other for other in side if complete[other, silence].mean() >= 0.5][:1]:
                now, before = silence & complete[other], around & complete[other] & complete[place]
                usual = ratio(self.station_flow[place, before].sum(), self.station_flow[other, before].sum())
                is_known = before.sum() >= 3 and np.isfinite(usual)
                gain = ratio(self.station_flow[other, now].sum() * (usual if is_known else 1), others[now].sum()) - 1
                (known if is_known else assumed).append(gain / suspect.usual_ratio)
                its_lanes = self._lanes_in_use(other, during)
                if not is_known and abs(gain) < 0.1 and len(its_lanes) <= lanes_left and its_lanes != [TOTAL]:
                    fits_a_narrower_road = True
        runs_through = any(
            slots.lanes[row].name in self._lanes_in_use(other, during)
            for side in slots.beside(place, 1)
            for other in side
        )
        if not known and runs_through and self._is_missing(row, during):
            return True  # a closed lane sends zeros, and one that exists only on paper is not used next door
        if fits_a_narrower_road:
            return False
        if known and self._is_empty_next_door(row, during):  # then the doubt goes in favour of a closed lane
            return bool(min(known) >= 0.8)
        if known:
            return bool(np.mean(known) >= 0.4)
        if assumed:  # a ramp may hide the lack, so the doubt goes against the lane
            return bool(max(assumed) >= 0.25)
        if self._is_missing(row, during) and (self._at_the_edges(self.flow[row], during) > 0).any():
            return not self._others_take_over(row, during)
        total = self._at_the_edges(np.where(complete[place], self.station_flow[place], np.nan), during)
        if np.isfinite(total).any():
            ends = others[during][:2].mean() if during.start else others[during][-2:].mean()
            return bool(np.nanmean(total) - ends >= 0.5 * suspect.usual_ratio * ends)
        return self._is_missing(row, during) or any(self._ratios_beside(row, during))  # others use this lane

    def _lane_runs(self, row: int) -> Iterator[slice]:
        """Its silences, but for the time in which its whole station is silent."""
        alone = ~self.station_silent[self.slots.lanes[row].place]
        for during in runs(self.silent[row]):
            if alone[during].sum() >= self.shortest or (
                alone[during].any() and during.stop - during.start > self.shortest
            ):
                yield during

    def _is_held_up(self, row: int, during: slice) -> bool:
        """One lane may stand in a jam while the others creep."""
        is_short = (during.stop - during.start) * self.slots.slot_s <= _LONGEST_LONE_STANDSTILL_S
        speed = self.slots.station_speed_kmh[self.slots.lanes[row].place, during]
        return is_short and not (speed >= _CREEPING_KMH).mean() > 0.5

    def judge(self) -> Silences:
        slots, suspects = self.slots, []
        for place in range(len(slots.stations)):
            for during in runs(self.station_silent[place]):
                if during.stop - during.start >= self.shortest:
                    self._judge_station(place, during)
        for row in (row for rows in slots.rows_at for row in rows if not is_part_time(slots.lanes[row].name)):
            for during in self._lane_runs(row):
                if self._is_surplus(row, during):
                    evidence = "its station has all its lanes without it"
                    self.found.not_in_use.append(Span.over(slots, row, during, "not_in_use", evidence))
                elif slots.covered[row, during].mean() > 0.5:
                    if not self._is_held_up(row, during):
                        self._accuse(row, during)
                elif suspect := self._suspect(row, during):
                    suspects.append(suspect)
                elif self._is_missing(row, during):
                    self._accuse(row, during)
        in_doubt = np.isnan(self.flow) | mask_of(slots, self.found.faults)
        in_doubt |= mask_of(slots, [self._span(suspect.row, suspect.during, "", "") for suspect in suspects])
        in_doubt[[is_part_time(lane.name) for lane in slots.lanes]] = False
        complete = slots.by_station(in_doubt) == 0
        for suspect in suspects:
            if self._vehicles_are_missing(suspect, complete):
                self._accuse(suspect.row, suspect.during)
            else:
                evidence = "the other lanes carry all that the neighbours count"
                self.found.not_in_use.append(Span.over(slots, suspect.row, suspect.during, "not_in_use", evidence))
        return self.found


def judge(slots: Slots, faulty: Array, limits: Health) -> Silences:
    """`faulty` are the slots of each lane that have a fault already."""
    return _Judge(slots, faulty, limits).judge()
