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
_UNKNOWN_KMH = 30.0  # the error far from all samples
_LOST = 0.05  # the weight of samples at which half of that is left
_AMONG_MANY, _HALVING_WEIGHT = 0.15, 3.0  # the variance that many samples leave, and the weight that halves the rest
_Z90 = 1.645  # standard deviations to the edge of a 90% band
_FEW = 3  # samples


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
        weight = estimate.nearby + estimate.probes + estimate.detectors
        lost = (_Z90 * _UNKNOWN_KMH * _LOST / (_LOST + weight)) ** 2
        below, above = (curves.at(curve, estimate.speed_kmh) ** 2 for curve in (self.below_kmh, self.above_kmh))
        return np.sqrt(below * scarcity + lost), np.sqrt(above * scarcity + lost)


def _scarcity(estimate: Estimate) -> Array:
    """A factor on the variance, which is 1 without samples nearby."""
    return _AMONG_MANY + (1 - _AMONG_MANY) / (1 + estimate.nearby / _HALVING_WEIGHT)


def fit_scatter(withheld: Withheld, fitted_kmh: Array) -> Scatter:
    """`fitted_kmh` is the estimate of the same samples with nothing withheld.

    A sample's errors with and without its track have the track's own variance as their mean product.
    """
    samples, estimate = withheld
    error = samples.speed_kmh - estimate.speed_kmh
    own_squares = error * (samples.speed_kmh - fitted_kmh)
    scored = samples.is_probe if samples.is_probe.any() else ~samples.is_probe
    speed = estimate.speed_kmh[scored].astype(float)
    below, above = _band(speed, error[scored], own_squares[scored], _scarcity(estimate)[scored])
    travel = curves.fit(speed, error[scored], pull=_PULL + len(speed) / 50)  # always shrunk a little, by 1 in 50
    noises = _noise(own_squares[samples.is_probe]), _noise(own_squares[~samples.is_probe])
    return Scatter(below, above, curves.stored(travel), *noises)


def _noise(own_squares: Array) -> float | None:
    return round(float(np.sqrt(max(own_squares.mean(), 0))), 2) if len(own_squares) else None


def _band(speed: Array, error: Array, own_squares: Array, scarcity: Array) -> tuple[Curve, Curve]:
    """Its reach downward and upward. At speeds that few samples have, the usual reach stands."""

    def by_speed(values: Array) -> Array:
        return curves.means(speed, values, values.mean() + 1e-6, _FEW)

    total = by_speed(error**2)
    own = np.clip(by_speed(own_squares), 0, total)
    variance = (total - (1 - _OWN_KEPT) * own) / by_speed(scarcity)
    standard_error = error / np.sqrt(curves.at(total, speed))
    trust = curves.means(speed, np.ones(len(speed)), 0, _PULL)

    def reach(is_on_side: Array, usual_kmh: Curve) -> Curve:
        skew = curves.means(speed, 2 * is_on_side * standard_error**2, 1, _FEW * _PULL)  # 1 if both sides are alike
        measured = _Z90**2 * variance * (skew + 1) / 2  # half of the skew is believed
        return curves.stored(np.sqrt(trust * measured + (1 - trust) * np.square(usual_kmh)))

    return reach(error < 0, Scatter.below_kmh), reach(error >= 0, Scatter.above_kmh)
