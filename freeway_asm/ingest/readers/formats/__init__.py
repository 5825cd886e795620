"""One module for each format. The docstring of `readers` says what it needs."""

import importlib
import pkgutil
from functools import cache
from types import ModuleType
from typing import Literal

# A description belongs to the records in its file. A road file says where records of probes lie, and may lie apart.
Kind = Literal["records", "stations", "both", "description", "road"]

GENERAL = ("probes", "segments", "wide", "plain", "matrix")  # tried last, and in this order


def is_of_probes(module: ModuleType) -> bool:
    """Whether a format's records are those of probe vehicles or segments, rather than of detectors."""
    return "PLACED_BY" in vars(module)


@cache
def known() -> dict[str, ModuleType]:
    """The formats by name, the most particular first."""
    modules = [importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)]
    modules.sort(key=lambda module: GENERAL.index(module.NAME) if module.NAME in GENERAL else -1)
    return {module.NAME: module for module in modules}
