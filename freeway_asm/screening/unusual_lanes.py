"""Which lanes a finding on a whole station falls on: all of them, unless a few explain it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..columns import Array
from .slots import Slots, Span, ratio
from .unusual import Finding

_REACH = 2  # stations
_EXPLAINED = 0.7  # of the station's departure, that a sound lane must be free of


def _of_station(slots: Slots, verdict: str, rows: list[int], during: Array) -> Array:
    """Each lane's flow, or its speed, over that of its whole station."""
    if verdict == "count_bias":
        flows = slots.flow_vph[rows][:, during].sum(axis=1)
        return ratio(flows, flows.sum())
    sums, vehicles = (values[rows][:, during].sum(axis=1) for values in (slots.speed_sum, slots.timed_vehicles))
    return ratio(ratio(sums, vehicles), ratio(sums.sum(), vehicles.sum()))


def _spared(slots: Slots, finding: Finding, place: int, sound: Array) -> list[int]:
    """The lanes that, beside the same lanes on both sides, have not moved with their station; if half or more."""

    def names(at: int) -> list[str]:
        return [slots.lanes[row].name for row in slots.rows_at[at]]

    own = slots.rows_at[place]
    is_spared = np.ones(len(own), bool)
    for side in slots.beside(place, _REACH):
        alike = [slots.rows_at[other] for other in side if names(other) == names(place)]
        alike = [rows for rows in alike if sound[own + rows].all(axis=0).any()]
        if not alike:
            return []
        both: Any = sound[own + alike[0]].all(axis=0)
        here, there = (_of_station(slots, finding.verdict, rows, both) for rows in (own, alike[0]))
        is_spared &= np.log(np.maximum(ratio(there, here), 1e-9)) / finding.size >= _EXPLAINED
    return np.array(own)[is_spared].tolist() if is_spared.mean() >= 0.5 else []


def spans(slots: Slots, findings: list[Finding], faulty: Array) -> Iterator[Span]:
    """`faulty` is a mask of (lane, slot)."""
    place_of = {station.station: place for place, station in enumerate(slots.stations)}
    for finding in findings:
        is_during = (slots.start_s >= finding.start_s) & (slots.start_s < finding.end_s)
        first, last = np.flatnonzero(is_during)[[0, -1]].tolist()
        sound = is_during & np.isfinite(slots.flow_vph) & ~faulty
        spared = _spared(slots, finding, place_of[finding.station], sound) if finding.verdict else []
        for row, lane in enumerate(slots.lanes):
            if lane.station == finding.station and row not in spared:
                yield Span.over(slots, row, slice(first, last + 1), finding.verdict, finding.evidence)
