"""Holding a freeway-day's tables against the Great Expectations suites in data_contracts/."""

import gc
import threading
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import yaml

from ..database import resource

Result = dict[str, Any]

_lock = threading.Lock()  # a context is not thread-safe: it silently validates another thread's frame
_SMALL = 20_000
_DECIDED_BY_EXTREMES = {
    "expect_column_values_to_be_between",
    "expect_column_values_to_not_be_null",
    "expect_column_max_to_be_between",
}


@cache
def suite(table: str) -> list[dict[str, Any]]:
    return yaml.safe_load(resource(f"data_contracts/{table}.yml"))["expectations"]


@cache
def _engine() -> tuple[Any, Any]:
    gc.disable()  # the import makes millions of objects, and no garbage
    try:
        import great_expectations as gx
    finally:
        gc.freeze()
        gc.enable()
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = {"globally": False}
    asset = context.data_sources.add_pandas("frames").add_dataframe_asset("frame")
    return gx, asset.add_batch_definition_whole_dataframe("whole")


def _validate(expectations: list[dict[str, Any]], frame: pd.DataFrame, detail: str = "BASIC") -> dict[str, Any]:
    """Great Expectations' result for each expectation's name."""
    if not expectations:
        return {}
    columns = sorted({item["kwargs"]["column"] for item in expectations if "column" in item["kwargs"]})
    with _lock:
        gx, definition = _engine()
        checks = gx.ExpectationSuite(name="contract", expectations=[dict(item) for item in expectations])
        results = definition.get_batch({"dataframe": frame[columns]}).validate(checks, result_format=detail).results
    for result in results:
        info = result.exception_info or {}
        for raised in [info] if "raised_exception" in info else info.values():
            if raised["raised_exception"]:  # a crash, which says nothing about the data
                raise RuntimeError(f"Great Expectations failed: {raised['exception_message']}")
    return {result.expectation_config.meta["name"]: result for result in results}


def _extremes(frame: pd.DataFrame) -> pd.DataFrame:
    """The rows that hold each column's least value, its greatest, and a null if it has one."""
    rows = {0}
    for name in frame.select_dtypes("number"):
        values = frame[name].to_numpy()
        for extreme in (np.fmin.reduce(values), np.fmax.reduce(values)):
            rows.add(int(np.argmax(values == extreme)))
        rows.add(int(np.argmax(values != values)))
    return frame.iloc[sorted(rows)]


def _verdicts(expectations: list[dict[str, Any]], frame: pd.DataFrame) -> dict[str, tuple[bool, int | None]]:
    results = _validate(expectations, frame).items()
    return {name: (bool(result.success), result.result.get("unexpected_count")) for name, result in results}


def _by_distinct_values(item: dict[str, Any], column: pd.Series) -> tuple[bool, int] | None:
    """Validate each distinct value once, and weigh it by how often it occurs. None if there are too many."""
    if item["type"] == "expect_column_values_to_not_be_null":
        return (
            None
            if not (nulls := int(column.isna().sum()))
            else (1 - nulls / len(column) >= item["kwargs"].get("mostly", 1), nulls)
        )
    counts = column.value_counts(sort=False)
    if item["type"] != "expect_column_values_to_be_between" or len(counts) > _SMALL:
        return None
    (result,) = _validate([item], pd.DataFrame({column.name: counts.index}), "COMPLETE").values()
    unexpected = int(counts.iloc[result.result["unexpected_index_list"]].sum())
    return bool(1 - unexpected / counts.sum() >= item["kwargs"].get("mostly", 1)), unexpected


def check(table: str, frame: pd.DataFrame) -> list[Result]:
    """One row of contract_results for each expectation of the table's suite.

    Great Expectations takes half a second for each expectation and million rows, so a large frame is put
    to it in ways that give the same verdict and count. A bound that the extreme rows keep is kept by all.
    One that they break is validated on the distinct values. The rest is validated on the whole frame.
    """
    expectations, found = suite(table), {}
    if len(frame) > _SMALL:
        numeric = set(frame.select_dtypes("number"))
        bounds = {
            item["meta"]["name"]: item
            for item in expectations
            if (item["type"] in _DECIDED_BY_EXTREMES and item["kwargs"]["column"] in numeric)
            or (item["type"] == "expect_table_row_count_to_be_between" and item["kwargs"] == {"min_value": 1})
        }
        strict = [
            item | {"kwargs": {key: value for key, value in item["kwargs"].items() if key != "mostly"}}
            for item in bounds.values()
        ]
        for name, verdict in _verdicts(strict, _extremes(frame)).items():
            if (
                settled := verdict
                if verdict[0]
                else _by_distinct_values(bounds[name], frame[bounds[name]["kwargs"]["column"]])
            ):
                found[name] = settled
    found |= _verdicts([item for item in expectations if item["meta"]["name"] not in found], frame)
    return [
        {
            "table_name": table,
            "expectation": item["meta"]["name"],
            "severity": item["severity"],
            "description": item["description"],
        }
        | dict(zip(("success", "unexpected_count"), found[item["meta"]["name"]]))
        for item in expectations
    ]


def broken(results: list[Result], severity: str) -> list[str]:
    """A sentence for each failed expectation of this severity."""
    return [
        f"{result['table_name']} breaks {result['expectation']}"
        + (f" in {result['unexpected_count']:,} rows" if result["unexpected_count"] else "")
        + f". Expected: {result['description']}"
        for result in results
        if not result["success"] and result["severity"] == severity
    ]
