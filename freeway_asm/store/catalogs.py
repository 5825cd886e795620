"""The stations that a store remembers, so that later runs need not name them again."""

from dataclasses import replace
from pathlib import Path

from .. import files
from ..errors import UsageError
from ..road import Inventory, Station
from ..settings import Settings
from .layout import Layout


def stored(layout: Layout) -> Inventory:
    return Inventory(Station(**row) for row in files.read_json(layout.root / "stations.json") or [])


def given(layout: Layout, paths: list[Path], settings: Settings, *, keep: bool) -> Inventory:
    """The stations in these files, each with its corridor's time zone. A large file is parsed only once."""
    if missing := [path for path in paths if not path.is_file()]:
        raise UsageError(f"{missing[0]}: there is no such file. Check --stations, or the setting stations.")
    state = files.digest([(path, files.signature(path)) for path in paths], settings.input.model_dump())
    cache = layout.root / "stations.cache.json"
    cached = files.read_json(cache)
    if cached and cached["state"] == state:
        rows = [Station(**row) for row in cached["rows"]]
    else:
        from ..ingest.readers import read_stations

        rows = read_stations(paths, settings.input)
        if keep:
            files.write_json(cache, {"state": state, "rows": [vars(row) for row in rows]})
    return Inventory(rows)


def zoned(catalog: Inventory, settings: Settings, earlier: Inventory) -> Inventory:
    """Each corridor's time zone: from the settings, or else from its stations, or else as last time."""
    zones = {row.corridor: row.timezone for row in earlier.stations + catalog.stations if row.timezone}
    for corridor in {row.corridor for row in catalog.stations}:
        zones[corridor] = settings.of_corridor(*corridor).timezone or zones.get(corridor, "")
    return Inventory(replace(row, timezone=zones[row.corridor] or None) for row in catalog.stations)


def save(layout: Layout, catalog: Inventory) -> None:
    rows = [vars(row) for row in catalog.stations]
    if files.read_json(layout.root / "stations.json") != rows:
        files.write_json(layout.root / "stations.json", rows)
