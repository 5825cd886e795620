"""The faults that a lane's own records show, each for the span of time in which they show it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..columns import Array
from ..settings import Health
from .slots import Slots, Span, runs

_SHORTEST_S = 900
_LEAST_STEADY_SAMPLES, _TELLING_STEADY_SAMPLES = 10, 30


@dataclass(frozen=True)
class Symptom:
    """A lane is faulty while `found` makes up at least `share` of `among`. Both are counts by lane and slot."""

    verdict: str
    found: Array
    among: Array
    share: float
    words: str  # to follow a percentage
    least: int = 6  # fewer are left to the flags of the single records; half as many, if each fills a slot


def _symptoms(slots: Slots, limits: Health) -> list[Symptom]:
    """Real jams have high occupancy and intervals without a vehicle, so those rules skip the jammed slots."""
    flowing, not_creeping = ~slots.jam_around(), ~slots.jam_around(below_kmh=40)
    is_silent = (slots.with_vehicles == 0) & ~slots.speed_only[:, None]  # then silences.py decides
    moving = slots.with_vehicles + slots.impossible_count
    return [
        Symptom(
            "impossible_count",
            slots.impossible_count,
            slots.samples,
            limits.impossible_share,
            "of its counts are negative, or more than a lane can carry",
            least=3,
        ),
        Symptom(
            "impossible_occupancy",
            slots.impossible_occupancy,
            slots.with_occupancy,
            limits.impossible_share,
            "of its occupancies are below 0 or above 100%",
        ),
        Symptom(
            "high_occupancy",
            slots.high_occupancy * (flowing & ~is_silent),
            slots.with_occupancy * flowing,
            limits.high_occupancy_share,
            f"of its occupancies are above {limits.high_occupancy:g}, with no jam around",
        ),
        Symptom(
            "intermittent",
            slots.occupancy_alone * (not_creeping & ~(is_silent & slots.covered)),
            slots.with_occupancy * not_creeping,
            limits.occupancy_without_count_share,
            "of its samples have occupancy but no count, with no jam around",
        ),
        Symptom(
            "intermittent",
            slots.count_alone,
            slots.busy_with_occupancy,
            limits.count_without_occupancy_share,
            "of its busy samples have a count but no occupancy",
        ),
        Symptom(
            "zero_speed", slots.zero_speed, moving, limits.zero_speed_share, "of its samples with vehicles have speed 0"
        ),
        Symptom(
            "impossible_speed",
            slots.impossible_speed,
            moving,
            limits.zero_speed_share,
            "of its speeds are error codes, or too low for its counts",
        ),
    ]


def _spans_of(symptom: Symptom, slots: Slots) -> Iterator[Span]:
    """Slots with the symptom belong together unless more samples lie between them than its share would allow."""
    least = symptom.least if slots.samples.max(initial=0) > 1 else max(symptom.least // 2, 3)
    for row in np.flatnonzero(symptom.found.sum(axis=1) >= least):
        found, among = symptom.found[row], symptom.among[row]
        showing, passed = np.flatnonzero(found), np.cumsum(among)
        between = passed[showing[1:] - 1] - passed[showing[:-1]]
        for group in np.split(showing, np.flatnonzero(between > 1.2 / symptom.share) + 1):
            during = slice(int(group[0]), int(group[-1]) + 1)
            share = found[during].sum() / max(among[during].sum(), 1)
            lasts = during.stop - during.start >= min(slots.slots_in(_SHORTEST_S), len(found))
            if lasts and share >= symptom.share and found[during].sum() >= least:
                yield Span.over(slots, int(row), during, symptom.verdict, f"{min(share, 1):.0%} {symptom.words}")


def _steady_runs(*ranges: tuple[Array, Array], least_slots: int) -> Iterator[tuple[int, slice]]:
    """The rows and times at which each of some quantities, given by its least and most in each slot, keeps one value.

    NaN is passed over.
    """
    known = ~np.isnan(ranges[0][0])
    rows, columns = np.nonzero(known)
    same_as_next = rows[1:] == rows[:-1]
    for least, most in ranges:
        value = np.where(least == most, least, np.where(np.isnan(least), -1, np.nan))[known]
        same_as_next &= value[1:] == value[:-1]
    for run in runs(same_as_next, least_slots - 1):
        yield int(rows[run.start]), slice(int(columns[run.start]), int(columns[run.stop]) + 1)


def _stuck_spans(slots: Slots, limits: Health) -> Iterator[Span]:
    delivered_h = slots.daytime.sum() * slots.slot_s / 3600
    stuck_h = max(min(limits.stuck_hours, delivered_h / 2), 1)  # in a short delivery, half of it is enough
    least_slots = slots.slots_in(3600 * min(limits.repeated_hours, 1)) - 1
    count = np.where(slots.most_count > 0, slots.least_count, np.nan), slots.most_count
    speed = slots.least_speed, slots.most_speed
    occupancy = slots.least_occupancy, slots.most_occupancy

    def span(row: int, during: slice, verdict: str, evidence: str) -> Span:
        """With the slots at either end, in which it got stuck and came free; unless each holds a single record."""
        if slots.samples[row, during].mean() > 1.5:
            during = slice(max(during.start - 1, 0), min(during.stop + 1, len(slots.number)))
        return Span.over(slots, row, during, verdict, evidence)

    def hours(row: int, during: slice, only: Array | bool = True) -> float:
        return float((slots.measured_s[row] * only)[during].sum() / 3600)

    for row, during in _steady_runs(count, speed, least_slots=least_slots):
        is_unbroken = (slots.with_vehicles[row, during] == slots.samples[row, during]).all()
        is_long = (
            hours(row, during) + slots.slot_s / 3600 * (slots.samples[row, during].mean() > 1.5)
            >= limits.repeated_hours
        )
        if is_unbroken and is_long and slots.samples[row, during].sum() >= _LEAST_STEADY_SAMPLES:
            yield span(
                row, during, "repeated_values", f"it repeated one count and speed for {hours(row, during):.1f} hours"
            )
    for row, during in _steady_runs(occupancy, least_slots=least_slots):
        has_traffic = slots.with_vehicles[row] > 0
        if np.nanmax(slots.most_occupancy[row, during]) > 0 and hours(row, during, has_traffic) >= stuck_h:
            yield span(row, during, "constant", f"occupancy did not change for {hours(row, during):.1f} hours")
    for row, during in _steady_runs(speed, least_slots=least_slots):
        readings, by_day_h = (
            slots.with_vehicles[row, during].sum(),
            hours(row, during, slots.daytime & ~np.isnan(slots.least_speed[row])),
        )
        varies_otherwise = np.nanmin(slots.least_speed[row]) < np.nanmax(slots.most_speed[row])
        is_telling = (
            varies_otherwise
            and readings >= _TELLING_STEADY_SAMPLES
            and hours(row, during) >= 0.9 * limits.repeated_hours
        )
        if readings >= _LEAST_STEADY_SAMPLES and (by_day_h >= stuck_h or is_telling):
            yield span(row, during, "constant", f"speed did not change for {hours(row, during):.1f} hours")


def find(slots: Slots, limits: Health) -> list[Span]:
    """Where two overlap, the earlier in the list is the one to report."""
    spans = [span for symptom in _symptoms(slots, limits) for span in _spans_of(symptom, slots)]
    return spans + sorted(_stuck_spans(slots, limits), key=lambda span: span.row)
