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


def describe(error: BaseException) -> str:
    """Any error in a sentence."""
    if isinstance(error, UserError):
        return str(error)
    no_room = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
    if no_room or "No space left" in str(error) or "disk is full" in str(error):
        return "the disk is full. Free some space, and run again."
    if os.environ.get("FREEWAY_ASM_TRACEBACK"):
        traceback.print_exception(error)
    text = f"{type(error).__name__}: {error}".splitlines()[0]
    return f"{text}. Mend that, and run again." if isinstance(error, PASSING_FAULTS) else text
