"""Finding the files that have arrived, and telling which are still being written."""

import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from .. import files
from ..errors import UsageError
from ..settings import Settings

_UNFINISHED = (".part", ".partial", ".tmp", ".temp", ".filepart", ".crdownload", ".swp", "~")
_NO_DATA = (".md", ".toml", ".log", ".md5", ".sha256", ".done", ".ok", ".db", ".ini")
_TORN_S = 600  # for this long, a text file whose last line has no end counts as unfinished


@dataclass(frozen=True)
class InputFile:
    path: Path
    identity: str  # its path; within the inbox if it is there, so that the inbox can move

    @classmethod
    def at(cls, path: Path, settings: Settings) -> "InputFile":
        in_inbox = settings.inbox is not None and path.is_relative_to(settings.inbox)
        known_as = path.relative_to(settings.inbox) if settings.inbox and in_inbox else path
        return cls(path, known_as.as_posix().encode(errors="replace").decode())

    @classmethod
    def known_as(cls, identity: str, settings: Settings) -> "InputFile":
        """Without an inbox, the path of a file from the inbox stays relative: it cannot be found."""
        return cls((settings.inbox or Path()) / identity, identity)

    @cached_property
    def name(self) -> str:
        """What source_file shows."""
        return Path(self.identity).name if Path(self.identity).is_absolute() else self.identity


def is_lock_file(name: str) -> bool:
    """Excel keeps one beside each workbook that is open."""
    return name.startswith("~$")


def is_data(name: str) -> bool:
    return not (name.startswith(".") or is_lock_file(name) or name.casefold().endswith(_UNFINISHED + _NO_DATA))


def files_in(folder: Path, settings: Settings) -> Iterator[Path]:
    """The data files in a folder and below it."""
    if not folder.is_dir():
        raise UsageError(f"The inbox {folder} is not a folder. Make it, or correct the setting inbox.")
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if name[0] != "." and Path(parent, name) != settings.store)
        for name in sorted(names):
            path = Path(parent, name)
            if is_data(name) and path.is_file():
                yield path


def ends_in_mid_line(path: Path) -> bool:
    """Only a plain text file can. A packed one that breaks off cannot be read."""
    if path.suffix.casefold() not in (".csv", ".tsv", ".txt"):
        return False
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 4, 0))
        return not file.read().rstrip(b"\0").endswith((b"\n", b"\r"))


def last_line_number(path: Path) -> int:
    """Of a text file whose last line has no end."""
    with path.open("rb") as file:
        return 1 + sum(block.count(b"\n") for block in iter(lambda: file.read(2**20), b""))


def _is_torn(path: Path) -> bool:
    return time.time() - path.stat().st_mtime < _TORN_S and ends_in_mid_line(path)


def changed_ns(path: Path) -> int:
    """When a file was last written, or put in its place."""
    return max(files.signature(path)[1:], default=0)


def unfinished(paths: list[Path], settle_s: float) -> set[Path]:
    """The files that are still being written. Waits until each has had `settle_s` to change."""
    before = {path: files.signature(path) for path in paths}
    newest_s = max(map(changed_ns, paths), default=0) / 1e9
    time.sleep(min(max(newest_s + settle_s - time.time(), 0), settle_s))
    busy = set()
    for path, signature in before.items():
        try:
            if not signature or files.signature(path) != signature or (settle_s and _is_torn(path)):
                busy.add(path)
        except FileNotFoundError:
            busy.add(path)
        except PermissionError:
            continue  # reading it will say so
    return busy
