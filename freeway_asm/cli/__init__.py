"""The command line. Heavy libraries are imported by the commands that need them."""

import os
import sys
from typing import Any

import duckdb
import typer

from .. import __version__
from ..errors import UserError
from ..pipeline.running import describe, messages
from . import applications, calibrate, operate, present, query
from .options import flag

app = typer.Typer(
    help="Speed, flow and density between freeway detectors, with a measured error.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_command: Any
for _command in (
    *operate.COMMANDS,
    calibrate.calibrate,
    *query.COMMANDS,
    *present.COMMANDS,
    *applications.COMMANDS,
):
    app.command()(_command)


@app.callback(invoke_without_command=True)
def _top(version: bool = flag("--version", "Show the version.")) -> None:
    if version:
        print(f"freeway-asm {__version__}")
        raise typer.Exit


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    try:
        app(prog_name="freeway-asm")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (UserError, OSError, duckdb.OperationalError, duckdb.FatalException) as error:
        messages.print(f"Error: {describe(error)}")
        sys.exit(getattr(error, "exit_code", 1))
