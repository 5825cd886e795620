"""Asking Great Expectations for its verdicts on a frame, and the results as they are stored."""

import gc
import hashlib
import json
import re
import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError
from ..store.entries import Expectation
from . import gx_arguments
from .own_contracts import choices

MOST_ROWS_KEPT = 5  # of those that break an expectation

_lock = threading.Lock()  # a context is not thread-safe: it silently validates another thread's frame
_SMALL = 100  # rows; such a frame is validated as it is
_QUICK = 20_000  # rows that take Great Expectations hardly longer than a few
_MOST_REMEMBERED = 10_000
_MOST_ROWS_REMEMBERED = 2_000
_BETWEEN, NOT_NULL = "expect_column_values_to_be_between", "expect_column_values_to_not_be_null"
_DECIDED_BY_EXTREMES = (_BETWEEN, NOT_NULL, "expect_column_max_to_be_between")
_OF_A_BOUND = {"column", "min_value", "max_value", "strict_min", "strict_max", "mostly"}
_OF_EVERY_ENTRY = {"id", "meta", "notes", "description", "severity", "rendered_content", "windows", "library_metadata"}


class Unusable(DataError):
    """An expectation cannot be evaluated, which says nothing about the data. The arguments are it and the cause."""

    def __str__(self) -> str:
        item, cause = self.args
        return f"{item.place or f'{item.table}, {item.name}'}: {cause}{'' if cause.endswith(('.', '?')) else '.'}"


class _Answer(NamedTuple):
    """As Great Expectations gives it."""

    success: bool
    result: dict[str, Any]


class Verdict(NamedTuple):
    success: bool
    unexpected_count: int | None
    first_unexpected: tuple[int, ...] = ()  # row numbers; not for a plain bound
    observed: str | None = None  # what broke an expectation of a whole column or table


@dataclass(frozen=True)
class ContractResult:
    """A row of contract_results."""

    table_name: str
    expectation: str
    success: bool
    unexpected_count: int | None
    severity: str
    description: str
    offending_rows: str | None = None  # the first few, as a JSON list of objects
    observed: str | None = None

    @classmethod
    def of(cls, item: Expectation, verdict: Verdict) -> "ContractResult":
        success, count, _, observed = verdict
        return cls(item.table, item.name, success, count, item.severity, item.description, observed=observed)

    @property
    def offenders(self) -> list[dict[str, object]]:
        return json.loads(self.offending_rows or "[]")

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


_remembered: dict[tuple[str, bytes], Verdict] = {}
_prepared: dict[str, Any] = {}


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


def is_about_layout(item: Expectation) -> bool:
    """Whether it judges which columns there are, and none of their values."""
    return item.type.startswith("expect_table_column") or "column_index" in item.kwargs


def is_plain_bound(item: Expectation) -> bool:
    """Whether it sets numbers as limits for all rows, or asks for any rows at all."""
    if item.type == "expect_table_row_count_to_be_between":
        return item.kwargs == {"min_value": 1}
    numbers = all(isinstance(value, int | float | None) for value in item.without("column").kwargs.values())
    return item.type in _DECIDED_BY_EXTREMES and item.kwargs.keys() <= _OF_A_BOUND and numbers


def columns_used(item: Expectation, available: Collection[str]) -> list[str]:
    if is_about_layout(item):
        return list(available)
    words = re.findall(r"\w+", json.dumps(item.kwargs.get("row_condition")).replace("\\n", " "))
    return list(dict.fromkeys([*item.named_columns, *(word for word in words if word in available)]))


def _built(item: Expectation, frame: pd.DataFrame) -> Any:
    from great_expectations.expectations import registry

    known = registry.list_registered_expectation_implementations()
    if item.type not in known:
        raise Unusable(item, f'"{item.type}" is not a type of expectation. {choices(item.type, known)}')
    try:
        kind, kwargs = gx_arguments.translated(item, frame)
        build = registry.get_expectation_impl(kind)
        arguments = [name for name in build.__fields__ if name not in _OF_EVERY_ENTRY]
        if unknown := [name for name in kwargs if name not in arguments]:
            raise ValueError(f'"{unknown[0]}" is not an argument of {item.type}. {choices(unknown[0], arguments)}')
        return build(**kwargs, meta={"name": item.name})
    except Exception as error:  # its validators raise errors of many kinds
        if not hasattr(error, "errors"):
            raise Unusable(item, str(error)) from None
        first = error.errors()[0]
        argument = "" if first["loc"][0] == "__root__" else f"{first['loc'][0]}: "
        raise Unusable(item, f"{argument}{first['msg']}. Mend its kwargs") from None


def _by_batch(expectations: Sequence[Expectation], frame: pd.DataFrame, detail: str) -> dict[str, _Answer]:
    gx, definition = _engine()
    checks = gx.ExpectationSuite(name="contract", expectations=[_built(item, frame) for item in expectations])
    results = definition.get_batch({"dataframe": frame}).validate(checks, result_format=detail).results
    by_name = {result.expectation_config.meta["name"]: result for result in results}
    for item in expectations:
        info = by_name[item.name].exception_info or {}
        for raised in [info] if "raised_exception" in info else info.values():
            if raised["raised_exception"]:
                cause = " ".join(str(raised["exception_message"]).split())[:300].rstrip(".")
                mend = "Check that its arguments suit the types of the columns, and that a condition names real ones"
                raise Unusable(item, f"Great Expectations cannot evaluate it: {cause}. {mend}")
    return {name: _Answer(bool(result.success), result.result) for name, result in by_name.items()}


def _as_prepared(bounds: Sequence[Expectation], frame: pd.DataFrame, detail: str) -> dict[str, _Answer]:
    """The same answers as `_by_batch`, for plain bounds on numbers."""
    _engine()
    from . import gx_prepared

    keys = [repr((item.type, item.kwargs, detail)) for item in bounds]
    for key, item in zip(keys, bounds):
        if key not in _prepared:
            _prepared[key] = gx_prepared.prepare(_built(item, frame), detail)
    results = gx_prepared.evaluate([_prepared[key] for key in keys], frame)
    return {item.name: _Answer(bool(result["success"]), result["result"]) for item, result in zip(bounds, results)}


def _validate(expectations: Sequence[Expectation], frame: pd.DataFrame, detail: str = "BASIC") -> dict[str, _Answer]:
    """The answer of Great Expectations to each, by its name."""
    if not expectations:
        return {}
    used = {name for item in expectations for name in columns_used(item, frame.columns)}
    frame = frame[[name for name in frame.columns if name in used]]
    with _lock:
        if all(map(is_plain_bound, expectations)) and all(map(pd.api.types.is_numeric_dtype, frame.dtypes)):
            with suppress(Exception):  # the batch meets the same error, and explains it
                return _as_prepared(expectations, frame, detail)
        return _by_batch(expectations, frame, detail)


def _question(item: Expectation, frame: pd.DataFrame) -> tuple[str, bytes]:
    """All that a verdict depends on: what is expected, and a digest of the values."""
    used = [frame[name] for name in columns_used(item, frame.columns)]
    content = repr([(column.name, str(column.dtype), column.tolist()) for column in used])
    return repr((item.type, item.kwargs, len(frame))), hashlib.sha256(content.encode()).digest()


def _odd_values(found: dict[str, Any]) -> str:
    lists = {kind: found.get(f"partial_{kind}_list") for kind in ("unexpected", "missing")}
    return "; ".join(f"{kind} {', '.join(map(str, values))}" for kind, values in lists.items() if values)[:200]


def _verdict(item: Expectation, answer: _Answer) -> Verdict:
    success, found = answer
    if success:
        return Verdict(success, found.get("unexpected_count"))
    observed = found.get("observed_value")
    if observed is None and "distinct_values" in item.type:
        return Verdict(success, None, (), _odd_values(found))  # its count is one of values, not of rows
    if observed is not None:
        observed = f"{observed:.6g}" if isinstance(observed, float | np.floating) else str(observed)[:200]
    rows = tuple(map(int, found.get("partial_unexpected_index_list") or ()))
    return Verdict(success, found.get("unexpected_count"), rows[:MOST_ROWS_KEPT], observed)


def _asked(expectations: Sequence[Expectation], frame: pd.DataFrame) -> dict[str, Verdict]:
    """Great Expectations is not asked the same question twice about a few values, such as each day's stations."""
    questions = {item.name: _question(item, frame) for item in expectations if len(frame) <= _MOST_ROWS_REMEMBERED}
    found = {name: verdict for name, question in questions.items() if (verdict := _remembered.get(question))}
    if len(_remembered) > _MOST_REMEMBERED:
        _remembered.clear()
    unanswered = [item for item in expectations if item.name not in found]
    detail = "BASIC" if all(map(is_plain_bound, unanswered)) else "SUMMARY"
    answers = _validate(unanswered, frame, detail)
    for item in unanswered:
        found[item.name] = _verdict(item, answers[item.name])
        if item.name in questions:
            _remembered[questions[item.name]] = found[item.name]
    return found


def _extremes(frame: pd.DataFrame) -> pd.DataFrame:
    """Three rows: each column's least value, its greatest, and a null if it has one."""
    columns = {name: frame[name].to_numpy() for name in frame.select_dtypes("number")}
    return pd.DataFrame(
        {name: [np.fmin.reduce(values), np.fmax.reduce(values), values.max()] for name, values in columns.items()},
        index=range(3),
    )


def _by_distinct_values(item: Expectation, column: pd.Series) -> Verdict | None:
    """Validate each distinct value once, and weigh it by how often it occurs. None if that is no short cut."""
    if item.type == NOT_NULL:
        total, unexpected = len(column), int(column.isna().sum())
    else:
        counts = column.value_counts(sort=False)
        if item.type != _BETWEEN or len(counts) > _QUICK:
            return None
        (result,) = _validate([item], pd.DataFrame({column.name: counts.index}), "COMPLETE").values()
        total, unexpected = int(counts.sum()), int(counts.iloc[result.result["unexpected_index_list"]].sum())
    return Verdict((total - unexpected) / total >= item.kwargs.get("mostly", 1), unexpected)


def _short_cuts(expectations: Sequence[Expectation], frame: pd.DataFrame) -> dict[str, Verdict]:
    """The verdicts that need not look at every row of a large frame.

    A bound that the extreme values keep is kept by all. One that they break is validated on the distinct values.
    """
    numeric = {None, *frame.select_dtypes("number")}
    bounds = [item for item in expectations if is_plain_bound(item) and item.column in numeric]
    at_extremes = _asked([item.without("mostly") for item in bounds], _extremes(frame))
    found = {}
    for item in bounds:
        if at_extremes[item.name].success:
            found[item.name] = at_extremes[item.name]
        elif len(frame) > _QUICK and (verdict := _by_distinct_values(item, frame[item.column])):
            found[item.name] = verdict
    return found


def verdicts(expectations: Sequence[Expectation], frame: pd.DataFrame) -> dict[str, Verdict]:
    """The verdict on each expectation, by its name.

    Great Expectations takes half a second for each expectation and million rows, so a large frame is put to it in
    ways that give the same verdict and count.
    """
    found = _short_cuts(expectations, frame) if expectations and len(frame) > _SMALL else {}
    return found | _asked([item for item in expectations if item.name not in found], frame)
