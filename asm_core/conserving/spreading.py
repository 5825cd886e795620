"""Where the vehicles are between two stations, and so what flows past each place.

Once the stations' counts and the vehicles between them are known, one unknown remains for each place and time: how
many of those vehicles are upstream of the place. It is chosen so that density and flow are both near their first
guesses, in least squares.
"""

import numpy as np

from .._inputs import Array
from .mismatch import Link

# The guessed flow's relative error over the guessed density's. Beside poor counts, smoothed flow is the better guide.
_FLOW_ERROR_IF_POOR, _FLOW_ERROR_IF_EXACT = 0.3, 1.0
_FREE_SLOWNESS = 0.05  # lets free traffic take a correction too


def spread(
    link: Link, stored: Array, held_guess: Array, passing_guess: Array, slowness: Array, trust: float
) -> tuple[Array, Array]:
    """The vehicles held in n equal cells at m + 1 instants, and those passing their n + 1 borders in between.

    What the guess lacks of `stored` goes mostly where traffic is slow. The net inflow is shared equally among the
    cells, except where vehicles would then have to drive backwards.
    """
    held = _scaled(held_guess + _scaled(held_guess * (slowness + _FREE_SLOWNESS), stored - link.guess), stored)
    surplus = _passing(link, held) - passing_guess
    passing = np.pad(passing_guess.mean(axis=0), 1, "edge")
    turnover = ((passing[1:] + passing[:-1]) / 2 + 1) / (held_guess.mean(axis=0) + 1e-3)  # speed, in cells an interval
    flow_error = trust * _FLOW_ERROR_IF_EXACT + (1 - trust) * _FLOW_ERROR_IF_POOR
    held_back = _held_back(surplus[1:-1], flow_error * turnover)
    held = _scaled(held + np.diff(held_back, axis=0, prepend=0, append=0), stored)
    return held, np.maximum(_passing(link, held), 0)


def _scaled(held: Array, total: Array) -> Array:
    """In the proportions of its positive part, and adding up to `total` at each instant."""
    positive = np.maximum(held, 1e-9)
    return positive * (total / positive.sum(axis=0))


def _passing(link: Link, held: Array) -> Array:
    """The continuity equation: what a cell gets, from upstream and from the ramps, and does not keep, it passes on."""
    kept = np.diff(held, axis=1)
    net_inflow = link.leaving - link.entering + kept.sum(axis=0)
    return np.cumsum(np.vstack([link.entering, net_inflow / len(held) - kept]), axis=0)


def _held_back(surplus: Array, turnover: Array) -> Array:
    """The vehicles to move upstream of each inner border, at each instant, against a `surplus` that passes it.

    They minimise sum((surplus - their change in time)²) + sum((turnover * their change along the road)²). Sine waves
    along the road separate this into one tridiagonal system for each wave.
    """
    from scipy.fft import dst
    from scipy.linalg import solveh_banded

    borders, instants = len(surplus), len(turnover)
    curvature = 2 - 2 * np.cos(np.pi * np.arange(1, borders + 1) / (borders + 1))
    bands = np.zeros((2, borders, instants))
    bands[0] = curvature[:, None] * turnover**2
    bands[0, :, 1:] += 1
    bands[0, :, :-1] += 1
    bands[1, :, :-1] = -1
    pull = -np.diff(dst(surplus, 1, axis=0, norm="ortho"), axis=1, prepend=0, append=0)
    waves = solveh_banded(bands.reshape(2, -1), pull.ravel(), lower=True, check_finite=False)
    return dst(waves.reshape(borders, instants), 1, axis=0, norm="ortho")
