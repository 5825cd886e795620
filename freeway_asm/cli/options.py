"""The flags that several commands share.

A group of flags is a function. A command takes the whole group through one parameter, such as `selection: Days`, and
gets what that function returns.
"""

import functools
import inspect
import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import datetime, time
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import settings
from ..budget import BUDGET
from ..errors import UsageError
from ..road import Selection
from ..settings import Settings
from ..store.catalog import Catalog
from ..store.reader import reading


def flag(name: str, text: str) -> Any:
    return typer.Option(False, name, help=text)


def option(name: str, value: str, text: str) -> Any:
    return typer.Option(name, metavar=value, help=text, show_default=False)


def day_option(name: str, text: str) -> Any:
    return typer.Option(name, formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help=text)


@dataclass(frozen=True)
class Group:
    """Marks a parameter as standing for the flags of this function."""

    flags: Callable[..., object]


def with_shared_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """The command as Typer is to see it: with each group's flags in place of that group's parameter."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, Callable[..., Any]] = {}
    for name, parameter in inspect.signature(command).parameters.items():
        marks = [mark for mark in getattr(parameter.annotation, "__metadata__", ()) if isinstance(mark, Group)]
        if marks:
            groups[name] = with_shared_flags(marks[0].flags)
            parameters += inspect.signature(groups[name]).parameters.values()
        else:
            parameters.append(parameter.replace(kind=parameter.KEYWORD_ONLY))

    @functools.wraps(command)
    def call(**values: object) -> Any:
        for name, group in groups.items():
            values[name] = group(**{flag: values.pop(flag) for flag in inspect.signature(group).parameters})
        return command(**values)

    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return call


Config = Annotated[Path | None, option("--config", "FILE", "Settings. Default: freeway-asm.toml, if it is here.")]
Timezone = Annotated[str | None, option("--timezone", "TZ", "The road's time zone, such as Europe/Amsterdam.")]
StationFiles = Annotated[
    list[Path] | None, option("--stations", "FILE", "A file that describes the stations. May be repeated.")
]
Format = Annotated[
    str | None, option("--format", "NAME", "The format of the records. Default: recognised from the content.")
]
Units = Annotated[str | None, option("--units", "metric|us", "The units to show.")]
Lane = Annotated[str | None, option("--lane", "LANE", "One lane instead of the cross section.")]
FromKm = Annotated[float | None, option("--from-km", "KM", "The position to start at.")]
ToKm = Annotated[float | None, option("--to-km", "KM", "The position to end at.")]
PREFECT = flag("--prefect", "Run as a Prefect flow. This is the default where PREFECT_API_URL is set.")


@dataclass(frozen=True)
class _Project:
    """The flags that say where the settings and the store are."""

    store: Path | None
    config: Path | None

    def settings(self, **flags: Any) -> Settings:
        loaded = settings.load(self.config, store=self.store, **flags)
        BUDGET.memory_gb = loaded.memory_gb
        return loaded

    def reading(self) -> AbstractContextManager[Catalog]:
        return reading(self.settings().store_path())


def _project(
    store: Annotated[Path | None, option("--store", "DIR", "The store's folder.")] = None, config: Config = None
) -> "_Project":
    return _Project(store, config)


def one_day(
    freeway: Annotated[str | None, option("--freeway", "NAME", "Only this freeway.")] = None,
    direction: Annotated[str | None, option("--direction", "NAME", "Only this direction.")] = None,
    day: Annotated[datetime | None, day_option("--day", "Only this local day.")] = None,
) -> Selection:
    return Selection(freeway, direction, day and day.date(), day and day.date())


OneDay = Annotated[Selection, Group(one_day)]


def _days(
    chosen: OneDay,
    first: Annotated[datetime | None, day_option("--from", "The first day.")] = None,
    last: Annotated[datetime | None, day_option("--to", "The last day.")] = None,
) -> Selection:
    if chosen.first and (first or last):
        raise UsageError("--day stands for --from and --to. Give one or the other.")
    if first and last and last < first:
        raise UsageError("--to is before --from. Swap them.")
    return (
        chosen
        if chosen.first
        else Selection(chosen.freeway, chosen.direction, first and first.date(), last and last.date())
    )


Days = Annotated[Selection, Group(_days)]
Project = Annotated[_Project, Group(_project)]


def uses_prefect(asked: bool) -> bool:
    return asked or bool(os.environ.get("PREFECT_API_URL"))


def writable(path: Path, *endings: str) -> Path:
    """The ending is checked first, so that a slip never overwrites a file of another kind."""
    if path.is_dir() or not path.name.casefold().endswith(endings):
        raise UsageError(f"--out is {path}. Name a file that ends in {' or '.join(endings)}.")
    return path.resolve()


def time_of_day(text: str | None, flag: str) -> time | None:
    try:
        if text is None or (text == "24:00" and flag != "--start"):
            return None
        return datetime.strptime(text, "%H:%M:%S" if text.count(":") == 2 else "%H:%M").time()
    except ValueError:
        raise UsageError(f'{flag} is "{text}". Write a local time such as 07:30.') from None
