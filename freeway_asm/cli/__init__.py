"""The command line. Each command parses, calls and prints; it imports what is slow to load only when it runs."""

import gc
import os
import sys

import typer

from .. import __version__
from ..errors import PASSING_FAULTS, UserError, describe
from ..pipeline.running import messages
from . import applications, calibrate, look, operate, present, upkeep
from .options import flag, with_shared_flags

app = typer.Typer(
    help="Speed, flow and density between freeway detectors, with a measured error.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _module in (operate, upkeep, calibrate, look, present, applications):
    for _command in _module.COMMANDS:
        app.command()(with_shared_flags(_command))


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
    except (UserError, *PASSING_FAULTS) as error:
        messages.print(f"Error: {describe(error)}")
        sys.exit(getattr(error, "exit_code", 1))


def start() -> None:
    """For a process that is ours alone. Importing Great Expectations makes millions of objects, and no garbage."""
    gc.set_threshold(200_000, 10, 100)
    try:
        main()
    finally:
        gc.freeze()  # or else they are all looked through once more at the exit
