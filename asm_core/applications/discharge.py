"""The flow out of a front. While a queue stands, that is the capacity of its place, and an incident takes some away."""

import numpy as np

from .._inputs import Array
from ..smoothing import gapless
from .scene import Scene, runs

_FROM_KM, _TO_KM = 0.3, 0.9  # downstream of the front
_FIRST_S = 1200.0  # an incident may be cleared in part, so the beginning of a front tells
_BEFORE_S = 2700.0, 1200.0, 240.0  # it may take the queue some minutes to reach a station
_OF_BEFORE, _OF_PEAK = 0.75, 0.65  # a bottleneck that breaks down by itself loses 5 to 20%
_CLEAR_DROP = 0.85
_SPELL_S = 600.0


def _mean(values: Array) -> float | None:
    return float(np.nanmean(values)) if not np.isnan(values).all() else None


def series(scene: Scene, row: int) -> Array:
    """For each column. NaN without flows."""
    if scene.flow is None:
        return np.full(len(scene.time), np.nan)
    first = min(row + scene.rows(_FROM_KM), len(scene.position) - 1)
    flows = scene.flow[first : row + scene.rows(_TO_KM) + 1].T
    return np.asarray(gapless.moving_mean(flows, flows.shape[1])[:, 0])


def _smoothed(scene: Scene, flow: Array, seconds: float) -> Array:
    return np.asarray(gapless.moving_mean(flow[None], scene.columns(seconds) // 2)[0])


def before(scene: Scene, row: int, first_column: int) -> float | None:
    """What the place carried just before. Where a wave was passing then, the time before that wave counts too."""
    earliest, start, stop = (max(first_column - scene.columns(seconds), 0) for seconds in _BEFORE_S)
    if (stop - start) * scene.step_s < 300:
        return None
    is_free = ~scene.slowed[min(row + scene.rows(_TO_KM), len(scene.position) - 1), earliest:stop]
    free = earliest + np.flatnonzero(is_free)[start - stop :]
    return _mean(series(scene, row)[free if len(free) * scene.step_s >= 300 else slice(start, stop)])


def during(scene: Scene, row: int, columns: Array, *, at_first: bool = False) -> float | None:
    return _mean(series(scene, row)[columns[: scene.columns(_FIRST_S)] if at_first else columns])


def is_too_low(scene: Scene, row: int, columns: Array, onset: int, downstream_kmh: float) -> bool:
    """Whether it is well below the flow just before; or, into free traffic, the most that the place carries."""
    flow, earlier = during(scene, row, columns, at_first=True), before(scene, row, onset)
    if flow is None:
        return False
    peak = np.nanmax(_smoothed(scene, series(scene, row), 900)) if downstream_kmh >= scene.slowed_kmh else 0
    return bool(flow < _OF_BEFORE * (earlier or 0) or flow < _OF_PEAK * peak)


def onset(scene: Scene, row: int, columns: Array) -> int:
    """The column in which the flow fell. It shows at once, while a queue takes minutes to reach a station."""
    first, flow, earlier = int(columns[0]), during(scene, row, columns, at_first=True), before(scene, row, columns[0])
    if flow is None or not earlier or flow > _CLEAR_DROP * earlier:
        return first
    start = max(first - scene.columns(_BEFORE_S[1]), 0)
    beyond = scene.slowed[min(row + scene.rows(_TO_KM), len(scene.position) - 1), start:first]
    start += int(np.flatnonzero(beyond).max(initial=-1)) + 1  # a passing wave lowers the flow too
    shortfall = np.nan_to_num((flow + earlier) / 2 - series(scene, row)[start:first])
    return first - int(np.argmax(np.cumsum([0, *shortfall[::-1]])))


def spell_of_low_flow(scene: Scene, row: int, columns: Array) -> tuple[int, int] | None:
    """The first and the stop column of a time in which a standing front lets much less through than until then."""
    flow, least = series(scene, row), scene.columns(_SPELL_S)
    own = flow[columns[0] : columns[-1] + 1]
    level = gapless.moving_mean(own[None], scene.columns(_FIRST_S), past_only=True)[0]
    queued = scene.congested[max(row - scene.rows(1), 0) : row + 1, columns[0] : columns[-1] + 1].max(axis=0)
    recent = _smoothed(scene, own, 180)
    for at in np.flatnonzero(recent[least:] < _OF_BEFORE * level[:-least]) + least:
        is_low = (recent[at:] < (1 + _OF_BEFORE) / 2 * level[at - least]) & queued[at:]
        length = runs(is_low)[0][1] if is_low[0] else 0
        is_going_on = columns[0] + at + length >= len(scene.time) - 1 and length >= least / 2
        if (length >= least or is_going_on) and np.nanmean(own[at : at + length]) < _OF_BEFORE * level[at - least]:
            return int(columns[0] + at), int(columns[0] + at + length)
    return None


def is_heavy(scene: Scene, row: int, flow_vph: float | None) -> bool:
    """Whether a flow is clearly more than the place carries most of the time, so that demand explains a jam."""
    return flow_vph is not None and bool(flow_vph > 1.1 * np.nanmedian(series(scene, row)))
