"""The likely header and first rows of a table whose layout is not known, and the refusal that lists them."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

from ...errors import DataError
from .discretion import form_of
from .headers import find_header, header_at
from .naming import column_name
from .source import Source, UnknownLayout
from .stamps import is_time
from .table import Header, first_parquet_rows, split

_BY_STRENGTH = "\t;|, "  # a comma may be a decimal mark, and a space part of a time
_MOST_LISTED = 30
_NUMBER = re.compile(r"[+-]?[\d.,]*\d([eE][+-]?\d+)?%?")
CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?", re.IGNORECASE)


@dataclass(frozen=True)
class Sample:
    header: Header  # without one in the file, the columns are called "column 1" and so on
    rows: list[list[str]]
    is_titled: bool = True

    def cells(self, at: int) -> list[str]:
        """Of a column, those that are not empty."""
        return [row[at] for row in self.rows if row[at]]


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def mostly(cells: list[str], test: Callable[[str], object]) -> bool:
    return sum(bool(test(cell)) for cell in cells) > 0.6 * len(cells)


def _is_written_time(text: str) -> bool:
    return not is_number(text) and (bool(CLOCK.fullmatch(text)) or is_time(text))


def _is_data(first: list[str], second: list[str]) -> bool:
    """Whether a table's first row is like its second. Ids of stations may be numbers, but none is a time."""
    if any(map(_is_written_time, first)):
        return True
    numbers = sum(map(is_number, first))
    return not any(map(_is_written_time, second)) and is_number(first[0]) and numbers > len(first) / 2


def _rows(source: Source, delimiter: str) -> dict[int, list[str]]:
    """By line, those of the commonest width."""
    lines = {number: line for number, line in enumerate(source.head, 1) if delimiter in line}
    rows = {number: [cell.strip() for cell in split(line, delimiter)] for number, line in lines.items()}
    rows = {number: row for number, row in rows.items() if len(row) > 1 and any(row) and not row[0].startswith("# ")}
    widths = Counter(len(row) for row in rows.values())
    usual = max(widths, key=lambda width: (widths[width], width), default=0)
    return {number: row for number, row in rows.items() if len(row) == usual}


@lru_cache(maxsize=4)
def sample(source: Source) -> Sample | None:
    """None if the file is no table."""
    if source.is_parquet:
        header = find_header(source, bool)
        return Sample(header, first_parquet_rows(source, 100)) if header else None
    found = {delimiter: _rows(source, delimiter) for delimiter in _BY_STRENGTH}
    delimiter = max(_BY_STRENGTH, key=lambda mark: len(found[mark]) * (0.3 if mark == " " else 1))
    rows = found[delimiter]
    fullest = max((sum(map(bool, row)) for row in rows.values()), default=0)
    lines = [number for number, row in rows.items() if sum(map(bool, row)) >= max(2, 0.6 * fullest)]
    if not lines or source.start.lstrip()[:1] == "{" or source.start.lstrip()[:2] in ("[{", "[\n"):
        return None
    first = rows[lines[0]]
    if is_titled := not _is_data(first, rows[lines[:2][-1]]):
        header = header_at(source, lines[0], delimiter)
    else:
        spelled = [f"column {number}" for number in range(1, len(first) + 1)]
        header = Header(list(map(column_name, spelled)), lines[0] - 1, delimiter, spelled)
    return Sample(header, [row for number, row in rows.items() if number > header.line], is_titled)


def _is_like_a_record(row: list[str]) -> bool:
    """It has a date, a time of day other than midnight, and a number."""
    dates = [cell for cell in row[:9] if (len(cell) >= 10 or not is_number(cell)) and is_time(cell)]
    has_clock = any(map(is_number, dates)) or any(re.search(r"[1-9]\d?:\d\d|\d:0?[1-9]", cell) for cell in row[:9])
    return bool(dates) and has_clock and any(is_number(cell) for cell in row if cell not in dates)


def has_dated_rows(source: Source) -> bool:
    """Whether it looks like records, in whatever layout, rather than like a log or a summary by day."""
    found = sample(source) if source.is_parquet or (source.start.strip() and not source.is_binary) else None
    rows = found.rows if found else []
    return sum(map(_is_like_a_record, rows)) > len(rows) / 2


def with_unique_names(header: Header) -> Header:
    """For a table whose columns are known by their places."""
    names = [f"column_{number}" for number in range(1, len(header.names) + 1)]
    units = {name: header.units[own] for name, own in zip(names, header.names) if own in header.units}
    return replace(header, names=names, units=units)


def listed(names: list[str]) -> str:
    shown = [name[:40] for name in names if name]
    more = f" and {len(shown) - _MOST_LISTED:,} more" if len(shown) > _MOST_LISTED else ""
    return ", ".join(shown[:_MOST_LISTED]) + more


def xml_elements(source: Source) -> dict[str, list[str]]:
    """The attributes of each element near the start. It only looks, so a document type does no harm."""
    found: dict[str, dict[str, None]] = {}
    for name, attributes in re.findall(r"<(?:[\w.-]+:)?([\w.-]+)([^<>]*)>", source.start):
        found.setdefault(name, {}).update(dict.fromkeys(re.findall(r"\s([\w.:-]+)=['\"]", attributes)))
    return {name: list(attributes) for name, attributes in found.items()}


def has_values_for_names(table: Sample) -> bool:
    """Whether what was taken for a header has a fraction, a time, or a word that also fills most of its column."""
    names = table.header.spelled
    has_value = any(re.search(r"\d[.,]\d{3}|\d{10}|\d:\d\d:\d\d|^-?\d+[.,]\d+$", name) for name in names)
    return has_value or any(
        mostly(table.cells(at), name.__eq__) for at, name in enumerate(names) if not is_number(name)
    )


def _what_it_has(source: Source, header: Header | None = None) -> str:
    """It quotes no value, since a file that is not understood may hold trip ids and coordinates."""
    if source.xml_root is not None:
        return f"It is XML, with the elements {listed(list(xml_elements(source)))}."
    found = Sample(header, []) if header else sample(source)
    if found is None:
        start = " ".join(source.start[:200].split())
        return f'It is no table: it starts with "{(form_of(start) if re.search(r"[0-9]", start) else start)[:60]}".'
    if not found.is_titled or has_values_for_names(found):
        first = found.header.spelled if found.is_titled else found.rows[0]
        return f"It has no header, and its first row has the form {listed(list(map(form_of, first)))}."
    return f"Its columns are {listed(found.header.spelled)}."


def refusal(source: Source, lacks: str, mend: str, header: Header | None = None) -> DataError:
    """Of a layout: what is lacking, what was found, and the way on."""
    error = source.undecided(
        f"it lacks {lacks}. {_what_it_has(source, header)} {mend}", header.line if header else None
    )
    return UnknownLayout(str(error), {})
