"""Writing files so that a reader, or a crash, sees the old one or the new one and nothing between."""

import errno
import glob
import hashlib
import itertools
import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# How a file system says that it does not flush this, as network shares do. No data have been lost then.
_CANNOT_FLUSH = {errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EACCES, errno.EPERM, errno.EBADF}
# How a share says that a program has the file open. Windows itself raises PermissionError.
_IN_USE = {errno.EBUSY, errno.ETXTBSY}


def digest(*values: object) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True, default=str).encode()).hexdigest()[:20]


def signature(path: Path) -> tuple[int, ...]:
    """Changes whenever the file does, also if its modification time is put back. Empty if it has gone."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return ()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def flush(path: Path) -> None:
    """Have a file, or the names in a folder, on the disk before anything refers to them, where the system can."""
    try:
        descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    except OSError as error:
        if error.errno in _CANNOT_FLUSH and path.is_dir():  # Windows opens no folder
            return
        raise
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_FLUSH:
            raise
    finally:
        os.close(descriptor)


def remove(path: Path) -> None:
    """What cannot be removed now, as on Windows while it is being read, goes at a later clean-up."""
    with suppress(OSError):
        shutil.rmtree(path) if path.is_dir() else path.unlink()


@contextmanager
def _temporary_beside(path: Path) -> Iterator[Path]:
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}.part")
    try:
        yield temporary
    finally:
        remove(temporary)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name to write to. It takes the place of `path` if the block ends without an error."""
    with _temporary_beside(path) as temporary:
        yield temporary
        flush(temporary)
        os.replace(temporary, path)
        flush(path.parent)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def _stand_in(path: Path, number: object) -> Path:
    """It keeps the ending, so that the same program opens it."""
    ending = "".join(path.suffixes[-2:]) if path.suffix.casefold() == ".gz" else path.suffix
    return path.with_name(f"{path.name.removesuffix(ending)}.while-open-{number}{ending}")


def _has_replaced(temporary: Path, path: Path) -> bool:
    try:
        os.replace(temporary, path)
    except OSError as error:
        if (isinstance(error, PermissionError) or error.errno in _IN_USE) and path.is_file():
            return False
        raise
    return True


def publish(path: Path, write: Callable[[Path], object]) -> Path:
    """Write a file that a person may have open, as in Excel. Returns where it is: at `path`, or else beside it.

    `write` gets a temporary name. Files that stood in for `path` earlier are outdated, and are removed.
    """
    with _temporary_beside(path) as temporary:
        write(temporary)
        flush(temporary)
        names = itertools.chain([path], (_stand_in(path, number) for number in itertools.count(1)))
        written = next(name for name in names if _has_replaced(temporary, name))
        flush(path.parent)
    for digits in ("[1-9]", "[1-9][0-9]"):
        for outdated in set(path.parent.glob(_stand_in(Path(glob.escape(path.name)), digits).name)) - {written}:
            remove(outdated)
    return written


def publish_text(path: Path, text: str) -> Path:
    return publish(path, lambda temporary: temporary.write_text(text, encoding="utf-8", newline=""))


def notes_on(wanted: Path, written: Path) -> list[str]:
    """What to tell the user about the result of `publish`."""
    if written == wanted:
        return []
    return [
        f"{wanted} is open in another program, or is protected, and keeps its old content. The new content is in "
        f"{written}. Close it, and the next run replaces it."
    ]
