"""Stations whose counts or speeds have left their usual balance with the stations on both sides.

A station that miscounts changes its two pairs in opposite ways: what it gains on the station before, the one after
loses again. A ramp that closes or opens changes one pair only, and shifts all the stations after it alike.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..columns import Array
from ..settings import Health
from . import departures
from .departures import Departures, quantile, shared
from .readings import Readings
from .slots import best_run
from .usual_balance import UsualBalance

_SHORTEST_S = 3600
_LEAST_PART = 0.3  # of a day's vehicles; works at night, or one rush hour, can send traffic around a station
_SPEED_SHARE = 2 / 3  # of health.speed_bias, which has to allow for what is usual at a place
_SAME_COUNT = 0.03  # two sound stations without a ramp between them agree so well
_ADVICE = "If it has been repaired, calibrate on the days since"


@dataclass(frozen=True)
class Finding:
    station: str
    verdict: str  # empty if it is only worth watching
    evidence: str
    size: float  # its departure
    start_s: float = -np.inf
    end_s: float = np.inf


@dataclass(frozen=True)
class Findings:
    found: list[Finding]
    beside_a_change: set[str]  # stations that count as usual beside one neighbour, but not beside the other


@dataclass(frozen=True)
class _Case:
    """One station's departures, in the blocks that have a witness on both sides."""

    blocks: Array
    upstream: Array
    downstream: Array
    further: Array
    gaps: Array  # (side, block)
    weight: Array

    @classmethod
    def of(cls, found: Departures, row: int) -> "_Case":
        gaps = np.array([found.gap_upstream[row], found.gap_downstream[row]])
        blocks = np.arange(gaps.shape[1])
        case = cls(blocks, found.upstream[row], found.downstream[row], found.further[:, row], gaps, found.weight[row])
        return case.during(np.isfinite(case.mean))

    def during(self, chosen: Array | slice) -> "_Case":
        return _Case(*(values[..., chosen] for values in vars(self).values()))

    @property
    def mean(self) -> Array:
        return (self.upstream + self.downstream) / 2

    def median(self, values: Array) -> float:
        return quantile(values, self.weight)

    def own_departure(self, limit: float) -> float:
        """The mean of both sides; or 0 if it is under the limit, or may be another station's or a ramp's."""
        nearest = np.array([self.median(self.upstream), self.median(self.downstream)])
        size = float(nearest.mean())
        least = (np.sign(size) * nearest).min()
        further = np.sign(size) * np.array([self.median(side) for side in self.further])
        if abs(size) < limit or least < limit / 2:
            return 0
        if (further >= limit).all():  # then it does not matter that one neighbour is a little off itself
            return size
        sides_agree = least >= 0.75 * limit and least >= min(0.7 * abs(size), 1.25 * limit)
        neighbours_are_the_odd_ones = np.isfinite(further).any() and np.nanmax(further) < limit / 2
        return size if sides_agree and not neighbours_are_the_odd_ones else 0


def _part_that_departs(case: _Case, limit: float) -> _Case:
    """The stretch that departs most; or all of the case, if the rest does so too or tells little."""
    best_gain, best = 0.0, case
    for sign in (1, -1):
        gains = case.weight * (sign * case.mean - limit * 0.75).clip(-limit, limit)
        during = best_run(gains)
        if gains[during].sum() > best_gain:
            rest = case.during(np.delete(np.arange(len(gains)), during))
            is_all = rest.weight.sum() < 0.05 * case.weight.sum() or sign * rest.median(rest.mean) >= limit / 2
            best_gain, best = gains[during].sum(), case if is_all else case.during(during)
    return best


def _stands_out_less(case: _Case, size: float) -> bool:
    """It used to count above both its neighbours or below both, and has come nearer to them."""
    now = [case.median(gap) for gap in case.gaps]
    return abs(shared(*(gap - size for gap in now))) > abs(shared(*now)) + _SAME_COUNT


def _counts_as_if_repaired(case: _Case, size: float) -> bool:
    """Nearer is not enough, since ramps set many a sound station apart. It must count what a neighbour does."""
    return _stands_out_less(case, size) and min(case.median(np.abs(gap)) for gap in case.gaps) <= _SAME_COUNT


def _reads_as_if_repaired(case: _Case, size: float) -> bool:
    """Its speed is much nearer to its neighbours' than it used to be."""
    gap = case.median(case.gaps.mean(axis=0))
    return abs(gap) < abs(gap - size) / 2


def _counts(size: float) -> str:
    return f"the station counts {abs(np.expm1(size)):.0%} {'more' if size > 0 else 'fewer'} than usual"


def _reads(size: float) -> str:
    return f"the station reads {abs(np.expm1(size)):.0%} {'faster' if size > 0 else 'slower'} than usual"


def _miscounts(readings: Readings, row: int, case: _Case, limit: float) -> Iterator[Finding]:
    part = _part_that_departs(case, limit)
    if len(part.blocks) * readings.block_s < _SHORTEST_S or part.weight.sum() < _LEAST_PART * case.weight.sum():
        part = case
    if not (size := part.own_departure(limit if part is case else 1.25 * limit)):
        return
    evidence = f"{_counts(size)} beside the stations on both sides"
    finding = Finding(readings.stations[row].station, "count_bias", evidence, size)
    if _stands_out_less(part, size):
        finding = replace(finding, evidence=f"{evidence}, but nearer to their counts. {_ADVICE}")
    if _counts_as_if_repaired(part, size):
        yield _worth_watching(finding)
    elif part is case:
        yield finding
    else:  # it reaches to the next block in which the station is seen to be sound
        first, last = part.blocks[[0, -1]]
        start_s = readings.start_s[first] if first > case.blocks[0] else -np.inf
        end_s = readings.start_s[last + 1] if last < case.blocks[-1] else np.inf
        yield replace(finding, start_s=start_s, end_s=end_s)


def _misreads(readings: Readings, row: int, case: _Case, limit: float) -> Iterator[Finding]:
    """Traffic can be slow at one station for hours, so only a bias that is steady through the whole day counts."""
    size = case.own_departure(limit)
    if size and quantile(np.sign(size) * case.mean, case.weight, 0.15) >= abs(size) / 2:
        evidence = f"{_reads(size)} beside the stations on both sides"
        finding = Finding(readings.stations[row].station, "speed_bias", evidence, size)
        if _reads_as_if_repaired(case, size):
            finding = _worth_watching(replace(finding, evidence=f"{evidence}, but nearer to their speeds. {_ADVICE}"))
        yield finding


def _worth_watching(finding: Finding) -> Finding:
    return replace(finding, verdict="", evidence=f"worth watching: {finding.evidence}")


def _at_an_end(
    readings: Readings, row: int, found: Departures, limit: float, in_words: Callable[[float], str]
) -> Iterator[Finding]:
    """With witnesses on one side only, a fault cannot be told from a change of the road."""
    for nearest, further in zip((found.upstream[row], found.downstream[row]), found.further[:, row]):
        size = shared(quantile(nearest, found.weight[row]), quantile(further, found.weight[row]))
        if abs(size) >= limit and np.isfinite(nearest).sum() * readings.block_s >= _SHORTEST_S:
            evidence = f"{in_words(size)} beside the stations on its one side, or the road has changed"
            yield _worth_watching(Finding(readings.stations[row].station, "", evidence, size))


def _is_beside_a_change(case: _Case, limit: float) -> bool:
    smaller, larger = sorted(abs(case.median(side)) for side in (case.upstream, case.downstream))
    return larger >= limit / 3 and smaller < min(larger, limit) / 2


def find(readings: Readings, usual: UsualBalance, limits: Health) -> Findings:
    flows, speeds = departures.of_flows(readings, usual), departures.of_speeds(readings, usual)
    found: list[Finding] = []
    beside_a_change = set()
    for row, station in enumerate(readings.stations):
        case, limit = _Case.of(flows, row), np.log1p(limits.count_bias) + usual.of(station).flow_spread
        if len(case.blocks) * readings.block_s < _SHORTEST_S:
            found += _at_an_end(readings, row, flows, limit, _counts)
        elif miscounts := list(_miscounts(readings, row, case, limit)):
            found += miscounts
        elif _is_beside_a_change(case, limit):
            beside_a_change.add(station.station)
        case, limit = _Case.of(speeds, row), np.log1p(_SPEED_SHARE * limits.speed_bias) + usual.of(station).speed_spread
        if len(case.blocks) * readings.block_s < _SHORTEST_S:
            found += _at_an_end(readings, row, speeds, limit, _reads)
        else:
            found += _misreads(readings, row, case, limit)
    return Findings(found, beside_a_change)
