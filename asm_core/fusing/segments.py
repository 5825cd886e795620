"""Segment speeds, which move the means of a field that the other sources made, as far as withholding supports."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._inputs import Array
from . import curves
from .boxes import Boxes, Grid
from .covariance import Covariance
from .curves import Curve
from .lattices import resample
from .passages import LONGEST_LAG_S
from .points import Layers, PointModel, Prepared, Solved
from .scatter import Scatter
from .sources import Segments, Sources
from .tracks import Samples, samples_of
from .windows import Window

_MOST_CELLS, _LEARNING_CELLS = 600_000, 150_000
_LEARNING_KM, _LEARNING_BOXES, _LEARNING_HOURS = 12.0, 4000, 6
_LEAST_BOXES, _FOLDS = 12, 3
_BLOCK_S = 900.0  # errors at one track are taken as independent from one such block to the next


@dataclass(frozen=True)
class SegmentModel:
    lag_s: float = 0.0
    harmonic: bool = True  # whether a segment's speed is its length over a travel time, or a plain mean
    bias_kmh: Curve = curves.ZERO  # by the speed of the field
    gain: float = 0.0  # the share of its difference from the field that a segment makes up
    noise_kmh: float | None = None
    share: float = 0.0  # of the squared error at withheld samples that the segments took away

    def change(self, boxes: Boxes, segments: Segments, field: Layers) -> Array:
        """At a gain of 1. The field gives way most where its band is wide."""
        means = boxes.speeds(field.speed_kmh, self.harmonic)
        wanted = np.maximum(segments.speed_kmh - curves.at(self.bias_kmh, means), 1)
        return boxes.change(field.speed_kmh, wanted, field.below_kmh + field.above_kmh + 1, self.harmonic)

    def constrain(self, solved: Solved, segments: Segments, at_km: Array, at_s: Array) -> Layers:
        found = solved.layers(at_km, at_s)
        if not self.gain:
            return found
        segments = segments._replace(start_s=segments.start_s - self.lag_s, end_s=segments.end_s - self.lag_s)
        grid = Grid.under(segments, _MOST_CELLS)
        change = self.change(Boxes(grid, segments), segments, solved.layers(*grid.axes()))
        speed = np.maximum(found.speed_kmh + self.gain * grid.read(change, at_km, at_s), found.speed_kmh / 5)
        return found._replace(speed_kmh=speed, travel_kmh=found.travel_kmh * (speed + 0.1) / (found.speed_kmh + 0.1))


def alone(segments: Segments, at_km: Array, at_s: Array) -> Layers:
    """Without another source: a smooth field through the segments' middles, changed until it has their means."""
    from_km, to_km, start_s, end_s, speed = segments
    length, period = float(np.median(to_km - from_km)), float(np.median(end_s - start_s))
    covariance = Covariance(wave_range_km=max(length, 1), wave_time_s=period / 2, ripple_time_s=period, platoon=0)
    track = -1 - np.unique(from_km + 1j * to_km, return_inverse=True)[1]
    middles = Samples((from_km + to_km) / 2, (start_s + end_s) / 2, speed, track, np.ones(len(speed)))
    points = PointModel(covariance=covariance, scatter=Scatter((12.0, 22.0, 24.0, 12.0), (30.0, 36.0, 24.0, 12.0)))
    return SegmentModel(gain=1.0).constrain(Solved(points, Prepared(middles, None)), segments, at_km, at_s)


def learn_segments(points: PointModel, sources: Sources) -> SegmentModel:
    """Segments that cannot be checked against the other sources get no say."""
    assert sources.segments
    samples, detectors = points.prepare(sources)
    samples = samples or samples_of(None, detectors, np.ones(len(detectors.position_km) if detectors else 0))
    from_km, to_km, start_s, end_s, speed = sources.segments
    beside = (to_km >= samples.km.min()) & (from_km <= samples.km.max())
    beside &= (end_s >= samples.time_s.min()) & (start_s <= samples.time_s.max())
    if beside.sum() < _LEAST_BOXES:
        return SegmentModel()
    middles = (from_km + to_km) / 2, (start_s + end_s) / 2
    candidates = middles[0][beside], middles[1][beside], speed[beside]
    window = Window.busiest(*candidates, _LEARNING_KM, _LEARNING_BOXES, _LEARNING_HOURS)
    segments = sources.segments.take(beside & window.covers(*middles))
    grid = Grid.under(segments, _LEARNING_CELLS, LONGEST_LAG_S)
    km, time = grid.axes()
    near = (
        (np.abs(samples.km - km.mean()) < np.ptp(km) / 2 + 3) & (samples.time_s > time[0]) & (samples.time_s < time[-1])
    )
    if len(segments.speed_kmh) < _LEAST_BOXES or not near.any():
        return SegmentModel()
    seen = Prepared(samples.take(near), detectors)
    kriged = bool(sources.probes or not detectors)

    def field_of(prepared: Prepared) -> Layers:
        near_stations = prepared.detectors and window.stations(prepared.detectors)
        return Solved(
            points, Prepared(prepared.samples if kriged or not near_stations else None, near_stations)
        ).layers(km, time)

    field = field_of(seen)
    model = _calibrated(grid, segments, field)
    boxes = Boxes(grid, segments, model.lag_s)

    def misfit(layers: Layers) -> float:
        means = boxes.speeds(layers.speed_kmh, model.harmonic)
        return float(np.mean((segments.speed_kmh - curves.at(model.bias_kmh, means) - means) ** 2))

    trials, misfits = [], []
    for rest, hidden in _folds(seen, window):
        without = field_of(rest)
        estimate, change = (
            resample(km, time, layer, hidden.km, hidden.time_s)
            for layer in (without.speed_kmh, model.change(boxes, segments, without))
        )
        block = hidden.track * 1e6 + (hidden.time_s - time[0]) // _BLOCK_S
        trials.append((hidden.speed_kmh - estimate, change, block))
        misfits.append(misfit(without))
    if not trials:
        return model
    error, change, block = map(np.concatenate, zip(*trials))
    return _weighed(model, error, change, block, (float(np.mean(misfits)), misfit(field)))


def _calibrated(grid: Grid, segments: Segments, field: Layers) -> SegmentModel:
    """The lag, kind of mean and bias with which the segments best match the field, above all where that is sure."""
    weight = Boxes(grid, segments).means(field.below_kmh + field.above_kmh + 1) ** -2.0
    weight /= weight.mean()

    def trial(lag_s: float, harmonic: bool) -> tuple[float, SegmentModel]:
        means = Boxes(grid, segments, lag_s).speeds(field.speed_kmh, harmonic)
        bias = curves.fit(means, segments.speed_kmh - means, 1, weight)
        left = segments.speed_kmh - means - curves.at(bias, means)
        cost = np.log(np.mean(weight * left**2) + 1e-3) + (lag_s != 0) * (0.05 + 15 / len(left))
        return float(cost), SegmentModel(float(lag_s), harmonic, curves.stored(bias))

    def best(lags: range | list[float], kinds: tuple[bool, ...]) -> SegmentModel:
        return min((trial(lag_s, kind) for lag_s in lags for kind in kinds), key=lambda tried: tried[0])[1]

    rough = best(range(-LONGEST_LAG_S, LONGEST_LAG_S + 1, 60), (True,)).lag_s
    return best([0, *(rough + offset for offset in (0, -15, 15, -30, 30))], (True, False))


def _folds(seen: Prepared, window: Window) -> Iterator[tuple[Prepared, Samples]]:
    """What is left, and what is withheld: trips if there are any, else stations."""
    samples, detectors = seen
    assert samples
    tracks = np.unique(samples.track[samples.is_probe] if samples.is_probe.sum() > 200 else samples.track)
    parts = 2 * _FOLDS if tracks[0] >= 0 else _FOLDS
    for fold in range(_FOLDS):
        chosen = np.isin(samples.track, tracks[fold::parts])
        scored = chosen & window.covers(samples.km, samples.time_s)
        if scored.any() and not chosen.all():
            rows = -1 - tracks[fold::parts]
            yield (
                Prepared(samples.take(~chosen), detectors and detectors.without(rows[rows >= 0])),
                samples.take(scored),
            )


def _weighed(
    model: SegmentModel, error: Array, change: Array, block: Array, misfits: tuple[float, float]
) -> SegmentModel:
    """The gain that withheld samples support beyond chance, lowered because the whole field is better than a fold's.

    The misfit between segments and field is the segments' noise plus the field's error. The gain in the folds tells the
    two apart, and the noise stays the same when nothing is withheld.
    """
    size = np.sum(change * change) + 1e-6
    slope = np.sum(error * change) / size
    scores = np.bincount(np.unique(block, return_inverse=True)[1], (error - slope * change) * change)
    supported = float(np.clip(slope - np.sqrt(np.sum(scores**2)) / size, 0, 0.95))
    noise = (1 - supported) * misfits[0]
    gain = float(np.clip(1 - noise / (misfits[1] + 1e-6), 0, supported))
    share = 1 - np.sum((error - gain * change) ** 2) / (np.sum(error**2) + 1e-6)
    noise_kmh = float(np.sqrt((1 - gain) * misfits[1]))
    return replace(model, gain=round(gain, 3), noise_kmh=round(noise_kmh, 2), share=round(float(share) * (gain > 0), 3))
