"""The standing downstream fronts of a speed field: the places where slow traffic comes into being.

Followed back along a wave, a jam stays slow until the place that it comes from, and there the speed rises. A moving
wave shows no such rise where it passes. So a front is a place at which wave after wave has its rise.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._inputs import Array
from ..smoothing import gapless
from . import discharge
from .scene import Scene, runs, widened

_SLOPE_KM, _LEAST_SLOPE_KMH_PER_KM = 0.4, 5.0  # a rise goes on while it is this steep, from this far before to after
_LEAST_RISE_KMH = 15.0
_PLACE_KM = 0.6  # the steepest point of one front wanders this far, between two stations
_PAUSE_S = 240.0
_STANDS_S, _INNER_STANDS_S = 480.0, 1200.0
_SIDE_KM, _STANDING_RISE_KMH = 2.0, 25.0
_INNER_RATIO = 1.8  # of the speeds on its two sides, for a front that has slow traffic downstream too


@dataclass(frozen=True)
class Rises:
    """An entry for each rise of speed along a wave."""

    wave: Array
    foot: Array  # rows
    steepest: Array
    top: Array
    column: Array  # when the wave is at the steepest row
    height_kmh: Array

    def __getitem__(self, chosen: Array) -> "Rises":
        return Rises(*(values[chosen] for values in vars(self).values()))

    def __len__(self) -> int:
        return len(self.wave)

    def middle_row(self) -> int:
        order = np.argsort(self.steepest, kind="stable")
        weight = np.cumsum(self.height_kmh[order] ** 2)
        return int(self.steepest[order][np.searchsorted(weight, weight[-1] / 2)])


@dataclass(frozen=True)
class Front:
    rises: Rises
    row: int
    onset: int  # the column in which it began
    lost_capacity: bool = False
    is_inner: bool = False  # with slow traffic downstream too

    @property
    def columns(self) -> Array:
        """Those in which it stands."""
        return np.unique(self.rises.column)


def find_rises(scene: Scene) -> Rises:
    """From slowed traffic to traffic that is free, or at least much faster."""
    waves = np.flatnonzero(scene.along_waves(scene.slowed).any(axis=0))
    speed, count, reach = scene.speed_along_waves[:, waves].T, len(scene.position), scene.rows(_SLOPE_KM)
    rows = np.arange(count)
    known = np.maximum.accumulate(np.where(np.isnan(speed), 0, rows), axis=1)
    held = np.take_along_axis(speed, known, 1)  # through a blank, the last speed before it
    ahead, behind = np.minimum(rows + reach, count - 1), np.maximum(rows - reach, 0)
    is_rising = held[:, ahead] - held[:, behind] > _LEAST_SLOPE_KMH_PER_KM * 2 * reach * scene.step_km
    found = []
    for first, stop in runs(np.pad(is_rising & ~np.isnan(speed), ((0, 0), (0, 1))).ravel()):
        at, first = divmod(first, count + 1)
        profile = speed[at, first : stop - at * (count + 1) + 1]
        low, high = np.fmin.reduce(profile), np.fmax.reduce(profile)
        if low < scene.slowed_kmh and high - low >= _LEAST_RISE_KMH and high >= min(scene.slowed_kmh, 1.4 * low + 10):
            steps = np.nan_to_num(np.diff(profile))
            steepest = int(np.argmax(steps >= 0.9 * steps.max()))  # an even rise starts at its bottleneck
            foot = int(np.flatnonzero(profile[: steepest + 1] <= np.nanmin(profile[: steepest + 1]))[-1])
            found.append(
                (waves[at], first + foot, first + steepest, first + int(np.nanargmax(profile)), high, high - low)
            )
    wave, foot, steepest, top, high, height = np.array(found).reshape(-1, 6).T
    wave, foot, steepest, top = (values.astype(int) for values in (wave, foot, steepest, top))
    column = wave - scene.shifts[steepest]
    now, side = np.clip(column, 0, len(scene.time) - 1), scene.rows(0.5)
    # Where a whole stretch slows down at once, each wave has a rise, but no moment has.
    across = scene.speed[np.minimum(steepest + side, count - 1), now] - scene.speed[np.maximum(steepest - side, 0), now]
    is_cut_off = scene.at_the_end[top, now] & (high < scene.congested_kmh + 5)
    return Rises(wave, foot, steepest, top, column, height)[(column == now) & ~(across < 4) & ~is_cut_off]


def _at_one_place(scene: Scene, rises: Rises) -> list[Rises]:
    """The rises in groups that keep one place, without a pause. The most marked place takes its own first."""
    from scipy import ndimage

    marked = np.zeros(scene.speed.shape, bool)
    marked[rises.steepest, rises.column] = True
    near = widened(widened(marked, scene.rows(_PLACE_KM / 2), 0), scene.columns(_PAUSE_S) / 2, 1)
    area = ndimage.label(near, np.ones((3, 3)))[0][rises.steepest, rises.column]
    groups, pending, reach = [], [rises[area == number] for number in np.unique(area)], scene.rows(_PLACE_KM)
    while pending:
        own = pending.pop()
        weight = np.bincount(own.steepest, own.height_kmh**2, len(scene.position))
        place = ndimage.gaussian_filter1d(weight, reach / 2, mode="constant").argmax()
        place = own.steepest[np.abs(own.steepest - place).argmin()]
        is_there = np.abs(own.steepest - place) <= reach
        there = own[is_there][np.argsort(own.column[is_there], kind="stable")]
        pauses = np.flatnonzero(np.diff(there.column) > scene.columns(_PAUSE_S)) + 1
        groups += [there[part] for part in np.split(np.arange(len(there)), pauses)]
        if not is_there.all():
            pending.append(own[~is_there])
    return groups


def _sides(scene: Scene, row: int, columns: Array) -> tuple[float, float]:
    """Over these times, the lowest mean speed shortly upstream of a place, and the highest shortly downstream."""
    first = max(row - scene.rows(_SIDE_KM), 0)
    speeds = scene.speed[first : row + scene.rows(_SIDE_KM) + 1][:, columns]
    mean = gapless.moving_mean(speeds, len(columns))[:, 0]
    return float(np.nanmin(mean[: row - first + 1], initial=np.inf)), float(np.nanmax(mean[row - first :], initial=0))


def _judged(scene: Scene, rises: Rises) -> Front | None:
    """None if it is a passing thing, or only the difference between two stations within a jam."""
    row, columns = rises.middle_row(), np.unique(rises.column)
    is_going_on = columns[-1] >= len(scene.time) - scene.columns(_PAUSE_S)
    if len(columns) * scene.step_s < max(_STANDS_S / 4, 2 * scene.interval_s) and not is_going_on:
        return None
    slow, fast = _sides(scene, row, columns)
    is_inner = fast < scene.slowed_kmh
    is_within_a_jam = fast < scene.congested_kmh + 10
    if fast - slow < _STANDING_RISE_KMH or (is_within_a_jam and fast < _INNER_RATIO * slow):
        return None
    has_queue = scene.congested[max(row - scene.rows(_SIDE_KM / 2), 0) : row + 1][:, columns].any(axis=0).mean() > 0.5
    onset = discharge.onset(scene, row, columns) if has_queue and not is_inner else int(columns[0])
    is_lost = bool(has_queue) and discharge.is_too_low(scene, row, columns, onset, fast)
    is_sudden = not is_inner and (is_lost or onset < columns[0])
    least_s = _STANDS_S / 2 if is_sudden and is_going_on else _STANDS_S
    # Waves that grow, and stations that read differently, pass for an inner front for a while.
    if is_inner and not is_lost:
        least_s = _INNER_STANDS_S
    if (len(columns) + columns[0] - onset) * scene.step_s < least_s:
        return None
    return Front(rises, row, onset, is_lost, is_inner)


def _prolonged(scene: Scene, front: Front, taken: Array) -> Front:
    """A front goes on for while its queue is slower than the traffic beyond, unless another has `taken` its place."""
    row, speed = front.row, scene.speed_along_waves
    foot, top = max(row - scene.rows(_PLACE_KM), 0), min(row + scene.rows(_PLACE_KM), len(speed) - 1)
    waves = np.arange(len(scene.time)) + scene.shifts[row]
    holds = (speed[top, waves] - speed[foot, waves] >= _LEAST_RISE_KMH / 2) & (speed[foot, waves] < scene.congested_kmh)
    holds &= speed[top, waves] >= scene.congested_kmh - 10  # or else a queue from downstream has covered it
    holds &= ~taken[foot : top + 1].any(axis=0)
    column = np.flatnonzero(holds[front.columns[-1] + 1 :].cumprod()) + front.columns[-1] + 1
    same = np.ones(len(column), int)
    more = Rises(waves[column], foot * same, row * same, top * same, column, 0.0 * same)
    return replace(front, rises=Rises(*map(np.concatenate, zip(vars(front.rises).values(), vars(more).values()))))


def _split_at_a_drop(scene: Scene, front: Front) -> list[Front]:
    """An incident at a bottleneck whose queue already stands shows only in the flow."""
    spell = None if front.lost_capacity else discharge.spell_of_low_flow(scene, front.row, front.columns)
    if spell is None:
        return [front]
    column = front.rises.column
    parts = column < spell[0], (column >= spell[0]) & (column < spell[1]), column >= spell[1]
    return [
        Front(front.rises[own], front.rises[own].middle_row(), int(column[own].min()), own is parts[1], front.is_inner)
        for own in parts
        if own.any()
    ]


def _is_starved(scene: Scene, front: Front, incident: Front) -> bool:
    """Whether a front's flow is low only because an incident upstream lets no more through."""
    is_then = incident.onset - scene.columns(_PAUSE_S) <= front.onset <= incident.columns[-1]
    if not (front.lost_capacity and incident.row < front.row - scene.rows(_PLACE_KM) and is_then):
        return False
    own, arriving = (discharge.during(scene, one.row, front.columns, at_first=True) for one in (front, incident))
    return own is not None and arriving is not None and own > 0.85 * arriving


def find_fronts(scene: Scene, rises: Rises) -> list[Front]:
    fronts = list(filter(None, (_judged(scene, group) for group in _at_one_place(scene, rises))))
    taken = np.zeros(scene.speed.shape, bool)
    for front in fronts:
        taken[front.row, front.columns] = True
    fronts = [part for front in fronts for part in _split_at_a_drop(scene, _prolonged(scene, front, taken))]
    incidents = [front for front in fronts if front.lost_capacity]
    return [
        replace(front, lost_capacity=False) if any(_is_starved(scene, front, other) for other in incidents) else front
        for front in fronts
    ]
