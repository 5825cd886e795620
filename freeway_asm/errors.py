"""Errors whose message is written for the user: the place, the cause and the mend."""


class UserError(Exception):
    """Shown without a traceback, and never retried."""

    exit_code = 1


class DataError(UserError):
    """The data or the store cannot be used."""


class UsageError(UserError):
    """The call or the settings are wrong."""

    exit_code = 2
