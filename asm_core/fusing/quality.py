"""What was learnt of each source, in the terms of a report."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._inputs import Array
from . import curves
from .points import PointModel
from .segments import SegmentModel
from .sources import Sources


@dataclass(frozen=True)
class Quality:
    """None is unknown, as for a source that has nothing to be compared with."""

    source: Literal["detectors", "probes", "segments"]
    samples: int
    noise_kmh: float | None  # the scatter of a sample around the field
    bias_kmh: float | None  # how much too fast it reads, on average
    lag_s: float | None  # how late it is
    share: float  # of the result, from 0 to 1. The shares add up to 1.


def _mean_bias(curve: curves.Curve, speed: Array) -> float:
    return round(float(curves.at(curve, speed[:: len(speed) // 50_000 + 1]).mean()), 2)


def qualities(sources: Sources, points: PointModel, segments: SegmentModel) -> tuple[Quality, ...]:
    found, calibration, scatter = [], points.calibration, points.scatter
    calibration = calibration if calibration and calibration.agree else None
    of_segments = segments.share if sources.detectors or sources.probes else 1.0
    if sources.detectors:
        speed = sources.detectors.speed_kmh[~np.isnan(sources.detectors.speed_kmh)]
        bias = _mean_bias(calibration.detector_bias_kmh, speed) if calibration else None
        lag_s = calibration.detector_lag_s if calibration else None
        share = (1 - of_segments) * (1 - points.probe_share)
        found.append(Quality("detectors", len(speed), scatter.detector_noise_kmh, bias, lag_s, share))
    if sources.probes:
        speed = sources.probes.speed_kmh
        bias = _mean_bias(calibration.probe_bias_kmh, speed) if calibration else None
        lag_s = calibration.probe_lag_s if calibration else None
        share = (1 - of_segments) * points.probe_share
        found.append(Quality("probes", len(speed), scatter.probe_noise_kmh, bias, lag_s, share))
    if sources.segments:
        speed, checked = sources.segments.speed_kmh, segments.noise_kmh is not None
        bias, lag_s = (_mean_bias(segments.bias_kmh, speed), segments.lag_s) if checked else (None, None)
        found.append(Quality("segments", len(speed), segments.noise_kmh, bias, lag_s, of_segments))
    return tuple(found)
