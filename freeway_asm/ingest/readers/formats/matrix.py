"""A matrix of one quantity, with a row for each time and a column for each station."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....columns import Array
from ....road import TOTAL, Inventory
from .. import guessing, mapping
from ..batch import Batch, apart
from ..discretion import names_trips
from ..layout import stamp_cells
from ..measures import Measures
from ..numbers import MISSING
from ..other_lines import is_total
from ..sample import CLOCK, Sample, is_number, listed, mostly, refusal, sample, with_unique_names
from ..source import LINES_PER_TABLE, Source
from ..stamps import Times, is_time
from ..table import Chunk, Coded, chunks
from ..vocabulary import guessed_role
from . import Kind

NAME = "matrix"
TIMEZONE = None

_MOST_RECORDS = 1_000_000  # in a batch
_DEGREES = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{4,}")


def _time_columns(table: Sample) -> list[int]:
    """A timestamp, or a date and a time of day. pandas puts an index first in CSV, and last in Parquet."""
    last = len(table.header.names) - 1
    for at in dict.fromkeys([0, 1, last]):
        if mostly(table.cells(at), is_time):
            return [at, at + 1] if at < last and mostly(table.cells(at + 1), CLOCK.fullmatch) else [at]
    return []


def _station_columns(table: Sample, times: list[int], inventory: Inventory) -> list[int]:
    """Without a total, or an index that pandas has added."""
    return [
        at
        for at, name in enumerate(table.header.spelled)
        if name and at not in times and (inventory.described(name) or not (is_total(name) or "nnamed" in name))
    ]


def _seems_of_probes(table: Sample, columns: list[int]) -> bool:
    """Whether a column is named for trips, or two have many decimals and stay within a degree, as coordinates do."""
    precise = [table.cells(at) for at in columns if mostly(table.cells(at), _DEGREES.fullmatch)]
    values = [[float(cell.replace(",", ".")) for cell in cells if _DEGREES.fullmatch(cell)] for cells in precise]
    return names_trips(table.header.names) or sum(0 < max(own) - min(own) < 1 for own in values) == 2


def recognise(source: Source) -> Kind | None:
    """Each time comes once, the other cells are numbers, and no column is named for a quantity or a station."""
    table = sample(source)
    times = _time_columns(table) if table and table.is_titled else []
    if not (table and times) or mapping.column(source, table.header.names, "station"):
        return None
    columns, moments = (
        _station_columns(table, times, Inventory()),
        {tuple(row[at] for at in times) for row in table.rows},
    )
    names = [table.header.names[at] for at in columns]
    roles = {guessed_role(name) for name in names if not any(map(str.isdigit, name)) and len(name) > 1}
    is_named = roles & {"count", "flow", "speed", "occupancy", "station", "lane"}
    cells = [cell for at in columns[:50] for cell in table.cells(at) if cell.casefold() not in MISSING]
    fits = len(columns) >= 2 and len(moments) > 0.7 * len(table.rows) and mostly(cells, is_number)
    return "records" if fits and not is_named else None


def is_unnamed(source: Source) -> bool:
    """Whether it is a matrix, but nothing says of what."""
    return bool(recognise(source)) and mapping.named_by_title(source) is None


def _melted(rows: Batch, values: dict[str, dict[str, Array]], ids: dict[str, str], stamps: Coded) -> Iterator[Batch]:
    """Each column counts as a table of its own, so that a cell is kept or rejected by itself."""
    chunk, names = rows.chunk, list(ids)
    timed = np.flatnonzero(~np.isnan(rows.time.wall_s[rows.time.codes]))
    untimed = np.delete(chunk.line, timed)
    rejected = chunk.rejected + [(int(line), "bad_timestamp", text) for line, text in zip(untimed, chunk.text(untimed))]

    def text(lines: Array) -> list[str]:
        columns, at = lines // LINES_PER_TABLE, np.searchsorted(chunk.line, lines % LINES_PER_TABLE)
        return [
            f"{stamps.cell(row)}, {ids[names[column]]}: {chunk.columns[names[column]].cell(row)}"
            for column, row in zip(columns, at)
        ]

    step = max(_MOST_RECORDS // max(len(timed), 1), 1)
    for first in range(0, len(names), step):
        group = names[first : first + step]
        batch, column = rows.take(np.tile(timed, len(group))), np.repeat(np.arange(len(group)), len(timed))
        yield replace(
            batch,
            chunk=Chunk(batch.chunk.line + (first + column) * LINES_PER_TABLE, {}, text, [] if first else rejected),
            station=Coded(column, [ids[name] for name in group]),
            values={key: np.concatenate([values[name][key][timed] for name in group]) for key in values[group[0]]},
        )


def records(source: Source, inventory: Inventory) -> Iterator[Batch]:
    table = sample(source)
    if (
        table is None
        or not (places := _time_columns(table))
        or not (columns := _station_columns(table, places, inventory))
    ):
        raise refusal(source, "a column of times, followed by one for each station", "Check --format.")
    if _seems_of_probes(table, columns) and not any(inventory.described(table.header.spelled[at]) for at in columns):
        mend = "If it holds probes, name its timestamp, trip, place and speed under [input.columns]."
        raise refusal(source, "a column of a known station, and seems to hold trips or coordinates", mend)
    header = with_unique_names(table.header)
    ids, time = {header.names[at]: header.spelled[at] for at in columns}, tuple(header.names[at] for at in places)
    meaning = mapping.named_by_title(source)
    if meaning is None:
        raise source.undecided(
            f"it seems to have a column for each station ({listed(list(ids.values()))}), but lacks the name of its "
            "quantity. Put speed, count, flow or occupancy in the name of its file or sheet, or set input.quantity.",
            quantity=guessing.quantity_of([cell for at in columns[:50] for cell in table.cells(at)]) or "speed",
        )
    described = [replace(mapping.measure(source, header, name, meaning), station=name) for name in ids]
    source.findings.meanings |= dict.fromkeys(filter(None, header.spelled), "")
    source.findings.meanings |= {header.spelling(name) or "the first column": "the time" for name in time}
    source.findings.meanings |= {ids[measure.column]: measure.in_words() for measure in described}
    times, measures = Times(source), Measures(source, header, described)
    for chunk in chunks(source, header, [*time, *ids]):
        stamps, total = stamp_cells(chunk, time), Coded.constant(TOTAL, len(chunk.line))
        rows = Batch(chunk, total, total, times.column(stamps), {}, header, source.options.time_marks == "end")
        values = {str(name): own for name, own in measures.by_lane(rows, None).items()}
        for batch in _melted(rows, values, ids, stamps):
            yield batch if measures.has_counts else apart(batch)
