"""Keeping the process no larger than the work that it has in hand."""

import ctypes
import sys


def release_freed() -> None:
    """Give freed memory back to the system.

    The C library of Linux keeps it for the thread that used it, and so does Arrow. Each stage's peak would then add to
    those of the stages before.
    """
    if pyarrow := sys.modules.get("pyarrow"):
        pyarrow.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
