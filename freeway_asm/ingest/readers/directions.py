"""Records that name their direction, so that one station id can serve both carriageways."""

import numpy as np

from ...road import DIRECTION_MARK, Corridor, Inventory, direction_key
from .batch import Batch
from .source import NamedSource


class Directions:
    """Refuses two directions of one id that would end in one station, where they would oust each other."""

    def __init__(self, source: NamedSource, inventory: Inventory) -> None:
        self.source, self.inventory = source, inventory
        self._seen: dict[tuple[str, Corridor | None], str] = {}

    def checked(self, batch: Batch) -> Batch:
        for code, name in enumerate(batch.station.values):
            station, _, way = name.partition(DIRECTION_MARK)
            corridors = [row.corridor for row in self.inventory.described(name)] if way else []
            own = [None for row in batch.stations if row.station == station] if way else []
            for corridor in [*corridors, *own]:
                other = self._seen.setdefault((station, corridor), way)
                if direction_key(other) != direction_key(way) and np.any(rows := batch.station.codes == code):
                    raise self.source.error(
                        f"station {station} occurs with two directions, {other} and {way}. Give it a row for each in "
                        "the stations file, with the directions spelled alike.",
                        batch.chunk.line[rows][0],
                    )
        return batch
