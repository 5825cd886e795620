"""The measured values of a table, from its units to ours. A unit that nothing states is asked for, never guessed."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ...columns import Array
from ...road import MOST_LANES, PLATOON, TOTAL
from . import naming
from .batch import Batch, usual_interval
from .naming import KMH, PER_HOUR, PER_INTERVAL, SHARE
from .numbers import MISSING, Numbers, without_unit
from .source import NamedSource
from .table import Coded, Header

_LEAST_OBSERVED_PERCENT = 50  # a value of which less was observed is mostly an estimate
_MOST_LANE_FLOW_VPH, _BUSY_ROAD_VPH = 3000, 12_000
_ENOUGH_VALUES = 20
_TRUTHS = {"1": 1.0, "1.0": 1.0, "true": 1.0, "yes": 1.0, "y": 1.0, "t": 1.0}
_TRUTHS |= dict.fromkeys(["0", "0.0", "false", "no", "n", "f", *MISSING], 0.0)


@dataclass(frozen=True)
class Measure:
    column: str
    quantity: str  # count, flow, speed, occupancy; imputed, or observed for its opposite
    unit: str | None = None
    lane: str | None = None  # None for the lane of the row
    station: str | None = None  # in a matrix

    def in_words(self) -> str:
        words = f"{self.quantity} in {self.unit}" if self.unit else self.quantity
        return f"{words}, lane {self.lane}" if self.lane not in (None, TOTAL) else words


def _flow_unit(values: Array, interval_s: int | None, lanes: int) -> str | None:
    """The only unit that these values can have, if there is one.

    A count cannot exceed what the lanes carry. A rate is a multiple of what one vehicle in the interval makes.
    """
    values = values[np.isfinite(values) & (values > 0)]
    if interval_s == 3600 or not len(values):
        return PER_INTERVAL
    if interval_s is None or len(values) < _ENOUGH_VALUES:
        return None
    too_high = values[values > lanes * (_MOST_LANE_FLOW_VPH * interval_s / 3600 + PLATOON)]
    vehicles = values * interval_s / 3600
    whole_vehicles = np.abs(vehicles - np.rint(vehicles)) * 3600 / interval_s < 0.5
    is_varied = len(np.unique(values)) >= 4  # one value again and again is an error code, or chance
    if len(too_high) > len(values) / 5:
        return PER_HOUR if len(np.unique(too_high)) >= 4 or whole_vehicles.all() else None
    if whole_vehicles.mean() > 0.95:
        return PER_HOUR if is_varied else None
    if len(np.unique(too_high)) >= 4 and len(too_high) > len(values) / 100:
        return None  # the rush hour of a quiet road's rates, or faulty counts
    is_whole = np.mean(values == np.rint(values)) > 0.95
    could_be_rounded_rates = np.quantile(values, 0.95) * 3600 / interval_s > _BUSY_ROAD_VPH and lanes > 1
    return PER_INTERVAL if is_whole and whole_vehicles.mean() < 0.6 and not could_be_rounded_rates else None


def likely_speed_unit(values: Array) -> str:
    moving = values[np.isfinite(values) & (values > 0)]
    free = np.quantile(moving, 0.85) if len(moving) else 100
    return "m/s" if free < 40 else "mph" if free < 80 else "km/h"


class Measures:
    """Converts the chunks of one table, and remembers what the first has decided."""

    def __init__(self, source: NamedSource, header: Header, measures: list[Measure]) -> None:
        self.source, self.header, self.measures = source, header, measures
        self.numbers = Numbers(source, header.delimiter)
        self.has_counts = any(measure.quantity in ("count", "flow") for measure in measures)

    def _numbers(self, measure: Measure, cells: Coded) -> Array:
        has_letters = re.search("[a-zA-Z]", "".join(cells.values))
        bare = cells.map(lambda text: without_unit(text, measure.unit)) if has_letters else cells
        is_amount = measure.quantity in ("count", "flow")
        names = ("count", "flow", "flow_vph") if is_amount else (measure.quantity,)
        return self.numbers.column(bare, *names, self.header.spelling(measure.column), large=is_amount)

    def _with_flow_unit(self, batch: Batch, interval_s: int | None) -> list[Measure]:
        """All columns of flow have the same."""
        flows = [measure for measure in self.measures if measure.quantity == "flow" and not measure.unit]
        if not flows:
            return self.measures
        values = np.concatenate([self._numbers(flow, batch.chunk.columns[flow.column]) for flow in flows])
        # Where all rows have the same lane, that may be a code for the whole road.
        by_lane = flows[0].lane or len({name for name in batch.lane.values if name.isdigit()}) > 1
        interval_s = interval_s or self.source.options.interval_s or usual_interval(batch)
        unit = _flow_unit(values, interval_s, 1 if by_lane else MOST_LANES)
        if unit is None:
            likely = PER_HOUR if np.nanmean(values[values < np.inf]) > (interval_s or 60) * 2 else PER_INTERVAL
            raise self.source.undecided(
                f"{self.header.spelling(flows[0].column)} may hold vehicles in the interval, or vehicles an hour. "
                f'Set input.flow_unit to "{PER_INTERVAL}" or "{PER_HOUR}".',
                flow_unit=likely,
            )
        decided = [replace(measure, unit=unit) if measure in flows else measure for measure in self.measures]
        for measure in decided:
            if measure not in self.measures:
                self.source.findings.meanings[self.header.spelling(measure.column)] = measure.in_words()
        return decided if np.any(values > 0) else self.measures

    def _occupancy(self, measure: Measure, cells: Coded, lines: Array) -> Array:
        values = self._numbers(measure, cells)
        is_percent = cells.test(lambda text: measure.unit == "percent" or text.endswith("%"))
        values = np.where(is_percent, values / 100, values)
        over = np.isfinite(values) & (values > 1)
        if measure.unit is None and over.sum() > max(0.3 * np.count_nonzero(values > 0), 2):
            raise self.source.undecided(
                f"{self.header.spelling(measure.column)} is {values[over][0]:g}, and often above 1. "
                'If it is in percent, set input.occupancy_unit to "percent".',
                lines[over][0],
                occupancy_unit="percent",
            )
        return values

    def _imputed(self, measure: Measure, cells: Coded) -> Array:
        if measure.quantity == "observed":
            values = self._numbers(measure, cells)
            is_percent = measure.unit == "percent" if measure.unit else np.any(np.isfinite(values) & (values > 1))
            return values < _LEAST_OBSERVED_PERCENT * (1 if is_percent else SHARE["percent"])
        values = np.array([_TRUTHS.get(text.casefold(), np.inf) for text in cells.values])[cells.codes]
        if np.isinf(values).sum() > len(values) / 10:
            other = next(text for text in cells.values if text.casefold() not in _TRUTHS)
            raise self.source.undecided(
                f'{self.header.spelling(measure.column)} has values such as "{other}", but imputed takes 1 or 0. '
                "If it is the percentage that was observed, name it under input.columns.observed. "
                'To ignore it, set input.columns.imputed to "".'
            )
        return values

    def _converted(self, measure: Measure, cells: Coded, lines: Array) -> tuple[str, Array]:
        if measure.quantity in ("imputed", "observed"):
            return "imputed", self._imputed(measure, cells)
        if measure.quantity == "occupancy":
            return "occupancy", self._occupancy(measure, cells, lines)
        values = self._numbers(measure, cells)
        if measure.quantity != "speed":
            is_count = measure.unit is None or measure.unit == PER_INTERVAL
            return ("count", values) if is_count else ("flow_vph", values * naming.per_hour(str(measure.unit)))
        if measure.unit is None:
            choices = " or ".join(f'"{name}"' for name in KMH)
            raise self.source.undecided(
                f"the unit of the speeds in {self.header.spelling(measure.column)} is not stated. "
                f"Set input.speed_unit to {choices}.",
                speed_unit=likely_speed_unit(values),
            )
        return "speed_kmh", values * KMH[measure.unit]

    def by_lane(self, batch: Batch, interval_s: int | None) -> dict[str | None, dict[str, Array]]:
        """Of a batch that has a row for each line: the values of each lane or station, named as in Batch.values."""
        columns = batch.chunk.columns
        self.numbers.learn(text for measure in self.measures for text in columns[measure.column].values)
        self.measures = self._with_flow_unit(batch, interval_s)
        lanes: dict[str | None, dict[str, Array]] = {}
        for measure in self.measures:
            name, values = self._converted(measure, columns[measure.column], batch.chunk.line)
            lanes.setdefault(measure.lane or measure.station, {})[name] = values
        return lanes
