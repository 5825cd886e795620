"""How many vehicles are between each two neighbouring stations: the first guess, corrected by the counts.

The links of a corridor have the same kind of detector, so two things are judged from all of them together: how far
the guess is too low in jams, and whether the counts are precise enough to tell.
"""

import numpy as np

from .._inputs import Array
from .mismatch import LEVEL_ERROR, Explanation, Link, explain

_OWN_LEVEL_ERROR = 0.2  # how far a link's level is expected to differ from the corridor's
_HALF_TRUSTED_NOISE = 0.1  # as if each station missed one vehicle in twenty at random
_FURTHEST = 3.0  # the greatest ratio between the result and the guess, either way


def stored_vehicles(links: list[Link]) -> tuple[list[Array], float]:
    """For each link, the vehicles on it at the borders of the intervals; and how far the counts were trusted."""
    if not any(link.counted.any() for link in links):
        return [link.guess for link in links], 0.0
    explained = [explain(link) for link in links]
    trust = _trust([found for found, link in zip(explained, links) if link.counted.any()])
    stored = []
    for link, found, level in zip(links, explained, _levels(explained)):
        corrected = link.guess + trust * (found.correction + level * found.per_level)
        stored.append(np.clip(corrected, link.guess / _FURTHEST, link.guess * _FURTHEST))
    return stored, trust


def _trust(explained: list[Explanation]) -> float:
    """From 1 for exact counts to 0 for poor ones. The median passes over the links that have a ramp.

    A detector that misses vehicles as a jam arrives looks just like a road that stores them, and no smoother can tell
    the two apart. Detectors that are noisy even in free traffic are taken to be of that kind.
    """
    noise = float(np.median([found.noise for found in explained]))
    return 1 / (1 + (noise / _HALF_TRUSTED_NOISE) ** 2)


def _levels(explained: list[Explanation]) -> Array:
    """Each link's own level, drawn toward the corridor's as far as it is uncertain; and that toward 0.

    None is negative: a detector's mean speed favours fast vehicles, so flow / speed errs on the low side only.
    """
    own, precision = np.array([(found.level, found.level_precision) for found in explained]).T
    weight = 1 / (1 / precision + _OWN_LEVEL_ERROR**2)
    common = np.sum(weight * own) / (weight.sum() + LEVEL_ERROR**-2)
    return np.maximum(common + (own - common) * weight * _OWN_LEVEL_ERROR**2, 0)
