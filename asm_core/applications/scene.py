"""A speed field made ready for finding its jams: what is slow, where the data end, and how the waves run."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._inputs import Array
from ..fitting.waves import wave_speed
from ..smoothing import gapless

Detectors = tuple[Array, Array, Array]  # position_km, time_s, speed_kmh

SOON_S = 900.0  # two stations confirm each other within this time, and one that is silent for longer does not work
_NEAR_KM, _CONFIRMING_DROP = 1.0, 0.12
_MOST_APART = 5  # stations
_USUAL_WAVE_KMH = -16.0
_EMPTY_VPH = 200.0


def widened(mask: Array, cells: float, axis: int) -> Array:
    from scipy import ndimage

    return ndimage.maximum_filter1d(mask, 2 * int(cells) + 1, axis)


def nearest(axis: Array, values: Array) -> Array:
    return np.searchsorted((axis[1:] + axis[:-1]) / 2, values)


def runs(mask: Array) -> list[tuple[int, int]]:
    """(first, stop) of each run of True."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return list(zip(edges[::2], edges[1::2]))


@dataclass(frozen=True)
class Scene:
    """Arrays are (position, time), with positions rising in the direction of travel."""

    position: Array
    time: Array
    speed: Array
    flow: Array | None
    detectors: Detectors | None
    congested_kmh: float
    free_kmh: float

    @cached_property
    def step_km(self) -> float:
        return float(np.median(np.diff(self.position)))

    @cached_property
    def step_s(self) -> float:
        return float(np.median(np.diff(self.time)))

    def rows(self, km: float) -> int:
        return max(round(km / self.step_km), 1)

    def columns(self, seconds: float) -> int:
        return max(round(seconds / self.step_s), 1)

    @property
    def slowed_kmh(self) -> float:
        return max(min(self.congested_kmh + 20, (self.congested_kmh + self.free_kmh) / 2), self.congested_kmh)

    @cached_property
    def _readings(self) -> tuple[Array, float, Array, Array]:
        """Of the stations that have any: positions, interval, speeds on a regular clock, and each cell's column."""
        assert self.detectors is not None
        position, time, speed = self.detectors
        step_s, (speed,) = gapless.regular(time, [speed])
        live = ~np.isnan(speed).all(axis=1)
        columns = np.clip(np.rint((self.time - time[0]) / step_s).astype(int), 0, speed.shape[1] - 1)
        return position[live], step_s, speed[live], columns

    @property
    def interval_s(self) -> float:
        """How fine in time the data are, however fine the field."""
        return max(self.step_s, self._readings[1]) if self.detectors else self.step_s

    def _below(self, limit_kmh: float) -> Array:
        """With detectors, only near a slow station whose neighbour is slow too, so that one fault makes no jam."""
        if self.detectors is None:
            return np.asarray(self.speed < limit_kmh)
        position, step_s, speed, columns = self._readings
        if len(position) < 2:
            return np.zeros(self.speed.shape, bool)
        slow = widened(speed < limit_kmh + 10, SOON_S / step_s, 1)
        agreed, works = np.zeros(slow.shape, bool), widened(~np.isnan(speed), SOON_S / step_s, 1)
        is_bridged = np.ones(slow.shape, bool)
        for apart in range(1, min(_MOST_APART + 1, len(position))):
            # The stations between two may be dead, and a single one may be the one that is wrong.
            is_bridged = is_bridged[:-1] & (~works[apart - 1 : -1] if apart > 1 else True)
            is_near = (position[apart:] - position[:-apart] <= 2 * _NEAR_KM) & (apart == 2)
            both = slow[apart:] & slow[:-apart] & (is_bridged | is_near[:, None])
            for between in range(apart + 1):
                agreed[between : len(both) + between] |= both
        around = widened(agreed[nearest(position, self.position)], self.rows(_NEAR_KM), 0)
        return np.asarray((self.speed < limit_kmh) & around[:, columns])

    def _flow_falls(self, km: float, at_s: float) -> bool:
        """Whether the flow at a place is lower around this time than before, by more than chance explains."""
        assert self.flow is not None
        flow, offset = self.flow[nearest(self.position, np.array(km))], self.time - at_s
        before, then = flow[(offset > -1500) & (offset < -600)], flow[(offset > -180) & (offset < 360)]
        if min(len(before), len(then)) < 1 or np.isnan(before).any() or np.isnan(then).any():
            return False
        chance = 2 * np.sqrt(before.mean() * 3600 / (len(then) * self.step_s))
        return bool(before.mean() - then.mean() > max(chance, _CONFIRMING_DROP * before.mean()))

    @cached_property
    def _short_queues(self) -> Array:
        """The cells at a station that turns slow just as the flow falls at the next two, which confirms it as well."""
        found = np.zeros(self.speed.shape, bool)
        if self.detectors is None or self.flow is None:
            return found
        position, _, speed, columns = self._readings
        for station in np.flatnonzero((speed[:-1] < self.congested_kmh).any(axis=1)):
            is_slow, row = speed[station, columns] < self.congested_kmh, nearest(self.position, position[station])
            lasting = widened(is_slow, self.columns(120) / 2, 0)
            for first, stop in runs(lasting):
                is_new = not is_slow[max(first - self.columns(SOON_S), 0) : first].any()
                lasts = (stop - first) * self.step_s >= 300 or stop == len(is_slow)
                is_wave = np.any(
                    speed[station + 1, columns[max(first - self.columns(300), 0) : first + 1]] < self.congested_kmh
                )
                if (
                    is_new
                    and lasts
                    and not is_wave
                    and all(self._flow_falls(km, self.time[first]) for km in position[station + 1 :][:2])
                ):
                    near = slice(max(row - self.rows(0.2), 0), row + self.rows(0.2) + 1)
                    found[near, first:stop] = is_slow[first:stop] & (self.speed[near, first:stop] < self.slowed_kmh)
        return found

    @cached_property
    def congested(self) -> Array:
        return np.asarray(self._below(self.congested_kmh) | self._short_queues)

    @cached_property
    def slowed(self) -> Array:
        """Waves are followed through these cells too, since they begin as mere slowing."""
        around_short_queues = widened(self._short_queues, self.rows(_NEAR_KM), 0) & (self.speed < self.slowed_kmh)
        return np.asarray(self._below(self.slowed_kmh) | self.congested | around_short_queues)

    @cached_property
    def at_the_end(self) -> Array:
        """The cells from the last working station on, and those next to a blank downstream."""
        ends = np.ones(self.speed.shape, bool)
        ends[:-1] = np.isnan(self.speed[1:])
        if self.detectors:
            position, step_s, speed, columns = self._readings
            works = widened(~np.isnan(speed), SOON_S / step_s, 1)[:, columns]
            ends |= self.position[:, None] > position[len(position) - 1 - works[::-1].argmax(axis=0)] - self.step_km / 2
        return ends

    @cached_property
    def wave_kmh(self) -> float:
        """A smoothed field leans toward the speed that its filter assumes, so detectors are preferred."""
        if self.detectors:
            position, step_s, speed, _ = self._readings
        else:
            position, step_s, speed = self.position[:: self.rows(0.5)], self.step_s, self.speed[:: self.rows(0.5)]
        busy = np.flatnonzero((speed < self.congested_kmh).any(axis=1))
        if len(busy) < 2:
            return _USUAL_WAVE_KMH
        found = wave_speed(position[busy], step_s, speed[busy], True)[0]
        return found if found and -25 <= found <= -10 else _USUAL_WAVE_KMH

    @cached_property
    def _delays(self) -> Array:
        """How many columns after the last row a wave reaches each row."""
        return np.asarray((self.position[-1] - self.position) * 3600 / -self.wave_kmh / self.step_s)

    @cached_property
    def shifts(self) -> Array:
        """A cell's column, plus the shift of its row, is the number of its wave."""
        whole = np.rint(self._delays).astype(int)
        return np.asarray(whole[0] - whole)

    def along_waves(self, values: Array, *, smooth: bool = False) -> Array:
        """As (position, wave): each column follows one wave upstream.

        Beyond the field's time there are zeros. `smooth` interpolates, and holds the first and last values.
        """
        width = len(self.time)
        sheared = np.zeros((len(self.position), width + self.shifts[-1]), values.dtype)
        for row, shift in enumerate(self.shifts):
            if smooth:
                at = np.arange(sheared.shape[1]) - self.shifts[-1] + self._delays[row]
                sheared[row] = np.interp(at, np.arange(width), values[row])
            else:
                sheared[row, shift : shift + width] = values[row]
        return sheared

    @cached_property
    def speed_along_waves(self) -> Array:
        """The speeds along each wave, as far as stations see them."""
        is_beyond = self.at_the_end & np.roll(self.at_the_end, 1, axis=0)
        return self.along_waves(np.where(is_beyond, np.nan, self.speed), smooth=True)

    def upright(self, sheared: Array) -> Array:
        """The inverse of along_waves."""
        return np.array([sheared[row, shift : shift + len(self.time)] for row, shift in enumerate(self.shifts)])


def with_empty_road_as_free(scene: Scene) -> Scene:
    """Beyond a full closure no vehicle gives a speed. That road is free, and its stations work."""
    if scene.flow is None:
        return scene
    is_empty, detectors = np.isnan(scene.speed) & (scene.flow < _EMPTY_VPH), scene.detectors
    if detectors:
        position, time, speed = detectors
        flow = scene.flow[nearest(scene.position, position)][:, nearest(scene.time, time)]
        is_slow = np.pad(speed < scene.congested_kmh, ((0, 2), (0, 0)))
        # A dead station within a standstill has no speed or flow either, but the queue goes on beyond it.
        sees_nothing = np.isnan(speed) & (flow < _EMPTY_VPH) & ~is_slow[1:-1] & ~is_slow[2:]
        sees_nothing &= np.maximum.accumulate(is_slow[:-2], axis=0) & ~np.isnan(speed).all(axis=1, keepdims=True)
        is_empty |= sees_nothing[nearest(position, scene.position)][:, nearest(time, scene.time)]
        detectors = position, time, np.where(sees_nothing, scene.free_kmh, speed)
    return replace(scene, speed=np.where(is_empty, scene.free_kmh, scene.speed), detectors=detectors)
