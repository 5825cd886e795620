"""Learning the lag and bias of segment speeds, and how much say withheld samples of the other sources give them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._inputs import Array
from . import curves
from .boxes import Boxes, Grid
from .lattices import resample
from .passages import LONGEST_LAG_S
from .points import Layers, PointModel, Prepared, Solved
from .segments import SegmentModel, band_width
from .sources import Segments, Sources
from .tracks import Samples, samples_of
from .windows import Window

_LEARNING_KM, _LEARNING_BOXES, _LEARNING_HOURS, _LEARNING_CELLS = 12.0, 4000, 6, 150_000
_MARGIN_KM = 3.0  # samples count this far beyond the segments
_LEAST_BOXES, _FOLDS = 12, 3
_LEAST_PROBE_SAMPLES = 200  # with fewer, stations are withheld too
_BLOCK_S = 900.0  # errors at one track are taken as independent from one such block to the next
_ROUGH_LAG_S, _FINE_LAGS_S = 60, (0, -15, 15, -30, 30)
_LEAST_LAG_GAIN, _LEAST_LAG_EVIDENCE = 0.05, 15.0  # in the log of the squared misfit, and that times the boxes
_LEAST_AGREEMENT = 0.3  # the correlation with the field's means, below which a gain could only be chance
_LEAST_GAIN, _MOST_GAIN = 0.1, 0.95  # a smaller one is not worth its risk


class _Withheld(NamedTuple):
    """For each sample that was withheld."""

    error_kmh: Array  # what its estimate lacks
    change_kmh: Array  # what the segments would add, at a gain of 1
    block: Array


def learn_segments(points: PointModel, sources: Sources) -> SegmentModel:
    """Segments that cannot be checked against the other sources get no say."""
    assert sources.segments
    samples, detectors = points.prepare(sources)
    samples = samples or samples_of(None, detectors, np.ones(len(detectors.position_km) if detectors else 0))
    lesson = _lesson(sources.segments, samples)
    if not lesson:
        return SegmentModel()
    window, segments = lesson
    grid = Grid.under(segments, _LEARNING_CELLS, LONGEST_LAG_S)
    km, time = grid.axes()
    is_near = (samples.km > km[0] - _MARGIN_KM) & (samples.km < km[-1] + _MARGIN_KM)
    is_near &= (samples.time_s > time[0]) & (samples.time_s < time[-1])
    if not is_near.any():
        return SegmentModel()

    def field_of(given: Prepared) -> Layers:
        stations = window.stations(given.detectors) if given.detectors else None
        needs_kriging = sources.probes or not stations
        return Solved(points, Prepared(given.samples if needs_kriging else None, stations)).layers(km, time)

    seen = Prepared(samples.take(is_near), detectors)
    field = field_of(seen)
    model = _calibrated(grid, segments, field)
    boxes = Boxes(grid, segments, model.lag_s)
    if not _agree(segments.speed_kmh, boxes.speeds(field.speed_kmh, model.harmonic)):
        return SegmentModel()

    trials, fold_misfits = [], []
    for rest, hidden in _folds(seen, window):
        without = field_of(rest)
        estimate = resample(km, time, without.speed_kmh, hidden.km, hidden.time_s)
        change = resample(km, time, model.change(boxes, segments, without), hidden.km, hidden.time_s)
        block = hidden.track + 1j * ((hidden.time_s - time[0]) // _BLOCK_S)  # a complex number holds both keys
        trials.append(_Withheld(hidden.speed_kmh - estimate, change, block))
        fold_misfits.append(_misfit(model, boxes, segments, without))
    if not trials:
        return model
    withheld = _Withheld(*map(np.concatenate, zip(*trials)))
    return _weighed(model, withheld, float(np.mean(fold_misfits)), _misfit(model, boxes, segments, field))


def _lesson(segments: Segments, samples: Samples) -> tuple[Window, Segments] | None:
    """The busiest part of what both cover, and its segments. None if those are too few."""
    is_beside = (segments.to_km >= samples.km.min()) & (segments.from_km <= samples.km.max())
    is_beside &= (segments.end_s >= samples.time_s.min()) & (segments.start_s <= samples.time_s.max())
    if is_beside.sum() < _LEAST_BOXES:
        return None
    segments = segments.take(is_beside)
    window = Window.busiest(*segments.middles, segments.speed_kmh, _LEARNING_KM, _LEARNING_BOXES, _LEARNING_HOURS)
    segments = segments.take(window.covers(*segments.middles))
    return (window, segments) if len(segments.speed_kmh) >= _LEAST_BOXES else None


def _agree(speed: Array, means: Array) -> bool:
    return bool(np.cov(speed, means)[0, 1] > _LEAST_AGREEMENT * speed.std() * means.std())


def _misfit(model: SegmentModel, boxes: Boxes, segments: Segments, field: Layers) -> float:
    """The mean squared difference of the corrected segments from the field's means."""
    means = boxes.speeds(field.speed_kmh, model.harmonic)
    return float(np.mean((segments.speed_kmh - curves.at(model.bias_kmh, means) - means) ** 2))


def _calibrated(grid: Grid, segments: Segments, field: Layers) -> SegmentModel:
    """The lag, kind of mean and bias with which the segments best match the field, above all where that is sure."""
    weight = Boxes(grid, segments).means(band_width(field)) ** -2.0
    weight /= weight.mean()
    cost_of_a_lag = _LEAST_LAG_GAIN + _LEAST_LAG_EVIDENCE / len(weight)

    def trial(lag_s: float, harmonic: bool) -> tuple[float, SegmentModel]:
        means = Boxes(grid, segments, lag_s).speeds(field.speed_kmh, harmonic)
        bias = curves.fit(means, segments.speed_kmh - means, pull=1, weights=weight)
        left = segments.speed_kmh - means - curves.at(bias, means)
        cost = np.log(np.mean(weight * left**2) + 1e-3) + (cost_of_a_lag if lag_s else 0)
        return float(cost), SegmentModel(float(lag_s), harmonic, curves.stored(bias))

    def best(lags: range | list[float], kinds: tuple[bool, ...]) -> SegmentModel:
        return min((trial(lag_s, kind) for lag_s in lags for kind in kinds), key=lambda tried: tried[0])[1]

    rough = best(range(-LONGEST_LAG_S, LONGEST_LAG_S + 1, _ROUGH_LAG_S), (True,)).lag_s
    return best([0, *(rough + offset for offset in _FINE_LAGS_S)], (True, False))


def _folds(seen: Prepared, window: Window) -> Iterator[tuple[Prepared, Samples]]:
    """What is left, and what is withheld: a sixth of the trips if there are enough, else a third of the stations."""
    samples, detectors = seen
    assert samples
    by_trips = samples.is_probe.sum() > _LEAST_PROBE_SAMPLES
    tracks = np.unique(samples.track[samples.is_probe] if by_trips else samples.track)
    parts = 2 * _FOLDS if tracks[0] >= 0 else _FOLDS
    for fold in range(_FOLDS):
        hidden_tracks = tracks[fold::parts]
        is_hidden = np.isin(samples.track, hidden_tracks)
        is_scored = is_hidden & window.covers(samples.km, samples.time_s)
        if is_scored.any() and not is_hidden.all():
            other_stations = detectors.without(-1 - hidden_tracks[hidden_tracks < 0]) if detectors else None
            yield Prepared(samples.take(~is_hidden), other_stations), samples.take(is_scored)


def _weighed(model: SegmentModel, withheld: _Withheld, fold_misfit: float, whole_misfit: float) -> SegmentModel:
    """The gain that withheld samples support beyond chance, lowered because the whole field is better than a fold's.

    The misfit between segments and field is the segments' noise plus the field's error. The gain in the folds tells the
    two apart, and the noise stays the same when nothing is withheld.
    """
    error, change, block = withheld
    size = np.sum(change * change) + 1e-6
    best_gain = np.sum(error * change) / size
    of_blocks = np.bincount(np.unique(block, return_inverse=True)[1], (error - best_gain * change) * change)
    standard_error = np.sqrt(np.sum(of_blocks**2)) / size
    supported = float(np.clip(best_gain - standard_error, 0, _MOST_GAIN))
    noise = (1 - supported) * fold_misfit
    gain = float(np.clip(1 - noise / (whole_misfit + 1e-6), 0, supported))
    if gain < _LEAST_GAIN:
        gain = 0.0
    share = float(1 - np.sum((error - gain * change) ** 2) / (np.sum(error**2) + 1e-6)) if gain else 0.0
    noise_kmh = float(np.sqrt((1 - gain) * whole_misfit))
    return replace(model, gain=round(gain, 3), noise_kmh=round(noise_kmh, 2), share=round(share, 3))
