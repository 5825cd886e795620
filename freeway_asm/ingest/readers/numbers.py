"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable

import numpy as np

from .source import NamedSource
from .table import Array, Coded

MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # 1,200: a thousand and more, or barely one?
_NOISE = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))|^'|\s*%$")


class Numbers:
    """Parses the numbers of one file, and remembers which decimal mark it has shown."""

    def __init__(self, source: NamedSource, delimiter: str = ",") -> None:
        self.source, self.delimiter, self.decimal = source, delimiter, source.options.decimal
        self.missing = MISSING | set(source.options.missing)
        self.codes = [float(code) for code in source.options.missing if _PLAIN.fullmatch(code)]

    def learn(self, texts: Iterable[str]) -> None:
        for text in texts if self.decimal is None else ():
            if (mark := re.fullmatch(r"[+-]?[\d.,]*?\d([.,])(\d{1,2}|\d{4,})", text)) or (
                mark := re.fullmatch(r"[+-]?(?:0|\d{4,})?([.,])\d+", text)
            ):
                self.decimal = "," if mark[1] == "," else "."
                return

    def one(self, text: str, *, large: bool = False, line: int | None = None) -> float:
        """NaN if missing, inf if no number. Only a `large` quantity may have a thousands mark."""
        if text.casefold() in self.missing:
            return math.nan
        text = _NOISE.sub("", text.replace("\u2212", "-"))
        if "," in text and "." in text:
            text = text.replace("," if text.rfind(".") > text.rfind(",") else ".", "")
        elif large and (grouped := _GROUPED.fullmatch(text)):
            decimal = self.decimal or ("." if self.delimiter == "," and grouped[1] == "." else None)
            if decimal is None:
                message = f'"{text}" may hold a decimal mark or a thousands mark. Set input.decimal to "." or ",".'
                raise self.source.error(message, line)
            text = text if grouped[1] == decimal else text.replace(grouped[1], "")
        text = text.replace(",", ".")
        if not _PLAIN.fullmatch(text) or (abs(float(text)) > 1e12 and float(text) not in self.codes):
            return math.inf
        return math.nan if float(text) in self.codes else float(text)

    def column(self, cells: Coded, *, large: bool = False) -> Array:
        """Like `one`, for a measured value, in which -1 also means missing."""
        values = np.array([self.one(text, large=large) for text in cells.values], float)
        return np.where(values == -1, np.nan, values)[cells.codes]

    def cell(self, row: dict[str, str], name: str, line: int, *, large: bool = False) -> float | None:
        """A cell of a station file, where anything but a number or nothing is an error."""
        value = self.one(row.get(name, ""), large=large, line=line)
        if math.isinf(value):
            raise self.source.error(f'{name} is "{row[name]}". Write the number alone.', line)
        return None if math.isnan(value) else value
