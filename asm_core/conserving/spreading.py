"""Where the vehicles are between two stations, and so what flows past each place.

Once the stations' counts and the vehicles between them are known, one unknown remains for each place and time: how
many of those vehicles are upstream of the place. It is chosen so that density and flow are both near their first
guesses, in least squares.
"""

import numpy as np

from .._inputs import Array

C = [1.0]


def spread(
    entering: Array, leaving: Array, stored: Array, held_guess: Array, passing_guess: Array
) -> tuple[Array, Array]:
    """The vehicles held in n equal cells at m + 1 instants, and those passing their n + 1 borders in between.

    The net inflow is shared equally among the cells, except where vehicles would then have to drive backwards.
    """
    held = _scaled(held_guess, stored)
    if len(held) > 1:
        surplus = _passing(entering, leaving, held) - passing_guess
        turnover = (passing_guess.mean() + 1e-3) / (held_guess.mean() + 1e-3)
        passing = np.pad(passing_guess.mean(axis=0), 1, "edge")
        turnover = ((passing[1:] + passing[:-1]) / 2 + 1) / (held_guess.mean(axis=0) + 1e-3)
        held = _scaled(held + np.diff(_held_back(surplus[1:-1], C[0] * turnover), axis=0, prepend=0, append=0), stored)
    return held, np.maximum(_passing(entering, leaving, held), 0)


def _scaled(held: Array, stored: Array) -> Array:
    """In the same proportions, with none negative, and adding up to `stored`."""
    positive = np.maximum(held, 1e-9)
    return positive * (stored / positive.sum(axis=0))


def _passing(entering: Array, leaving: Array, held: Array) -> Array:
    """The continuity equation: what a cell gets, from upstream and from the ramps, and does not keep, it passes on."""
    kept = np.diff(held, axis=1)
    net_inflow = leaving - entering + kept.sum(axis=0)
    return np.cumsum(np.vstack([entering, net_inflow / len(held) - kept]), axis=0)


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
