"""Where things are in a store. docs/tables.md shows the folder."""

import json
import uuid
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from .. import files
from ..budget import SPILL_FOLDERS
from ..errors import DataError, UsageError

FORMAT_VERSION = 2
UNMADE = 0  # the format of a folder that has been claimed, and has no catalog yet
REPAIR = "Run `freeway-asm verify --repair`."

_OWN_FOLDERS = ("tables", "work", "reports", "damaged", "days", "deliveries", "runs", "calibrations")


class DamagedMarker(DataError):
    """The file that names a store's format cannot be read."""


@dataclass(frozen=True)
class Layout:
    root: Path

    @property
    def marker(self) -> Path:
        return self.root / "store.json"

    @property
    def catalog(self) -> Path:
        return self.root / "catalog.sqlite"

    @property
    def catalog_copy(self) -> Path:
        return self.root / "catalog.copy.sqlite"

    @property
    def views(self) -> Path:
        return self.root / "traffic.duckdb"

    @property
    def tables(self) -> Path:
        return self.root / "tables"

    @property
    def listing(self) -> Path:
        """Tells the views which files count."""
        return self.tables / "listing.csv"

    @property
    def work(self) -> Path:
        """Holds a folder for each run under way."""
        return self.root / "work"

    @property
    def arrivals(self) -> Path:
        """Names the files that an unfinished transaction has moved into `tables`."""
        return self.work / "arrivals.txt"

    @property
    def quarantine(self) -> Path:
        return self.root / "damaged"

    def spills_of_readers(self) -> list[Path]:
        """What did not fit in the memory of a command that only reads. A run spills into its own folder in `work`."""
        return list(self.root.glob(SPILL_FOLDERS))

    def new_name(self, table: str, day: date) -> str:
        """For a file of a table, from the store's folder. No name is ever used twice."""
        return f"tables/{table}/{table}.{day}.{uuid.uuid4().hex[:16]}.parquet"

    def empty_file(self, table: str) -> Path:
        """Has a table's columns and no rows, since a pattern that matches no file is an error."""
        return self.tables / table / "empty.parquet"

    def lock(self, name: str) -> Path:
        return self.root / f"{name}.lock"

    def report(self, name: str) -> Path:
        return self.root / "reports" / f"{name}.html"

    @property
    def unsent_alerts(self) -> Path:
        return self.root / "reports" / "unsent-alerts.txt"

    @property
    def simulated_files(self) -> Path:
        return self.root / "simulated"

    def exists(self) -> bool:
        return self.marker.exists() or self.catalog.exists()

    def format_version(self) -> int:
        if not self.exists():
            raise UsageError(f"{self.root} is not a store. Check --store, or make one with `freeway-asm run`.")
        try:
            version = int(json.loads(self.marker.read_bytes())["format_version"])
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            raise DamagedMarker(f"{self.marker} is missing or damaged. {REPAIR}") from None
        if version > FORMAT_VERSION:
            raise DataError(
                f"{self.root} has store format {version}, which is newer than this release's {FORMAT_VERSION}. "
                "Upgrade freeway-asm."
            )
        if version == 1 and self.catalog.exists() and not (self.root / "days").exists():
            raise DamagedMarker(f"{self.marker} is older than the rest of the store. {REPAIR}")
        return version

    def mark(self, version: int) -> None:
        files.write_text(self.marker, json.dumps({"format_version": version}))

    def claim(self) -> None:
        """Make sure that the folder is a store, or may become one. A run cleans up in it, so it must be its own."""
        if self.exists():
            self.format_version()
        elif self.root.is_file() or any((self.root / name).exists() for name in _OWN_FOLDERS):
            raise UsageError(f"{self.root} is in use for something else. Name a new or empty folder as the store.")
        else:
            self.mark(UNMADE)
