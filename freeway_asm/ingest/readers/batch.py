"""What every format delivers: records in the project's units, with a reason for each that is unusable."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ...road import KM_PER_MILE, Station
from .source import Source
from .stamps import Stamps
from .table import Array, Chunk, Coded, Header, Rejection

KMH = {"km/h": 1.0, "mph": KM_PER_MILE, "m/s": 3.6}
KM = {"km": 1.0, "mi": KM_PER_MILE, "m": 0.001}


@dataclass
class Batch:
    """Records, in the order of the file. A line may give several.

    `values` holds count or flow_vph, and any of speed_kmh, occupancy, interval_s and imputed. NaN is
    missing, and infinity marks text that was no number.
    """

    chunk: Chunk
    station: Coded
    lane: Coded
    time: Stamps
    values: dict[str, Array]
    header: Header | None = None
    marks_end: bool = False
    problems: dict[str, Array] = field(default_factory=dict)  # a mask of records for each reason
    stations: list[Station] = field(default_factory=list)  # described by the records themselves


def stacked(batch: Batch, lanes: dict[str, dict[str, Array]], exists: Array | None = None) -> Batch:
    """Turn a batch with a row for each line, and values by lane, into one with a row for each lane.

    `exists` is a (line, lane) mask. By default a lane exists where it has a value. A line without any
    stays as one record of missing values, so that it is accounted for.
    """
    names = dict.fromkeys(name for values in lanes.values() for name in values)
    nothing = np.full(len(batch.chunk.line), np.nan)
    wide = {name: np.column_stack([values.get(name, nothing) for values in lanes.values()]) for name in names}
    if exists is None:
        exists = np.asarray(~np.isnan([wide[name] for name in names if name != "imputed"]).all(axis=0))
    exists[:, 0] |= ~exists.any(axis=1)
    row, lane = np.nonzero(exists)
    chunk, time = batch.chunk, batch.time
    batch.chunk = Chunk(chunk.line[row], {}, chunk.text, chunk.rejected)
    batch.station, batch.lane = (
        Coded(batch.station.codes[row], batch.station.values),
        Coded(lane, list(lanes)),
    )
    batch.time = Stamps(time.codes[row], time.wall_s, time.offset_s, time.epoch)
    batch.values = {name: values[row] for name, values in batch.values.items()}
    batch.values |= {name: values[row, lane] for name, values in wide.items()}
    batch.problems = {reason: mask[row] for reason, mask in batch.problems.items()}
    return batch


def gathered(records: Iterator[tuple[int, dict[str, str] | str, str]], names: list[str]) -> Iterator[Chunk]:
    """Chunks from (line, cells or a reason to reject it, text), for formats that are no tables."""
    rows: list[tuple[int, dict[str, str]]] = []
    rejected: list[Rejection] = []
    texts: dict[int, str] = {}

    def finished() -> Chunk:
        columns = {name: Coded.of([cells.get(name, "") for _, cells in rows]) for name in names}
        lines = np.array([line for line, _ in rows], np.int64)
        return Chunk(lines, columns, _lookup(texts), rejected)

    for line, cells, text in records:
        if len(texts) >= 100_000 and line not in texts:
            yield finished()
            rows, rejected, texts = [], [], {}
        texts[line] = text
        if isinstance(cells, str):
            rejected.append((line, cells, text))
        else:
            rows.append((line, cells))
    yield finished()


def _lookup(texts: dict[int, str]) -> Callable[[Array], list[str]]:
    return lambda lines: [texts[line] for line in lines.tolist()]


def unit(source: Source, column: str, setting: str, factors: dict[str, float], default: str | None = None) -> float:
    """The factor for a column whose name does not give its unit."""
    chosen = getattr(source.options, setting) or default
    if chosen is None:
        choices = " or ".join(f'"{name}"' for name in factors)
        raise source.error(f"the unit of the column {column} is not stated. Set input.{setting} to {choices}.")
    return factors[chosen]
