"""The jams in a speed field, each with one cause. docs/applications.md has the rules.

fronts.py finds where slow traffic comes into being, causes.py gives each cell to one such place, discharge.py looks at
the flow there, and patterns.py names what the jam looks like.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .. import _inputs
from .._inputs import Array
from . import discharge, trips
from .causes import Cause, find_causes
from .patterns import Box, pattern
from .scene import SOON_S, Scene, with_empty_road_as_free

_KEEPS_SHEDDING_S = 1200.0  # a place that is slow for this long stands, even where its front is too weak to find
_AROUND_KM, _AROUND_S = 2.0, 600.0  # how far from its slow cells a jam still costs time


@dataclass(frozen=True)
class Head:
    """What tells an incident from a usual jam."""

    start_s: float
    end_s: float
    standing_s: float  # 0 for one that only sheds waves
    lost_capacity: bool
    is_heavily_loaded: bool  # its flow is high for its place, or it lies within another jam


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
    kind: str  # moving_cluster, pinned_cluster, stop_and_go, oscillating, homogeneous or unresolved
    wave_speed_kmh: float | None
    wave_period_s: float | None
    _stretches_km: tuple[tuple[float, float], ...] = field(repr=False)  # covered as it starts, and as it ends
    head_beyond_data: bool = False  # then head_km is only where the data end
    discharge_vph: float | None = None
    discharge_drop: float | None = None  # as a share of the flow there just before
    _head: Head | None = field(default=None, repr=False)
    _cells: tuple[Array, ...] = field(default=(), repr=False, compare=False)  # rows and columns of the congested ones


def _delays(scene: Scene, numbers: Array, driven_kmh: Array) -> list[float | None]:
    """For each cause. Traffic also loses time as it brakes for a jam and leaves it, so near cells go to the nearest."""
    from scipy import ndimage

    if scene.flow is None:
        return [None] * numbers.max()
    lost = trips.totals(driven_kmh, scene.flow, trips.cell_lengths(scene.position), scene.step_s, scene.free_kmh)[2]
    (slow,), spare = ndimage.find_objects(np.sign(numbers)), (scene.rows(_AROUND_KM), scene.columns(_AROUND_S))
    box = tuple(slice(max(part.start - more, 0), part.stop + more) for part, more in zip(slow, spare))
    distance, source = ndimage.distance_transform_edt(numbers[box] == 0, 1 / np.array(spare), return_indices=True)
    is_counted = (distance <= 1) & ~np.isnan(lost[box])
    owner, size = numbers[box][tuple(source)][is_counted], numbers.max() + 1
    hours, cells = np.bincount(owner, lost[box][is_counted], size), np.bincount(owner, minlength=size)
    return [float(total) if count else None for total, count in zip(hours[1:], cells[1:])]


def _stretch(position: Array, inside: Array) -> tuple[float, float]:
    covered = position[inside.any(axis=1)]
    return float(covered[0]), float(covered[-1])


def _jam(scene: Scene, cause: Cause, box: Box, inside: Array, is_foreign: Array, delay_veh_h: float | None) -> Jam:
    position, time, half_s = scene.position[box[0]], scene.time[box[1]], scene.step_s / 2
    lengths = position[len(position) - 1 - inside[::-1].argmax(axis=0)] - position[inside.argmax(axis=0)]
    rows, columns = np.nonzero(inside)
    edge, found = scene.columns(SOON_S / 2), pattern(scene, box, inside, is_foreign, is_cut_off=cause.is_beyond_data)
    flow = before = None
    if not cause.is_beyond_data:
        flow = discharge.during(scene, cause.row, cause.columns, at_first=cause.lost_capacity)
        before = discharge.before(scene, cause.row, cause.columns[0])
    active_s = len(cause.columns) * scene.step_s
    head = Head(
        start_s=float(scene.time[cause.columns[0]] - half_s),
        end_s=float(scene.time[cause.columns[-1]] + half_s),
        standing_s=active_s if cause.stands or (active_s >= _KEEPS_SHEDDING_S and not cause.is_beyond_data) else 0,
        lost_capacity=cause.lost_capacity,
        is_heavily_loaded=cause.is_inner or discharge.is_heavy(scene, cause.row, flow),
    )
    return Jam(
        start_s=min(float(time[0] - half_s), head.start_s if cause.is_dated_by_flow else np.inf),
        end_s=float(time[-1] + half_s),
        head_km=float(scene.position[cause.row]),
        from_km=float(position[0]),
        to_km=float(position[-1]),
        max_length_km=round(float(lengths[inside.any(axis=0)].max() + scene.step_km), 6),
        min_speed_kmh=float(scene.speed[box][inside].min()),
        delay_veh_h=delay_veh_h,
        **found._asdict(),
        _stretches_km=(_stretch(position, inside[:, :edge]), _stretch(position, inside[:, -edge:])),
        head_beyond_data=cause.is_beyond_data,
        discharge_vph=None if flow is None else round(flow, 1),
        discharge_drop=round(1 - flow / before, 3) if flow is not None and before else None,
        _head=head,
        _cells=(rows + box[0].start, columns + box[1].start),
    )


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
    """The jams in a field on evenly spaced axes, by their start. No cell belongs to two.

    Delay and discharge need `flow_vph`. Delay is truer from `travel_speed_kmh`, the inverse of smoothed 1/V.
    With `detectors` = (position_km, time_s, speed_kmh), congestion counts only
    where two neighbouring stations see it, so that one faulty station makes no jam.
    """
    from scipy import ndimage

    position, time, speed = _inputs.field(at_km, at_s, speed_kmh)
    flow = None if flow_vph is None else _inputs.samples("flow_vph", flow_vph, speed.shape)
    driven = speed if travel_speed_kmh is None else _inputs.samples("travel_speed_kmh", travel_speed_kmh, speed.shape)
    stations = None if detectors is None else _inputs.detectors(*detectors)[:3]
    if min(speed.shape) < 2 or not (speed < congested_kmh).any():
        return []
    if np.diff(time).max() > 3 * np.median(np.diff(time)):
        raise ValueError("at_s has a gap. Pass one stretch of time at once, or fill the gap with NaN.")
    scene = Scene(position, time, speed, flow, stations, congested_kmh, free_speed_kmh or trips.free_speed(speed))
    scene = with_empty_road_as_free(scene)
    if not scene.congested.any():
        return []
    causes, numbers = find_causes(scene)
    boxes, jams = ndimage.find_objects(numbers * scene.congested), []
    for number, (cause, box, delay) in enumerate(zip(causes, boxes, _delays(scene, numbers, driven)), 1):
        is_own = numbers[box] == number
        jams.append(_jam(scene, cause, box, is_own & scene.congested[box], ~is_own & (numbers[box] > 0), delay))
    lasting = (jam for jam in jams if jam.end_s - jam.start_s >= min_duration_s - 1e-6)
    return sorted(lasting, key=lambda jam: (jam.start_s, jam.head_km))
