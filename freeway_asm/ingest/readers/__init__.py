"""Reading users' files. Each module of `formats` is one format, and is found by being there.

A format module has:

    NAME                         what --format calls it
    TIMEZONE                     the agency's zone, or None
    recognise(source)            "records", "stations" or None, from the start of the content
    records(source, inventory)   yields Batch
    stations(sources)            returns Station rows; needed only if it has station files
    COMPANIONS                   optional: True if station files beside the named ones belong to them
    rejoined(batch, inventory)   optional: finishes records that could not be read while their station was unknown
"""

import importlib
import pkgutil
from collections import defaultdict
from functools import cache
from pathlib import Path
from types import ModuleType

from ...errors import DataError, UsageError
from ...road import Station
from ...settings import Input
from . import formats
from .source import Source

_MOST_SIBLINGS = 200


@cache
def known() -> dict[str, ModuleType]:
    """The formats by name. The plain layout comes last, because it is the least particular."""
    modules = [
        importlib.import_module(f"{formats.__name__}.{found.name}") for found in pkgutil.iter_modules(formats.__path__)
    ]
    return {module.NAME: module for module in sorted(modules, key=lambda module: module.NAME == "plain")}


def identify(source: Source, name: str | None = None) -> tuple[ModuleType, str]:
    """A file's format, and whether it holds "records" or "stations"."""
    if name is not None:
        for own, module in known().items():
            if name.casefold().replace("_", "-") in (own, *getattr(module, "ALIASES", ())):
                return module, module.recognise(source) or "records"
        raise UsageError(f'"{name}" is not a format. Choose from {", ".join(known())}.')
    for module in known().values():
        if kind := module.recognise(source):
            return module, kind
    if source.xml_root is not None:
        raise DataError(f"{source.name}: this XML is neither DATEX II v2 nor SUMO E1 output. Convert it to a table.")
    return known()["plain"], "records"  # its reader says which columns are lacking


def companions(module: ModuleType, path: Path, options: Input) -> list[Path]:
    """The station files of this format that lie beside `path`."""
    found = []
    for sibling in sorted(path.parent.iterdir())[:_MOST_SIBLINGS] if getattr(module, "COMPANIONS", False) else []:
        try:
            if sibling.is_file() and module.recognise(Source(sibling, options)) == "stations":
                found.append(sibling)
        except DataError:
            continue
    return found


def read_stations(paths: list[Path], options: Input) -> list[Station]:
    grouped: dict[ModuleType, set[Path]] = defaultdict(set)
    for path in paths:
        module, kind = identify(Source(path, options))
        module = module if kind == "stations" else known()["plain"]
        grouped[module] |= {path, *companions(module, path, options)}
    stations = []
    for module, files in grouped.items():
        described = module.stations([Source(path, options) for path in sorted(files)])
        if not described:
            raise DataError(f"{min(files).name} describes no station. Give a file with a row for each.")
        stations += described
    return stations
