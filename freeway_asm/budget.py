"""What this process may take of its machine: memory and cores for DuckDB, and a folder for what does not fit."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

SPILL_FOLDERS = "spill." + "[0-9a-f]" * 16 + ".tmp"  # a pattern that matches each name from new_spill_folder


@dataclass
class Budget:
    memory_gb: float | None = None  # for all connections together. None leaves the limit to DuckDB.
    cores: int | None = None  # None is all
    expected_connections: int = 1  # at once
    _spill_places: list[Path] = field(default_factory=list)

    def bytes_each(self, open_connections: int) -> int | None:
        """Room is kept for the connections that are expected, since a query under way cannot always give any back."""
        if self.memory_gb is None:
            return None
        return int(self.memory_gb * 1e9) // max(open_connections, self.expected_connections, 1)

    @contextmanager
    def expecting(self, connections: int) -> Iterator[None]:
        before, self.expected_connections = self.expected_connections, connections
        try:
            yield
        finally:
            self.expected_connections = before

    @contextmanager
    def spilling_into(self, place: Path) -> Iterator[None]:
        """For the connections that any thread opens during the block."""
        self._spill_places.append(place)
        try:
            yield
        finally:
            self._spill_places.remove(place)

    def new_spill_folder(self) -> Path | None:
        """A name for one connection. DuckDB makes the folder only if it needs it, and removes it when it closes.

        Without a store that can be written, it is in the system's temporary folder.
        """
        name = f"spill.{uuid.uuid4().hex[:16]}.tmp"
        for place in self._spill_places[::-1]:
            if os.access(place, os.W_OK):
                return place / name
        try:
            return Path(tempfile.gettempdir(), name)
        except FileNotFoundError:  # nothing here can be written
            return None


BUDGET = Budget()
