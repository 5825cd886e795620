"""What every format delivers: records in the project's units, with a reason for each that is unusable."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ...columns import Array
from ...road import CLASS_MARK, QUANTITY_MARK, TOTAL, Station
from .stamps import Stamps
from .table import Chunk, Coded, Header, Rejection

_USUAL_S = np.array([20, 30, 60, 120, 180, 300, 600, 900])
_QUANTITIES = ("count", "flow_vph", "speed_kmh", "occupancy")


@dataclass
class Batch:
    """Records, in the order of the file. A line may give several.

    `values` holds any of count or flow_vph, speed_kmh, occupancy, interval_s and imputed. NaN is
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
    table: str = ""  # the sheet, member or column that it is from, where a file has several

    def take(self, rows: Array) -> "Batch":
        """These records, which may repeat."""
        return replace(
            self,
            chunk=Chunk(self.chunk.line[rows], {}, self.chunk.text, self.chunk.rejected),
            station=self.station.take(rows),
            lane=self.lane.take(rows),
            time=self.time.take(rows),
            values={name: values[rows] for name, values in self.values.items()},
            problems={reason: mask[rows] for reason, mask in self.problems.items()},
        )

    def renumbered(self, offset: int, table: str) -> "Batch":
        """As one of a file's several tables."""
        return replace(self, chunk=self.chunk.renumbered(offset), table=table)


def stacked(batch: Batch, lanes: dict[str, dict[str, Array]], classes: Coded | None = None) -> Batch:
    """Turn a batch with a row for each line, and values by lane, into one with a row for each lane that has a value.

    A total stands in only where no lane has one. A line without any stays as one record of missing values, so that it
    is accounted for.
    """
    names = dict.fromkeys(name for values in lanes.values() for name in values)
    nothing = np.full(len(batch.chunk.line), np.nan)
    wide = {name: np.column_stack([values.get(name, nothing) for values in lanes.values()]) for name in names}
    exists = np.asarray(~np.isnan([wide[name] for name in names if name in _QUANTITIES]).all(axis=0))
    stand_in = list(lanes).index(TOTAL) if TOTAL in lanes else 0
    if TOTAL in lanes:
        exists[:, stand_in] = False
    exists[:, stand_in] |= ~exists.any(axis=1)
    row, lane = np.nonzero(exists)
    batch = batch.take(row)
    batch.lane = Coded(lane, list(lanes))
    if classes:
        batch.lane = batch.lane.joined(classes.take(row), CLASS_MARK)
    batch.values |= {name: values[row, lane] for name, values in wide.items()}
    return batch


def apart(batch: Batch) -> Batch:
    """With a record of its own for each quantity, which joins the others in sql/ingest/joined_records.sql."""
    held, rows = [name for name in _QUANTITIES if name in batch.values], np.arange(len(batch.chunk.line))
    batch, which = batch.take(np.repeat(rows, len(held))), np.tile(np.arange(len(held)), len(rows))
    marks = ["" if name in ("count", "flow_vph") else name for name in held]
    batch.lane = batch.lane.joined(Coded(which, marks), QUANTITY_MARK)
    batch.values |= {name: np.where(which == at, batch.values[name], np.nan) for at, name in enumerate(held)}
    return batch


def usual_interval(batch: Batch) -> int | None:
    """The commonest gap between one detector's records, near the start of the batch."""
    detector = (batch.station.codes.astype(np.int64) * len(batch.lane.values) + batch.lane.codes)[:200_000]
    wall = batch.time.wall_s[batch.time.codes[:200_000]]
    order = np.lexsort((wall, detector))
    gaps = np.diff(wall[order])[np.diff(detector[order]) == 0]
    lengths, times = np.unique(gaps[gaps > 0], return_counts=True)
    if not len(lengths):
        return None
    gap = lengths[times.argmax()]
    return int(next(iter(_USUAL_S[np.abs(gap - _USUAL_S) <= 0.15 * _USUAL_S]), gap))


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
