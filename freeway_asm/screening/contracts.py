"""Holding a freeway-day's tables against the Great Expectations suites in data_contracts/."""

import gc
import hashlib
import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import yaml

from ..database import resource

_lock = threading.Lock()  # a context is not thread-safe: it silently validates another thread's frame
_SMALL = 100  # rows; such a frame is validated as it is
_QUICK = 20_000  # rows that take Great Expectations hardly longer than a few
_MOST_REMEMBERED = 10_000
_BETWEEN, _NOT_NULL = "expect_column_values_to_be_between", "expect_column_values_to_not_be_null"
_DECIDED_BY_EXTREMES = (_BETWEEN, _NOT_NULL, "expect_column_max_to_be_between")


@dataclass(frozen=True)
class Expectation:
    """An entry of a suite."""

    name: str
    type: str
    kwargs: dict[str, Any]  # Great Expectations' own arguments, as the YAML has them
    severity: str
    description: str

    @property
    def column(self) -> str | None:
        return self.kwargs.get("column")

    @property
    def mostly(self) -> float:
        return self.kwargs.get("mostly", 1)

    def without_exceptions(self) -> "Expectation":
        return replace(self, kwargs={name: value for name, value in self.kwargs.items() if name != "mostly"})


@dataclass(frozen=True)
class ContractResult:
    """A row of contract_results."""

    table_name: str
    expectation: str
    success: bool
    unexpected_count: int | None
    severity: str
    description: str

    def __str__(self) -> str:
        rows = f" in {self.unexpected_count:,} rows" if self.unexpected_count else ""
        return f"{self.table_name} breaks {self.expectation}{rows}. Expected: {self.description}"


@dataclass(frozen=True)
class ContractResults:
    rows: tuple[ContractResult, ...] = ()

    def __add__(self, other: "ContractResults") -> "ContractResults":
        return ContractResults(self.rows + other.rows)

    def __iter__(self) -> Iterator[ContractResult]:
        return iter(self.rows)

    def broken(self, severity: str) -> list[ContractResult]:
        return [row for row in self.rows if not row.success and row.severity == severity]

    @property
    def failure(self) -> str | None:
        """Why the freeway-day must stop here, if it must."""
        return " ".join(map(str, self.broken("critical"))) or None

    def log_line(self) -> str:
        broken = [f"{row.expectation} ({row.severity})" for row in self.rows if not row.success]
        return f"Of {len(self.rows)} expectations, broken: {', '.join(broken) or 'none'}."


class _Verdict(NamedTuple):
    success: bool
    unexpected_count: int | None


_remembered: dict[tuple[str, bytes], _Verdict] = {}


@cache
def suite(table: str) -> list[Expectation]:
    return [
        Expectation(item["meta"]["name"], item["type"], item["kwargs"], item["severity"], item["description"])
        for item in yaml.safe_load(resource(f"data_contracts/{table}.yml"))["expectations"]
    ]


@cache
def _engine() -> tuple[Any, Any]:
    was_collecting = gc.isenabled()
    gc.disable()  # the import makes millions of objects, and no garbage
    try:
        import great_expectations as gx
    finally:
        if was_collecting:
            gc.enable()

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = {"globally": False}
    asset = context.data_sources.add_pandas("frames").add_dataframe_asset("frame")
    return gx, asset.add_batch_definition_whole_dataframe("whole")


def load_ahead() -> None:
    """Start the seconds of importing Great Expectations now, beside other work."""

    def load() -> None:
        with _lock, suppress(Exception):  # the first validation meets the same error, and reports it
            _engine()

    threading.Thread(target=load).start()


def _validate(expectations: Sequence[Expectation], frame: pd.DataFrame, detail: str = "BASIC") -> dict[str, Any]:
    """Great Expectations' result for each expectation's name."""
    if not expectations:
        return {}
    columns = sorted({item.column for item in expectations if item.column})
    configurations = [{"type": item.type, "kwargs": item.kwargs, "meta": {"name": item.name}} for item in expectations]
    with _lock:
        gx, definition = _engine()
        checks = gx.ExpectationSuite(name="contract", expectations=configurations)
        results = definition.get_batch({"dataframe": frame[columns]}).validate(checks, result_format=detail).results
    for result in results:
        info = result.exception_info or {}
        for raised in [info] if "raised_exception" in info else info.values():
            if raised["raised_exception"]:  # a crash, which says nothing about the data
                raise RuntimeError(f"Great Expectations failed: {raised['exception_message']}")
    return {result.expectation_config.meta["name"]: result for result in results}


def _question(expectation: Expectation, frame: pd.DataFrame) -> tuple[str, bytes]:
    """All that a verdict depends on: what is expected, and a digest of the values."""
    values = frame[expectation.column].to_numpy() if expectation.column else np.empty(0)
    content = repr(values.tolist()).encode() if values.dtype == object else values.tobytes()
    return repr((expectation.type, expectation.kwargs, len(frame), values.dtype)), hashlib.sha256(content).digest()


def _verdicts(expectations: Sequence[Expectation], frame: pd.DataFrame) -> dict[str, _Verdict]:
    """Great Expectations is not asked the same question about the same values twice, such as each day's stations."""
    questions = {item.name: _question(item, frame) for item in expectations}
    verdicts = {name: verdict for name, question in questions.items() if (verdict := _remembered.get(question))}
    if len(_remembered) > _MOST_REMEMBERED:
        _remembered.clear()
    for name, result in _validate([item for item in expectations if item.name not in verdicts], frame).items():
        verdicts[name] = _Verdict(bool(result.success), result.result.get("unexpected_count"))
        _remembered[questions[name]] = verdicts[name]
    return verdicts


def _extremes(frame: pd.DataFrame) -> pd.DataFrame:
    """Three rows: each column's least value, its greatest, and a null if it has one."""
    columns = {name: frame[name].to_numpy() for name in frame.select_dtypes("number")}
    return pd.DataFrame(
        {name: [np.fmin.reduce(values), np.fmax.reduce(values), values.max()] for name, values in columns.items()}
    )


def _by_distinct_values(expectation: Expectation, column: pd.Series) -> _Verdict | None:
    """Validate each distinct value once, and weigh it by how often it occurs. None if that is no short cut."""
    if expectation.type == _NOT_NULL:
        nulls = int(column.isna().sum())
        return _Verdict(1 - nulls / len(column) >= expectation.mostly, nulls)
    counts = column.value_counts(sort=False)
    if expectation.type != _BETWEEN or len(counts) > _QUICK:
        return None
    (result,) = _validate([expectation], pd.DataFrame({column.name: counts.index}), "COMPLETE").values()
    unexpected = int(counts.iloc[result.result["unexpected_index_list"]].sum())
    return _Verdict(bool(1 - unexpected / counts.sum() >= expectation.mostly), unexpected)


def _short_cuts(expectations: list[Expectation], frame: pd.DataFrame) -> dict[str, _Verdict]:
    """The verdicts that need not look at every row of a large frame.

    A bound that the extreme values keep is kept by all. One that they break is validated on the distinct values.
    """
    numeric = set(frame.select_dtypes("number"))
    bounds = [
        item
        for item in expectations
        if (item.type in _DECIDED_BY_EXTREMES and item.column in numeric)
        or (item.type == "expect_table_row_count_to_be_between" and item.kwargs == {"min_value": 1})
    ]
    at_extremes = _verdicts([item.without_exceptions() for item in bounds], _extremes(frame))
    verdicts = {}
    for item in bounds:
        if at_extremes[item.name].success:
            verdicts[item.name] = at_extremes[item.name]
        elif len(frame) > _QUICK and (verdict := _by_distinct_values(item, frame[item.column])):
            verdicts[item.name] = verdict
    return verdicts


def check(table: str, frame: pd.DataFrame, waived: Collection[str] = ()) -> ContractResults:
    """A result for each expectation of the table's suite, but for those that are named as not applying.

    Great Expectations takes half a second for each expectation and million rows, so a large frame is put to it in
    ways that give the same verdict and count.
    """
    expectations = [item for item in suite(table) if item.name not in waived]
    verdicts = _short_cuts(expectations, frame) if len(frame) > _SMALL else {}
    verdicts |= _verdicts([item for item in expectations if item.name not in verdicts], frame)
    return ContractResults(
        tuple(
            ContractResult(table, item.name, *verdicts[item.name], item.severity, item.description)
            for item in expectations
        )
    )
