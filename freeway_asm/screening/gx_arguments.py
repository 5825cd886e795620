"""An entry of a suite, in the form that Great Expectations can evaluate on a pandas frame."""

import re
from datetime import date
from typing import Any

import pandas as pd

from ..store.entries import Expectation

_NEED_A_SECOND_TABLE = ("expect_table_row_count_to_equal_other_table", "expect_query_results_to_match_comparison")


def _regex(like_pattern: object, escape: str | None) -> str:
    if not isinstance(like_pattern, str):
        raise ValueError(f"the pattern {like_pattern} is no text. Put it in quotes")
    tokens = re.findall(f"{re.escape(escape)}.|." if escape else ".", like_pattern, re.DOTALL)
    return "^" + "".join({"%": ".*", "_": "."}.get(token) or re.escape(token[-1]) for token in tokens) + "$"


def _without_like(kind: str, kwargs: dict[str, Any]) -> str:
    """Only databases know LIKE, so its patterns become regular expressions. Changes `kwargs`, and returns the type."""
    escape = kwargs.pop("escape", None)
    if kind.endswith("_list"):
        patterns = kwargs.pop("like_pattern_list", None)
        if not isinstance(patterns, list):
            raise ValueError("like_pattern_list must be a list")
        kwargs["regex_list"] = [_regex(pattern, escape) for pattern in patterns]
    elif "like_pattern" in kwargs:
        kwargs["regex"] = _regex(kwargs.pop("like_pattern"), escape)
    else:
        raise ValueError("it needs the argument like_pattern")
    return kind.replace("like_pattern", "regex")


def _as_time(value: Any, column: pd.Series) -> Any:
    """A time without an offset is in the column's zone, which is the road's."""
    if isinstance(value, list):
        return [_as_time(member, column) for member in value]
    if value is None:
        return None
    if not isinstance(value, str) or not re.match(r"\d{4}-\d\d-\d\d", value):
        raise ValueError(f'{value} is no date or time. Write it like 2024-05-06 or "2024-05-06 08:00"')
    if column.name == "day":
        return date.fromisoformat(value)
    moment = pd.Timestamp(value)
    return (moment if moment.tzinfo else moment.tz_localize(column.dt.tz)).tz_convert("UTC").to_pydatetime()


def translated(item: Expectation, frame: pd.DataFrame) -> tuple[str, dict[str, Any]]:
    """The type and the arguments. Raises ValueError for those that cannot be meant."""
    kind, kwargs = item.type, dict(item.kwargs)
    if kind in _NEED_A_SECOND_TABLE:
        raise ValueError("a contract sees one table, so it cannot compare two. Remove the entry")
    if "match_like_pattern" in kind:
        kind = _without_like(kind, kwargs)
    holds_times = item.column and (item.column == "day" or isinstance(frame[item.column].dtype, pd.DatetimeTZDtype))
    if holds_times and not re.search("count|proportion|lengths", kind):
        for name in kwargs.keys() & {"min_value", "max_value", "value_set"}:
            kwargs[name] = _as_time(kwargs[name], frame[item.column])
    return kind, kwargs
