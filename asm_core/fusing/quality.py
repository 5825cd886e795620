"""What was learnt of each source, in the terms of a report."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._inputs import Array
from . import curves
from .points import PointModel
from .segments import SegmentModel
from .sources import Probes, Sources, some_of


@dataclass(frozen=True)
class Quality:
    """None is unknown, as for a source that has nothing to be compared with."""

    source: Literal["detectors", "probes", "segments"]
    samples: int
    noise_kmh: float | None  # the scatter of a sample around the field
    bias_kmh: float | None  # how much too fast it reads, on average
    lag_s: float | None  # how late it is
    share: float  # of the result, from 0 to 1. The shares add up to 1.


def qualities(sources: Sources, points: PointModel, segments: SegmentModel) -> tuple[Quality, ...]:
    detectors, probes = sources.detectors, sources.probes
    of_points = 1 - segments.share if detectors or probes else 0.0
    detector_bias = detector_lag = probe_bias = probe_lag = None
    if detectors and probes and (calibration := points.calibration) and calibration.agree:
        corrected, few = calibration.correct_detectors(detectors)[0], Probes(*map(some_of, probes))
        detector_bias = _mean(detectors.speed_kmh - corrected.speed_kmh)
        probe_bias = _mean(few.speed_kmh - calibration.correct_probes(few, corrected).speed_kmh)
        detector_lag, probe_lag = calibration.detector_lag_s, calibration.probe_lag_s

    found = []
    if detectors:
        count, noise = int(np.isfinite(detectors.speed_kmh).sum()), points.scatter.detector_noise_kmh
        share = of_points * (1 - points.probe_share)
        found.append(Quality("detectors", count, noise, detector_bias, detector_lag, share))
    if probes:
        count, noise = len(probes.trip), points.scatter.probe_noise_kmh
        found.append(Quality("probes", count, noise, probe_bias, probe_lag, of_points * points.probe_share))
    if sources.segments:
        speed, is_checked = sources.segments.speed_kmh, segments.noise_kmh is not None
        bias, lag = (_mean(curves.at(segments.bias_kmh, speed)), segments.lag_s) if is_checked else (None, None)
        found.append(Quality("segments", len(speed), segments.noise_kmh, bias, lag, 1 - of_points))
    return tuple(found)


def _mean(bias_kmh: Array) -> float:
    return round(float(np.nanmean(bias_kmh)), 2)
