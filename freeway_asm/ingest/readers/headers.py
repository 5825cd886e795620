"""Finding the header of a table, below any title, and its row of units."""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache

from .naming import column_name, unit_named
from .source import Source
from .table import Header, open_parquet, split

_DELIMITERS = ",;\t| "
_STARTS_AS_NUMBER = re.compile(r"\s*[+-]?[.,]?\d")
_DIGITS_AS_ZEROS = bytes.maketrans(b"123456789", b"000000000")


def units_in(header: Header, line: str) -> dict[str, str]:
    """What a row of units says. Empty if the line is anything else."""
    cells = dict(zip(header.names, split(line, header.delimiter)))
    if any(_STARTS_AS_NUMBER.match(cell) and not unit_named(cell) for cell in cells.values()):
        return {}
    return {name: unit for name, cell in cells.items() if (unit := unit_named(cell))}


def header_at(source: Source, line: int, delimiter: str) -> Header:
    spelled = [cell.strip() for cell in split(source.head[line - 1], delimiter)]
    header = Header(list(map(column_name, spelled)), line, delimiter, spelled)
    header.units = units_in(header, "".join(source.head[line : line + 1]))
    header.line += bool(header.units)
    return header


@lru_cache(maxsize=1024)
def _shape(with_zeros: bytes) -> bytes | None:
    """What lines have in common that differ only in their numbers; or, if they hold a time, in their words too.

    None for one that starts with a date and a time, as no header does.
    """
    if re.match(rb'"?0+[-/.]0+[-/.]0+[ T,;\t]0+:00', with_zeros):
        return None
    is_timed = re.search(rb"0:00|0{10}", with_zeros)
    return re.sub(rb"0+", b"0", re.sub(rb"[A-Za-z][\w .-]*", b"x", with_zeros) if is_timed else with_zeros)


def _first_of_each_shape(lines: list[str]) -> Iterator[tuple[int, str]]:
    """(number, line). A header does not have the shape of a line above it, so most records need no closer look."""
    seen: set[bytes | None] = {None}
    for at, shape in enumerate(map(_shape, "\n".join(lines).encode().translate(_DIGITS_AS_ZEROS).split(b"\n"))):
        if lines and shape not in seen:
            seen.add(shape)
            yield at + 1, lines[at]


@lru_cache(maxsize=4)
def _possible_headers(source: Source) -> dict[tuple[int, str], set[str]]:
    """The names in each line near the start, by its number and a delimiter. Every format looks through them."""
    return {
        (number, delimiter): set(map(column_name, split(line, delimiter)))
        for number, line in _first_of_each_shape(source.head)
        if re.search(r"[^\W\d]", line)
        for delimiter in _DELIMITERS
        if delimiter in line
    }


def find_header(source: Source, accept: Callable[[set[str]], object]) -> Header | None:
    """The first line whose column names `accept` likes, below any title."""
    if source.is_parquet:
        spelled = open_parquet(source).schema_arrow.names
        names = list(map(column_name, spelled))
        return Header(names, 0, spelled=spelled) if accept(set(names)) else None
    found = next((place for place, names in _possible_headers(source).items() if accept(names)), None)
    return found and header_at(source, *found)
