"""Learning the history of each station and lane, and the form in which a calibration keeps it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from asm_core import Model
from asm_core.fitting.history import LEAST_SAMPLES, Dead, Difference, Road, learn
from asm_core.fitting.regression import Line, fit_lines
from asm_core.fitting.withholding import SPEED

from ..columns import Array
from .samples import Samples
from .series import strung_together, without_biased_stations

FLOW, LANE_FLOW = "flow_vph", "lane_flow_vph"

_CROSS_SECTION = "all"
_WIDEST_GAP, _WIDEST_GAP_IN_A_LANE = 4, 3  # stations


@dataclass(frozen=True)
class StationHistory:
    station: str
    along_km: float
    lanes: float | None  # by which its flow is divided
    differences: dict[str, Difference]  # by quantity
    lines: dict[str, list[Line]]  # of the baseline, by quantity


@dataclass(frozen=True)
class History:
    """Of the cross section, or of one lane. Stations are in the order in which traffic passes them."""

    interval_s: int
    stations: list[StationHistory]


def learned_quantities(values: dict[str, Array]) -> list[str]:
    """Speed, and the flow of the cross section or of the one lane."""
    return [SPEED, *[name for name in (FLOW, LANE_FLOW) if name in values][:1]]


def _lanes(values: dict[str, Array], row: int) -> float | None:
    """As on the latest day."""
    if not {FLOW, LANE_FLOW} <= values.keys() or not (counted := np.flatnonzero(values[LANE_FLOW][row] > 0)).size:
        return None
    return round(float(values[FLOW][row, counted[-1]] / values[LANE_FLOW][row, counted[-1]]), 2)


def _learn(days: list[Samples], model: Model, is_lane: bool) -> History:
    series, truth = strung_together(days, with_estimates=True), strung_together(days)
    newest_km = {name: km for day in days for name, km in zip(day.stations, day.along_km.tolist())}
    has_speeds = np.isfinite(series.values[SPEED]).sum(axis=1) >= LEAST_SAMPLES
    is_newest = series.along_km == [newest_km[name] for name in series.stations]
    rows = np.flatnonzero(has_speeds & is_newest).tolist()
    values, measured = (
        {name: source.values[name][rows] for name in learned_quantities(series.values)} for source in (series, truth)
    )
    road = Road(model, series.along_km[rows], series.time_s, values)
    differences = learn(road, measured, _WIDEST_GAP_IN_A_LANE if is_lane else _WIDEST_GAP)
    stations = [
        StationHistory(
            station=series.stations[row],
            along_km=float(series.along_km[row]),
            lanes=_lanes(series.values, row),
            differences=differences[rank],
            lines={} if is_lane else {name: fit_lines(values[name], measured[name], rank) for name in values},
        )
        for rank, row in enumerate(rows)
    ]
    return History(days[0].interval_s, stations)


def _as_text(rows: Iterable[Iterable[float]], digits: int) -> str:
    """A calibration is parsed and digested often, and one text is far quicker than its hundred numbers."""
    return ";".join(" ".join(f"{round(float(number), digits) + 0.0:g}" for number in row) for row in rows)


def _from_text(text: str) -> list[Array]:
    return [np.array(row.split(), float) for row in text.split(";") if row]


def _station_to_dict(own: StationHistory) -> dict[str, Any]:
    differences = {
        name: {
            "curves": _as_text(([*dead, *curve] for dead, curve in difference.curves.items()), 2),
            "detailed": _as_text([] if difference.detailed is None else [difference.detailed], 3),
        }
        for name, difference in own.differences.items()
    }
    lines = {name: _as_text(listed, 4) for name, listed in own.lines.items()}
    return vars(own) | {"differences": differences, "lines": lines}


def _station_from_dict(stored: dict[str, Any]) -> StationHistory:
    differences = {
        name: Difference(
            {Dead(int(row[0]), int(row[1])): row[2:] for row in _from_text(texts["curves"])},
            next(iter(_from_text(texts["detailed"])), None),
        )
        for name, texts in stored["differences"].items()
    }
    lines = {name: [Line(int(row[0]), *row[1:]) for row in _from_text(text)] for name, text in stored["lines"].items()}
    return StationHistory(stored["station"], stored["along_km"], stored["lanes"], differences, lines)


def learn_all(days: list[Samples], model: Model) -> dict[str, Any]:
    """What `Calibration.station_history` holds. The days come in order, without their margins."""
    histories = {_CROSS_SECTION: _learn(days, model, is_lane=False)}
    by_day = [day.by_lane() for day in days]
    for lane in sorted({lane for lanes in by_day for lane in lanes}):
        of_lane = [
            replace(lanes[lane].without_margins(), biased=frozenset(own for own in day.biased if own[1] == lane))
            for day, lanes in zip(days, by_day)
            if lane in lanes
        ]
        histories[lane] = _learn(without_biased_stations(of_lane), model, is_lane=True)
    return {
        lane: {"interval_s": history.interval_s, "stations": list(map(_station_to_dict, history.stations))}
        for lane, history in histories.items()
    }


def read(station_history: dict[str, Any], lane: str | None = None) -> History | None:
    stored = station_history.get(lane or _CROSS_SECTION)
    return History(stored["interval_s"], list(map(_station_from_dict, stored["stations"]))) if stored else None
