"""Finding the files that say where a format's records lie: NPMRDS's TMC files, and SUMO's nets and loops."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

from ...errors import DataError
from ...settings import Input
from ..inbox import is_data
from . import unpacking
from .source import Source

_MOST_SIBLINGS = 200
_TELLING_NAME = re.compile(r"tmc|limit|\.(net|add)\.xml", re.IGNORECASE)

Test = Callable[[Source], object]


def tables_in(paths: Iterable[Path], options: Input, wanted: Test, stack: ExitStack) -> list[Source]:
    """They stay open until `stack` closes. A file that cannot be opened is passed over."""
    found = []
    for path in paths:
        with suppress(DataError), ExitStack() as own:
            source = Source(path, options)
            if source.is_zip and not _TELLING_NAME.search(path.name):
                continue  # unpacking every workbook in a folder would take long
            if tables := list(filter(wanted, own.enter_context(unpacking.tables(source)))):
                found += tables
                stack.enter_context(own.pop_all())
    return found


def beside(path: Path) -> list[Path]:
    """The files of its folder. Of very many, those with a telling name and some others."""
    siblings = sorted(other for other in path.parent.iterdir() if other != path and is_data(other.name))
    chosen = [other for at, other in enumerate(siblings) if at < _MOST_SIBLINGS or _TELLING_NAME.search(other.name)]
    return [other for other in chosen if other.is_file()]


def by_rank(source: Source, wanted: Test, stack: ExitStack) -> Iterator[list[Source]]:
    """The wanted tables: those that the user has named, those of the same archive, of the same folder, and others."""
    named = tables_in(source.surroundings.named, source.options, wanted, stack)
    yield named
    yield [table for table in source.packed_with if table.is_legible and wanted(table)]
    yield tables_in(beside(source.path), source.options, wanted, stack)
    yield tables_in(source.surroundings.road_files, source.options, wanted, stack)
