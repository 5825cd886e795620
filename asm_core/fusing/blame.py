"""Which source is wrong, when probes and detectors differ all along the road.

No comparison can tell, so this weighs two accounts of the difference in each station's fastest traffic:

- The fleet is fair, and the stations are wrong together: by about as much as they differ among themselves, or now and
  then by much more.
- The fleet is of trucks, which are slower than traffic and have a low top speed.

The numbers below are assumptions about fleets and stations in general.
"""

from typing import NamedTuple

import numpy as np

from .._inputs import Array


class _Normal(NamedTuple):
    mean: float
    spread: float

    def density(self, value: float, more_variance: float = 0.0) -> float:
        """But for a constant factor."""
        variance = self.spread**2 + more_variance
        return float(np.exp(-((value - self.mean) ** 2) / variance / 2) / np.sqrt(variance))


# Standard deviations of a bias, as shares of the speed.
_OF_A_FAIR_FLEET, _OF_ONE_TRIP = 0.015, 0.12
_OF_GOOD_STATIONS_TOGETHER, _OF_ONE_STATION = 0.02, 0.05

_CHANCE_OF_TRUCKS, _CHANCE_OF_MISCALIBRATION = 0.2, 0.3
_TRUCKS_GAP, _MISCALIBRATED_GAP = _Normal(0.15, 0.08), _Normal(0.0, 0.15)
_LEAST_TRUCKS_GAP = 0.04
_LEAST_BLAME = 0.15  # below this, the probes stay as they are: poor stations must not pull good probes their way
_TRUCKS_TOP_KMH, _CARS_TOP_KMH = _Normal(98.0, 10.0), _Normal(122.0, 13.0)
_LOWEST_TOP_KMH = 85.0  # a fleet that is slower still fits neither account, and counts as this
_SPREAD_PER_MEDIAN_DEVIATION = 1.48  # of a normal distribution


class Blame(NamedTuple):
    of_probes: float  # their share in the difference, from 0 to 1
    trucks: bool = False


def assign(gaps: Array, trips: int, top_kmh: float | None) -> Blame:
    """`gaps` holds for each station the share by which the probes are slower than it reads.

    `top_kmh` is the fleet's top speed, or None if the road has had no free traffic to show it.
    """
    if not len(gaps):
        return Blame(0.5)
    gap = float(np.median(gaps))
    among_stations = _SPREAD_PER_MEDIAN_DEVIATION * float(np.median(np.abs(gaps - gap)))
    stations_variance = _OF_GOOD_STATIONS_TOGETHER**2 + among_stations**2 + _OF_ONE_STATION**2 / len(gaps)
    fleet_variance = _OF_A_FAIR_FLEET**2 + _OF_ONE_TRIP**2 / trips

    by_chance = (1 - _CHANCE_OF_MISCALIBRATION) * _Normal(0.0, fleet_variance**0.5).density(gap, stations_variance)
    miscalibrated = _CHANCE_OF_MISCALIBRATION * _MISCALIBRATED_GAP.density(gap, stations_variance)
    fair = (1 - _CHANCE_OF_TRUCKS) * (by_chance + miscalibrated)
    trucks = _CHANCE_OF_TRUCKS * _TRUCKS_GAP.density(gap, stations_variance)
    if top_kmh is not None:
        fair *= _CARS_TOP_KMH.density(max(top_kmh, _LOWEST_TOP_KMH))
        trucks *= _TRUCKS_TOP_KMH.density(max(top_kmh, _LOWEST_TOP_KMH))
    if gap > _LEAST_TRUCKS_GAP and trucks > fair:
        return Blame(1.0, trucks=True)
    if_by_chance = fleet_variance / (fleet_variance + stations_variance)
    if_miscalibrated = fleet_variance / (fleet_variance + stations_variance + _MISCALIBRATED_GAP.spread**2)
    chance = by_chance / (by_chance + miscalibrated + 1e-300)
    of_probes = chance * if_by_chance + (1 - chance) * if_miscalibrated
    return Blame(of_probes if of_probes > _LEAST_BLAME else 0.0)
