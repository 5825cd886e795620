"""The order in time of each lane's records, and what it shows: repeats, and the lengths of the intervals."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from .. import columns, database
from ..columns import Array
from ..database import Connection, derive


def _sorted_rows(*parts: Array) -> list[Array]:
    """Columns of whole numbers from 0, with their rows sorted. One number holds a row, since those sort fastest."""
    widths = [int(part.max(initial=0)).bit_length() for part in parts]
    if sum(widths) > 63:
        order = np.lexsort(parts[::-1])
        return [part[order] for part in parts]
    packed = np.zeros(len(parts[0]), np.int64)
    for part, width in zip(parts, widths):
        packed <<= width
        packed |= part
    packed.sort()
    return [(packed >> sum(widths[at + 1 :])) & ((1 << width) - 1) for at, width in enumerate(widths)]


def _starts_of_runs(*parts: Array) -> Array:
    """The rows that differ from the one before."""
    return np.flatnonzero(np.concatenate([[True], np.any([part[1:] != part[:-1] for part in parts], axis=0)]))


@dataclass(frozen=True)
class Timeline:
    """A freeway-day's records, sorted by station, lane, start and file."""

    stations: list[str]
    lanes: list[str]
    detector: Array  # counts through the lanes of each station
    start_s: Array  # after the earliest
    source_rank: Array

    @classmethod
    def of(cls, records: pa.Table) -> "Timeline":
        station, lane = columns.codes(records["station"]), columns.codes(records["lane"])
        detector, start_s = station.codes.astype(np.int64) * len(lane.names) + lane.codes, records["start_s"].to_numpy()
        elapsed_s = start_s - (start_s.min() if len(start_s) else 0)
        return cls(station.names, lane.names, *_sorted_rows(detector, elapsed_s, records["source_rank"].to_numpy()))

    @property
    def has_repeats(self) -> bool:
        return bool(((self.detector[1:] == self.detector[:-1]) & (self.start_s[1:] == self.start_s[:-1])).any())

    def gaps(self) -> pa.Table:
        """One row per station, lane, file and gap to the lane's next record, with how often it occurs.

        The gap after a lane's last record is NULL.
        """
        is_last = np.append(self.detector[1:] != self.detector[:-1], True)
        gap_s = np.where(is_last, 0, np.diff(self.start_s, append=0))
        detector, source_rank, gap_s = _sorted_rows(self.detector, self.source_rank, gap_s)
        first = _starts_of_runs(detector, source_rank, gap_s)
        station, lane = np.divmod(detector[first], len(self.lanes))
        return pa.table(
            {
                "station": columns.text(station, self.stations),
                "lane": columns.text(lane, self.lanes),
                "source_rank": source_rank[first],
                "gap_s": columns.with_nulls(gap_s[first], gap_s[first] == 0),
                "times": np.diff(first, append=len(detector)),
            }
        )

    def alternating(self, file_names: list[str]) -> tuple[int, list[str]]:
        """How many records lie between two of one other file in their lane, and the names of such files, sorted."""
        names, file_of_rank = np.unique(file_names, return_inverse=True)
        file = file_of_rank[self.source_rank]
        is_between = (self.detector[:-2] == self.detector[2:]) & (file[:-2] == file[2:]) & (file[:-2] != file[1:-1])
        return int(is_between.sum()), names[np.union1d(file[:-2][is_between], file[1:-1][is_between])].tolist()


def with_intervals(connection: Connection, kept: pa.Table, timeline: Timeline) -> pa.Table:
    """The records as delivered, each with the length of its interval, and with whether its file stated that.

    The connection has them as `kept`, and their files as `sources`.
    """
    stated_s = columns.floats(kept["interval_s"])
    length_s = stated_s
    if kept["interval_s"].null_count:
        connection.register("gaps", timeline.gaps())
        derive(connection, "ingest/station_timing")
        derive(connection, "ingest/interval_changes")
        length_s = np.where(np.isnan(stated_s), _inferred_s(connection, kept), stated_s)
    interval_s = columns.with_nulls(np.nan_to_num(length_s).astype(np.int32), np.isnan(length_s))
    others = kept.drop_columns(["interval_s", "source_rank"])
    return others.append_column("interval_s", interval_s).append_column(
        "interval_stated", pa.array(~np.isnan(stated_s))
    )


def _inferred_s(connection: Connection, kept: pa.Table) -> Array:
    """For each record, the length in its station and file: that of its stretch of time, where the length changes."""
    station, source_rank = columns.codes(kept["station"]), kept["source_rank"].to_numpy()
    number_of, files = {name: code for code, name in enumerate(station.names)}, int(source_rank.max()) + 1
    pair = station.codes.astype(np.int64) * files + source_rank

    def pairs_of(rows: pa.Table) -> Array:
        named = columns.codes(rows["station"])
        numbers = np.array([number_of[name] for name in named.names], np.int64)
        return np.asarray(numbers[named.codes] * files + rows["source_rank"].to_numpy())

    usual = database.arrow(connection, "from station_timing")
    of_pair = np.full(len(station.names) * files, np.nan, np.float32)
    of_pair[pairs_of(usual)] = columns.floats(usual["interval_s"])
    length_s = of_pair[pair]
    if len(changes := database.arrow(connection, "from interval_changes")):
        starts = pairs_of(changes) << 34 | changes["from_s"].to_numpy()  # epoch seconds take fewer bits than that
        order = np.argsort(starts)
        latest = order[np.searchsorted(starts[order], pair << 34 | kept["start_s"].to_numpy(), "right") - 1]
        length_s = np.where(starts[latest] >> 34 == pair, columns.floats(changes["length_s"])[latest], length_s)
    return length_s
