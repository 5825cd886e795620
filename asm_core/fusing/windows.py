"""Choosing the part of a large day to learn from: where speeds vary most."""

from typing import NamedTuple

import numpy as np

from .._inputs import Array
from .sources import Detectors, some_of

_BLOCK_S = 1800.0
_FREE_QUANTILE, _CALM_KMH = 0.85, 5.0  # a sample counts by its distance from the free speed, plus this much


class Window(NamedTuple):
    from_km: float
    to_km: float
    blocks: Array  # half hours, counted from `origin_s`
    origin_s: float

    @classmethod
    def busiest(cls, km: Array, time: Array, speed: Array, length_km: float, most: float, most_hours: int) -> "Window":
        """One stretch of road, and as many of its half hours as hold about `most` of these samples."""
        unrest = np.abs(speed - np.quantile(some_of(speed), _FREE_QUANTILE)) + _CALM_KMH
        from_km = _busiest_start(km, unrest, length_km)
        inside = (km >= from_km) & (km <= from_km + length_km)
        block_of_sample = (time[inside] - time.min()) // _BLOCK_S
        blocks, index, count = np.unique(block_of_sample, return_inverse=True, return_counts=True)
        best_first = np.argsort(-np.bincount(index, unrest[inside]) / np.sqrt(count), kind="stable")
        count = count[best_first]
        half_fits = np.cumsum(count) - count / 2 <= max(most, count[0])
        chosen = best_first[half_fits][: 2 * most_hours]
        return cls(from_km, from_km + length_km, np.sort(blocks[chosen]), time.min())

    def covers_km(self, km: Array) -> Array:
        return (km >= self.from_km) & (km <= self.to_km)

    def covers_s(self, time: Array) -> Array:
        return np.isin((time - self.origin_s) // _BLOCK_S, self.blocks)

    def covers(self, km: Array, time: Array) -> Array:
        inside = self.covers_km(km)
        inside[inside] = self.covers_s(time[inside])
        return inside

    def stations(self, detectors: Detectors, margin: int = 2, margin_s: float = _BLOCK_S / 2) -> Detectors | None:
        """Those on the stretch and `margin` more on each side, over its half hours and `margin_s` more."""
        position, time, speed = detectors
        first, last = np.searchsorted(position, [self.from_km, self.to_km])
        rows = slice(max(first - margin, 0), last + margin)
        start_s, end_s = self.origin_s + _BLOCK_S * self.blocks[0], self.origin_s + _BLOCK_S * (self.blocks[-1] + 1)
        columns = slice(*np.searchsorted(time, [start_s - margin_s, end_s + margin_s]))
        found = Detectors(position[rows], time[columns], speed[rows, columns])
        return None if np.isnan(found.speed_kmh).all() else found


def _busiest_start(km: Array, unrest: Array, length_km: float) -> float:
    """Of the stretch that holds the most unrest, in whole km from the first sample."""
    starts, index = np.unique(np.floor(km - km.min()), return_inverse=True)
    unrest_before = np.append(0, np.cumsum(np.bincount(index, unrest)))
    of_stretches = unrest_before[np.searchsorted(starts, starts + length_km)] - unrest_before[:-1]
    return float(km.min() + starts[np.argmax(of_stretches)])
