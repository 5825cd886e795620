"""Tables as columns of text. Each column holds its distinct values once, so each is parsed once."""

import csv
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from ...columns import Array
from .source import Source, count_lines

Rejection = tuple[int, str, str]  # line, reason, text

_CODED = pa.dictionary(pa.int32(), pa.string())
_ROWS = 500_000
_BLOCK_BYTES = 2**23
_FEW_BYTES = 2**15  # Python has split these before Arrow's reader has started


def _trimmed(texts: Iterable[str | None]) -> list[str]:
    return [(text or "").strip().strip("\0\ufeff\u200b") for text in texts]


def _of_type(column: pa.Array, kind: pa.DataType) -> pa.Array:
    return column if column.type == kind else column.cast(kind)


@dataclass
class Coded:
    """values[codes] is the column."""

    codes: Array
    values: list[str]

    @classmethod
    def of(cls, column: Any) -> "Coded":
        """From a list of text, or an Arrow column of any type."""
        if isinstance(column, list):
            code_of = defaultdict[str, int](itertools.count().__next__)  # each new text gets the next code
            row_codes = np.fromiter(map(code_of.__getitem__, column), np.int32, len(column))
            return cls(row_codes, _trimmed(code_of))
        coded = (column if pa.types.is_dictionary(column.type) else column.dictionary_encode()).combine_chunks()
        texts, codes = _of_type(coded.dictionary, pa.string()), _of_type(coded.indices, pa.int32())
        values = _trimmed(texts.to_numpy(False).tolist())
        if codes.null_count:
            codes, values = codes.fill_null(len(values)), [*values, ""]
        return cls(codes.to_numpy(), values)

    @classmethod
    def constant(cls, value: str, rows: int) -> "Coded":
        return cls(np.zeros(rows, np.int32), [value])

    def cell(self, row: int) -> str:
        return str(self.values[self.codes[row]])

    def cells(self) -> list[str]:
        return list(map(self.values.__getitem__, self.codes.tolist()))

    def take(self, rows: Array) -> "Coded":
        return Coded(self.codes[rows], self.values)

    def map(self, function: Callable[[str], str]) -> "Coded":
        return Coded(self.codes, [function(value) for value in self.values])

    def test(self, function: Callable[[str], object]) -> Array:
        return np.fromiter(map(bool, map(function, self.values)), bool, len(self.values))[self.codes]

    def joined(self, other: "Coded", separator: str = " ") -> "Coded":
        pairs, codes = np.unique(self.codes.astype(np.int64) * len(other.values) + other.codes, return_inverse=True)
        left, right = np.divmod(pairs, len(other.values))
        return Coded(
            codes, [separator.join(filter(None, (self.values[a], other.values[b]))) for a, b in zip(left, right)]
        )


@dataclass
class Chunk:
    """Some rows of a table, and the lines among them that could not be split into its columns."""

    line: Array
    columns: dict[str, Coded]
    text: Callable[[Array], list[str]]  # the original text of these lines
    rejected: list[Rejection] = field(default_factory=list)
    varied: dict[str, pa.ChunkedArray] = field(default_factory=dict)  # columns in which few values repeat

    def cells(self, name: str, rows: Array) -> Coded:
        return Coded.of(self.varied[name].take(rows)) if name in self.varied else self.columns[name].take(rows)

    def renumbered(self, offset: int) -> "Chunk":
        rejected = [(line + offset, reason, text) for line, reason, text in self.rejected]
        return Chunk(self.line + offset, {}, lambda lines: self.text(lines - offset), rejected)


@dataclass
class Header:
    names: list[str]
    line: int  # 0 if there is no header line
    delimiter: str = ","
    spelled: list[str] = field(default_factory=list)  # the names as the file writes them
    units: dict[str, str] = field(default_factory=dict)  # by name, from a row of units, which then is `line`

    def spelling(self, name: str) -> str:
        return (self.spelled or self.names)[self.names.index(name)]


def as_text(column: pa.ChunkedArray) -> pa.Array:
    """A column of any type, trimmed, with "" for what is missing."""
    return pc.ascii_trim_whitespace(column.cast(pa.string()).combine_chunks().fill_null(""))


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line. A quote never reaches into the next line."""
    if '"' not in line:
        return line.split() if delimiter == " " else line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def open_parquet(source: Source) -> pyarrow.parquet.ParquetFile:
    try:
        return pyarrow.parquet.ParquetFile(source.for_random_access())
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise source.damaged(error) from None


def first_parquet_rows(source: Source, count: int) -> list[list[str]]:
    try:
        batch = next(open_parquet(source).iter_batches(count), None)
        columns = [column.to_pylist() for column in batch.columns] if batch else []
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise source.damaged(error) from None
    return [["" if cell is None else str(cell) for cell in row] for row in zip(*columns)]


def _lines(text: bytes) -> pa.Array:
    """The lines with their line feeds, without a copy."""
    ends = np.flatnonzero(np.frombuffer(text, np.uint8) == 10) + 1
    offsets = pa.py_buffer(np.concatenate([[0], ends]).astype(np.int32))
    return pa.Array.from_buffers(pa.string(), len(ends), [None, offsets, pa.py_buffer(text)])


class _Wanted(NamedTuple):
    """A column to be read."""

    at: int
    type: pa.DataType


def _chunk(line: Array, table: Any, wanted: dict[str, _Wanted], text: Callable[[Array], list[str]]) -> Chunk:
    coded = {name: Coded.of(table[name]) for name, own in wanted.items() if own.type == _CODED}
    return Chunk(line, coded, text, varied={name: table[name] for name in wanted if name not in coded})


def _parse(text: Any, header: Header, wanted: dict[str, _Wanted]) -> pa.Table:
    types = {str(own.at): own.type for own in wanted.values()}
    names = [str(index) for index in range(len(header.names))]
    return pyarrow.csv.read_csv(
        pa.BufferReader(text),
        pyarrow.csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES, use_threads=len(text) > _BLOCK_BYTES),
        pyarrow.csv.ParseOptions(delimiter=header.delimiter),
        pyarrow.csv.ConvertOptions(include_columns=list(types), column_types=types, check_utf8=False),
    ).rename_columns(list(wanted))


def _split_few(text: bytes, header: Header, places: dict[str, int]) -> dict[str, Coded] | None:
    """None unless the lines are few, have no quotes, and all have the header's cells."""
    delimiter, width = header.delimiter, len(header.names)
    if len(text) > _FEW_BYTES or b'"' in text or delimiter == " " or width < 2:
        return None
    lines = text[:-1].decode().split("\n")
    if set(map(str.count, lines, itertools.repeat(delimiter))) != {width - 1}:
        return None
    cells = delimiter.join(lines).split(delimiter)
    return {name: Coded.of(cells[at::width]) for name, at in places.items()}


def _parse_untidy(
    text: bytes, header: Header, wanted: dict[str, _Wanted], fits: Callable[[int], bool] | None
) -> tuple[pa.Table, Array, list[int]]:
    """Returns the table, the index of each row's line, and the indexes of lines with the wrong cell count."""
    lines, width = _lines(text), len(header.names)
    tidy = pc.count_substring(lines, header.delimiter).to_numpy() == width - 1
    tidy &= (pc.count_substring(lines, '"').to_numpy() == 0) & (header.delimiter != " ")
    parts, index, wrong, cells = [], np.flatnonzero(tidy), list[int](), {}
    if len(index):
        parts.append(_parse("".join(lines.filter(tidy).to_pylist()).encode(), header, wanted))
    for number, line in zip(np.flatnonzero(~tidy), lines.filter(~tidy).to_pylist()):
        row = split(line[:-1], header.delimiter)
        if (len(row) >= width and not "".join(row[width:]).strip()) or (fits and fits(len(row))):
            cells[number] = row + [""] * (width - len(row))
        else:
            wrong.append(int(number))
    columns = {name: pa.array([row[at] for row in cells.values()], kind) for name, (at, kind) in wanted.items()}
    index = np.concatenate([index, np.array(list(cells), np.int64)])
    order = np.argsort(index)
    return pa.concat_tables([*parts, pa.table(columns)]).take(order), index[order], wrong


def _parquet_chunks(source: Source, wanted: dict[str, _Wanted]) -> Iterator[Chunk]:
    file, first = open_parquet(source), 1
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    source.check_size(sum(group.total_byte_size for group in groups))
    try:
        for batch in file.iter_batches(_ROWS):

            def text(lines: Array, batch: pa.RecordBatch = batch, first: int = first) -> list[str]:
                rows = batch.take(lines - first).to_pylist()
                return [",".join("" if cell is None else str(cell) for cell in row.values()) for row in rows]

            columns = {name: pa.chunked_array([batch.column(own.at)]) for name, own in wanted.items()}
            yield _chunk(np.arange(first, first + len(batch)), columns, wanted, text)
            first += len(batch)
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise source.damaged(error) from None


def column_places(source: Source, header: Header, names: Sequence[str]) -> dict[str, int]:
    wanted = {name: header.names.index(name) for name in names if name in header.names}
    for name in wanted:
        if header.names.count(name) > 1:
            raise source.error(f"there are two columns called {name}. Rename or remove one.", header.line)
    return wanted


def chunks(
    source: Source,
    header: Header,
    names: Sequence[str],
    fits: Callable[[int], bool] | None = None,
    varied: Sequence[str] = (),
) -> Iterator[Chunk]:
    """Those of the named columns that the table has. `fits` admits short lines, by their cell count.

    The `varied` among them stay Arrow's columns, since coding a million different values would only take time.
    """
    places = column_places(source, header, names)
    wanted = {name: _Wanted(at, pa.string() if name in varied else _CODED) for name, at in places.items()}
    if source.is_parquet:
        yield from _parquet_chunks(source, wanted)
        return
    for first, block in source.blocks():
        if first <= header.line:
            *skipped, block = block.split(b"\n", header.line - first + 1)
            first += len(skipped)
        if not block:
            continue

        def text(lines: Array, block: bytes = block, first: int = first) -> list[str]:
            return [line[:-1] for line in _lines(block).take(lines - first).to_pylist()] if len(lines) else []

        index, wrong = np.arange(count_lines(block)), list[int]()
        if not varied and (columns := _split_few(block, header, places)):
            yield Chunk(index + first, columns, text)
            continue
        try:
            table = _parse(block, header, wanted)
        except pa.ArrowInvalid:
            table = None
        if table is None or len(table) != len(index) or header.delimiter == " " or _spaced_quote(block, header):
            table, index, wrong = _parse_untidy(block, header, wanted, fits)
        bad = np.array(wrong, np.int64) + first
        rejected = [(int(line), "wrong_number_of_cells", content) for line, content in zip(bad, text(bad))]
        yield replace(_chunk(index + first, table, wanted, text), rejected=rejected)


def _spaced_quote(block: bytes, header: Header) -> bool:
    """Arrow keeps the quotes of a cell that starts with a space."""
    return b'"' in block and f'{header.delimiter} "'.encode() in block
