"""What each freeway-day should be made of, and how that differs from what the store holds.

A stored day carries a digest of each thing that went into it. It is current while those are unchanged.
"""

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import cached_property

from .. import files
from ..ingest.deliveries import records_digest
from ..road import Corridor, FreewayDay, Inventory, Station
from ..screening import own_contracts, suites
from ..screening.day import DayOnRoad
from ..settings import CorridorSettings, Settings
from ..store.catalog import Catalog
from ..store.entries import Calibration, DayEntry, Digests, OwnContracts, Part, Screening
from .work import Recipe

REVISION = 4  # raise it when a release computes other results from the same inputs

_SETTINGS_OF_SCREENING = {"health", "single_loops", "records"}
_SETTINGS_OF_SMOOTHING = {"lanes", "smoothing", "grid", "validation", "traffic", "conserve"}
_REASONS = {
    "records": "its records changed",
    "stations": "its stations changed",
    "screening_settings": "the settings changed",
    "smoothing_settings": "the settings changed",
    "method": "the method or calibration changed",
    "own_contracts": "the data contracts changed",
}
_AND = "+"  # in the digest of screening, between the settings and the usual balance
_NEW_MARGINS = "a neighbouring day changed"
HELD_BACK = (
    "new records have arrived, but its earlier ones have been pruned. Name all its files in `freeway-asm run --force`, "
    "or withdraw the new ones with `freeway-asm forget`."
)


def usable_contracts(settings: Settings) -> OwnContracts:
    """The user's own. Raises UsageError if they have a mistake."""
    own = own_contracts.read(settings.data_contracts)
    if own:
        from ..screening.checked_rows import try_out  # takes seconds to load

        try_out(own)
    return own


def is_frozen(parts: list[Part]) -> bool:
    """A day whose records have been pruned keeps its results, and cannot be computed again."""
    return any(part.state == "pruned" for part in parts)


def _has_pruned_margins(entry: DayEntry) -> bool:
    had_probes = bool(entry.screening and entry.screening.probe_records)
    return "station_intervals" in entry.pruned or (had_probes and "raw_records" in entry.pruned)


def _content(calibration: Calibration) -> dict[str, object]:
    """Without the parts that it lacks, so that a new kind of part leaves older calibrations as they are."""
    parts = vars(calibration) | {"rmse": asdict(calibration.rmse)}
    return {name: part for name, part in parts.items() if part != {}}


def _settings_alone(digests: Digests) -> Digests:
    """Without the usual balance, whose change is told as one of the calibration."""
    return replace(digests, screening_settings=digests.screening_settings.partition(_AND)[0])


def digests_of(day: DayOnRoad, parts: list[Part], recipe: Recipe) -> Digests:
    """Without the margins."""
    settings, calibration = recipe.settings, recipe.calibration
    inventory = Inventory(day.stations if settings.detectors else ())
    rulings = [
        (ruling.station, ruling.lane, ruling.action, ruling.note)
        for ruling in settings.detectors
        if inventory.described(ruling.station)
    ]
    by_default = "asm" if all(part.kind == "detectors" for part in parts) else "fused"
    uncalibrated = by_default if settings.method == "auto" else settings.method
    screening = settings.model_dump(include=_SETTINGS_OF_SCREENING, exclude_defaults=True)
    usual_balance = _AND + files.digest(day.usual_balance) if day.usual_balance else ""
    return Digests(
        records=records_digest(parts),
        stations=files.digest([(row.station, row.position_km, row.lanes, row.travel) for row in day.stations]),
        screening_settings=files.digest(screening, rulings, REVISION) + usual_balance,
        smoothing_settings=files.digest(settings.model_dump(include=_SETTINGS_OF_SMOOTHING, exclude_defaults=True)),
        method=files.digest(_content(calibration) if calibration else uncalibrated, REVISION),
        own_contracts=suites.digest(day.own_contracts),
    )


class Plan:
    """Says for any freeway-day what it should be made with, and why the stored one is stale if it is."""

    def __init__(self, catalog: Catalog, settings: Settings, inventory: Inventory) -> None:
        self.catalog, self.settings, self.inventory = catalog, settings, inventory
        self._recipes: dict[Corridor, Recipe] = {}

    @cached_property
    def own_contracts(self) -> OwnContracts:
        """Read only when needed, so that a mistake in them does not hinder upkeep."""
        return usable_contracts(self.settings)

    def recipe(self, key: FreewayDay) -> Recipe:
        """The settings, the calibration and the contracts that a freeway-day is to be made with now."""
        return self._recipe(key, self.own_contracts)

    def settings_of(self, key: FreewayDay) -> CorridorSettings:
        return self._recipe(key, ()).settings

    def _recipe(self, key: FreewayDay, own: OwnContracts) -> Recipe:
        if key.corridor not in self._recipes:
            settings = self.settings.of_corridor(*key.corridor)
            calibration = self.catalog.calibration_in_use(key.corridor) if settings.method == "auto" else None
            self._recipes[key.corridor] = Recipe(settings, calibration)
        settings, calibration, _ = self._recipes[key.corridor]
        rulings = [ruling for ruling in settings.detectors if ruling.first <= key.day <= ruling.last]
        return Recipe(settings.model_copy(update={"detectors": rulings}), calibration, own)

    def recipe_as_made(self, key: FreewayDay) -> Recipe:
        """Those that it was made with, if it has been."""
        entry = self.catalog.day(key)
        own = entry.screening.own_contracts if entry and entry.screening else self.own_contracts
        if entry is None or entry.result is None:
            return self._recipe(key, own)
        return Recipe(entry.result.settings, self.catalog.calibration(key.corridor, entry.result.calibration), own)

    def _stations(self, key: FreewayDay, parts: list[Part]) -> tuple[Station, ...]:
        """Those that the inventory has for the day, and any other that has records on it."""
        with_records = {row.station: row for part in parts for row in part.stations}
        described = {row.station: row for row in self.inventory.on_day(key)}
        orphans = {name: row for name, row in with_records.items() if name not in described and not row.from_records}
        if orphans and (entry := self.catalog.day(key)):
            orphans |= {row.station: row for row in entry.stations if row.station in orphans}
        # An id without records, where an orphan stands, is that station mistyped or renamed.
        taken = {row.position_km for row in orphans.values()}
        described = {
            name: row for name, row in described.items() if name in with_records or row.position_km not in taken
        }
        stations = with_records | orphans | described
        return tuple(stations[name] for name in sorted(stations))

    def day_on_road(self, key: FreewayDay, parts: list[Part], recipe: Recipe) -> DayOnRoad:
        usual_balance = recipe.calibration.usual_balance if recipe.calibration else {}
        stations = self._stations(key, parts)
        timezone = ([part for part in parts if part.kind == "detectors"] or parts)[-1].timezone
        return DayOnRoad(key, timezone, stations, recipe.settings, usual_balance, recipe.own_contracts)

    def has_new_records(self, key: FreewayDay) -> bool:
        entry, parts = self.catalog.day(key), self.catalog.parts(key)
        if not parts or is_frozen(parts):
            return False
        return entry is None or bool(entry.error) or entry.digests.records != records_digest(parts)

    def has_new_margins(self, entry: DayEntry, fresh: Mapping[FreewayDay, Screening]) -> bool:
        """`fresh` are the days that this run has screened, and not yet committed."""
        if entry.result is None or entry.failure or entry.pruned:
            return False
        before, after = entry.key.neighbours()
        sides = (
            (before, "evening_margin", entry.digests.margin_before),
            (after, "morning_margin", entry.digests.margin_after),
        )
        for key, margin, used in sides:
            neighbour = self.catalog.day(key)
            screening = fresh.get(key) or (neighbour.screening if neighbour else None)
            if screening is None and self.catalog.parts(key):
                continue  # it is yet to be computed
            if key not in fresh and neighbour and _has_pruned_margins(neighbour):
                continue
            if used != (getattr(screening, margin) if screening else None):
                return True
        return False

    def changes(self, key: FreewayDay) -> list[str]:
        """Why a freeway-day is to be computed. Empty if it is current, or cannot be."""
        entry, parts = self.catalog.day(key), self.catalog.parts(key)
        if not parts or is_frozen(parts):
            return []
        if entry is None:
            return ["it has not been computed"]
        if entry.error:
            return [f"its last run broke off: {entry.error}"]
        if damage := self.catalog.damage(key):
            return [damage]
        return self.changed_inputs(entry, parts)

    def changed_inputs(self, entry: DayEntry, parts: list[Part]) -> list[str]:
        """How what a stored day should be made of differs from what it was made of."""
        key, recipe = entry.key, self.recipe(entry.key)
        wanted = digests_of(self.day_on_road(key, parts, recipe), parts, recipe)
        if entry.pruned:  # only new records bring back what a person has freed
            wanted = replace(entry.digests, records=wanted.records)
        wanted, stored = _settings_alone(wanted), _settings_alone(entry.digests)
        reasons = [reason for name, reason in _REASONS.items() if getattr(wanted, name) != getattr(stored, name)]
        if self.has_new_margins(entry, {}):
            reasons.append(_NEW_MARGINS)
        return list(dict.fromkeys(reasons))
