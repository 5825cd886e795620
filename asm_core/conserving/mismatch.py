"""Why the counts of two neighbouring stations and the first guess of the vehicles between them disagree.

What enters less what leaves should equal the guess's growth. The mismatch is split by how each cause behaves in time:

| Errors of the guess, which the counts can mend | Net inflow: ramps, and errors of the counts                |
| a level: too few vehicles in every jam         | a share of the traffic, which wanders slowly               |
| a lasting error, over minutes                  | a further share in slow traffic, where detectors miss more |
| a fleeting one: single vehicles and platoons   | noise, which is larger in slow traffic                     |

The errors on the left return to 0, so a steady difference of the counts ends on the right, and nothing drifts. All are
taken to be Gaussian. The sizes in `_Sizes` are those under which the link's own mismatch is most likely.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._inputs import Array

# Standard deviations, and the times over which errors change.
LEVEL_ERROR = 1.0  # of the slowed vehicles
_LEVEL_S = 300.0
_LASTING_ERROR_SLOWED, _LASTING_ERROR_ALL = 0.2, 0.03  # of the slowed vehicles, and of all
_FRONT_ERROR = 0.5  # of the contrast: a front between the stations could be anywhere
_LASTING_S = 600.0
_SLOW_SHARE = 0.1  # of the traffic


@dataclass(frozen=True)
class Link:
    """The road between two stations, in vehicles: counts for m intervals, and guesses at their m + 1 borders."""

    entering: Array
    leaving: Array
    counted: Array  # whether both stations counted; the other intervals say nothing
    guess: Array
    slowed: Array  # the guess, with each vehicle weighted by the share of the free speed that it has lost
    contrast: Array  # how many more it would hold at its densest cell's density than at its thinnest's
    step_s: float


@dataclass(frozen=True)
class Explanation:
    """The guess is short by `correction + level * per_level` vehicles. The level is left open, for links to share."""

    correction: Array
    per_level: Array
    level: float  # as this link alone would have it
    level_precision: float  # one over its variance
    noise: float  # variance per vehicle counted in free traffic
    surprise: float  # twice the negative log likelihood


@dataclass(frozen=True)
class _Sizes:
    noise: float = 0.03  # variance per vehicle counted
    slow_noise: float = 0.1  # added to it as traffic comes to a stop
    fleeting: float = 1.0  # variance per vehicle between the stations
    wander: float = 0.01  # standard deviation of the share's change in an hour


_CHOICES = {
    "noise": (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0),
    "slow_noise": (0.01, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0),
    "fleeting": (0.03, 0.1, 0.3, 1.0, 3.0),
    "wander": (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0),
}


def explain(link: Link) -> Explanation:
    """The likeliest explanation. Each size is changed a step at a time, for as long as that helps."""
    best, before = _Sizes(), None
    tried = {best: _explain_with(link, best)}
    while best != before:
        before = best
        for name, choices in _CHOICES.items():
            at = choices.index(getattr(best, name))
            for size in choices[max(at - 1, 0) : at + 2]:
                sizes = replace(best, **{name: size})
                if sizes not in tried:
                    tried[sizes] = _explain_with(link, sizes)
                if tried[sizes].surprise < tried[best].surprise - 0.1:
                    best = sizes
    return tried[best]


def _explain_with(link: Link, sizes: _Sizes) -> Explanation:
    """A regression of the mismatch on the two causes that are constants, after the others are smoothed out of all."""
    from scipy.ndimage import gaussian_filter1d

    traffic = (link.entering + link.leaving) / 2
    slowness = (link.slowed[1:] + link.slowed[:-1]) / (link.guess[1:] + link.guess[:-1] + 1e-9)
    jam = gaussian_filter1d(link.slowed, _LEVEL_S / link.step_s, mode="nearest")
    jam -= jam.min()  # counts show changes only, so they say nothing of a jam that never clears
    mismatch = link.entering - link.leaving - np.diff(link.guess)
    weight = link.counted / ((sizes.noise + sizes.slow_noise * slowness**2) * (traffic + 1))
    errors, products, log_spread = _smoothed(
        link, sizes, weight, np.array([mismatch, np.diff(jam), traffic * slowness])
    )

    # The share in slow traffic is of no interest here: take it out of the other two series.
    share_precision = products[2, 2] + _SLOW_SHARE**-2
    share = products[:2, 2] / share_precision
    errors, products = errors[:2] - np.outer(share, errors[2]), products[:2, :2] - np.outer(share, products[2, :2])

    level_precision = max(products[1, 1], 1e-9)
    with_prior = level_precision + LEVEL_ERROR**-2
    return Explanation(
        correction=errors[0],
        per_level=jam - errors[1],
        level=products[0, 1] / level_precision,
        level_precision=level_precision,
        noise=sizes.noise,
        surprise=products[0, 0] - products[0, 1] ** 2 / with_prior + log_spread + np.log(share_precision * with_prior),
    )


def _smoothed(link: Link, sizes: _Sizes, weight: Array, series: Array) -> tuple[Array, Array, float]:
    """A Kalman smoother for the causes that change in time, as one banded system.

    With C as the covariance of a mismatch from those causes, it returns the error of the guess that each of `series`
    implies, the products `series @ inverse(C) @ series.T`, and the logarithm of C's determinant, less a constant.
    The unknowns are, border by border: the lasting and the fleeting error in units of their sizes, and the share.
    """
    from scipy.linalg import cho_solve_banded, cholesky_banded

    steps = len(weight)
    lasting = _LASTING_ERROR_SLOWED * link.slowed + _LASTING_ERROR_ALL * link.guess + _FRONT_ERROR * link.contrast
    fleeting = np.sqrt(sizes.fleeting * (link.guess + 1))

    # What is expected of each unknown before any count is seen: how much of it carries over, and how precisely.
    bands = np.zeros((5, steps + 1, 3))
    kept, steadiness = np.exp(-link.step_s / _LASTING_S), 3600 / (sizes.wander**2 * link.step_s)
    for unknown, (carried, precision) in enumerate([(kept, 1 / (1 - kept**2)), (0, 1), (1, steadiness)]):
        bands[0, 0, unknown] += 1
        bands[0, 1:, unknown] += precision
        bands[0, :-1, unknown] += precision * carried**2
        bands[3, :-1, unknown] -= precision * carried

    # An interval's mismatch depends on five unknowns in a row.
    matrix, pull = bands.reshape(5, -1), np.zeros((len(series), 3 * steps + 3))
    effects = -lasting[:-1], -fleeting[:-1], -(link.entering + link.leaving) / 2, lasting[1:], fleeting[1:]
    for first, effect in enumerate(effects):
        places, weighted = slice(first, first + 3 * steps, 3), weight * effect
        pull[:, places] += weighted * series
        for distance, other in enumerate(effects[first:]):
            matrix[distance, places] += weighted * other

    factor = cholesky_banded(matrix, lower=True, check_finite=False)
    found = cho_solve_banded((factor, True), pull.T, check_finite=False).T
    return (
        lasting * found[:, 0::3] + fleeting * found[:, 1::3],
        (weight * series) @ series.T - pull @ found.T,
        2 * np.log(factor[0]).sum() - steps * np.log(steadiness) - np.log(weight[link.counted]).sum(),
    )
