"""What the formats of probe vehicles deliver: points of trips, or speeds of segments, in the project's units."""

from dataclasses import dataclass, field, replace
from typing import Literal

from ...columns import Array
from .stamps import Stamps
from .table import Chunk, Coded


@dataclass
class ProbeBatch:
    """Records, in the order of the file. They name their corridor themselves, and need no station.

    `values` holds position_km and speed_kmh for probes. For segments it holds from_km and to_km, in the order in which
    traffic passes them, speed_kmh or travel_time_s or both, and interval_s if the file states it. NaN is missing, and
    infinity marks text that was no number.

    Nothing here holds a coordinate, and only `trip` holds a trip's id: the text of `chunk` is fit to be stored.
    """

    kind: Literal["probes", "segments"]
    chunk: Chunk
    freeway: Coded
    direction: Coded
    time: Stamps
    values: dict[str, Array]
    trip: Coded | None = None  # as the file has it; None for segments
    zone: Coded | None = None  # the road's time zone, where the format knows it
    marks_end: bool = False
    problems: dict[str, Array] = field(default_factory=dict)  # a mask of records for each reason
    table: str = ""  # the sheet or member that it is from, where a file has several

    def renumbered(self, offset: int, table: str) -> "ProbeBatch":
        """As one of a file's several tables."""
        return replace(self, chunk=self.chunk.renumbered(offset), table=table)
