"""How speeds at two places and times go together: five random parts, and the errors of each kind of sample."""

from dataclasses import dataclass

import numpy as np

from .._inputs import Array
from .lattices import Shape
from .sources import some_of
from .tracks import Samples

WAVES, RIPPLES, SLOW = 0, 1, 2  # places among the shapes

_PLACE_TIME_S = 7200.0
_CROSSOVER_SHARE, _CROSSOVER_KMH = 0.72, (40, 85)  # of the free speed, and within these limits
_CROSSOVER_WIDTH = 0.3  # as a share of the crossover speed
_PLATOONS_IN_JAMS = 0.3  # their size there. In free traffic it is 1 more.
_USUAL_ERROR = 0.3  # the variance of a probe's drift and noise together


@dataclass(frozen=True)
class Covariance:
    """The usual values, from which `tuning` starts. Variances are relative to that of the waves in a jam."""

    wave_kmh: float = -18.5
    wave_range_km: float = 1.3
    wave_time_s: float = 28.0
    ripple: float = 1.0  # rough waves that soon die out
    ripple_range_km: float = 0.6
    ripple_time_s: float = 35.0
    slow: float = 0.2  # what changes slowly, and does not move
    slow_range_km: float = 0.7
    slow_time_s: float = 600.0
    place: float = 0.02  # what a place keeps for hours
    place_range_km: float = 0.3
    platoon: float = 0.2  # what travels with the traffic
    platoon_kmh: float = 80.0
    platoon_range_km: float = 1.2
    platoon_time_s: float = 30.0
    calm: float = 0.25  # the size of waves in free traffic
    v_crit_kmh: float = 70.0  # the crossover from jams to free traffic
    probe_noise: float = 0.25
    probe_drift: float = 0.1  # a driver's own pace, and the lane's
    probe_drift_s: float = 180.0
    detector_noise: float = 0.25
    detector_drift: float = 0.1  # an error that lasts for minutes
    detector_drift_s: float = 600.0
    handover: float = 0.1  # the detectors' own model gets half the say where probes weigh this much of the stations

    @classmethod
    def usual(cls, speed: Array) -> "Covariance":
        """For a road with these speeds. One that shows no free traffic is taken as somewhat faster than its fastest."""
        free_kmh = np.quantile(some_of(speed), 0.95)
        crossover = float(np.clip(round(_CROSSOVER_SHARE * free_kmh), *_CROSSOVER_KMH))
        return cls(v_crit_kmh=crossover, platoon_kmh=crossover)

    def shapes(self) -> list[Shape]:
        return [
            Shape(self.wave_range_km, self.wave_time_s, self.wave_kmh, rounded=True),
            Shape(self.ripple_range_km, self.ripple_time_s, self.wave_kmh),
            Shape(self.slow_range_km, self.slow_time_s),
            Shape(self.place_range_km, _PLACE_TIME_S),
            Shape(self.platoon_range_km, self.platoon_time_s, self.platoon_kmh),
        ]

    def sizes(self, guide_kmh: Array) -> list[Array | float]:
        """The standard deviation of each part, where traffic runs at about `guide_kmh`."""
        congestion = self.congestion(guide_kmh)
        waves = self.calm + (1 - self.calm) * congestion
        return [
            waves,
            waves * self.ripple**0.5,
            self.slow**0.5,
            self.place**0.5,
            self.platoon**0.5 * (_PLATOONS_IN_JAMS + 1 - congestion),
        ]

    def errors(self, samples: Samples) -> tuple[Array, Array]:
        """The variance of each sample's drift, and of its noise."""
        drift = np.where(samples.is_probe, self.probe_drift, self.detector_drift) * samples.doubt
        noise = np.where(samples.is_probe, self.probe_noise, self.detector_noise)
        return drift.astype(np.float32), noise.astype(np.float32)

    def weights(self, samples: Samples) -> Array:
        """In a weighted mean. The usual probe weighs about 1."""
        drift, noise = self.errors(samples)
        return _USUAL_ERROR / (drift + noise)

    def congestion(self, guide_kmh: Array) -> Array:
        return 0.5 + 0.5 * np.tanh((self.v_crit_kmh - guide_kmh) / (_CROSSOVER_WIDTH * self.v_crit_kmh))
