"""How a station usually differs from what its neighbours imply, by the state of traffic. See docs/history.md.

What the neighbours imply depends on which of them work. So the difference is learned once for each run of dead
stations that a station can be part of.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._inputs import Array
from .model import Model
from .withholding import SPEED

_WINDOW = 6  # stations on each side of a gap that its estimate draws on
_KNOT_STEP_KMH = 30.0
_KNOTS_KMH = _KNOT_STEP_KMH * np.arange(5)
_DENSE_KMH = 50.0, 90.0  # between these the neighbours' weights pass from those of a jam to those of free traffic
_TYPICAL_KMH, _TYPICAL_SHARE = 10.0, 0.1  # the size of a difference in speed, and in flow
_CURVE_PRIOR, _WEIGHT_PRIOR = 20.0, 200.0  # samples without any difference, which pull each number toward 0
_LEAST_PULL = 0.05  # the share of that pull that is left where a difference is very steady
_OUTLYING = 2.0  # standard deviations, beyond which a sample loses weight
LEAST_SAMPLES = 10


class Gap(NamedTuple):
    """Neighbouring stations without data: the rows from `first` up to, but not including, `stop`."""

    first: int
    stop: int


class Dead(NamedTuple):
    """How many of a station's next neighbours are dead too."""

    upstream: int
    downstream: int


@dataclass(frozen=True)
class Difference:
    """One station's usual difference in one quantity."""

    curves: dict[Dead, Array] = field(default_factory=dict)  # for `curve_terms`
    detailed: Array | None = None  # for `detailed_terms`, while both its next neighbours work

    def curve(self, dead: Dead) -> Array | None:
        """For a gap that was not learned, the median of those that end at the same station, or else of all.

        Each curve also makes up for the two stations around its own gap, and the median leaves little of that.
        """
        if dead in self.curves or not self.curves:
            return self.curves.get(dead)
        alike = [curve for known, curve in self.curves.items() if np.equal(known, dead).any()]
        return np.asarray(np.median(alike or list(self.curves.values()), axis=0))


@dataclass(frozen=True)
class Implied:
    """What the stations around a gap say about one station in it, at each time."""

    values: dict[str, Array]
    rise_kmh: Array  # of speed, from the station before the gap to the one after


@dataclass(frozen=True)
class Road:
    """Speed, and at most one flow, as arrays of (station, time), with the model that estimates between stations."""

    model: Model
    position: Array
    time: Array
    values: dict[str, Array]

    def implied(self, gap: Gap, active: Array) -> dict[int, Implied]:
        """For each station of a gap, from those of the `active` ones that are outside it."""
        near = np.concatenate([active[active < gap.first][-_WINDOW:], active[active >= gap.stop][:_WINDOW]])
        at_km = self.position[np.clip(np.arange(gap.first - 1, gap.stop + 1), 0, len(self.position) - 1)]
        found = {name: np.full((len(at_km), len(self.time)), np.nan) for name in self.values}
        if len(near):
            others = {name: values[near] for name, values in self.values.items() if name != SPEED}
            speed = self.values[SPEED][near]
            estimate = self.model.predict(self.position[near], self.time, speed, at_km, self.time, others)
            found = {SPEED: estimate.speed_kmh, **estimate.others}
        rise_kmh = found[SPEED][-1] - found[SPEED][0]
        return {
            station: Implied({name: rows[at] for name, rows in found.items()}, rise_kmh)
            for at, station in enumerate(range(*gap), 1)
        }


def _typical(name: str, implied: Array) -> Array:
    """Flows differ by a share, so that an empty road stays empty. Speeds differ by an amount."""
    return np.full(len(implied), _TYPICAL_KMH) if name == SPEED else _TYPICAL_SHARE * np.maximum(implied, 0)


def curve_terms(name: str, implied: Implied) -> Array:
    """(term, time): a piecewise linear function of the implied speed, and one of the rise in speed across the gap.

    The second tells on which side of a bottleneck a station lies, which the implied speed blurs.
    """
    speed = np.clip(implied.values[SPEED], 0, _KNOTS_KMH[-1])
    knots = np.maximum(1 - np.abs(speed - _KNOTS_KMH[:, None]) / _KNOT_STEP_KMH, 0)
    at_a_head = np.maximum(implied.rise_kmh - _TYPICAL_KMH, 0) / _KNOT_STEP_KMH
    return np.vstack([knots, at_a_head]) * _typical(name, implied.values[name])


def _with_shifts(series: Array) -> list[Array]:
    """As it is, one interval earlier, and one later."""
    padded = np.pad(series, 1, "edge")
    return [series, padded[:-2], padded[2:]]


def detailed_terms(name: str, implied: Implied, values: Array, gap: Gap) -> Array:
    """The curve's terms, and how the readings around differ from the implied value, in jams and in free traffic.

    These tell which neighbour a station takes after, and whether it sees things early or late.
    """
    own = implied.values[name]
    around = _with_shifts(own)[1:]
    for row in (gap.first - 1, gap.stop):
        around += _with_shifts(values[row] if 0 <= row < len(values) else own)
    departures = np.nan_to_num(np.array(around) - own)
    jammed = np.interp(implied.values[SPEED], _DENSE_KMH, (1, 0))
    return np.concatenate([curve_terms(name, implied), jammed * departures, (1 - jammed) * departures])


def fit_terms(terms: Array, difference: Array) -> Array | None:
    """Ridge regression with Huber's weights: a state that hardly occurred gets no difference, and an incident little.

    None if there are too few samples.
    """
    known = np.isfinite(difference) & np.isfinite(terms).all(axis=0)
    if known.sum() < LEAST_SAMPLES:
        return None
    terms, difference = terms[:, known].astype(float), difference[known]
    typical_square = np.mean(terms[: len(_KNOTS_KMH)].sum(axis=0) ** 2) + 1e-9
    prior = np.diag(np.where(np.arange(len(terms)) <= len(_KNOTS_KMH), _CURVE_PRIOR, _WEIGHT_PRIOR) * typical_square)
    weighted, pull = terms, 1.0
    for _ in range(3):
        factors = np.linalg.solve(weighted @ terms.T + pull * prior, weighted @ difference)
        left = np.abs(difference - factors @ terms) + 1e-9
        variance = np.mean(left**2)
        weighted = terms * np.minimum(_OUTLYING * np.sqrt(variance) / left, 1)
        pull = np.clip(2 * variance / typical_square, _LEAST_PULL, 1)
    return factors


def _without_holes(road: Road, active: Array) -> Road:
    """A model takes longer to fill holes than to estimate. So they are filled once, and not again for each gap."""
    others = {name: values for name, values in road.values.items() if name != SPEED}
    found = road.model.predict(road.position, road.time, road.values[SPEED], road.position, road.time, others)
    filled = {}
    for name, estimate in {SPEED: found.speed_kmh, **found.others}.items():
        filled[name] = road.values[name].copy()
        filled[name][active] = np.where(np.isnan(road.values[name]), estimate, road.values[name])[active]
    return replace(road, values=filled)


def learn(road: Road, measured: dict[str, Array], widest: int = 4) -> list[dict[str, Difference]]:
    """For each station and quantity, in gaps of up to `widest` stations. `measured` has only what is truth."""
    count = len(road.position)
    active = np.flatnonzero(~np.isnan(road.values[SPEED]).all(axis=1))
    if len(active) < 2:
        return [{} for _ in range(count)]
    whole = _without_holes(road, active)
    curves: dict[tuple[int, str], dict[Dead, Array]] = {}
    detailed: dict[tuple[int, str], Array | None] = {}
    for gap in (Gap(first, first + width) for width in range(1, widest + 1) for first in range(count - width + 1)):
        # A filled hole next to the gap knows the very stations that are hidden. Such times teach nothing.
        beside = [row for row in (gap.first - 1, gap.stop) if 0 <= row < count]
        is_fair = {name: ~np.isnan(values[beside]).any(axis=0) for name, values in road.values.items()}
        for station, implied in whole.implied(gap, active).items():
            dead = Dead(station - gap.first, gap.stop - 1 - station)
            for name, values in road.values.items():
                difference = np.where(is_fair[name], measured[name][station] - implied.values[name], np.nan)
                if (curve := fit_terms(curve_terms(name, implied), difference)) is not None:
                    curves.setdefault((station, name), {})[dead] = curve
                if not any(dead):
                    detailed[station, name] = fit_terms(detailed_terms(name, implied, values, gap), difference)
    return [
        {name: Difference(curves[row, name], detailed[row, name]) for name in road.values if (row, name) in curves}
        for row in range(count)
    ]
