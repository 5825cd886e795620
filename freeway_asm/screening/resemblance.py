"""Detectors whose records are possible one by one, but do not go with the road around them."""

from collections.abc import Container, Iterator

import numpy as np

from ..columns import Array
from ..road import is_part_time
from .slots import Slots, Span, moving_sum, ratio

_SMOOTHING_S = 900
_LEAST_HOURS = 3
_TELLING_VEHICLES = 10  # in a slot; smaller counts often agree
_TELLING_COUNTS = 24  # two series with so many different counts do not agree by chance
_LEAST_OF_NEIGHBOURS = 1 / 3  # ramps do not take more off a main line, only to bring it back


def _mean_lane(slots: Slots, sound: Array) -> Array:
    """Each station's flow per sound lane, smoothed over half an hour."""
    reach = slots.slots_in(_SMOOTHING_S)
    flow = moving_sum(slots.by_station(np.where(sound, slots.flow_vph, 0)), reach)
    lanes = slots.by_station(sound)
    is_alike = lanes == np.median(np.where(lanes > 0, lanes, lanes.max(axis=1, keepdims=True)), axis=1, keepdims=True)
    steady = moving_sum(~is_alike, reach) == 0  # another set of lanes has another mean
    return np.where(steady, ratio(flow, moving_sum(lanes, reach)), np.nan)


def _misfit(one: Array, other: Array) -> float:
    """How far the shapes of two days differ, whatever their level, as a share of their mean."""
    return float(np.sqrt(np.mean((ratio(one, one.mean()) - ratio(other, other.mean())) ** 2)))


def _witnesses(slots: Slots, place: int, usable: Array) -> tuple[list[int], bool]:
    """The two stations to hold one against, and whether they lie on either side of it."""
    before, after = ([other for other in side if usable[other]] for side in slots.beside(place, 3))
    return ([before[0], after[0]], True) if before and after else ((before or after)[:2], False)


def copied_stations(slots: Slots) -> Iterator[Span]:
    """Those that have the very counts of a station elsewhere, as when an agency fills dead ones with a typical day.

    Direct neighbours may be one detector under two names. Where most stations are alike, the day is made up anyway.
    """
    counts = slots.by_station(slots.vehicles)
    for place, own in enumerate(counts):
        busy = own >= _TELLING_VEHICLES
        if len(np.unique(own[busy])) < _TELLING_COUNTS:
            continue
        alike = np.flatnonzero((counts[:, busy] == own[busy]).mean(axis=1) >= 0.9)
        if alike[-1] - alike[0] >= len(alike) and len(alike) <= len(counts) / 2:
            evidence = f"its counts are a copy of those of station {slots.stations[alike[alike != place][0]].station}"
            for row in slots.rows_at[place]:
                yield Span.over(slots, row, slice(0, len(slots.number)), "repeated_values", evidence)


def stations_far_below(slots: Slots, sound: Array, least_vph: float) -> Iterator[Span]:
    """Those with under a third of the flow of the busy stations on both sides: a ramp, or a part of the lanes."""
    flow = slots.by_station(np.where(sound, slots.flow_vph, 0))
    regular = np.array([not is_part_time(lane.name) for lane in slots.lanes])[:, None]
    whole = (slots.by_station(regular & ~sound) == 0) & (flow > 0)
    least = slots.slots_in(3600)
    usable = whole.sum(axis=1) >= least
    for place in np.flatnonzero(usable).tolist():
        witnesses, is_between = _witnesses(slots, place, usable)
        known = whole[[place, *witnesses]].all(axis=0)
        if not is_between or known.sum() < least:
            continue
        own, *theirs = flow[[place, *witnesses]][:, known]
        lower = np.minimum(*theirs)
        # The median, so that a diversion of an hour or two does not condemn the day.
        if np.median(own / lower) < _LEAST_OF_NEIGHBOURS and lower.mean() >= least_vph:
            evidence = f"the station counts {own.mean():,.0f} vehicles an hour, between stations with "
            evidence += f"{theirs[0].mean():,.0f} and {theirs[1].mean():,.0f}"
            for row in slots.rows_at[place]:
                yield Span.over(slots, row, slice(0, len(slots.number)), "count_bias", evidence)


def unlike_stations(slots: Slots, sound: Array, familiar: Container[str]) -> Iterator[Span]:
    """Those whose day has another shape than that of two neighbours which agree, as on the other carriageway.

    `familiar` stations were sound on the calibration days. At an end, a ramp may have changed their flow since.
    """
    flow, speed, least = _mean_lane(slots, sound), slots.station_speed_kmh, slots.slots_in(3600 * _LEAST_HOURS)
    usable = (np.nan_to_num(flow) > 0).sum(axis=1) >= least
    for place in np.flatnonzero(usable).tolist():
        witnesses, is_between = _witnesses(slots, place, usable)
        known = np.isfinite(flow[[place, *witnesses]]).all(axis=0)
        if len(witnesses) < 2 or (known & slots.by_day).sum() < least:  # at night, a ramp alone changes the shape
            continue
        own, first, second = flow[[place, *witnesses]][:, known]
        misfit, among_them = min(_misfit(own, first), _misfit(own, second)), _misfit(first, second)
        jam_alone = (speed[place] < 55) & (speed[witnesses] > 80).all(axis=0)
        free_alone = (speed[place] > 80) & (speed[witnesses] < 55).all(axis=0)
        speeds_differ = (jam_alone | free_alone).sum() >= slots.slots_in(3600)
        if not is_between and not speeds_differ and slots.stations[place].station in familiar:
            continue
        limit = (0.12 if speeds_differ else 0.22) * (1 if is_between else 1.6)  # an end may lie beyond a junction
        if misfit > max(limit, 3 * among_them):
            evidence = f"its flow over the day differs by {misfit:.0%} from its neighbours', "
            evidence += f"which agree within {among_them + 0.005:.0%}"
            for row in slots.rows_at[place]:
                yield Span.over(slots, row, slice(0, len(slots.number)), "unlike_neighbours", evidence)


def _resembles(slots: Slots, row: int, sound: Array, flow: Array, witnesses: list[int]) -> bool:
    theirs = ratio(np.nansum(flow[witnesses], axis=0), np.isfinite(flow[witnesses]).sum(axis=0))
    known = sound[row] & np.isfinite(theirs)
    if not known.any():
        return False
    reach = slots.slots_in(_SMOOTHING_S)
    own = ratio(moving_sum(np.where(sound[row], slots.flow_vph[row], 0), reach), moving_sum(sound[row], reach))[known]
    own_kmh = ratio(slots.speed_sum[row, known].sum(), slots.timed_vehicles[row, known].sum())
    speeds = slots.station_speed_kmh[witnesses][:, known]
    speed_fits = not np.isfinite(speeds).any() or 0.7 < own_kmh / np.nanmean(speeds) < 1.4
    return bool(speed_fits and 0.2 < ratio(own.sum(), theirs[known].sum()) < 2.2 and _misfit(own, theirs[known]) < 0.45)


def lanes_among_garbage(slots: Slots, garbage: Array, sound: Array) -> Iterator[Span]:
    """Where most of a station's lanes give garbage for hours, the rest counts only if it resembles the neighbours."""
    flow = _mean_lane(slots, sound)
    is_bad = garbage[:, slots.daytime].mean(axis=1) >= 0.25
    mostly_bad = np.array([is_bad[rows].mean() > 0.5 for rows in slots.rows_at])
    usable = ~mostly_bad & np.isfinite(flow).any(axis=1)
    for place in np.flatnonzero(mostly_bad).tolist():
        witnesses, _ = _witnesses(slots, place, usable)
        for row in slots.rows_at[place] if witnesses else []:
            if sound[row].any() and not _resembles(slots, row, sound, flow, witnesses):
                evidence = "most lanes of its station give garbage, and its own values do not resemble the neighbours'"
                yield Span.over(slots, row, slice(0, len(slots.number)), "unlike_neighbours", evidence)
