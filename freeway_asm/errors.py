"""Errors whose message is written for the user: the place, the cause and the mend."""

import errno
import os
import sqlite3
import traceback

import duckdb


class UserError(Exception):
    """Shown without a traceback, and never retried."""

    exit_code = 1


class DataError(UserError):
    """The data or the store cannot be used."""


class UsageError(UserError):
    """The call or the settings are wrong."""

    exit_code = 2


# Faults of the machine, for which trying again may help, as with a network drive that dropped out.
PASSING_FAULTS = (OSError, MemoryError, duckdb.OperationalError, duckdb.FatalException, sqlite3.OperationalError)


def is_out_of_memory(error: BaseException) -> bool:
    """DuckDB's error comes under other types too, when it arises while rows are being fetched."""
    return isinstance(error, duckdb.OutOfMemoryException) or "Out of Memory Error" in str(error)


def describe(error: BaseException) -> str:
    """Any error in a sentence."""
    if isinstance(error, UserError):
        return str(error)
    no_room = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
    if no_room or any(sign in str(error) for sign in ("No space left", "disk is full", "max_temp_directory_size")):
        return "the disk is full. Free some space, and run again."
    if os.environ.get("FREEWAY_ASM_TRACEBACK"):
        traceback.print_exception(error)
    if is_out_of_memory(error):
        return "DuckDB ran out of memory. Raise the setting memory_gb, as far as the machine allows."
    if isinstance(error, MemoryError):
        return "the machine ran out of memory. Lower the setting workers, or set memory_gb to less than it has."
    text = f"{type(error).__name__}: {error}".splitlines()[0]
    return f"{text}. Mend that, and run again." if isinstance(error, PASSING_FAULTS) else text
