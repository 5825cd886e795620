"""The 90% band for what a detector would read."""

import numpy as np

from .._inputs import Array
from ..smoothing.support import support

_REACH = 10.0, 3000.0  # km and s from any sample, at which doubt stops growing
_MOST_DOUBT = 20.0


def doubt(position: Array, time: Array, speed: Array, at_km: Array, at_s: Array, step_s: float) -> Array:
    """The factor on the variance at a station: 1 where it has a sample, and more the farther the nearest is."""
    return 1 + _MOST_DOUBT * (1 - support(position, time, speed, at_km, at_s, _REACH, step_s))


def fit_scales(terms: Array, error: Array, stations: int) -> tuple[float, ...]:
    """Factors such that sqrt(factors @ terms) is the half width that holds 90% of these withheld errors."""
    squares = np.minimum(error**2, np.quantile(error**2, 0.99)) + 1e-6
    scales = squares.mean() / np.maximum(terms.mean(axis=1), 1e-9) / len(terms)
    scales[:-1] = squares.mean() / terms[:-1].sum(axis=0).mean()
    # A regime that hardly occurred is given a few large errors, so that its band is not a matter of chance.
    unseen = np.append(np.full(len(terms) - 1, 20.0), 0)
    start = 2 * scales
    for _ in range(25):  # maximum likelihood for normal errors, by steps that keep the factors positive
        variance = scales @ terms + 1e-9
        scales *= np.sqrt(
            (terms @ (squares / variance**2) + unseen * start / scales**2)
            / (terms @ (1 / variance) + unseen / scales + 1e-12)
        )
        scales = np.maximum(scales, 1e-12)
    # The errors come from the stations that were fitted on, and a new station differs more the fewer they are.
    stretch = np.quantile(np.abs(error) / np.sqrt(scales @ terms + 1e-9), 0.9) * (1 + 0.5 / stations)
    return tuple(float(scale) for scale in scales * stretch**2)


def remoteness(position: Array, at_km: Array) -> Array:
    """How the variance of a random walk grows between, and beyond, the stations that pin it."""
    right = np.searchsorted(position, at_km)
    ends = np.concatenate([[-np.inf], position, [np.inf]])
    with np.errstate(divide="ignore"):
        return 0.15 + 1 / (1 / np.abs(at_km - ends[right]) + 1 / np.abs(ends[right + 1] - at_km))


def smoothing_terms(weight: Array, congested: Array, free: Array, remote: Array) -> list[Array]:
    """The terms of the variance for the adaptive smoothing method."""
    rows = remote[:, None].astype(np.float32)
    return [weight * rows, (1 - weight) * rows, (congested - free) ** 2]
