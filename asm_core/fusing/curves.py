"""Quantities that depend on the speed of traffic, as values at a few speeds with straight lines in between."""

import numpy as np

from .._inputs import Array

Curve = tuple[float, ...]

SPEEDS_KMH = np.array([15.0, 50.0, 85.0, 120.0])
ZERO: Curve = (0.0,) * len(SPEEDS_KMH)


def at(curve: Curve | Array, speed: Array) -> Array:
    """The curve's value at each speed, in the type of `speed`. It is level beyond its ends."""
    found = np.full_like(speed, curve[0])
    for knot, slope in enumerate((np.diff(curve) / np.diff(SPEEDS_KMH)).tolist()):
        low, high = SPEEDS_KMH[knot : knot + 2].tolist()
        found += slope * (np.clip(speed, low, high) - low)
    return found


def _shares(speed: Array) -> Array:
    return np.array([np.interp(speed, SPEEDS_KMH, unit) for unit in np.eye(len(SPEEDS_KMH))])


def fit(speed: Array, values: Array, pull: float, weights: Array | float = 1.0) -> Array:
    """By least squares. Each knot is drawn to its neighbours as by `pull` samples, and less strongly to 0."""
    shares, steps = _shares(speed), np.diff(np.eye(len(SPEEDS_KMH)), axis=0)
    normal = np.einsum("in,jn->ij", shares * weights, shares) + pull * (steps.T @ steps + np.eye(len(SPEEDS_KMH)) / 4)
    return np.linalg.solve(normal, (shares * weights * values).sum(axis=1))


def means(speed: Array, values: Array, usual: Curve | Array | float, pull: float) -> Array:
    """The mean of the values around each knot, together with `pull` samples of the `usual` value."""
    shares = _shares(speed)
    return ((shares * values).sum(axis=1) + pull * np.asarray(usual)) / (shares.sum(axis=1) + pull)


def stored(values: Array) -> Curve:
    return tuple(np.round(values, 3).tolist())
