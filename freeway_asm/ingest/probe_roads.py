"""What probes need of the store while their file is read: the names of its corridors, and its salt."""

import hashlib
import secrets
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from ..road import Corridor, Inventory, corridor_key
from ..store.catalog import Catalog


def new_salt() -> str:
    return secrets.token_hex(32)


def _zones(inventory: Inventory) -> dict[Corridor, str | None]:
    return {row.corridor: row.timezone for row in inventory.stations if row.main_line}


@dataclass(frozen=True)
class ProbeRoads:
    zones: Mapping[Corridor, str | None]  # of the known corridors; those with stations come first
    offsets: Mapping[Corridor, str] = field(default_factory=dict)  # where only detectors' timestamps gave a zone
    salt: str = field(default_factory=new_salt, repr=False)

    @classmethod
    def of(cls, inventory: Inventory) -> "ProbeRoads":
        """For a reading that is not stored."""
        return cls(_zones(inventory))

    def hashed(self, trip: str) -> int:
        """With 64 bits, the chance that two of 100,000 trips on a day share a hash is below one in a billion."""
        keyed = hashlib.blake2b(trip.encode(errors="replace"), digest_size=8, key=bytes.fromhex(self.salt))
        return int.from_bytes(keyed.digest())


def known_roads(catalog: Catalog, inventory: Inventory) -> ProbeRoads:
    """Of the corridors without stations, that with the earliest day comes first."""
    zones, offsets, spans, without_stations = _zones(inventory), {}, catalog.spans(), []
    for corridor in sorted(spans, key=lambda corridor: (spans[corridor][0], corridor)):
        if zones.get(corridor):
            continue
        part = catalog.newest_part(corridor, with_stations=True)
        if part and part.timezone.startswith("UTC"):
            zones[corridor], offsets[corridor] = None, part.timezone
        elif part:
            zones[corridor] = part.timezone
        elif corridor not in zones:
            without_stations.append(corridor)
    return ProbeRoads(zones | dict.fromkeys(without_stations), offsets)


def respelled(catalog: Catalog, inventory: Inventory) -> dict[Corridor, Corridor]:
    """The corridors that have only probes and are another one by a different spelling, each with that other one."""
    spellings = defaultdict(set)
    for corridor in (*inventory.corridors, *catalog.spans()):
        spellings[corridor_key(corridor)].add(corridor)
    rivals = {corridor for same in spellings.values() if len(same) > 1 for corridor in same}
    first: dict[tuple[str, str], Corridor] = {}
    found = {}
    for corridor in filter(rivals.__contains__, known_roads(catalog, inventory).zones if rivals else ()):
        name = first.setdefault(corridor_key(corridor), corridor)
        if name != corridor and not (
            corridor in inventory.corridors or catalog.newest_part(corridor, with_stations=True)
        ):
            found[corridor] = name
    return found
