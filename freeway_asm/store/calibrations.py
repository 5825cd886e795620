"""The fitted models of each corridor. Every version is kept, and one of them, or none, is in use."""

from pathlib import Path

from .. import files
from .layout import Json, Layout, slug


def _path(layout: Layout, corridor: tuple[str, str]) -> Path:
    return layout.root / "calibrations" / f"{slug(corridor)}.json"


def history(layout: Layout, corridor: tuple[str, str]) -> Json:
    """`versions` counts from 1. `used` is a stack of version numbers, whose last is in use."""
    return files.read_json(_path(layout, corridor)) or {"corridor": corridor, "versions": [], "used": []}


def version(layout: Layout, corridor: tuple[str, str], number: int | None) -> Json | None:
    return history(layout, corridor)["versions"][number - 1] if number else None


def active(layout: Layout, corridor: tuple[str, str]) -> Json | None:
    known = history(layout, corridor)
    return known["versions"][known["used"][-1] - 1] if known["used"] else None


def add(layout: Layout, corridor: tuple[str, str], calibration: Json) -> int:
    known = history(layout, corridor)
    number = len(known["versions"]) + 1
    known["versions"].append(calibration | {"version": number})
    known["used"].append(number)
    files.write_json(_path(layout, corridor), known)
    return number


def undo(layout: Layout, corridor: tuple[str, str]) -> None:
    known = history(layout, corridor)
    files.write_json(_path(layout, corridor), known | {"used": known["used"][:-1]})
