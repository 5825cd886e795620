"""Holding a freeway-day's rows to their table's suite, with the columns and types that users see in the store."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa

from .. import clock, database
from ..database import literal
from ..errors import PASSING_FAULTS, UsageError
from ..road import FreewayDay
from ..store.entries import Expectation, OwnContracts
from . import contracts, suites
from .contracts import MOST_ROWS_KEPT, ContractResult, ContractResults, Unusable, Verdict

_BY_QUERY = "unexpected_rows_expectation"
_MOST_CHARACTERS = 200  # of a value that is kept
_WITH_NULLS = {pa.int32(): pd.Int64Dtype(), pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}
_EXAMPLES: dict[str, list[Any]] = {
    "VARCHAR": ["1", "2", "3"],
    "BOOLEAN": [True, False, True],
    "TIMESTAMP WITH TIME ZONE": [clock.local(1_700_000_000 + 60 * minute, "UTC") for minute in range(3)],
}
_tried: set[str] = set()  # digests


@dataclass(frozen=True)
class DayRows:
    """A freeway-day's rows of one table, before they are stored."""

    table: str
    key: FreewayDay
    timezone: str
    source: Callable[[], pa.Table | pa.RecordBatchReader]  # called for each query; columns that it lacks are NULL

    def select(self, query: str) -> pa.Table:
        """The result of a query on the view `checked`."""
        source, derived = self.source(), suites.TABLES[self.table].derived
        values = {name: f'"{name}"' for name in source.schema.names}
        values |= dict(zip(("freeway", "direction", "day"), map(literal, self.key)))
        stored = [
            f'cast({values.get(name, "null")} as {kind}){"::double" if kind.startswith("DECIMAL") else ""} as "{name}"'
            for name, kind in suites.stored_columns(self.table).items()
        ]
        more = "".join(f", cast({sql} as {kind}) as {name}" for name, (kind, sql) in derived.items())
        with database.connect() as connection:
            connection.register("source", source)
            database.view(connection, "checked", f"select * {more} from (select {', '.join(stored)} from source)")
            return database.arrow(connection, query)

    def in_order(self, columns: Sequence[str], where: str = "true", limit: str = "all") -> pa.Table:
        order = _listed(suites.TABLES[self.table].named_by)
        return self.select(f"select {_listed(columns)} from checked where {where} order by {order} limit {limit}")

    def as_frame(self, rows: pa.Table) -> pd.DataFrame:
        frame = rows.to_pandas(types_mapper=_WITH_NULLS.get)
        zone = clock.local(0, self.timezone).tzinfo
        return frame.assign(**{name: frame[name].dt.tz_convert(zone) for name in frame.select_dtypes("datetimetz")})

    def as_json(self, rows: pa.Table) -> str | None:
        def plain(value: object) -> object:
            if isinstance(value, datetime) and value.tzinfo:
                return clock.local(value.timestamp(), self.timezone).isoformat(" ")
            is_number = isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))
            return value if is_number or value is None else str(value)[:_MOST_CHARACTERS]

        kept = [{name: plain(value) for name, value in row.items()} for row in rows.to_pylist()]
        return json.dumps(kept, ensure_ascii=False) if kept else None


def _listed(columns: Sequence[str]) -> str:
    return ", ".join(f'"{name}"' for name in columns)


def _shown_columns(item: Expectation) -> list[str]:
    behind = {"impossible_count": "count"}  # the value that a derived column passes judgement on
    used = [behind.get(name, name) for name in contracts.columns_used(item, suites.columns(item.table))]
    return list(dict.fromkeys([*suites.TABLES[item.table].named_by, *used]))


def _breach(item: Expectation) -> str:
    """The condition for the rows that break a plain bound."""
    column, bounds = f'"{item.column}"', item.kwargs
    if item.type == contracts.NOT_NULL:
        return f"{column} is null"
    return " or ".join(
        f"{column} {sign}{'=' if bounds.get(f'strict_{side}') else ''} {literal(bounds[f'{side}_value'])}"
        for side, sign in (("min", "<"), ("max", ">"))
        if bounds.get(f"{side}_value") is not None
    )


def _result(item: Expectation, verdict: Verdict, rows: DayRows) -> ContractResult:
    result = ContractResult.of(item, verdict)
    if verdict.success or not verdict.unexpected_count:
        return result
    if contracts.is_plain_bound(item):
        offending = rows.in_order(_shown_columns(item), _breach(item), str(MOST_ROWS_KEPT))
    elif verdict.first_unexpected:
        offending = rows.in_order(_shown_columns(item), limit=str(max(verdict.first_unexpected) + 1))
        offending = offending.take(list(verdict.first_unexpected))
    else:
        return result
    return replace(result, offending_rows=rows.as_json(offending))


def _by_query(item: Expectation, rows: DayRows) -> ContractResult:
    """Great Expectations runs such a query only on a database, so DuckDB runs it here."""
    query = item.kwargs.get("unexpected_rows_query")
    if not isinstance(query, str) or "{batch}" not in query or len(item.kwargs) > 1:
        raise Unusable(item, 'give it the one argument unexpected_rows_query, such as "select * from {batch} where …"')
    query = query.strip().rstrip(";").replace("{batch}", "batch")
    try:
        found = rows.select(f"with batch as materialized (from checked) from ({query}\n) order by all")
    except PASSING_FAULTS:
        raise
    except duckdb.Error as error:
        raise Unusable(item, f"its query fails: {str(error).splitlines()[0]}") from None
    result = ContractResult.of(item, Verdict(not len(found), len(found)))
    return replace(result, offending_rows=rows.as_json(found.slice(0, MOST_ROWS_KEPT)))


def _verdicts(expectations: list[Expectation], rows: DayRows) -> dict[str, Verdict]:
    verdicts: dict[str, Verdict] = {}
    if of_layout := list(filter(contracts.is_about_layout, expectations)):
        stored = rows.in_order(list(suites.stored_columns(rows.table)), limit="1")
        verdicts |= contracts.verdicts(of_layout, rows.as_frame(stored))
    if others := [item for item in expectations if item.name not in verdicts]:
        known = suites.columns(rows.table)
        used = sorted({name for item in others for name in contracts.columns_used(item, known)})
        frame = rows.as_frame(rows.in_order(used or ["day"]))
        by_breadth = defaultdict(list)
        for item in others:
            by_breadth[len(item.named_columns) > 1].append(item)
        verdicts |= contracts.verdicts(by_breadth[False], frame)
        if by_breadth[True]:  # a comparison with a missing integer would be neither true nor false
            as_floats = frame.astype(dict.fromkeys(frame.select_dtypes(["Int64", "boolean"]), float))
            verdicts |= contracts.verdicts(by_breadth[True], as_floats)
    return verdicts


def _results(expectations: list[Expectation], rows: DayRows, lean: pd.DataFrame | None = None) -> ContractResults:
    verdicts: dict[str, Verdict] = {}
    if lean is not None:
        built_in_bounds = [item for item in expectations if not item.place and contracts.is_plain_bound(item)]
        verdicts = contracts.verdicts(built_in_bounds, lean)
    verdicts |= _verdicts([item for item in expectations if item.name not in verdicts and item.type != _BY_QUERY], rows)
    return ContractResults(
        tuple(
            _by_query(item, rows) if item.type == _BY_QUERY else _result(item, verdicts[item.name], rows)
            for item in expectations
        )
    )


def hold(
    rows: DayRows, own: OwnContracts, lean: pd.DataFrame | None = None, waived: Collection[str] = ()
) -> ContractResults:
    """A result for each expectation of the table, but for those that are named as not applying.

    `lean` spares a large table its conversion: the same rows in any order, with the columns of the built-in bounds.
    """
    return _results([item for item in suites.suite(rows.table, own) if item.name not in waived], rows, lean)


def _example_rows(table: str) -> DayRows:
    example = pa.table({name: _EXAMPLES.get(kind, [1, 2, 3]) for name, kind in suites.stored_columns(table).items()})
    return DayRows(table, FreewayDay("A1", "N", date(2023, 11, 14)), "UTC", lambda: example)


def try_out(own: OwnContracts) -> None:
    """Refuse what cannot be evaluated, by trying it on a few made-up rows. Whether it holds there does not matter."""
    if suites.digest(own) in _tried:
        return
    for table in suites.TABLES:
        items = [item for item in own if item.table == table and item.enabled]
        # A condition may leave none of these rows, and so hide a rule that does not suit its column.
        unconditional = [item.without("row_condition", "condition_parser") for item in items if item.is_conditional]
        try:
            for trial in filter(None, (items, unconditional)):
                _results(trial, _example_rows(table))
        except Unusable as mistake:
            raise UsageError(str(mistake)) from None
    _tried.add(suites.digest(own))
