"""Choosing the part of a large day to learn from: where speeds vary most."""

from typing import NamedTuple

import numpy as np

from .._inputs import Array
from .sources import Detectors

_BLOCK_S = 1800.0


class Window(NamedTuple):
    from_km: float
    to_km: float
    blocks: Array  # half hours, counted from `origin_s`
    origin_s: float

    @classmethod
    def busiest(cls, km: Array, time: Array, speed: Array, length_km: float, most: float, most_hours: int) -> "Window":
        """One stretch of road, and as many of its half hours as hold about `most` of these samples."""
        unrest = np.abs(speed - np.quantile(speed[:: len(speed) // 20_000 + 1], 0.85)) + 5
        wholes, whole = np.unique(np.floor(km - km.min()), return_inverse=True)
        totals = np.append(0, np.cumsum(np.bincount(whole, unrest)))
        start = km.min() + wholes[np.argmax(totals[np.searchsorted(wholes, wholes + length_km)] - totals[:-1])]
        inside = (km >= start) & (km <= start + length_km)
        blocks, block, count = np.unique(
            (time[inside] - time.min()) // _BLOCK_S, return_inverse=True, return_counts=True
        )
        order = np.argsort(-np.bincount(block, unrest[inside]) / np.sqrt(count), kind="stable")
        chosen = order[np.cumsum(count[order]) - count[order] / 2 <= max(most, count[order[0]])][: 2 * most_hours]
        return cls(start, start + length_km, np.sort(blocks[chosen]), time.min())

    def covers_km(self, km: Array) -> Array:
        return (km >= self.from_km) & (km <= self.to_km)

    def covers_s(self, time: Array) -> Array:
        return np.isin((time - self.origin_s) // _BLOCK_S, self.blocks)

    def covers(self, km: Array, time: Array) -> Array:
        inside = self.covers_km(km)
        inside[inside] = self.covers_s(time[inside])
        return inside

    def stations(self, detectors: Detectors, margin: int = 2) -> Detectors | None:
        """Those on the stretch and `margin` more on each side, from its first half hour to its last."""
        position, time, speed = detectors
        first, last = np.searchsorted(position, [self.from_km, self.to_km])
        rows = slice(max(first - margin, 0), last + margin)
        columns = slice(*np.searchsorted(time, self.origin_s + _BLOCK_S * (self.blocks[[0, -1]] + [-0.5, 1.5])))
        found = Detectors(position[rows], time[columns], speed[rows, columns])
        return None if np.isnan(found.speed_kmh).all() else found
