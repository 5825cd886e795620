"""A freeway-day's validation scores, as the report's tables show them."""

import json
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import TypeVar

from .. import database
from ..analysis.stored_days import StoredDay
from ..reconstruction.dead_stations import MARK
from ..reconstruction.validation import DEAD_STATION, SEGMENTS, TRIPS, Breakdown, Detection, Score, ValidationRun

Row = TypeVar("Row", Score, Breakdown)


@dataclass(frozen=True)
class ErrorRow:
    """One group of samples, with each method's RMSE."""

    group: Score | Breakdown
    errors: dict[str, float | None] = field(default_factory=dict)


@dataclass(frozen=True)
class Scores:
    methods: list[str]  # the day's own first
    regimes: list[ErrorRow]
    distances: list[ErrorRow]
    stations: list[ErrorRow]
    other_schemes: list[ErrorRow]
    spacing_km: dict[str, float | None]  # by scheme
    detection: Detection | None
    dead_stations: list[ErrorRow]  # by quantity
    estimated_stations: list[str]  # those for which their history stood in


def _side_by_side(rows: list[Row], group_of: Callable[[Row], Hashable]) -> list[ErrorRow]:
    table: dict[Hashable, ErrorRow] = {}
    for row in rows:
        table.setdefault(group_of(row), ErrorRow(row)).errors[row.method] = row.rmse
    return list(table.values())


def read(day: StoredDay) -> Scores:
    tables, method = day.tables(), day.result.method
    of_speed = "scheme = 'leave_one_out' and quantity = 'speed_kmh'"
    with database.connect() as connection:
        scores = database.rows(connection, Score, f"from {tables.scan('validation_scores')} where n > 0")
        runs = database.rows(connection, ValidationRun, f"from {tables.scan('validation_runs')}")
        breakdowns = database.rows(
            connection, Breakdown, f"from {tables.scan('validation_breakdowns')} where {of_speed} order by value, label"
        )
        detections = database.rows(connection, Detection, f"from {tables.scan('validation_detection')}")
        parameters = database.value(connection, f"select parameters from {tables.scan('freeway_days')}")
    with_history = [row for row in scores if (row.scheme, row.regime) == (DEAD_STATION, "all")]
    regimes = [
        row
        for row in scores
        if row.scheme == "leave_one_out"
        and row.quantity != "lane_flow_vph"
        and (row.regime == "all" or row.quantity == "speed_kmh")
    ]
    schemes = [
        row
        for row in scores
        if row.scheme not in ("leave_one_out", DEAD_STATION, TRIPS, SEGMENTS)
        and (row.quantity, row.regime) == ("speed_kmh", "all")
    ]
    return Scores(
        methods=list(dict.fromkeys([method, day.model().method, "asm", "isotropic", "linear"])),
        regimes=_side_by_side(regimes, lambda row: (row.quantity, row.regime)),
        distances=_side_by_side(
            [row for row in breakdowns if row.dimension in ("distance", "ends")], lambda row: row.label
        ),
        stations=_side_by_side([row for row in breakdowns if row.dimension == "station"], lambda row: row.label),
        other_schemes=_side_by_side(schemes, lambda row: row.scheme),
        spacing_km={run.scheme: run.spacing_km for run in runs},
        detection=next((row for row in detections if (row.scheme, row.method) == ("leave_one_out", method)), None),
        dead_stations=_side_by_side(with_history, lambda row: row.quantity),
        estimated_stations=list(dict.fromkeys(span["station"] for span in json.loads(parameters).get(MARK, ()))),
    )
