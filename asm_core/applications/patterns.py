"""Telling the paper's patterns apart. docs/applications.md has the rules."""

from typing import NamedTuple

import numpy as np

from .._inputs import Array
from ..fitting.waves import LONGEST_STEP_S, wave_speed
from ..smoothing import gapless
from .scene import Scene, nearest

Box = tuple[slice, slice]

_CLUSTER_KM, _DIP_KMH = 1.5, 10.0
_LONGEST_WAVE_S = 1200.0


class Pattern(NamedTuple):
    kind: str
    wave_speed_kmh: float | None = None
    wave_period_s: float | None = None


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
    return [at for at in dips + [lowest] * (falling and len(series) > 0) if series[at] < limit_kmh]


def _keeps_its_place(position: Array, inside: Array) -> bool:
    """Whether the downstream end of these cells spends much of its time within one short stretch."""
    heads = position[len(position) - 1 - inside[::-1].argmax(axis=0)][inside.any(axis=0)]
    places, times = np.unique(heads, return_counts=True)
    stay = ((places[:, None] >= places) & (places[:, None] - places <= _CLUSTER_KM / 2)) @ times
    return bool(stay.max() >= 0.4 * len(heads))


def _wave_speed(scene: Scene, box: Box) -> float | None:
    """A smoothed field leans toward the speed that its filter assumes, so detectors are preferred."""
    position, time = scene.position[box[0]], scene.time[box[1]]
    rows = np.unique(nearest(position, np.arange(position[0], position[-1], 0.5)))
    where, when, values = scene.detectors or (position[rows], time, scene.speed[box][rows])
    rows, columns = (where >= position[0]) & (where <= position[-1]), (when >= time[0] - 600) & (when <= time[-1] + 600)
    if rows.sum() < 2 or columns.sum() < 2 or scene.interval_s > LONGEST_STEP_S:
        return None
    step_s, (values,) = gapless.regular(when[columns], [values[rows][:, columns]])
    return wave_speed(where[rows], step_s, values, True, least_s=600)[0]


def pattern(scene: Scene, box: Box, inside: Array, is_foreign: Array, *, is_cut_off: bool) -> Pattern:
    """`inside` marks a jam's congested cells in the box around them, and `is_foreign` the cells of other jams.

    A jam `is_cut_off` if its head lies beyond the data.
    """
    position, time, limit_kmh = scene.position[box[0]], scene.time[box[1]], scene.congested_kmh
    extent = position[-1] - position[0]
    speed = np.nan_to_num(scene.speed[box], nan=limit_kmh)
    rows = nearest(position, position[-1] - extent * np.array([0.5, 0.25, 0.75, 0.9]))
    # Waves grow and die on their way, so the row with the most dips is taken.
    telling_row = max(rows, key=lambda row: len(_dips(speed[row, ~is_foreign[row]], limit_kmh)))
    series, own_time = speed[telling_row, ~is_foreign[telling_row]], time[~is_foreign[telling_row]]
    dips = _dips(series, limit_kmh)
    is_one_wave = len(dips) < 2 and np.median(inside.sum(axis=1)) * scene.step_s <= _LONGEST_WAVE_S
    if is_one_wave and extent >= _CLUSTER_KM and not _keeps_its_place(position, inside):
        return Pattern("moving_cluster", _wave_speed(scene, box))
    if extent <= _CLUSTER_KM:
        return Pattern("unresolved" if is_cut_off else "pinned_cluster")
    if scene.interval_s > LONGEST_STEP_S:
        return Pattern("unresolved")
    recoveries = [series[one:other].max() >= limit_kmh for one, other in zip(dips, dips[1:])]  # noqa: RUF007
    is_stop_and_go = len(dips) >= 2 and np.mean(recoveries) >= 0.5
    hours_there = np.ptp(time[inside[telling_row]]) / 3600 if inside[telling_row].any() else 0
    if not is_stop_and_go and len(dips) < max(2, 2 * hours_there):
        return Pattern("homogeneous")
    period_s = float(np.median(np.diff(own_time[dips])))
    return Pattern("stop_and_go" if is_stop_and_go else "oscillating", _wave_speed(scene, box), period_s)
