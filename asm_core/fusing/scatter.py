"""How withheld probes scatter around the field: the 90% band, and the speed that gives right trip times."""

from dataclasses import dataclass

import numpy as np

from .._inputs import Array
from . import curves
from .curves import Curve
from .kriging import Estimate
from .tuning import Withheld

_PULL = 30  # samples of the usual values
_OWN_KEPT = 0.25  # traffic's speed at one place and time is the mean of a few vehicles, so some of their scatter stays
_UNKNOWN_KMH, _LOST = (
    30.0,
    0.05,
)  # the error far from all samples, and the weight of samples at which half of it is left


@dataclass(frozen=True)
class Scatter:
    """Each is a curve over the estimated speed."""

    below_kmh: Curve = (10.0, 18.0, 20.0, 14.0)  # the band's reach, where samples are scarce
    above_kmh: Curve = (14.0, 20.0, 16.0, 10.0)
    travel_kmh: Curve = curves.ZERO  # how much faster than the estimate a vehicle travels
    probe_noise_kmh: float | None = None  # these two are single numbers
    detector_noise_kmh: float | None = None

    def travel_speed(self, estimate: Estimate) -> Array:
        speed = estimate.speed_kmh
        return np.maximum(speed + curves.at(self.travel_kmh, speed), speed / 2)

    def reach(self, estimate: Estimate) -> tuple[Array, Array]:
        """From the speed down to the band's low edge, and up to its high one."""
        scarcity = _scarcity(estimate)
        lost = (1.645 * _UNKNOWN_KMH * _LOST / (_LOST + estimate.nearby + estimate.probes + estimate.detectors)) ** 2
        below, above = (curves.at(curve, estimate.speed_kmh) ** 2 for curve in (self.below_kmh, self.above_kmh))
        return np.sqrt(below * scarcity + lost), np.sqrt(above * scarcity + lost)


def _scarcity(estimate: Estimate) -> Array:
    """A factor on the variance, which is 1 without samples nearby."""
    return 0.15 + 0.85 / (1 + estimate.nearby / 3)


def fit_scatter(withheld: Withheld, fitted_kmh: Array) -> Scatter:
    """`fitted_kmh` is the estimate of the same samples with nothing withheld.

    A sample's errors with and without its track have the track's own variance as their mean product.
    """
    samples, estimate = withheld
    speed, usual = estimate.speed_kmh.astype(float), Scatter()
    error, misfit = samples.speed_kmh - speed, samples.speed_kmh - fitted_kmh
    chosen = samples.is_probe if samples.is_probe.any() else ~samples.is_probe
    noises = [
        round(float(np.sqrt(max(np.mean((error * misfit)[source]), 0))), 2) if source.any() else None
        for source in (samples.is_probe, ~samples.is_probe)
    ]
    speed, error, misfit, scarcity = speed[chosen], error[chosen], misfit[chosen], _scarcity(estimate)[chosen]
    total = curves.means(speed, error**2, np.mean(error**2) + 1e-6, 3)
    own = np.clip(curves.means(speed, error * misfit, np.mean(error * misfit), 3), 0, total)
    variance = (total - (1 - _OWN_KEPT) * own) / curves.means(speed, scarcity, scarcity.mean(), 3)
    standard = error / np.sqrt(curves.at(total, speed))
    trust = curves.means(speed, np.ones(len(speed)), 0, _PULL)
    edges = []
    for side, reach in ((standard < 0, usual.below_kmh), (standard >= 0, usual.above_kmh)):
        skew = curves.means(speed, 2 * side * standard**2, 1, 3 * _PULL)
        edges.append(np.sqrt(trust * 1.645**2 * variance * (skew + 1) / 2 + (1 - trust) * np.square(reach)))
    travel = curves.fit(speed, error, _PULL + len(speed) / 50)
    return Scatter(curves.stored(edges[0]), curves.stored(edges[1]), curves.stored(travel), *noises)
