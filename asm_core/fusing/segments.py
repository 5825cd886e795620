"""Segment speeds, which move the means of a field that the other sources made, as far as withholding supports."""

from dataclasses import dataclass, replace

import numpy as np

from .._inputs import Array
from . import curves
from .boxes import Boxes, Grid
from .covariance import Covariance
from .curves import Curve
from .points import Layers, PointModel, Prepared, Solved
from .scatter import Scatter
from .sources import Segments
from .tracks import Samples

_MOST_CELLS = 600_000
_LEAST_KEPT = 0.2  # the share of a speed that no segment can take away
_NOISE_ALONE = 0.02  # small, because their means are then met exactly
# Assumed, since segments alone cannot show how speed varies within them.
_SCATTER_ALONE = Scatter(below_kmh=(12.0, 22.0, 24.0, 12.0), above_kmh=(30.0, 36.0, 24.0, 12.0))


def band_width(field: Layers) -> Array:
    """Never 0."""
    return field.below_kmh + field.above_kmh + 1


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
        return boxes.change(field.speed_kmh, wanted, band_width(field), self.harmonic)

    def constrain(self, solved: Solved, segments: Segments, at_km: Array, at_s: Array) -> Layers:
        found = solved.layers(at_km, at_s)
        if not self.gain:
            return found
        segments = segments._replace(start_s=segments.start_s - self.lag_s, end_s=segments.end_s - self.lag_s)
        grid = Grid.under(segments, _MOST_CELLS)
        change = self.change(Boxes(grid, segments), segments, solved.layers(*grid.axes()))
        speed = np.maximum(found.speed_kmh + self.gain * grid.read(change, at_km, at_s), _LEAST_KEPT * found.speed_kmh)
        ratio = (speed + 0.1) / (found.speed_kmh + 0.1)  # 1 at a standstill
        return found._replace(speed_kmh=speed, travel_kmh=ratio * found.travel_kmh)


def alone(segments: Segments, at_km: Array, at_s: Array) -> Layers:
    """Without another source: a smooth field through the segments' middles, changed until it has their means."""
    from_km, to_km, start_s, end_s, speed = segments
    length, period = float(np.median(to_km - from_km)), float(np.median(end_s - start_s))
    covariance = Covariance(wave_range_km=max(length, 1), wave_time_s=period / 2, ripple_time_s=period, platoon=0)
    covariance = replace(covariance, detector_noise=_NOISE_ALONE, detector_drift=_NOISE_ALONE)
    track = -1 - np.unique(from_km + 1j * to_km, return_inverse=True)[1]  # each segment is like a station
    middles = Samples(*segments.middles, speed, track, np.ones(len(speed)))
    points = PointModel(covariance=covariance, scatter=_SCATTER_ALONE)
    return SegmentModel(gain=1.0).constrain(Solved(points, Prepared(middles, None)), segments, at_km, at_s)
