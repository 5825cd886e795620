"""Learning how far to trust each source, and making one field of them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _inputs
from .._inputs import Array
from .._runtime import in_parallel
from ..fitting.model import Model
from ..smoothing.adaptive import Field
from .learning import learn_points
from .points import Layers, PointModel
from .quality import Quality, qualities
from .segment_learning import learn_segments
from .segments import SegmentModel, alone
from .sources import Sources, refuse_wrong_way

_TRAVEL_SPEED = "travel_speed_kmh"

_ARRAYS = 12  # over the output, at the peak
_WITHHOLDING_WORK, _LEAST_FOLDS = 300_000, 3  # samples in all the folds of `leave_one_out`


@dataclass(frozen=True)
class Fusion:
    """What `learn` returns. It serves any samples of the same road and feeds."""

    points: PointModel
    segments: SegmentModel
    qualities: tuple[Quality, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the result should know, as whole sentences."""
        calibration, notes = self.points.calibration, []
        if self.points.ignores_probes:
            notes.append("The probes agree neither with the detectors nor with each other, and were left out.")
        elif calibration and not calibration.agree:
            notes.append(
                "The probes do not show the detectors' jams. Check the clocks, positions and direction of both."
            )
        elif calibration and calibration.trucks:
            notes.append(
                "The probes are slower than the detectors, as trucks are, and were raised to the detectors' level."
            )
        return tuple(notes)

    def predict(self, sources: Sources, at_km: ArrayLike, at_s: ArrayLike) -> Field:
        """With the band, the congestion weight and the travel speed. All are NaN if there is no sample."""
        speed, travel, below, above, congestion = self._layers(sources, *_inputs.output_axes(at_km, at_s, _ARRAYS))
        return Field(
            speed_kmh=speed,
            others={_TRAVEL_SPEED: travel},
            congestion_weight=congestion,
            speed_low_kmh=np.maximum(speed - below, 0, out=below),
            speed_high_kmh=np.add(speed, above, out=above),
        )

    def _layers(self, sources: Sources, at_km: Array, at_s: Array) -> Layers:
        if len(at_km) and len(at_s):
            if sources.detectors or sources.probes:
                solved = self.points.solve(sources)
                if sources.segments:
                    return self.segments.constrain(solved, sources.segments, at_km, at_s)
                return solved.layers(at_km, at_s)
            if sources.segments:
                return alone(sources.segments, at_km, at_s)
        return Layers(*np.full((len(Layers._fields), len(at_km), len(at_s)), np.nan, np.float32))

    def leave_one_out(self, sources: Sources) -> Array:
        """Each station's samples, estimated without it, on the detectors' own clock.

        On a large day stations are withheld together, but each keeps at least two working neighbours on both sides.
        """
        detectors = sources.detectors
        if not detectors:
            return np.empty((0, 0), np.float32)
        position, time, speed = detectors
        if sources.probes and self.points.calibration:
            time = time - self.points.calibration.detector_lag_s
        size = speed.size + (len(sources.probes.trip) if sources.probes else 0)
        folds = max(_WITHHOLDING_WORK // size, _LEAST_FOLDS)
        is_working = ~np.isnan(speed).all(axis=1)
        fold = np.cumsum(is_working) % folds
        found = np.empty(speed.shape, np.float32)

        def estimate(number: int) -> None:
            rows = np.flatnonzero(fold == number)
            rest = replace(sources, detectors=detectors.without(rows))
            found[rows] = self._layers(rest, position[rows], time).speed_kmh

        in_parallel(estimate, np.unique(fold))
        return found

    def to_dict(self) -> dict[str, Any]:
        """Plain values that JSON can hold."""
        model = self.points.model
        return asdict(replace(self.points, model=None)) | {
            "model": model.to_dict() if model else None,
            "segments": asdict(self.segments),
            "notes": list(self.notes),
            "qualities": [asdict(quality) for quality in self.qualities],
        }


def learn(sources: Sources, model: Model | None = None) -> Fusion:
    """`model` serves for the detectors, if `fit` made it. Otherwise one is fitted."""
    points, segments = PointModel(), SegmentModel()
    if sources.detectors or sources.probes:
        points = learn_points(sources, model)
        if sources.segments:
            segments = learn_segments(points, sources)
    return Fusion(points, segments, qualities(sources, points, segments))


def fuse(
    at_km: ArrayLike,
    at_s: ArrayLike,
    detectors: Sequence[ArrayLike] | None = None,
    probes: Sequence[ArrayLike] | None = None,
    segments: Sequence[ArrayLike] | None = None,
) -> Field:
    """Estimate speed, with a 90% band, at every pair of `at_km` and `at_s` from whichever sources are given.

    `detectors` is (position_km, time_s, speed_kmh), as for `smooth`. `probes` is (position_km, time_s, speed_kmh), each
    (n,) and in any order, and trip ids may follow. `segments` is (from_km, to_km, start_s, end_s, speed_kmh), each
    (n,). Positions rise in the direction of travel. Samples that hold a NaN are left out. Each source's noise, bias
    and lag are learnt from the samples.

    >>> trip = [0.0, 0.5, 1.0], [0, 20, 40], [90, 90, 90]
    >>> fuse([0.25, 0.75], [30], probes=trip).speed_kmh.round(1).tolist()
    [[90.0], [90.0]]
    """
    if detectors is None and probes is None and segments is None:
        raise ValueError("There is nothing to fuse. Give detectors, probes or segments.")
    axes = _inputs.output_axes(at_km, at_s, _ARRAYS)
    sources = Sources.of(detectors, probes, segments)
    if sources.probes:
        refuse_wrong_way(sources.probes)
    return learn(sources).predict(sources, *axes)
