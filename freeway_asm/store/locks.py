"""Whose turn it is to write, and whether anyone is reading. The system frees every lock when its process dies."""

import os
import signal
import struct
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from .layout import Layout

if sys.platform != "win32":
    import fcntl

_WAITING = "Another run is writing to this store. Waiting for its turn to end."
_GIVING_WAY = "A night or a short command is waiting. Letting it go first."

_open_for_probing: dict[int, int] = {}  # descriptors, by inode


def lock_on(path: Path) -> BaseFileLock:
    return FileLock(path, thread_local=False)


def is_held(path: Path) -> bool:
    try:
        with lock_on(path).acquire(timeout=0):
            return False
    except Timeout:
        return True


class Turn:
    """One run writes at a time. A `patient` one, such as a backfill, lets the others in between its commits."""

    def __init__(self, layout: Layout, say: Callable[[str], object], *, patient: bool) -> None:
        self._writing, self._urgent = lock_on(layout.lock("run")), lock_on(layout.lock("urgent"))
        self._say, self._patient = say, patient
        self.turns_given = 0

    def __enter__(self) -> "Turn":
        said = False
        for lock in [self._writing] if self._patient else [self._urgent, self._writing]:
            try:
                lock.acquire(timeout=0)
            except Timeout:
                if not said:
                    self._say(_WAITING)
                said = True
                lock.acquire()
        return self

    def __exit__(self, *_: object) -> None:
        self._writing.release()
        self._urgent.release()

    def give_way(self) -> bool:
        """Returns whether another run has had its turn, after which anything in the store may be different."""
        if not self._patient or not is_held(Path(self._urgent.lock_file)):
            return False
        self._say(_GIVING_WAY)
        self._writing.release()
        with self._urgent:
            pass
        self._writing.acquire()
        self.turns_given += 1
        return True


@contextmanager
def reading(layout: Layout) -> Iterator[None]:
    """Keeps the files that are current now from being deleted. It makes no run wait."""
    descriptor = None
    if sys.platform != "win32":
        with suppress(OSError):  # a store that cannot be locked can still be read
            descriptor = os.open(layout.lock("readers"), os.O_RDONLY)
            fcntl.flock(descriptor, fcntl.LOCK_SH)
    try:
        yield
    finally:
        if descriptor is not None:
            os.close(descriptor)


def has_readers(layout: Layout) -> bool:
    """Whether a command or a Python call of ours is reading."""
    if sys.platform == "win32":
        return False  # there, a file that is open cannot be deleted
    with layout.lock("readers").open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def _is_locked(descriptor: int) -> bool:
    """Each DuckDB client locks the file. This asks without taking the lock, which would turn a client away."""
    assert sys.platform != "win32"
    if sys.platform == "linux":  # this form also sees a client within our own process
        answer = fcntl.fcntl(descriptor, fcntl.F_OFD_GETLK, struct.pack("hhqqi4x", fcntl.F_WRLCK, 0, 0, 0, 0))
        return bool(struct.unpack("hhqqi4x", answer)[0] != fcntl.F_UNLCK)
    answer = fcntl.fcntl(descriptor, fcntl.F_GETLK, struct.pack("qqihh4x4x", 0, 0, 0, fcntl.F_WRLCK, 0))
    return bool(struct.unpack("qqihh4x4x", answer)[3] != fcntl.F_UNLCK)


def _keep_clients_out(descriptor: int) -> bool:
    """Returns whether no client has the file open.

    Linux grants a lease only on a file that nobody else has open, and whoever opens it then waits until the descriptor
    is closed. Without a lease, the answer is true of this instant only.
    """
    if sys.platform == "linux":
        try:
            fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)  # the usual signal for "someone waits" would kill us
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_WRLCK)
        except BlockingIOError:
            return False
        except OSError:  # a network drive, or another user's file
            return not _is_locked(descriptor)
        return True
    return not _is_locked(descriptor)


@contextmanager
def no_clients(layout: Layout) -> Iterator[bool]:
    """Whether no DuckDB client has traffic.duckdb open. One that connects meanwhile waits, so keep the block short."""
    descriptor, alone = None, True
    try:
        if sys.platform == "win32":
            os.rename(layout.views, layout.views)
        else:
            inode = layout.views.stat().st_ino
            descriptor = _open_for_probing.pop(inode, None) or os.open(layout.views, os.O_RDONLY)
            if not (alone := _keep_clients_out(descriptor)):
                _open_for_probing[inode] = descriptor  # closing it would also unlock a client within our own process
    except FileNotFoundError:
        pass
    except PermissionError:
        alone = False
    try:
        yield alone
    finally:
        if alone and descriptor is not None:
            os.close(descriptor)
