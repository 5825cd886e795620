"""Compiling kernels, and running them on all cores.

Kernels release the GIL and run on ordinary threads. Numba's own thread pool is avoided, because its
default layer aborts the process when two threads call it at once.
"""

import os
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np

from ._simd import WIDTH

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")

THREADS: int = numba.config.NUMBA_NUM_THREADS
_threads_for_a_call = THREADS


def kernel(function: Function, liberties: tuple[str, ...] = ("contract",)) -> Function:
    """Compile on first use, and keep the machine code wherever there is room to write it."""
    # Numba's cache goes by a function's name. The vector width is compiled in, and sets the layout of the arrays
    # that Python passes, so processors that share a cache must not share code of different widths.
    function.__qualname__ += f"_width{WIDTH}"
    options = {"nogil": True, "error_model": "numpy", "fastmath": set(liberties)}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install nor the home folder is writable
        folder = _private_temporary_folder()
    if folder is None:
        return numba.njit(**options)(function)
    configured, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return numba.njit(cache=True, **options)(function)
    finally:
        numba.config.CACHE_DIR = configured


def reducing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, which lets them run in vector lanes."""
    return kernel(function, ("contract", "reassoc"))


def _private_temporary_folder() -> Path | None:
    """Cached code gets executed, so only a folder that nobody else can write to will do."""
    user = os.getuid() if hasattr(os, "getuid") else None
    try:
        folder = Path(tempfile.gettempdir()) / f"asm-core-cache-{user}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    return folder if user is None or (status.st_uid == user and not status.st_mode & 0o022) else None


def _new_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(max(THREADS - 1, 1), "asm_core")


_pool: ThreadPoolExecutor
_new_pool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_pool)


def limit_threads(count: int) -> None:
    """For a process that shares its machine: the most threads that one call may use from now on."""
    global _threads_for_a_call
    _threads_for_a_call = min(max(count, 1), THREADS)


def in_parallel(work: Callable[[Item], object], items: Iterable[Item]) -> None:
    """Call `work` on each item. The caller works too, so a busy pool never makes it wait."""
    listed = list(items)
    pending = iter(listed)

    def drain() -> None:
        for item in pending:
            work(item)

    helpers = [_pool.submit(drain) for _ in range(min(_threads_for_a_call, len(listed)) - 1)]
    try:
        drain()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()


def expect_to_reuse(size: int) -> None:
    """Let the allocator keep `size` bytes when they are freed, since fresh pages cost a fifth of a call.

    glibc keeps twice the largest block below 32 MB that it has had back. This one is free, being never touched.
    """
    np.empty(min(size, 31 * 2**20), np.uint8)


def spans(count: int, size: int) -> list[tuple[int, int]]:
    """Cut range(count) into nearly equal (start, stop) pieces of at most `size`."""
    pieces = max(-(-count // size), 1)
    return [(count * piece // pieces, count * (piece + 1) // pieces) for piece in range(pieces)]
