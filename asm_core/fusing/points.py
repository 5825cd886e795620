"""The field of the sources that measure at points: probes and detectors."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._inputs import Array
from .._runtime import in_parallel, spans
from ..fitting.model import Model
from ..smoothing.adaptive import PAPER
from ..smoothing.general import congestion_weight
from .calibrating import Calibration
from .covariance import Covariance
from .kriging import Kriged, Layout
from .parking import without_parked
from .scatter import Scatter
from .sources import Detectors, Sources
from .sparse_trips import filled_in
from .tracks import Samples, samples_of

_CELLS_AT_ONCE = 40_000
_MOST_DOUBT = 8.0  # a station beyond this is kept from the detectors' own model, which cannot weigh it


class Layers(NamedTuple):
    """Each is (position, time)."""

    speed_kmh: Array
    travel_kmh: Array
    below_kmh: Array  # from the speed to the edges of the band
    above_kmh: Array
    congestion: Array


class Prepared(NamedTuple):
    samples: Samples | None  # None if the detectors' own model is all that is needed
    detectors: Detectors | None  # for that model


@dataclass(frozen=True)
class PointModel:
    model: Model | None = None  # of the detectors alone
    calibration: Calibration | None = None
    covariance: Covariance = field(default_factory=Covariance)
    scatter: Scatter = field(default_factory=Scatter)
    probe_share: float = 0.0  # of the field
    ignores_probes: bool = False  # beside detectors, because they agree neither with those nor with each other

    def prepare(self, sources: Sources) -> Prepared:
        """A source that is alone is taken as it is, for nothing then tells against it."""
        detectors = sources.detectors
        probes = None if detectors and self.ignores_probes else sources.probes
        if probes:
            probes = filled_in(probes)  # first, while the speeds still match the distances
        doubt = np.ones(len(detectors.position_km) if detectors else 0)
        if detectors and probes and self.calibration:
            detectors, doubt = self.calibration.correct_detectors(detectors)
            probes = self.calibration.correct_probes(probes, detectors)
        if probes:
            probes = without_parked(probes, detectors)
        samples = samples_of(probes, detectors, doubt) if probes or not self.model else None
        if detectors and samples:
            detectors = detectors.without(np.flatnonzero(doubt > _MOST_DOUBT))
        return Prepared(samples, detectors if self.model else None)

    def solve(self, sources: Sources) -> "Solved":
        return Solved(self, self.prepare(sources))


class Solved:
    """One set of samples, ready to be read on any axes."""

    def __init__(self, points: PointModel, prepared: Prepared) -> None:
        self.points, (samples, self.detectors) = points, prepared
        self.kriged = Kriged(Layout(samples, points.covariance), points.covariance) if samples else None

    def layers(self, at_km: Array, at_s: Array) -> Layers:
        """The kriged field, which hands over to the detectors' own model where probes are scarce."""
        model, kriged, scatter = self.points.model, self.kriged, self.points.scatter
        detected = _detector_layers(model, self.detectors, at_km, at_s) if model and self.detectors else None
        found = detected or Layers(*np.empty((len(Layers._fields), len(at_km), len(at_s)), np.float32))
        if not kriged:
            return found

        def fill(span: tuple[int, int]) -> None:
            rows = slice(*span)
            places = kriged.layout.locate(np.repeat(at_km[rows], len(at_s)), np.tile(at_s, len(at_km[rows])))
            estimate = kriged.read(places, kriged.layout.presence(at_km[rows], at_s).ravel())
            speed = estimate.speed_kmh
            own = Layers(
                speed, scatter.travel_speed(estimate), *scatter.reach(estimate), congestion_weight(speed, PAPER)
            )
            share = estimate.model_share(kriged.covariance)
            for layer, values in zip(found, own):
                if detected:
                    values += share * (layer[rows].ravel() - values)
                layer[rows] = values.reshape(-1, len(at_s))

        in_parallel(fill, spans(len(at_km), max(_CELLS_AT_ONCE // len(at_s), 1)))
        return found


def _detector_layers(model: Model, detectors: Detectors, at_km: Array, at_s: Array) -> Layers:
    pace = {"pace": 1 / np.maximum(detectors.speed_kmh, 1)}
    found = model.predict(*detectors, at_km, at_s, pace, details=True)
    speed, low, high, congestion = found.speed_kmh, found.speed_low_kmh, found.speed_high_kmh, found.congestion_weight
    assert low is not None and high is not None and congestion is not None  # the model is a fitted one
    return Layers(speed, np.minimum(1 / found.others["pace"], speed), speed - low, high - speed, congestion)
