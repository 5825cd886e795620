"""How many vehicles are between two neighbouring stations, from their counts and a first guess.

What enters less what leaves should equal the guess's growth. The mismatch has four causes, told apart by their pace:

    mismatch = growth of a lasting error of the guess     mostly in jams
             + growth of a fleeting error of the guess    single vehicles and platoons
             - traffic * a share that wanders slowly      the ramps' usual flow, and a detector that counts 2% short
             + noise                                      single vehicles on a ramp, or missed

The first two correct the guess, and the last two are net inflow. Both errors are held near 0, so nothing drifts. All
four are taken to be Gaussian, and their sizes are those under which the pair's own mismatch is most likely.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._inputs import Array

_LASTS_S = 1800.0
_FREE_ERROR = 0.03


@dataclass(frozen=True)
class _Sizes:
    noise: float = 0.03  # variance per vehicle counted
    fleeting: float = 0.3  # variance per vehicle between the stations
    wander: float = 0.01  # of the share, in an hour
    lasting: float = 0.2  # as a share of the vehicles in a jam


_CHOICES = {
    "noise": (0.0003, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0),
    "fleeting": (0.03, 0.1, 0.3, 1.0),
    "wander": (0.001, 0.003, 0.01, 0.03, 0.1, 0.3),
    "lasting": (0.05, 0.1, 0.2, 0.4),
}


@dataclass(frozen=True)
class Link:
    """The road between two stations, in vehicles: counts for m intervals, and guesses at their m + 1 borders."""

    entering: Array
    leaving: Array
    counted: Array  # whether both stations counted; the other intervals say nothing
    guess: Array
    jammed: Array  # the part of the guess that is in congestion
    step_s: float


def _explain(link: Link, sizes: _Sizes) -> tuple[float, Array]:
    """Twice the negative log likelihood of the mismatch, and the guess's expected error.

    This is a Kalman smoother, as one banded system. Its unknowns are, border by border, the two errors in units of
    their sizes, and the share.
    """
    from scipy.linalg import cho_solve_banded, cholesky_banded

    steps = len(link.entering)
    traffic = (link.entering + link.leaving) / 2
    mismatch = link.entering - link.leaving - np.diff(link.guess)
    lasting = sizes.lasting * link.jammed + _FREE_ERROR * link.guess
    fleeting = np.sqrt(sizes.fleeting * (link.guess + 1))
    weight = link.counted / (sizes.noise * (traffic + 1))

    # What is expected of each unknown, before any count is seen.
    bands = np.zeros((5, steps + 1, 3))
    kept = np.exp(-link.step_s / _LASTS_S)
    stiffness = 3600 / (sizes.wander**2 * link.step_s)
    for unknown, carried, precision in ((0, kept, 1 / (1 - kept**2)), (2, 1.0, stiffness)):
        bands[0, 1:, unknown] += precision
        bands[0, :-1, unknown] += precision * carried**2
        bands[3, :-1, unknown] -= precision * carried
        bands[0, 0, unknown] += 1
    bands[0, :, 1] = 1

    # An interval's mismatch depends on five unknowns in a row.
    bands, pull = bands.reshape(5, -1), np.zeros(3 * steps + 3)
    effects = -lasting[:-1], -fleeting[:-1], -traffic, lasting[1:], fleeting[1:]
    for first, effect in enumerate(effects):
        places, weighted = slice(first, first + 3 * steps, 3), weight * effect
        pull[places] += weighted * mismatch
        for distance, other in enumerate(effects[first:]):
            bands[distance, places] += weighted * other

    factor = cholesky_banded(bands, lower=True, check_finite=False)
    found = cho_solve_banded((factor, True), pull, check_finite=False)
    misfit = np.sum(weight * mismatch**2) - np.sum(pull * found)
    spread = 2 * np.log(factor[0]).sum() - steps * np.log(stiffness) - np.log(weight[link.counted]).sum()
    return misfit + spread, lasting * found[0::3] + fleeting * found[1::3]


def stored_vehicles(link: Link) -> Array:
    """The guess, corrected by the counts, and never negative. Each size is changed in steps, for as long as it helps."""
    tried = {_Sizes(): _explain(link, _Sizes())}
    best, before = _Sizes(), None
    while best != before:
        before = best
        for name, choices in _CHOICES.items():
            at = choices.index(getattr(best, name))
            for size in choices[max(at - 1, 0) : at + 2]:
                sizes = replace(best, **{name: size})
                if sizes not in tried:
                    tried[sizes] = _explain(link, sizes)
                if tried[sizes][0] < tried[best][0] - 1:
                    best = sizes
    return np.maximum(link.guess + tried[best][1], 0)
