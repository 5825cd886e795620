"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Collection, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...columns import Array
from .naming import unit_named
from .source import NamedSource
from .table import Coded, as_text

MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"}
_DURATIONS = {"s": "seconds", "sec": "seconds", "min": "minutes"}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_WHOLES, _DECIMALS = re.compile(r"(?:[0-9]{1,12} )*+"), re.compile(r"(?:[0-9]{1,12}(?:\.[0-9]++)?+ )*+")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,200: a thousand and more, or barely one?
_NOISE = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))|^'|\s*%$")


def without_unit(text: str, unit: str | None) -> str:
    """ "98 km/h", in a column of that unit."""
    found = re.fullmatch(r"(.*\d)\s*([a-zA-Z/]+)", text)
    return found[1] if found and unit and _DURATIONS.get(found[2], unit_named(found[2])) == unit else text


def _plain_numbers(text: pa.Array) -> Array:
    """NaN for all but those of digits and one decimal mark."""
    try:
        return np.array(text.cast(pa.float64()))
    except pa.ArrowInvalid:
        is_plain = pc.match_substring_regex(text, r"^-?[0-9]+([.,][0-9]+)?$")
        return np.array(pc.replace_substring(pc.if_else(is_plain, text, "nan"), ",", ".").cast(pa.float64()))


class Numbers:
    """Parses the numbers of one file, and remembers which decimal mark it has shown."""

    def __init__(self, source: NamedSource, delimiter: str = ",") -> None:
        self.source, self.delimiter, self.decimal = source, delimiter, source.options.decimal

    def learn(self, texts: Iterable[str]) -> None:
        for text in texts if self.decimal is None else ():
            if (mark := re.fullmatch(r"[+-]?[\d.,]*?\d([.,])(\d{1,2}|\d{4,})", text)) or (
                mark := re.fullmatch(r"[+-]?(?:0|\d{4,})?([.,])\d+", text)
            ):
                self.decimal = "," if mark[1] == "," else "."
                return

    def one(self, text: str, *, large: bool = False, line: int | None = None, codes: Collection[str] = ()) -> float:
        """NaN if missing or one of `codes`, inf if no number. Only a `large` quantity may have a thousands mark."""
        if text.casefold() in MISSING or text.casefold() in codes:
            return math.nan
        text = _NOISE.sub("", text.replace("\u2212", "-"))
        if "," in text and "." in text:
            text = text.replace("," if text.rfind(".") > text.rfind(",") else ".", "")
        elif large and (grouped := _GROUPED.fullmatch(text)):
            decimal = self.decimal or ("." if self.delimiter == "," and grouped[1] == "." else None)
            if decimal is None:
                message = (
                    f"{self.source.quoted(text)} may hold a decimal mark or a thousands mark. "
                    'Set input.decimal to "." or ",".'
                )
                raise self.source.undecided(message, line, decimal="," if grouped[1] == "." else ".")
            text = text if grouped[1] == decimal else text.replace(grouped[1], "")
        text = text.replace(",", ".")
        if not _PLAIN.fullmatch(text):
            return math.inf
        if any(_PLAIN.fullmatch(code) and float(code) == float(text) for code in codes):
            return math.nan
        return float(text) if abs(float(text)) <= 1e12 else math.inf

    def column(self, cells: Coded, *names: str, large: bool = False) -> Array:
        """Like `one`, for a measured value, in which -1 also means missing. `names` are its keys in input.missing."""
        codes = self.source.options.missing_codes(*names)
        are_simple = (_WHOLES if large else _DECIMALS).fullmatch  # nearly all are, and need none of the care of `one`
        joined = " ".join(cells.values) + " "
        if joined.count(" ") == len(cells.values) and are_simple(joined):
            parsed = list(map(float, cells.values))
        else:
            parsed = [
                float(text) if " " not in text and are_simple(f"{text} ") else self.one(text, large=large, codes=codes)
                for text in cells.values
            ]
        values = np.array(parsed, float)
        for missing in (-1, *(float(code) for code in codes if _PLAIN.fullmatch(code))):
            values[(values == missing) & np.isfinite(values)] = np.nan
        return np.asarray(values[cells.codes])

    def varied_column(self, cells: pa.ChunkedArray, *names: str, unit: str | None, is_signed: bool) -> Array:
        """Like `column`, and quick where few values repeat. If it `is_signed`, -1 is a value."""
        codes, is_large = self.source.options.missing_codes(*names), unit in ("m", "seconds")
        if cells.type == pa.float64():
            values = np.array(cells)
        else:
            values = _plain_numbers(text := as_text(cells))
            if is_large:
                self.learn(text[:1000].to_pylist())
                if self.decimal != "." and (self.decimal or self.delimiter != ","):
                    values[np.array(pc.match_substring_regex(text, f"^{_GROUPED.pattern}$"))] = np.nan
                else:
                    values[np.array(pc.match_substring(text, ","))] = np.nan
        if len(rows := np.flatnonzero(~(np.abs(values) <= 1e12))):
            others = Coded.of(pa.chunked_array([as_text(cells.take(rows))]))
            parsed = [self.one(without_unit(text, unit), large=is_large, codes=codes) for text in others.values]
            values[rows] = np.array(parsed)[others.codes]
        missing = [float(code) for code in codes if _PLAIN.fullmatch(code)] + ([] if is_signed else [-1])
        return np.where(np.isin(values, missing), np.nan, values)

    def cell(self, row: dict[str, str], name: str, line: int, *, large: bool = False) -> float | None:
        """A cell of a station file, where anything but a number or nothing is an error."""
        value = self.one(row.get(name, ""), large=large, line=line, codes=self.source.options.missing_codes(name))
        if math.isinf(value):
            raise self.source.error(f'{name} is "{row[name]}". Write the number alone.', line)
        return None if math.isnan(value) else value
