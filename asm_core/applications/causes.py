"""Giving each slow cell to its cause: the front, or the moving wave, that it comes from along the waves."""

from dataclasses import dataclass

import numpy as np

from .._inputs import Array
from .fronts import Front, Rises, find_fronts, find_rises
from .scene import SOON_S, Scene, runs

_AGAIN_S = 1800.0  # a place that sheds again this soon is still the same jam
_SAME_PLACE_KM, _WAVES_GROW_KM = 1.0, 2.0  # a wave may first show this far from the place that sets it off
_FADES_KM = 1.0  # a wave is followed this far through cells that are not slow
_SPREADS_S, _SLIVER_S = 300.0, 150.0
_ONE_WAVE_S = 900.0  # a spell of slow traffic this short has one cause: that of its slowest cell


@dataclass
class Cause:
    row: int  # of its head
    columns: Array  # when its head stands there, or sheds its waves
    labels: list[int]  # of its cells
    stands: bool = False
    lost_capacity: bool = False
    is_inner: bool = False
    is_beyond_data: bool = False
    is_dated_by_flow: bool = False  # its queue began before any station saw it
    weight: float = 0

    def take_in(self, other: "Cause", *, at_its_head: bool) -> None:
        self.labels += other.labels
        if at_its_head:
            self.columns = np.union1d(self.columns, other.columns)


def _spread(labels: Array, reach: int, sliver: int) -> None:
    """Within one run of slow cells: those without a label take the nearest, and a sliver gives way."""
    edges = np.concatenate([[0], (labels[1:] != labels[:-1]).nonzero()[0] + 1, [len(labels)]])
    starts, lengths = edges[:-1], edges[1:] - edges[:-1]
    if lengths[labels[starts] > 0].max(initial=0) > sliver:
        labels[np.repeat(lengths <= sliver, lengths)] = 0
    known, at = np.flatnonzero(labels), np.arange(len(labels))
    if 0 < len(known) < len(labels):
        source = known[np.searchsorted((known[1:] + known[:-1]) / 2, at)]
        labels[:] = np.where(np.abs(source - at) <= reach, labels[source], 0)


def _follow_upstream(scene: Scene, seeds: Array, count: int) -> Array:
    """A label for each slowed cell, as (position, wave): its seed, or that of the cell downstream, or else a new one.

    `count` labels are in use.
    """
    slowed, labels = scene.along_waves(scene.slowed), np.zeros_like(seeds)
    carried, age = np.zeros_like(seeds[0]), np.zeros_like(seeds[0])
    reach, sliver = scene.columns(_SPREADS_S), int(_SLIVER_S / scene.step_s)
    for row in reversed(range(len(seeds))):
        own = np.where(seeds[row], seeds[row], carried * (age < scene.rows(_FADES_KM))) * slowed[row]
        for first, stop in runs(slowed[row]):
            run = own[first:stop]
            if run.min() < run.max():
                core = run[scene.speed_along_waves[row, first:stop].argmin()]
                if core and len(run) <= scene.columns(_ONE_WAVE_S) and not seeds[row, first:stop].any():
                    run[:] = core
                _spread(run, reach, sliver)
            for start, end in runs(run == 0) if not run.all() else []:
                run[start:end] = count = count + 1
        labels[row], carried, age = own, np.where(own, own, carried), np.where(own, 0, age + 1)
    return labels


def _from_beyond(scene: Scene, seeds: Array) -> list[Cause]:
    """Seeds the slow traffic at the end of the data, which comes from a place that no station sees."""
    from scipy import ndimage

    areas = ndimage.label(scene.slowed & scene.at_the_end, np.ones((3, 3)))[0]
    causes: list[Cause] = []
    for number, box in enumerate(ndimage.find_objects(areas), 1):
        inside = areas[box] == number
        if scene.speed[box][inside].min() < scene.congested_kmh + 10:
            seeds[box][inside] = label = len(causes) + 1
            row = box[0].start + int(np.median(inside.argmax(axis=0)))
            columns = np.arange(box[1].start, box[1].stop)
            causes.append(Cause(row, columns, [label], is_beyond_data=True, weight=len(columns)))
    return causes


def _seeded(front: Front, seeds: Array, label: int) -> Cause:
    rises = front.rises
    for wave, foot, top in zip(rises.wave, rises.foot, rises.top):
        seeds[foot : top + 1, wave] = label
    weight = (rises.height_kmh**2).sum()
    columns = np.union1d(np.arange(front.onset, front.columns[0]), front.columns)
    unseen = int(front.columns[0]) - front.onset
    return Cause(front.row, columns, [label], True, front.lost_capacity, front.is_inner, False, unseen > 0, weight)


def _pause_s(scene: Scene, one: Cause, other: Cause) -> float:
    """Between two causes. The time in which another queue hid their place does not count."""
    start, stop = min(one.columns[-1], other.columns[-1]) + 1, max(one.columns[0], other.columns[0])
    return float((~scene.slowed[max(one.row - scene.rows(0.3), 0), start:stop]).sum() * scene.step_s)


def _are_steps_of_one_rise(scene: Scene, cause: Cause, other: Cause) -> bool:
    """Whether two fronts stand at the same time, and traffic does not slow down again between them."""
    if not (cause.stands and other.stands) or cause.lost_capacity or other.lost_capacity:
        return False
    together = np.intersect1d(cause.columns, other.columns)
    if len(together) < len(other.columns) / 2:
        return False
    speeds = scene.speed[min(cause.row, other.row) : max(cause.row, other.row) + 1][:, together].mean(axis=1)
    return bool(np.all(np.maximum.accumulate(speeds) - speeds < 5))


def _is_same_place(scene: Scene, cause: Cause, other: Cause) -> bool:
    """Whether `other` is one more outbreak of `cause`. What came before an incident is not part of it."""
    apart_km = abs(cause.row - other.row) * scene.step_km - 1e-6
    if apart_km > _WAVES_GROW_KM:
        return False
    if _are_steps_of_one_rise(scene, cause, other):
        return True
    is_vague = not other.stands or (other.is_inner and other.row < cause.row)
    if apart_km > _SAME_PLACE_KM and not is_vague:
        return False
    if not (cause.lost_capacity or other.lost_capacity):
        return _pause_s(scene, cause, other) <= _AGAIN_S
    if other.stands and cause.lost_capacity != other.lost_capacity:
        return False
    is_earlier = not other.lost_capacity and other.columns[0] < cause.columns[0] - scene.columns(_SPREADS_S)
    return not is_earlier and _pause_s(scene, cause, other) <= SOON_S / 3


def _joined_by_place(scene: Scene, causes: list[Cause], others: list[Cause]) -> list[Cause]:
    """Let each of `causes` take in those of `others` that belong to it. Returns the rest."""
    for cause in causes:
        while same := [other for other in others if _is_same_place(scene, cause, other)]:
            others = [other for other in others if not any(other is one for one in same)]
            for other in same:
                cause.take_in(other, at_its_head=True)
    return others


def _grouped(scene: Scene, causes: list[Cause]) -> list[Cause]:
    """Each takes in the lesser ones at its place."""
    pending, groups = sorted(causes, key=lambda cause: -cause.weight), []
    while pending:
        groups.append(pending[0])
        pending = _joined_by_place(scene, pending[:1], pending[1:])
    return groups


def _waves(scene: Scene, labels: Array, rises: Rises, first_label: int) -> list[Cause]:
    """The congested areas that come from no front, each with the place where it starts."""
    from scipy import ndimage

    waves, of_rise = [], labels[rises.foot, np.clip(rises.wave - scene.shifts[rises.foot], 0, len(scene.time) - 1)]
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        if label >= first_label and box and (size := (scene.congested[box] & (labels[box] == label)).sum()):
            at_source = rises[(of_rise == label) & (rises.top >= box[0].stop - 1 - scene.rows(_SAME_PLACE_KM / 2))]
            row = at_source.middle_row() if len(at_source) else box[0].stop - 1
            columns = box[1].start + np.flatnonzero(
                (labels[box] == label)[max(min(row, box[0].stop - 1) - box[0].start, 0)]
            )
            waves.append(Cause(row, columns if len(columns) else np.array([box[1].start]), [label], weight=size))
    return waves


def _host(scene: Scene, wave: Cause, labels: Array, causes: list[Cause]) -> Cause | None:
    """The jam in whose midst a wave is born."""
    rows, columns = scene.rows(_SAME_PLACE_KM / 2), scene.columns(SOON_S / 2)
    box = (
        slice(max(wave.row - rows, 0), wave.row + 2 * rows + 1),
        slice(max(wave.columns[0] - columns, 0), wave.columns[-1] + columns + 1),
    )
    around = np.bincount(labels[box].ravel(), minlength=1 + max([0, *(max(cause.labels) for cause in causes)]))
    hosts = [cause for cause in causes if cause.row + rows >= wave.row and around[cause.labels].any()]
    hosts = [cause for cause in hosts if not cause.lost_capacity or cause.columns[0] <= wave.columns[0] + columns]
    return max(hosts, key=lambda cause: around[cause.labels].sum(), default=None)


def find_causes(scene: Scene) -> tuple[list[Cause], Array]:
    """Those that have congested cells; and for each cell, the number of its cause from 1, or 0 if it is not slowed."""
    rises, at_the_end = find_rises(scene), np.zeros(scene.speed.shape, np.int32)
    seeded = _from_beyond(scene, at_the_end)
    seeds = scene.along_waves(at_the_end)
    for front in find_fronts(scene, rises):
        seeded.append(_seeded(front, seeds, len(seeded) + 1))
    labels = scene.upright(_follow_upstream(scene, seeds, len(seeded)))
    causes = _grouped(scene, [cause for cause in seeded if cause.stands])
    causes += _grouped(scene, [cause for cause in seeded if not cause.stands])
    waves = _grouped(scene, _joined_by_place(scene, causes, _waves(scene, labels, rises, len(seeded) + 1)))
    for wave in sorted(waves, key=lambda wave: -wave.row):
        if host := _host(scene, wave, labels, causes):
            host.take_in(wave, at_its_head=False)
        else:
            causes.append(wave)
    congested = np.bincount(labels[scene.congested], minlength=max(labels.max(), len(seeded)) + 1)
    causes = [cause for cause in causes if congested[cause.labels].any()]
    number = np.zeros(len(congested), np.int32)
    for at, cause in enumerate(causes, 1):
        number[cause.labels] = at
    return causes, number[labels]
