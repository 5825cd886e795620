"""Finding the jams in a speed field, and telling the paper's patterns apart. docs/applications.md has the rules."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .. import _inputs
from .._inputs import Array
from ..fitting.waves import wave_speed
from ..smoothing import gapless
from . import trips

JOIN_S, JOIN_KM = 900.0, 0.5  # congested areas this near to each other are one jam
_SAME_SOURCE_S, _SAME_SOURCE_KM = (
    1800.0,
    1.0,
)  # and so are those that start at one place this soon after another
_CLUSTER_KM, _DIP_KMH = 1.5, 10.0


@dataclass(frozen=True, kw_only=True)
class Jam:
    """Positions rise in the direction of travel. What could not be measured is None."""

    start_s: float
    end_s: float
    head_km: float
    from_km: float
    to_km: float
    max_length_km: float
    min_speed_kmh: float
    delay_veh_h: float | None
    kind: str  # moving_cluster, pinned_cluster, stop_and_go, oscillating or homogeneous
    wave_speed_kmh: float | None
    wave_period_s: float | None
    _stretches_km: tuple[tuple[float, float], ...] = field(repr=False)  # covered as it starts, and as it ends


def _widened(mask: Array, cells: float, axis: int) -> Array:
    from scipy import ndimage

    return ndimage.maximum_filter1d(mask, 2 * int(cells) + 1, axis)


def _nearest(axis: Array, values: Array) -> Array:
    return np.searchsorted((axis[1:] + axis[:-1]) / 2, values)


def _confirmed(detectors: tuple[Array, Array, Array], at_km: Array, at_s: Array, limit_kmh: float) -> Array:
    """The cells near a slow station whose neighbour is slow too, within a quarter of an hour."""
    position, time, speed = detectors
    step_s, (speed,) = gapless.regular(time, [speed])
    live = ~np.isnan(speed).all(axis=1)
    slow = _widened(speed[live] < limit_kmh + 10, JOIN_S / step_s, 1)
    pairs = np.pad(slow[1:] & slow[:-1], ((1, 1), (0, 0)))  # row i: the gap before station i
    near = pairs[1:] | pairs[:-1]  # by station
    if not near.size:
        return np.zeros((len(at_km), len(at_s)), bool)
    columns = np.clip(np.rint((at_s - time[0]) / step_s).astype(int), 0, speed.shape[1] - 1)
    return near[_nearest(position[live], at_km)][:, columns]


def _head(position: Array, inside: Array) -> tuple[float, int]:
    """Where the downstream front of an area stands, and for how many steps; 0 if it keeps moving."""
    heads = position[len(position) - 1 - inside[::-1].argmax(axis=0)][inside.any(axis=0)]
    places, times = np.unique(heads, return_counts=True)
    stay = (
        (places[:, None] >= places) & (places[:, None] - places <= _CLUSTER_KM / 2)
    ) @ times  # just upstream of each
    if stay.max() < 0.4 * len(heads):
        return float(places[-1]), 0
    best = places[stay >= 0.8 * stay.max()][-1]
    there = heads[(heads <= best) & (heads >= best - _CLUSTER_KM / 2)]
    return float(np.quantile(there, 0.75, method="higher")), len(there)


def _areas(
    congested: Array, slowed: Array, position: Array, time: Array, step_km: float, step_s: float
) -> Iterator[tuple[Array, Array]]:
    """The (rows, columns) of each jam's congested cells.

    An area that stands has its source at its head. One that moves began as mere slowing, farther downstream.
    """
    from scipy import ndimage

    near = _widened(_widened(congested, JOIN_S / 2 / step_s, 1), JOIN_KM / 2 / step_km, 0)
    labels, wider = ndimage.label(near)[0], ndimage.label(congested | slowed)[0]
    wider_boxes, areas = ndimage.find_objects(wider), []
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        inside = congested[box] & (labels[box] == number)
        rows, columns = np.nonzero(inside)
        head, steps = _head(position[box[0]], inside)
        around = wider[box][rows[-1], columns[-1]]
        outer = wider_boxes[around - 1]
        source = min(position[outer[0]][-1], head + (_SAME_SOURCE_KM / 2 if steps * step_s >= 600 else np.inf))
        shedding = (wider[outer] == around)[np.abs(position[outer[0]] - source) <= _SAME_SOURCE_KM].any(axis=0)
        at_source = np.append(
            time[outer[1]][shedding], time[box[1]][columns[position[box[0]][rows] >= source - _SAME_SOURCE_KM]]
        )
        areas.append((source, at_source, rows + box[0].start, columns + box[1].start))
    groups: list[tuple[float, float, list[tuple[Array, Array]]]] = []  # source, when it last shed, areas
    for source, at_source, rows, columns in sorted(areas, key=lambda area: area[1].min()):
        same = [
            group
            for group in groups
            if abs(group[0] - source) <= _SAME_SOURCE_KM and at_source.min() - group[1] <= _SAME_SOURCE_S
        ]
        groups = [group for group in groups if not any(group is other for other in same)]
        groups.append(
            (
                source,
                max([at_source.max(), *(group[1] for group in same)]),
                [(rows, columns), *(area for group in same for area in group[2])],
            )
        )
    for _, _, members in groups:
        yield (
            np.concatenate([rows for rows, _ in members]),
            np.concatenate([columns for _, columns in members]),
        )


def _dips(series: Array, limit_kmh: float) -> list[int]:
    """The minima below the limit that a rise of _DIP_KMH separates from each other."""
    dips, lowest, peak, falling = list[int](), 0, 0.0, True
    for at, speed in enumerate(series.tolist()):
        if falling and speed >= series[lowest] + _DIP_KMH:
            dips, peak, falling = [*dips, lowest], speed, False
        elif falling and speed < series[lowest]:
            lowest = at
        elif not falling and speed <= peak - _DIP_KMH:
            lowest, falling = at, True
        peak = max(peak, speed)
    return [at for at in dips + [lowest] * falling if series[at] < limit_kmh]


def _describe(
    position: Array, time: Array, speed: Array, inside: Array, step_km: float, limit_kmh: float
) -> dict[str, object]:
    """Head, length, kind and period, from the box around one jam. `inside` marks its cells."""
    head, stands = _head(position, inside)
    spans = (position[len(position) - 1 - inside[::-1].argmax(axis=0)] - position[inside.argmax(axis=0)])[
        inside.any(axis=0)
    ]
    length = float(spans.max() + step_km)
    extent = head - position[0]
    filled = np.nan_to_num(speed, nan=limit_kmh)
    probes = _nearest(position, head - extent * np.array([0.5, 0.25, 0.75, 0.9]))
    probe = max(probes, key=lambda row: len(_dips(filled[row], limit_kmh)))  # waves grow, and die, on their way
    series = filled[probe]
    dips = _dips(series, limit_kmh)
    recoveries = [series[one:other].max() >= limit_kmh for one, other in zip(dips, dips[1:])]  # noqa: RUF007
    hours_at_probe = np.ptp(time[inside[probe]]) / 3600 if inside[probe].any() else 0
    if len(dips) < 2 and extent >= _CLUSTER_KM and not stands:
        kind = "moving_cluster"
    elif position[-1] - position[0] <= _CLUSTER_KM:
        kind = "pinned_cluster"
    elif len(dips) >= 2 and np.mean(recoveries) >= 0.5:
        kind = "stop_and_go"
    else:
        kind = "oscillating" if len(dips) >= max(2, 2 * hours_at_probe) else "homogeneous"
    period = float(np.median(np.diff(time[dips]))) if kind in ("stop_and_go", "oscillating") else None
    return {"head_km": head, "max_length_km": round(length, 6), "kind": kind, "wave_period_s": period}


def _waves(
    kind: object, position: Array, time: Array, speed: Array, detectors: tuple[Array, Array, Array] | None
) -> float | None:
    """A smoothed field leans toward the speed that its filter assumes, so detectors are preferred."""
    if kind in ("pinned_cluster", "homogeneous"):
        return None
    rows = np.unique(_nearest(position, np.arange(position[0], position[-1], 0.5)))
    where, when, values = detectors or (position[rows], time, speed[rows])
    rows, columns = (
        (where >= position[0]) & (where <= position[-1]),
        (when >= time[0] - 600) & (when <= time[-1] + 600),
    )
    if rows.sum() < 2 or columns.sum() < 2:
        return None
    step_s, (values,) = gapless.regular(when[columns], [values[rows][:, columns]])
    return wave_speed(where[rows], step_s, values, True, least_s=600)[0]


def _stretch(position: Array, inside: Array) -> tuple[float, float]:
    covered = position[inside.any(axis=1)]
    return float(covered[0]), float(covered[-1])


def find_jams(
    at_km: ArrayLike,
    at_s: ArrayLike,
    speed_kmh: ArrayLike,
    flow_vph: ArrayLike | None = None,
    *,
    detectors: tuple[ArrayLike, ArrayLike, ArrayLike] | None = None,
    travel_speed_kmh: ArrayLike | None = None,
    congested_kmh: float = 60.0,
    free_speed_kmh: float | None = None,
    min_duration_s: float = 300.0,
) -> list[Jam]:
    """The jams in a field on evenly spaced axes, by their start.

    Delay needs `flow_vph`, and is truer from `travel_speed_kmh`, the inverse of smoothed 1/V.
    With `detectors` = (position_km, time_s, speed_kmh), congestion counts only
    where two neighbouring stations see it, so that one faulty station makes no jam.
    """
    position, time, speed = _inputs.field(at_km, at_s, speed_kmh)
    flow = None if flow_vph is None else _inputs.samples("flow_vph", flow_vph, speed.shape)
    driven = speed if travel_speed_kmh is None else _inputs.samples("travel_speed_kmh", travel_speed_kmh, speed.shape)
    stations = None if detectors is None else _inputs.detectors(*detectors)[:3]
    congested = speed < congested_kmh
    if min(speed.shape) < 2 or not congested.any():
        return []
    if np.diff(time).max() > 3 * np.median(np.diff(time)):
        raise ValueError("at_s has a gap. Pass one stretch of time at once, or fill the gap with NaN.")
    free, lengths, jams = free_speed_kmh or trips.free_speed(speed), trips.cell_lengths(position), []
    slowed_kmh = min(congested_kmh + 20, (congested_kmh + free) / 2)
    slowed = speed < slowed_kmh
    if stations:
        congested &= _confirmed(stations, position, time, congested_kmh)
        slowed &= _confirmed(stations, position, time, slowed_kmh)
    step_km, step_s = float(np.median(np.diff(position))), float(np.median(np.diff(time)))
    edge = max(int(JOIN_S / 2 / step_s), 1)
    for rows, columns in _areas(congested, slowed, position, time, step_km, step_s):
        box = slice(rows.min(), rows.max() + 1), slice(columns.min(), columns.max() + 1)
        where, when, own = position[box[0]], time[box[1]], speed[box]
        if when[-1] - when[0] + step_s < min_duration_s:
            continue
        inside = np.zeros(own.shape, bool)
        inside[rows - rows.min(), columns - columns.min()] = True
        lost = np.array(np.nan)
        if flow is not None:  # smoothing spreads a wave's delay over its slowed surroundings, so they count too
            spare = int(JOIN_KM / 2 / step_km)
            wide = tuple(slice(max(part.start - more, 0), part.stop + more) for part, more in zip(box, (spare, edge)))
            near = np.zeros(speed[wide].shape, bool)
            near[rows - wide[0].start, columns - wide[1].start] = True
            near |= _widened(_widened(near, edge, 1), spare, 0) & (driven[wide] < slowed_kmh)
            lost = trips.totals(driven[wide], flow[wide], lengths[wide[0]], step_s, free)[2][near]
        facts = _describe(where, when, own, inside, step_km, congested_kmh)
        jams.append(
            Jam(
                start_s=float(when[0] - step_s / 2),
                end_s=float(when[-1] + step_s / 2),
                from_km=float(where[0]),
                to_km=float(where[-1]),
                _stretches_km=(_stretch(where, inside[:, :edge]), _stretch(where, inside[:, -edge:])),
                min_speed_kmh=float(own[inside].min()),
                delay_veh_h=None if np.isnan(lost).all() else float(np.nansum(lost)),
                wave_speed_kmh=_waves(facts["kind"], where, when, own, stations),
                **facts,  # type: ignore[arg-type]
            )
        )
    return sorted(jams, key=lambda jam: (jam.start_s, jam.head_km))
