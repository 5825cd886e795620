"""What a silent station would have read: what its neighbours imply, plus its usual difference from that."""

from dataclasses import dataclass

import numpy as np

from .._inputs import Array
from .history import Dead, Difference, Gap, Implied, Road, curve_terms, detailed_terms, fit_terms
from .withholding import SPEED

_SHORTEST_SILENCE_S = 300.0  # a shorter one is better bridged by the station's own samples
_BESIDE_A_STRANGER = 0.5  # the weight that is left where a neighbour is new, or has moved
_BENEFIT_OF_DOUBT = 0.1  # of a station's own usual difference, squared, against the evidence of the day
_LEAST_SHARE = 0.25  # of the implied value: a speed near 0 would swamp every travel time


@dataclass(frozen=True)
class Known:
    """A station that has a history."""

    rank: int  # its place among the stations that were learned together
    differences: dict[str, Difference]
    weight: float = 1.0
    has_moved: bool = False


def _silences(road: Road) -> dict[str, Array]:
    """Where each quantity is missing for a while. An empty road has no speed, and that is not missing."""
    from scipy import ndimage

    missing = {name: np.isnan(values) for name, values in road.values.items()}
    for name in road.values.keys() - {SPEED}:
        missing[SPEED] &= road.values[name] != 0
    step_s = np.diff(road.time).min(initial=np.inf)
    lasting = np.ones((1, max(round(_SHORTEST_SILENCE_S / step_s), 2)), bool)
    return {name: ndimage.binary_opening(mask, lasting) for name, mask in missing.items()}


def _leading(silent: Array) -> Array:
    """At each time, how many stations are silent before the first that works."""
    count, so_far = np.zeros(silent.shape[1], int), np.ones(silent.shape[1], bool)
    for row in silent:
        so_far &= row
        if not so_far.any():
            break
        count += so_far
    return count


class StandIns:
    """Estimates for the stations of one day. `known` has None for a station without a history.

    `as_finely_sampled` says whether the day has the interval of the days that were learned from.
    """

    def __init__(self, road: Road, known: list[Known | None], as_finely_sampled: bool = True) -> None:
        self.road, self.known, self.as_finely_sampled = road, known, as_finely_sampled
        self.silent = _silences(road)
        self._active = np.flatnonzero(~np.isnan(road.values[SPEED]).all(axis=1))
        self._in_gap: dict[Gap, dict[int, Implied]] = {}

    def _implied(self, station: int, gap: Gap) -> Implied:
        if gap not in self._in_gap:
            self._in_gap[gap] = self.road.implied(gap, self._active)
        return self._in_gap[gap][station]

    def _gaps(self, name: str, station: int, wanted: Array) -> list[tuple[Gap, Array]]:
        """Each gap that the station lies in at some wanted time, and those times. Some other station must work."""
        silent = self.silent[name]
        first, stop = station - _leading(silent[:station][::-1]), station + 1 + _leading(silent[station + 1 :])
        wanted = wanted & (stop - first < len(silent))
        gaps = sorted(set(zip(first[wanted].tolist(), stop[wanted].tolist())))
        return [(Gap(*gap), wanted & (first == gap[0]) & (stop == gap[1])) for gap in gaps]

    def _dead_towards(self, station: int, own: Known, neighbour: int) -> int | None:
        """How many of the learned stations are dead between the two. None if the neighbour is not one of them."""
        if not 0 <= neighbour < len(self.known):
            return abs(neighbour - station) - 1
        other = self.known[neighbour]
        if other is None or other.has_moved or (other.rank > own.rank) != (neighbour > station):
            return None
        return abs(other.rank - own.rank) - 1

    def _usual(self, name: str, station: int, gap: Gap, *, only_as_learned: bool = False) -> Array | None:
        """The station's usual difference at each time, if it has one."""
        own = self.known[station]
        if own is None or name not in own.differences:
            return None
        difference = own.differences[name]
        upstream, downstream = (self._dead_towards(station, own, row) for row in (gap.first - 1, gap.stop))
        if only_as_learned and (upstream, downstream) not in difference.curves:
            return None
        implied = self._implied(station, gap)
        if upstream == downstream == 0 and self.as_finely_sampled and difference.detailed is not None:
            return np.asarray(difference.detailed @ detailed_terms(name, implied, self.road.values[name], gap))
        curve = difference.curve(Dead(upstream or 0, downstream or 0))
        share = _BESIDE_A_STRANGER if None in (upstream, downstream) else 1
        return None if curve is None else share * curve @ curve_terms(name, implied)

    def _agreement(self, name: str, subject: int, witnesses: list[tuple[int, Gap]], usual: Array) -> float:
        """How much of their usual differences some stations show today: 1 for all of it, and 0 for none."""
        shown = expected = _BENEFIT_OF_DOUBT * np.nansum(usual**2) + 1e-9
        for station, gap in witnesses:
            if (theirs := self._usual(name, station, gap, only_as_learned=station != subject)) is not None:
                today = self.road.values[name][station] - self._implied(station, gap).values[name]
                shown += np.nansum(theirs * today)
                expected += np.nansum(theirs[np.isfinite(today)] ** 2)
        return float(shown / expected)

    def _in_one_gap(self, name: str, station: int, gap: Gap, weight: float, is_hidden: bool) -> Array | None:
        if (usual := self._usual(name, station, gap)) is None:
            return None
        implied = self._implied(station, gap)
        beside = [(gap.first - 1, Gap(gap.first - 1, gap.stop)), (gap.stop, Gap(gap.first, gap.stop + 1))]
        witnesses = [(row, its_gap) for row, its_gap in beside if 0 <= row < len(self.known)]
        weight *= np.clip(2 * self._agreement(name, station, witnesses, usual), 0, 1)  # if half holds, it still helps
        if is_hidden:
            difference = weight * usual
        else:
            difference = min(weight, max(self._agreement(name, station, [(station, gap)], usual), 0)) * usual
            terms = curve_terms(name, implied)
            of_today = fit_terms(terms, self.road.values[name][station] - implied.values[name] - difference)
            difference += 0 if of_today is None else of_today @ terms
        return np.maximum(implied.values[name] + difference, _LEAST_SHARE * np.maximum(implied.values[name], 0))

    def _series(self, name: str, station: int, wanted: Array, is_hidden: bool) -> Array:
        series, own = np.full(len(self.road.time), np.nan), self.known[station]
        if own is not None and name in own.differences and wanted.any():
            for gap, during in self._gaps(name, station, wanted):
                if (found := self._in_one_gap(name, station, gap, own.weight, is_hidden)) is not None:
                    series[during] = found[during]
        return series

    def where_silent(self) -> dict[str, Array]:
        """Each quantity where its station is silent and has a history, and NaN elsewhere."""
        return {
            name: np.array([self._series(name, station, when, False) for station, when in enumerate(silent)])
            for name, silent in self.silent.items()
        }

    def each_hidden(self) -> dict[str, Array]:
        """Each quantity where it has a value, estimated as if its station had been dead all day."""
        return {
            name: np.array([self._series(name, station, ~np.isnan(row), True) for station, row in enumerate(values)])
            for name, values in self.road.values.items()
        }
