"""Where things are in a store. docs/tables.md shows the layout."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from .. import files
from ..errors import DataError, UsageError

FORMAT_VERSION = 1

Json = dict[str, Any]


class Key(NamedTuple):
    """A freeway-day."""

    freeway: str
    direction: str
    day: str

    @property
    def corridor(self) -> tuple[str, str]:
        return self.freeway, self.direction

    @property
    def date(self) -> date:
        return date.fromisoformat(self.day)

    def shifted(self, days: int) -> "Key":
        return self._replace(day=str(self.date + timedelta(days)))

    def __str__(self) -> str:
        return " ".join(self)


def slug(corridor: tuple[str, str]) -> str:
    """A folder name that is safe whatever the corridor is called, also where letter case is ignored."""
    readable = re.sub(r"[^A-Za-z0-9]+", "-", " ".join(corridor)).strip("-")[:40]
    return f"{readable or 'corridor'}-{files.digest(*corridor)[:8]}"


@dataclass(frozen=True)
class Layout:
    root: Path

    @classmethod
    def existing(cls, root: Path) -> "Layout":
        layout = cls(Path(root).resolve())
        marker = files.read_json(layout.root / "store.json")
        if marker is None:
            raise UsageError(f"{root} is not a store. Check --store, or make one with `freeway-asm run`.")
        if not isinstance(marker.get("format_version"), int) or marker["format_version"] > FORMAT_VERSION:
            raise DataError(
                f"{root} has store format {marker.get('format_version')}, which is newer than this release's "
                f"{FORMAT_VERSION}. Upgrade freeway-asm."
            )
        return layout

    @classmethod
    def created(cls, root: Path) -> "Layout":
        """Open a store, making it first if need be. A run cleans up in its folders, so they must be its own."""
        taken = [name for name in ("days", "deliveries", "runs", "reports", "calibrations") if (root / name).exists()]
        if not (root / "store.json").exists():
            if root.is_file() or taken:
                raise UsageError(f"{root} is in use for something else. Name a new or empty folder as the store.")
            files.write_json(root / "store.json", {"format_version": FORMAT_VERSION})
        return cls.existing(root)

    @contextmanager
    def locked(self, waiting: Callable[[], object]) -> Iterator[None]:
        """One writing run at a time. The system frees the lock when its process dies."""
        lock = FileLock(self.root / "run.lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            waiting()
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    def day(self, key: Key) -> Path:
        return self.root / "days" / slug(key.corridor) / key.day

    def table(self, key: Key, name: str, version: str) -> Path:
        return self.day(key) / f"{name}.{version}.parquet"

    def empty(self, name: str) -> Path:
        """A file with a table's columns and no rows, since a pattern that matches no file is an error."""
        return self.root / ("runs/empty.parquet" if name == "runs" else f"days/empty/empty/{name}.empty.parquet")

    def manifest(self, key: Key) -> Json | None:
        return files.read_json(self.day(key) / "manifest.json")

    def manifests(self) -> dict[Key, Json]:
        found = (files.read_json(path) for path in self.root.glob("days/*/????-??-??/manifest.json"))
        return dict(sorted((Key(*manifest["key"]), manifest) for manifest in found if manifest))

    def paths(self, manifest: Json, name: str) -> list[Path]:
        """The files of one table of a freeway-day."""
        folder = self.day(Key(*manifest["key"]))
        return [folder / file for file in manifest["files"] if file.startswith(f"{name}.")]

    def commit(self, key: Key, manifest: Json) -> None:
        """Replacing this one file turns the whole freeway-day from old to new."""
        files.write_json(self.day(key) / "manifest.json", manifest)
        needed = {"manifest.json", *manifest["files"], *manifest["prepared"]["files"]}  # the last, for the neighbours
        for path in self.day(key).iterdir():
            if path.name not in needed:
                files.remove(path)

    def drop(self, key: Key) -> None:
        (self.day(key) / "manifest.json").unlink(missing_ok=True)
        files.remove(self.day(key))
