"""Probes and detectors as one list of samples, thinned to what the waves need."""

from typing import NamedTuple

import numpy as np

from .._inputs import Array
from .sources import Detectors, Probes

_WAVE_S_PER_KM = 200.0  # the usual pace of a jam's waves
_FINEST_S = 6.0  # samples that lie closer than this across the waves are merged
_MOST_SAMPLES = 400_000  # beyond these, more are merged
_FREE_KMH, _FREE_DETAIL = 80.0, 0.3  # free traffic needs only this share of the detail


class Samples(NamedTuple):
    """In order of track, and then of time. A track is a trip, or the time line of a station."""

    km: Array
    time_s: Array
    speed_kmh: Array
    track: Array  # the trip's number, or -1 less the station's row
    doubt: Array  # a factor on the variance of the track's drift

    @property
    def is_probe(self) -> Array:
        return self.track >= 0

    def take(self, chosen: Array) -> "Samples":
        return Samples(*(column[chosen] for column in self))


def samples_of(probes: Probes | None, detectors: Detectors | None, station_doubt: Array) -> Samples:
    parts = []
    if probes:
        parts.append((*probes, np.ones(len(probes.trip))))
    if detectors:
        position, time, speed = detectors
        present = ~np.isnan(speed)
        row, column = np.nonzero(present)
        parts.append((position[row], time[column], speed[present], -1 - row, station_doubt[row]))
    return _thinned(Samples(*map(np.concatenate, zip(*parts))))


def _thinned(samples: Samples) -> Samples:
    """Runs of a track's samples, each replaced by its mean."""
    km, time, speed, track, doubt = samples
    across = np.abs(np.diff(time)) + _WAVE_S_PER_KM * np.abs(np.diff(km))
    across[np.minimum(speed[1:], speed[:-1]) > _FREE_KMH] *= _FREE_DETAIL
    across[np.diff(track) != 0] = np.inf
    stride = len(across) // 20_000 + 1
    step_s = _FINEST_S
    while stride * np.minimum(across[::stride] / step_s, 1).sum() > _MOST_SAMPLES and step_s < 120:
        step_s *= 1.2
    run = np.floor(np.cumsum(np.minimum(across / step_s, 1.001)))
    first = np.concatenate([[0], np.flatnonzero(np.diff(run, prepend=0)) + 1])
    count = np.diff(first, append=len(km))
    km, time, speed = (np.add.reduceat(values, first) / count for values in (km, time, speed))
    return Samples(km, time, speed, track[first], doubt[first])
