"""Learning how far to trust each source, and making one field of them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import _inputs
from .._inputs import Array
from ..fitting.model import Model
from ..smoothing.adaptive import Field
from .kriging import Covariance, Kriged, Layout, Samples
from .sources import Sources

TRAVEL_SPEED = "travel_speed_kmh"


@dataclass(frozen=True)
class Quality:
    """What was learnt of one source. None is unknown, as for a source that has nothing to be compared with."""

    source: Literal["detectors", "probes", "segments"]
    samples: int
    noise_kmh: float | None  # the scatter of a sample around the field
    bias_kmh: float | None  # how much too fast it reads, on average
    lag_s: float | None  # how late it is
    share: float  # of the result, from 0 to 1. The shares add up to 1.


def _samples(sources: Sources) -> Samples | None:
    parts = []
    if sources.probes:
        parts.append((*sources.probes, np.ones(len(sources.probes.trip), bool)))
    if sources.detectors:
        position, time, speed = sources.detectors
        row, column = np.nonzero(~np.isnan(speed))
        parts.append((position[row], time[column], speed[row, column], -2 - row, np.zeros(len(row), bool)))
    if sources.segments and not parts:
        a, b, start, end, speed = sources.segments
        parts.append(((a + b) / 2, (start + end) / 2, speed, np.arange(len(a)), np.zeros(len(a), bool)))
    if not parts:
        return None
    km, time, speed, track, is_probe = map(np.concatenate, zip(*parts))
    return Samples(km, time, speed, track, is_probe, np.ones(len(km), np.float32))


@dataclass(frozen=True)
class Fusion:
    covariance: Covariance
    qualities: tuple[Quality, ...]

    def predict(self, sources: Sources, at_km: ArrayLike, at_s: ArrayLike) -> Field:
        km, time = _inputs.output_axes(at_km, at_s, 6)
        speed, samples = np.full((len(km), len(time)), np.nan, np.float32), _samples(sources)
        if samples:
            layout = Layout(samples, self.covariance)
            kriged = Kriged(layout, self.covariance)
            for row, place in enumerate(km):
                speed[row] = kriged.read(layout.locate(np.full(len(time), place), time)).speed_kmh
        return Field(
            speed_kmh=speed,
            others={TRAVEL_SPEED: speed},
            congestion_weight=self.covariance.congestion(speed),
            speed_low_kmh=np.maximum(speed - 10, 0),
            speed_high_kmh=speed + 10,
        )

    def leave_one_out(self, sources: Sources) -> Array:
        if not sources.detectors:
            return np.empty((0, 0), np.float32)
        position, time, speed = sources.detectors
        found = np.empty(speed.shape, np.float32)
        for fold in range(min(3, len(position))):
            hidden = speed.copy()
            hidden[fold::3] = np.nan
            rest = Sources(Sources.of((position, time, hidden)).detectors, sources.probes, sources.segments)
            found[fold::3] = self.predict(rest, position[fold::3], time).speed_kmh
        return found

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def learn(sources: Sources, model: Model | None = None) -> Fusion:
    names: Any = [name for name, source in vars(sources).items() if source]
    counts = [int(np.isfinite(getattr(sources, name).speed_kmh).sum()) for name in names]
    return Fusion(Covariance(), tuple(Quality(a, n, None, None, None, n / sum(counts)) for a, n in zip(names, counts)))


def fuse(
    at_km: ArrayLike,
    at_s: ArrayLike,
    detectors: Sequence[ArrayLike] | None = None,
    probes: Sequence[ArrayLike] | None = None,
    segments: Sequence[ArrayLike] | None = None,
) -> Field:
    sources = Sources.of(detectors, probes, segments)
    return learn(sources).predict(sources, at_km, at_s)
