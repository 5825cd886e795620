"""Probes and detectors as one list of samples, thinned to what the waves need."""

from typing import NamedTuple

import numpy as np

from .._inputs import Array
from .sources import Detectors, Probes, some_of

_WAVE_S_PER_KM = 200.0  # the usual pace of a jam's waves
_FINEST_S = 6.0  # samples that lie closer than this across the waves are merged
_MOST_SAMPLES, _COARSEST_S = 150_000, 600.0  # of jams, and of free traffic. Beyond them, runs grow up to this length.
_FREE_KMH, _FINEST_FREE_S = 80.0, 20.0  # free traffic needs less detail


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
    across_s = np.abs(np.diff(time)) + _WAVE_S_PER_KM * np.abs(np.diff(km))
    is_free = np.minimum(speed[1:], speed[:-1]) > _FREE_KMH
    across_s[np.diff(track) != 0] = np.inf
    jam_step_s, free_step_s = _step(across_s[~is_free], _FINEST_S), _step(across_s[is_free], _FINEST_FREE_S)
    # A step counts for a share of a run. One that counts for more than a whole run always starts the next.
    progress = np.minimum(across_s / np.where(is_free, free_step_s, jam_step_s), 1.001)
    run = np.append(0, np.floor(np.cumsum(progress)))
    first = np.flatnonzero(np.diff(run, prepend=-1))
    count = np.diff(first, append=len(km))
    km, time, speed = (np.add.reduceat(values, first) / count for values in (km, time, speed))
    return Samples(km, time, speed, track[first], doubt[first])


def _step(across_s: Array, finest_s: float) -> float:
    """The length of a run across the waves that leaves few enough samples."""
    step_s, few_s = finest_s, some_of(across_s)
    while len(across_s) > _MOST_SAMPLES and step_s < _COARSEST_S:
        if np.minimum(few_s / step_s, 1).mean() * len(across_s) <= _MOST_SAMPLES:
            break
        step_s *= 1.1
    return step_s
