"""What each freeway-day should be made of, and how that differs from what the store holds.

A stored day carries a digest of each thing that went into it. It is current while those are unchanged.
"""

import uuid
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from .. import files
from ..road import Inventory, Station
from ..settings import Corridor, Settings
from ..store import calibrations, catalogs
from ..store.layout import Json, Key, Layout
from . import deliveries

MARGIN_S = 7200  # of each neighbouring day; the paper's kernel has fallen below 1e-13 by then
REVISION = 1  # raise it when a release computes other results from the same inputs

_FOR_PREPARE = {"health", "single_loops", "detectors"}
_FOR_RECONSTRUCT = {"lanes", "smoothing", "grid", "validation", "traffic"}
_REASONS = {
    "inputs": "its records changed",
    "stations": "its stations changed",
    "screening": "the settings changed",
    "settings": "the settings changed",
    "method": "the method or calibration changed",
    "margins": "a neighbouring day changed",
}


@dataclass(frozen=True)
class Selection:
    """The freeway-days that a command is narrowed to."""

    freeway: str | None = None
    direction: str | None = None
    first: date | None = None
    last: date | None = None

    def has_corridor(self, corridor: tuple[str, str]) -> bool:
        return all(
            not wanted or wanted.casefold() == own.casefold()
            for wanted, own in zip((self.freeway, self.direction), corridor)
        )

    def __contains__(self, key: Key) -> bool:
        return self.has_corridor(key.corridor) and (self.first or date.min) <= key.date <= (self.last or date.max)


@dataclass
class PrepareOrder:
    layout: Layout
    key: Key
    timezone: str
    parts: list[Json]
    stations: list[Station]
    settings: Corridor
    digests: dict[str, str]
    threads: int = 1

    @property
    def version(self) -> str:
        return files.digest(self.key, self.digests, REVISION)

    @property
    def receipt(self) -> Path:
        """Written last, so that an interrupted run can pick up from here."""
        return self.layout.day(self.key) / f"prepared.{self.version}.json"

    def __str__(self) -> str:
        return str(self.key)


@dataclass
class ReconstructOrder:
    layout: Layout
    key: Key
    prepared: Json
    neighbours: list[Json | None]  # the prepared days before and after, where they reach into the margin
    settings: Corridor
    calibration: Json | None
    threads: int = 1
    attempt: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def digests(self) -> Json:
        return (
            self.prepared["digests"]
            | result_digests(self.settings, self.calibration)
            | {"margins": margins(self.neighbours)}
        )

    def __str__(self) -> str:
        return str(self.key)


def result_digests(settings: Corridor, calibration: Json | None) -> Json:
    method = calibration or ("asm" if settings.method == "auto" else settings.method)
    return {
        "settings": files.digest(settings.model_dump(include=_FOR_RECONSTRUCT, exclude_defaults=True)),
        "method": files.digest(method, REVISION),
    }


def margins(neighbours: list[Json | None]) -> list[str | None]:
    before, after = neighbours
    return [before["edges"][1] if before else None, after["edges"][0] if after else None]


class Plan:
    def __init__(
        self, layout: Layout, settings: Settings, ledger: dict[str, Json], catalog: Inventory | None = None
    ) -> None:
        self.layout, self.settings = layout, settings
        self.catalog = catalog or catalogs.stored(layout)
        self.delivered = deliveries.by_day(ledger)
        self.manifests = layout.manifests()
        self.fresh: dict[Key, Json] = {}  # prepared in this run
        self._corridors: dict[tuple[str, str], tuple[Corridor, Json | None]] = {}

    def recipe(self, key: Key) -> tuple[Corridor, Json | None]:
        """The settings and the calibration for a freeway-day."""
        if key.corridor not in self._corridors:
            own = self.settings.of_corridor(*key.corridor)
            self._corridors[key.corridor] = (
                own,
                calibrations.active(self.layout, key.corridor) if own.method == "auto" else None,
            )
        own, calibration = self._corridors[key.corridor]
        rulings = [rule for rule in own.detectors if rule.first <= key.date <= rule.last]
        return own.model_copy(update={"detectors": rulings}), calibration

    def _inputs(self, key: Key) -> str:
        return files.digest([(part["name"], part["digest"], part["timezone"]) for part in self.delivered[key]])

    def prepare_order(self, key: Key) -> PrepareOrder:
        parts, settings = self.delivered[key], self.recipe(key)[0]
        own = [Station(**row) for part in parts for row in part["stations"]]
        by_id = {row.station: row for row in own + self.catalog.on_day(key.corridor, key.day)}
        stations = [by_id[name] for name in sorted(by_id)]
        catalog = Inventory(stations)
        rulings = [
            (rule.station, rule.lane, rule.action, rule.note)
            for rule in settings.detectors
            if catalog.described(rule.station)
        ]
        digests = {
            "inputs": self._inputs(key),
            "stations": files.digest([(row.station, row.position_km, row.lanes, row.travel) for row in stations]),
            "screening": files.digest(
                settings.model_dump(include=_FOR_PREPARE - {"detectors"}, exclude_defaults=True), rulings
            ),
        }
        return PrepareOrder(self.layout, key, parts[-1]["timezone"], parts, stations, settings, digests)

    def prepared(self, key: Key) -> Json | None:
        """The newest preparation of a day whose files exist."""
        if key not in self.delivered:
            return None
        if key in self.fresh:
            return self.fresh[key]
        if self.manifests.get(key, {}).get("prepared"):
            return self.manifests[key]["prepared"]
        return files.read_json(self.prepare_order(key).receipt)

    def neighbours(self, key: Key) -> list[Json | None]:
        found = [self.prepared(key.shifted(-1)), self.prepared(key.shifted(1))]
        return [day if edge else None for day, edge in zip(found, margins(found))]

    def has_new_records(self, key: Key) -> bool:
        manifest = self.manifests.get(key, {})
        return bool(manifest.get("error")) or manifest.get("digests", {}).get("inputs") != self._inputs(key)

    def has_new_margins(self, key: Key) -> bool:
        manifest = self.manifests.get(key, {})
        return manifest.get("status") == "done" and manifest["digests"]["margins"] != margins(self.neighbours(key))

    def changes(self, key: Key) -> list[str]:
        """Why a delivered freeway-day is to be computed. Empty if it is current."""
        manifest = self.manifests.get(key, {})
        if manifest.get("error"):
            return [f"its last run broke off: {manifest['error']}"]
        if not manifest:
            return ["it has not been computed"]
        wanted = self.prepare_order(key).digests | result_digests(*self.recipe(key))
        changed = [name for name, value in wanted.items() if manifest["digests"].get(name) != value]
        return list(dict.fromkeys(_REASONS[name] for name in changed + ["margins"] * self.has_new_margins(key)))

    def reconstruct_order(self, key: Key) -> ReconstructOrder:
        """A day that only gets new margins keeps the settings and the calibration that it was made with."""
        if key in self.fresh:
            prepared, (settings, calibration) = self.fresh[key], self.recipe(key)
        else:
            manifest = self.manifests[key]
            prepared, settings = manifest["prepared"], Corridor.model_validate(manifest["settings"])
            calibration = calibrations.version(self.layout, key.corridor, manifest["calibration"])
        return ReconstructOrder(self.layout, key, prepared, self.neighbours(key), settings, calibration)

    def states(self, selection: Selection) -> list[tuple[Key, str, str]]:
        """(freeway-day, done | stale | missing | failed, why), with no day left out between the first and last."""
        known = {*self.delivered, *self.manifests}
        found = []
        for corridor in sorted({key.corridor for key in known} | set(self.catalog.corridors)):
            days = [key.date for key in known if key.corridor == corridor] or [key.date for key in known]
            first, last = (
                selection.first or min(days, default=None),
                selection.last or max(days, default=None),
            )
            if first and last and selection.has_corridor(corridor):
                start = Key(*corridor, str(first))
                found += [self._state(start.shifted(number)) for number in range((last - first).days + 1)]
        return found

    def _state(self, key: Key) -> tuple[Key, str, str]:
        manifest = self.manifests.get(key)
        if key not in self.delivered:
            return (
                (key, "stale", "its records were withdrawn")
                if manifest
                else (key, "missing", "no records were delivered")
            )
        changes = "; ".join(self.changes(key))
        if manifest is None:
            return key, "missing", changes
        if manifest.get("error") or (manifest["status"] == "failed" and not changes):
            return key, "failed", changes or manifest["reason"]
        return key, "stale" if changes else "done", changes
