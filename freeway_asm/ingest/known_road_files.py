"""The road files that a store knows of: NPMRDS's TMC files and SUMO's nets. They are read where they lie."""

from dataclasses import dataclass
from pathlib import Path

from .. import files
from ..store.catalog import Catalog
from ..store.entries import Delivery

_UNPLACED = ("unknown_tmc", "tmc_not_valid_that_day", "unknown_lane")


@dataclass(frozen=True)
class RoadFile:
    path: str
    signature: tuple[int, ...]
    sha256: str


def remembered(catalog: Catalog) -> list[RoadFile]:
    return catalog.fact("road_files", list[RoadFile]) or []


def unchanged_tables(catalog: Catalog) -> list[Path]:
    """Those that are road files for certain. A net is one only until it gets loops."""
    paths = {Path(own.path): own.signature for own in remembered(catalog) if ".xml" not in Path(own.path).suffixes}
    return [path for path, signature in paths.items() if files.signature(path) == signature]


def updated(known: list[RoadFile], found: list[Path]) -> list[RoadFile]:
    """The content of one that has gone stays known, so that clearing an inbox has nothing read again."""
    by_path = {Path(own.path): own for own in known}
    present, gone = [], {}
    for path in sorted({*by_path, *found}):
        signature, earlier = files.signature(path), by_path.get(path)
        if earlier and not signature:
            gone[earlier.sha256] = earlier
        elif earlier and earlier.signature == signature:
            present.append(earlier)
        elif signature:
            present.append(RoadFile(str(path), signature, files.checksum(path)))
    contents = {own.sha256 for own in present}
    return present + [own for own in gone.values() if own.sha256 not in contents]


def has_lost_places(earlier: Delivery, delivery: Delivery) -> bool:
    """Whether the same lines have been read again, and their road file now places fewer of them."""
    before, now = (sum(own.rejected.get(reason, 0) for reason in _UNPLACED) for own in (earlier, delivery))
    return earlier.sha256 == delivery.sha256 and now > before
