"""The part of the report about one freeway-day."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from asm_core import Model
from asm_core.fitting.withholding import SPEED, estimates

from .. import database
from ..analysis import comparing, forecasts, journeys
from ..analysis.comparing import Pair, Side
from ..analysis.forecasts import ForecastScore
from ..analysis.stored_days import StoredDay
from ..errors import UserError
from ..reconstruction.fields import Fields
from ..reconstruction.gridding import paper_parameters
from ..reconstruction.samples import Samples
from ..reconstruction.validation import Breakdown
from ..road import FreewayDay
from ..screening.contracts import ContractResult
from ..store.catalog import Catalog
from . import balance, jam_list, outlines, packing, probe_sources, scores
from .balance import BalanceChart
from .jam_list import Jam
from .jam_shapes import JamShape, jam_shape
from .outages import Strip, strip
from .overview import Day
from .packing import Picture, Series
from .probe_sources import SourceTable, Traces
from .rendering import render, words
from .scores import Scores
from .units import Quantity, quantities

# Five grids and three sets of samples, at a byte and a third for each cell, stay under 8 MB even as noise.
_MOST_CELLS, _MOST_SAMPLES = 800_000, 500_000
_MAPS = (SPEED, "flow_vph", "lane_density_vpkm")
_PICTURED_TABLES = {"grid", "station_intervals"}
_LEADS_S = [300.0, 600.0, 900.0]


class RejectedLines(NamedTuple):
    file: str
    reason: str
    lines: int


@dataclass(frozen=True)
class DayFacts:
    """What a day's section shows, besides its own tables."""

    day: Day
    anchor: str
    jams: list[Jam]
    rejected: list[RejectedLines]
    unfolded: bool


@dataclass(frozen=True)
class _Lines:
    x: list[float]
    series: list[Series]
    names: list[str] | None = None


@dataclass(frozen=True)
class _Charts:
    """For assets/report.js."""

    grid: Picture
    stations: Picture | None  # None on a day of probes alone
    focus: list[float]
    offsets: list[tuple[float, float]]
    length: str
    method: str
    detectors_method: str  # on a fused day, what the detectors alone are given
    by_station: _Lines
    trips: _Lines | None
    jams: list[JamShape]
    balance: BalanceChart | None
    traces: Traces | None


@dataclass(frozen=True)
class _Details:
    """All that needs the day's grid."""

    charts: _Charts
    ends_km: list[float]
    scores: Scores
    forecasts: list[ForecastScore]
    pair: Pair | None
    strip: Strip | None
    sources: SourceTable | None


def _busiest(fields: Fields) -> list[float]:
    """The three hours with the most congestion."""
    slow = np.nan_to_num(np.maximum(80 - fields.values[SPEED], 0)).sum(axis=0)
    length = min(max(round(3 * 3600 / fields.step_s), 1), len(slow))
    first = int(np.convolve(slow + 1e-3 * np.hanning(len(slow)), np.hanning(length + 2)[1:-1], "valid").argmax())
    return [fields.time_s[first] - fields.step_s / 2, fields.time_s[first + length - 1] + fields.step_s / 2]


def _grid_picture(shown: Fields, samples: Samples | None, model: Model, known: dict[str, Quantity]) -> Picture:
    layers = {name: packing.pack(shown.values[name], known[name]) for name in _MAPS if name in shown.values}
    if samples:
        isotropic = Model("isotropic", paper_parameters(model).isotropic())
        speed = isotropic.predict(*samples.arguments(), shown.along_km, shown.time_s).speed_kmh
        speed[np.isnan(shown.values[SPEED])] = np.nan
        layers["isotropic"] = packing.pack(speed, known[SPEED], layers[SPEED].scale)
    return Picture.over(shown.position_km, shown.time_s, known["km"], layers)


def _stations_picture(
    samples: Samples, model: Model, known: dict[str, Quantity], scale: tuple[float, float]
) -> Picture:
    """Each station's speeds, and what the others would have put there."""
    speed = samples.values[SPEED]
    every = -(-speed[:, samples.day_columns].size // _MOST_SAMPLES)
    columns = np.arange(len(samples.time_s))[samples.day_columns][::every]
    readings = {"measured": speed}
    for name, method in (("estimated", model), ("linear", None)):
        readings[name] = estimates(method, samples.along_km, samples.time_s, {SPEED: speed}, None)[SPEED]
    layers = {name: packing.pack(values[:, columns], known[SPEED], scale) for name, values in readings.items()}
    return Picture.over(samples.sign * samples.along_km, samples.time_s[columns], known["km"], layers, samples.stations)


def _errors_by_station(found: Scores, known: dict[str, Quantity]) -> _Lines:
    stations = [row.group for row in found.stations if isinstance(row.group, Breakdown)]
    methods = [*[method for method in found.methods if method not in ("isotropic", "linear")][:2], "linear"]
    return _Lines(
        x=[round((station.value or 0) * known["km"].factor, 3) for station in stations],
        names=[station.label for station in stations],
        series=[
            Series.scaled(words(method), [row.errors[method] for row in found.stations], known[SPEED].factor)
            for method in methods
        ],
    )


def _trips(day: StoredDay, grid: Fields) -> _Lines | None:
    if len(grid.along_km) < 2:
        return None
    trips = journeys.through_day(day, journeys.Route(), 300, grid)
    if np.isfinite(trips.travel_time_s).sum() < 2:
        return None
    return _Lines(trips.departure_s.tolist(), [Series.scaled("Travel time", trips.travel_time_s.tolist(), 1 / 60)])


def _forecast_scores(day: StoredDay, samples: Samples) -> list[ForecastScore]:
    times = len(samples.time_s[samples.day_columns])
    if times < 2:
        return []
    found = forecasts.score(day, samples, _LEADS_S, every_s=max(times * samples.interval_s / 96, 300))
    return [row for row in found if row.samples >= 30 and row.lead_s >= samples.interval_s]


def _against_earlier(day: StoredDay, grid: Fields) -> Pair | None:
    """Against a week before, or else the day before."""
    if earlier := day.readable_neighbour(-7) or day.readable_neighbour(-1):
        with suppress(UserError):  # they share no time of day
            before = Side(earlier, packing.thinned(earlier.grid([SPEED]), 300_000))
            return comparing.side_by_side(before, Side(day, grid), day.result.settings.traffic.congested_kmh)
    return None


def _details(day: StoredDay, facts: DayFacts, units: str, coarse: bool) -> _Details:
    known, found = quantities(units), scores.read(day)
    grid, model = day.grid([*_MAPS, journeys.COLUMN]), day.model()
    samples = day.samples() if day.has_detectors else None
    picture = _grid_picture(packing.thinned(grid, _MOST_CELLS // 4 if coarse else _MOST_CELLS), samples, model, known)
    charts = _Charts(
        grid=picture,
        stations=_stations_picture(samples, model, known, picture.layers[SPEED].scale) if samples else None,
        focus=_busiest(grid),
        offsets=packing.offsets(grid.time_s, day.timezone),
        length=known["km"].unit,
        method=words(day.result.method),
        detectors_method=words(model.method),
        by_station=_errors_by_station(found, known),
        trips=_trips(day, grid),
        jams=[jam_shape(outline, facts.anchor, grid, known["km"]) for outline in outlines.of_day(day, facts.jams)],
        balance=balance.chart(day, known["km"]),
        traces=probe_sources.traces(day, known["km"], coarse=coarse),
    )
    pair = None if coarse else _against_earlier(day, grid)
    foreseen = _forecast_scores(day, samples) if samples else []
    return _Details(
        charts, grid.position_km[[0, -1]].tolist(), found, foreseen, pair, strip(day), probe_sources.table(day)
    )


def _readable(catalog: Catalog, key: FreewayDay) -> StoredDay | None:
    return None if catalog.damage(key) else StoredDay.find(catalog, key)


def _can_be_pictured(day: StoredDay) -> bool:
    return _PICTURED_TABLES.isdisjoint(day.entry.pruned)


def has_pictures(catalog: Catalog, key: FreewayDay) -> bool:
    stored = _readable(catalog, key)
    return stored is not None and _can_be_pictured(stored)


def section(catalog: Catalog, facts: DayFacts, units: str, *, coarse: bool = False) -> str:
    """`coarse` makes the pictures smaller, for long reports."""
    key = facts.day.key
    stored = _readable(catalog, key)
    details = _details(stored, facts, units, coarse) if stored and _can_be_pictured(stored) else None
    with database.connect() as connection:
        order = "success, severity = 'info', severity, table_name, expectation"
        results = f"from {catalog.sound_rows('contract_results', [key])} order by {order}"
        contracts = database.rows(connection, ContractResult, results)
    result = stored.result if stored else None
    return render(
        "day.html",
        units,
        **vars(facts),
        entry=catalog.day(key),
        result=result,
        details=details,
        contracts=contracts,
        prominent=jam_list.prominent(facts.jams),
    )
