"""A freeway-day's silent stations, estimated from their history. docs/history.md has the rules.

The estimates are kept apart from the samples. So nothing can score them, count them as coverage, or take them as the
evidence for a jam.
"""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from asm_core import Model
from asm_core.fitting.history import Road
from asm_core.fitting.regression import regressed
from asm_core.fitting.stand_ins import Known, StandIns
from asm_core.fitting.withholding import SPEED

from .. import clock
from ..columns import Array
from ..store.entries import Calibration
from . import history
from .history import FLOW, LANE_FLOW, History
from .samples import Samples

MARK = "estimated_from_history"  # the key of the spans in `freeway_days.parameters`

_HALF_LIFE_DAYS = 120
_SAME_PLACE_KM, _OTHER_PLACE_KM = 0.02, 0.2  # a station that moves loses its history between these
_LEAST_WEIGHT = 0.05
_DENSITY = "lane_density_vpkm"


@dataclass(frozen=True)
class EstimatedSpan:
    """A time in which a station's history stood in for it. `freeway_days.parameters` lists them."""

    station: str
    lane: str | None
    position_km: float
    quantity: str
    start_time: str
    end_time: str
    weight: float  # what the calibration's age and the station's move have left of its history


@dataclass(frozen=True)
class Completed:
    """The quantities that have estimates, with those filled in. Stations that the day does not list have rows too."""

    along_km: Array
    values: dict[str, Array]
    spans: list[EstimatedSpan]


@dataclass(frozen=True)
class _Row:
    station: str
    along_km: float
    source: int | None  # its row in the day's samples
    known: Known | None


def _age_weight(day: date, calibration: Calibration) -> float:
    return float(0.5 ** (min(abs((day - other).days) for other in calibration.days) / _HALF_LIFE_DAYS))


def _rows(samples: Samples, learned: History, age_weight: float) -> list[_Row]:
    """The day's stations, and those that only the history knows, unless another has taken their place."""
    places = samples.along_km.tolist()
    rows = {name: _Row(name, places[source], source, None) for source, name in enumerate(samples.stations)}
    newcomers_km = [rows[name].along_km for name in rows.keys() - {own.station for own in learned.stations}]
    for rank, own in enumerate(learned.stations):
        if own.station not in rows and any(abs(km - own.along_km) < _OTHER_PLACE_KM for km in newcomers_km):
            continue
        row = rows.get(own.station, _Row(own.station, own.along_km, None, None))
        moved_km = abs(row.along_km - own.along_km)
        weight = age_weight * float(np.interp(moved_km, (_SAME_PLACE_KM, _OTHER_PLACE_KM), (1, 0)))
        if weight >= _LEAST_WEIGHT:
            rows[own.station] = replace(row, known=Known(rank, own.differences, weight, moved_km > _SAME_PLACE_KM))
    return sorted(rows.values(), key=lambda row: (row.along_km, row.station))


def _on_rows(values: Array, rows: list[_Row]) -> Array:
    nothing = np.full(values.shape[1], np.nan)
    return np.array([nothing if row.source is None else values[row.source] for row in rows])


@dataclass(frozen=True)
class DayWithHistory:
    """A freeway-day's samples, matched with the stations of a calibration."""

    samples: Samples
    model: Model
    lane: str | None
    learned: History
    rows: list[_Row]
    is_after_calibration: bool

    def _stand_ins(self) -> StandIns:
        samples = self.samples
        values = {
            name: _on_rows(samples.values[name], self.rows) for name in history.learned_quantities(samples.values)
        }
        road = Road(self.model, np.array([row.along_km for row in self.rows]), samples.time_s, values)
        return StandIns(road, [row.known for row in self.rows], samples.interval_s == self.learned.interval_s)

    def _spans(self, estimates: dict[str, Array]) -> list[EstimatedSpan]:
        """Those of the day itself."""
        samples, spans = self.samples, []
        centres_s = samples.time_s[samples.day_columns]
        edges_s = np.append(centres_s, centres_s[-1] + samples.interval_s) - samples.interval_s / 2
        for at, row in enumerate(self.rows):
            for quantity, values in estimates.items():
                changes = np.diff(np.isfinite(values[at, samples.day_columns]), prepend=False, append=False)
                for span_s in edges_s[changes].reshape(-1, 2):
                    assert row.known is not None
                    start, end = (clock.local(edge_s, "UTC").isoformat() for edge_s in span_s)
                    position_km, weight = samples.sign * row.along_km + 0.0, round(row.known.weight, 3)
                    spans.append(EstimatedSpan(row.station, self.lane, position_km, quantity, start, end, weight))
        return spans

    def _filled(self, name: str, estimates: Array) -> Array:
        given = _on_rows(self.samples.values[name], self.rows)
        return np.where(np.isnan(given), estimates, given)

    def completed(self) -> Completed | None:
        """None if there is nothing to estimate."""
        stand_ins = self._stand_ins()
        estimates = stand_ins.where_silent()
        if all(np.isnan(values).all() for values in estimates.values()):
            return None
        spans = self._spans(estimates)
        if FLOW in estimates:
            lanes = [row.known and self.learned.stations[row.known.rank].lanes for row in self.rows]
            estimates[LANE_FLOW] = estimates[FLOW] / np.array(lanes, float)[:, None]
        values = {name: self._filled(name, found) for name, found in estimates.items() if name in self.samples.values}
        if LANE_FLOW in values and _DENSITY in self.samples.values:
            either = np.isfinite(estimates[SPEED]) | np.isfinite(estimates[LANE_FLOW])
            density = values[LANE_FLOW] / np.maximum(values[SPEED], 1)
            values[_DENSITY] = self._filled(_DENSITY, np.where(either, density, np.nan))
        return Completed(stand_ins.road.position, values, spans)

    def _on_samples(self, values: Array) -> Array:
        order = {row.source: at for at, row in enumerate(self.rows)}
        return values[[order[source] for source in range(len(self.samples.stations))]]

    def each_hidden(self) -> dict[str, Array]:
        """Each station as if it alone had been dead all day. NaN where it has no history."""
        return {name: self._on_samples(values) for name, values in self._stand_ins().each_hidden().items()}

    def each_regressed(self) -> dict[str, Array]:
        """The same by the baseline, a regression on each neighbour."""
        samples, found = self.samples, {}
        known = {row.known.rank: row.source for row in self.rows if row.known and row.source is not None}
        for name in history.learned_quantities(samples.values):
            by_rank = np.full((len(self.learned.stations), len(samples.time_s)), np.nan)
            by_rank[list(known)] = samples.values[name][list(known.values())]
            found[name] = np.full(samples.values[name].shape, np.nan)
            for rank, source in known.items():
                found[name][source] = regressed(by_rank, self.learned.stations[rank].lines.get(name, []))
        return found


def with_history(
    samples: Samples, day: date, calibration: Calibration | None, lane: str | None = None
) -> DayWithHistory | None:
    """None if no station of the day has a history that still counts."""
    if calibration is None or (learned := history.read(calibration.station_history, lane)) is None:
        return None
    rows = _rows(samples, learned, _age_weight(day, calibration))
    if not any(row.known for row in rows):
        return None
    return DayWithHistory(samples, Model.from_dict(calibration.model), lane, learned, rows, day > max(calibration.days))


def completed(
    samples: Samples, day: date, calibration: Calibration | None, lane: str | None = None
) -> Completed | None:
    found = with_history(samples, day, calibration, lane)
    return found.completed() if found else None
