"""The stages `smooth`, `validate` and `store`, which turn a screened freeway-day and its margins into its results."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np
import pandas as pd

from asm_core import Model

from .. import clock, database
from ..analysis import congestion
from ..analysis.congestion import JamPart
from ..errors import DataError
from ..reconstruction import (
    conserving,
    dead_stations,
    fusing,
    gridding,
    plausibility,
    probe_validation,
    probes,
    samples,
    stoppages,
    validation,
)
from ..reconstruction.dead_stations import EstimatedSpan
from ..reconstruction.fields import Fields
from ..reconstruction.fusing import Fused
from ..reconstruction.samples import Samples
from ..reconstruction.validation import Validated
from ..screening import contracts
from ..screening.checked_rows import DayRows, hold
from ..screening.contracts import ContractResults
from ..screening.limits import sentences
from ..settings import Grid
from ..store import tables
from ..store.catalog import DayTables
from ..store.entries import Notice, OwnContracts, Result, Screening, Totals
from ..store.tables import Piece
from .work import Recipe, Reconstructed, ReconstructWork

_CHECKED_IN_GRID = ("speed_kmh", "flow_vph", "lane_density_vpkm", "congestion_weight", "support")


@dataclass(frozen=True)
class Grids:
    """A freeway-day's fields, and what is read off them."""

    cross_section: Fields
    lanes: dict[str, Fields]
    totals: Totals
    jam_parts: list[JamPart]
    estimated: list[EstimatedSpan] = field(default_factory=list)


@dataclass(frozen=True)
class Smoothed:
    day: DayTables
    samples: Samples | None  # None on a day of probes alone
    model: Model
    grids: Grids | None = None
    contracts: ContractResults = field(default_factory=ContractResults)
    failure: str | None = None  # why there are no grids
    fused: Fused | None = None

    @property
    def method(self) -> str:
        return self.fused.method if self.fused else self.model.method

    def log_line(self) -> str:
        if self.grids is None:
            return f"No grid: {self.failure}"
        grid, estimated = self.grids.cross_section, sorted({span.station for span in self.grids.estimated})
        from_history = f"Estimated from their history: {', '.join(estimated)}. " if estimated else ""
        sources = f"{len(self.samples.stations) if self.samples else 0} stations"
        if self.fused:
            own = self.fused.probes.without_margins()
            sources += f", {len(own.points.trip):,} probe points and {len(own.segments.start_s):,} segment speeds"
        return (
            f"{len(grid.along_km):,} positions by {len(grid.time_s):,} times from {sources}, by {self.method}; "
            f"{len(self.grids.jam_parts)} congested areas. {from_history}{self.contracts.log_line()}"
        )


def _check_grid(day: DayTables, grid: Fields, own: OwnContracts) -> ContractResults:
    nothing = np.full(grid.values["speed_kmh"].shape, np.nan, np.float32)
    columns = {name: grid.values.get(name, nothing).ravel() for name in _CHECKED_IN_GRID}
    rows = DayRows("grid", day.key, day.frame.timezone, lambda: gridding.as_stream(grid))
    return hold(rows, own, pd.DataFrame(columns, copy=False))


def smooth(day: DayTables, neighbours: Sequence[DayTables], recipe: Recipe) -> Smoothed:
    """A day with probes is fused, unless the settings name another method and there are detectors for that."""
    settings, model = recipe.settings, gridding.model_of(recipe.settings, recipe.calibration)
    has_detectors = day.has("station_intervals")
    of_probes = probes.load(day, neighbours) if settings.method == "auto" or not has_detectors else None
    cross_section = samples.load(day, neighbours, settings.health) if has_detectors or not of_probes else None
    estimated: list[EstimatedSpan] = []

    def reconstruct(given: Samples, steps: Grid, lane: str | None = None) -> Fields:
        completed = dead_stations.completed(given, day.key.day, recipe.calibration, lane)
        estimated.extend(completed.spans if completed else ())
        return gridding.reconstruct(given, model, steps, completed)

    grid = fused = None
    try:
        if cross_section:
            steps = fusing.grid_settings(settings, day.frame, of_probes) if of_probes else settings.grid
            grid = reconstruct(cross_section, steps)
            grid = conserving.applied(grid, cross_section, settings, recipe.calibration)
        if of_probes:
            fused = fusing.fuse(of_probes, cross_section, grid, model, settings, day.frame)
            grid = fused.grid  # its speeds owe nothing to the stations' history
            estimated[:] = [span for span in estimated if span.quantity != "speed_kmh"]
    except DataError as refusal:
        return Smoothed(day, cross_section, model, failure=str(refusal))
    assert grid is not None
    results = _check_grid(day, grid, recipe.own_contracts)
    if results.failure:
        return Smoothed(day, cross_section, model, None, results, results.failure)
    lanes = {
        lane: reconstruct(samples.load(day, neighbours, settings.health, lane), settings.grid, lane)
        for lane in (samples.lanes(day) if settings.lanes else [])
    }
    totals = congestion.totals(fused.along_the_stations() if fused and cross_section else grid, settings.traffic)
    witnesses = fusing.witnesses(fused) if fused else cross_section.arguments() if cross_section else None
    jam_parts = congestion.jam_parts(grid, witnesses, settings.traffic, totals.free_speed_kmh)
    return Smoothed(day, cross_section, model, Grids(grid, lanes, totals, jam_parts, estimated), results, fused=fused)


def validate(smoothed: Smoothed, recipe: Recipe) -> Validated:
    """Score the day at withheld stations and withheld probes, and find the reasons to check it."""
    day, grids, fused, given = smoothed.day, smoothed.grids, smoothed.fused, smoothed.samples
    assert grids is not None
    timezone, settings, grid = day.frame.timezone, recipe.settings, grids.cross_section
    scored = probe_validation.validate(day.key, fused, settings.traffic.congested_kmh) if fused else Validated()
    if given is None:
        rmse_kmh = scored.rmse_by_method.get(smoothed.method)
        return replace(scored, notices=plausibility.notices_without_detectors(grid, rmse_kmh))
    history = dead_stations.with_history(given, day.key.day, recipe.calibration)
    fused_kmh = fused.at_withheld_stations() if fused else None
    scored = validation.validate(day.key, timezone, given, smoothed.model, settings, history, fused_kmh) + scored
    grid = fused.along_the_stations() if fused else grid
    return replace(scored, notices=plausibility.notices(given, grid, timezone, smoothed.method, scored.rmse_by_method))


@dataclass(frozen=True, kw_only=True)
class FreewayDayRow(Totals):
    """A row of freeway_days."""

    timezone: str
    day_start: datetime
    first_time: datetime
    last_time: datetime
    travel: str
    interval_s: int
    method: str
    parameters: str
    calibration: int | None
    coverage: float
    trust: str
    trust_reasons: str | None
    day_share: float | None


def _notices(screening: Screening, smoothed: Smoothed, validated: Validated) -> list[Notice]:
    """The reasons to check the day, from both halves."""
    notices = [*screening.notices, *(smoothed.fused.notices() if smoothed.fused else ()), *validated.notices]
    has_closure = any(notice.kind == "closure" for notice in notices)
    given = smoothed.samples
    if has_closure and given and stoppages.queues_explain_the_emptiness(given.without_margins()):
        return [notice for notice in notices if notice.kind != "closure"]
    return notices


def _result(work: ReconstructWork, smoothed: Smoothed, grids: Grids, validated: Validated) -> Result:
    calibration, notices = work.recipe.calibration, _notices(work.screening, smoothed, validated)
    grid = grids.cross_section
    if smoothed.samples:
        coverage = smoothed.samples.coverage()
    else:  # without stations, it is the share of the cells that a probe is near
        coverage = float(np.mean(grid.values["support"] >= gridding.LEAST_SUPPORT))
    return Result(
        frame=smoothed.day.frame,
        settings=work.recipe.settings,
        calibration=calibration.version if calibration else None,
        method=smoothed.method,
        coverage=coverage,
        rmse_by_method=validated.rmse_by_method,
        totals=grids.totals,
        warnings=work.screening.warnings + len(smoothed.contracts.broken("warning")) + len(notices),
        notices=tuple(notice.message for notice in notices),
        ends_km=(float(grid.position_km[0]), float(grid.position_km[-1])) if smoothed.fused else None,
    )


def _freeway_day_row(result: Result, screening: Screening, smoothed: Smoothed, grids: Grids) -> FreewayDayRow:
    frame, grid = result.frame, grids.cross_section
    marks = {dead_stations.MARK: [vars(span) for span in grids.estimated]} if grids.estimated else {}
    return FreewayDayRow(
        **vars(result.totals),
        timezone=frame.timezone,
        day_start=clock.local(clock.day_bounds(smoothed.day.key.day, frame.timezone)[0], "UTC"),
        first_time=clock.local(grid.time_s[0], "UTC"),
        last_time=clock.local(grid.time_s[-1], "UTC"),
        travel=frame.travel,
        interval_s=frame.bin_s,
        method=result.method,
        parameters=json.dumps(
            smoothed.model.to_dict() | marks | (smoothed.fused.description() if smoothed.fused else {})
        ),
        calibration=result.calibration,
        coverage=result.coverage,
        trust="check" if result.notices else "good",
        trust_reasons=sentences(result.notices) or None,
        day_share=screening.day_share,
    )


def store(work: ReconstructWork, smoothed: Smoothed | None, validated: Validated | None) -> Reconstructed:
    """Write the second half's tables. They count once the run commits them, together with the first half's."""
    pieces: list[Piece] = []
    with database.connect() as connection:

        def write(table: str, rows: object) -> None:
            pieces.extend(work.workspace.write(connection, table, rows, work.key))

        earlier = f"from {tables.scan('contract_results', work.screening_contracts)} where table_name <> 'grid'"
        results = ContractResults(tuple(database.rows(connection, contracts.ContractResult, earlier)))
        write("contract_results", (results + smoothed.contracts if smoothed else results).rows)
        if not (smoothed and smoothed.grids and validated):
            return Reconstructed(tuple(pieces), None, smoothed.failure if smoothed else work.screening.failure)
        grids, result = smoothed.grids, _result(work, smoothed, smoothed.grids, validated)
        write("grid", gridding.as_stream(grids.cross_section))
        for lane, fields in grids.lanes.items():
            write("lane_grid", gridding.as_stream(fields, lane))
        write("jam_parts", grids.jam_parts)
        write("validation_runs", validated.runs)
        write("validation_scores", validated.scores)
        write("validation_breakdowns", validated.breakdowns)
        write("validation_detection", validated.detections)
        write("notices", _notices(work.screening, smoothed, validated))
        write("freeway_days", [_freeway_day_row(result, work.screening, smoothed, grids)])
    return Reconstructed(tuple(pieces), result, None)
