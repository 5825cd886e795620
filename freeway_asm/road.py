"""Where the stations are, and when."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from .errors import DataError

KM_PER_MILE = 1.609344


@dataclass(frozen=True)
class Station:
    """One description of a station. Its dates are ISO text, and both belong to it."""

    station: str
    freeway: str
    direction: str
    position_km: float | None
    lanes: int | None = None
    travel: str = "increasing"
    valid_from: str = date.min.isoformat()
    valid_to: str = date.max.isoformat()
    main_line: bool = True
    timezone: str | None = None
    channels: dict[str, Any] = field(default_factory=dict, hash=False)  # the format's own detector ids

    @property
    def corridor(self) -> tuple[str, str]:
        return self.freeway, self.direction


def loose(name: str) -> str:
    """What is left of an id after a spreadsheet has had it: 01345, 1345.0 and 1,345 are all 1345."""
    name = re.sub(r"(?<=\d)[.,]0$", "", name.casefold())
    return (re.sub(r"\D", "", name) if re.fullmatch(r"\d{1,3}([,.\s]\d{3})+", name) else name).lstrip("0")


class Inventory:
    """Dated descriptions of stations, by id and by corridor."""

    def __init__(self, stations: Iterable[Station] = ()) -> None:
        self.stations: list[Station] = []
        self._by_id: dict[str, list[Station]] = {}
        self._by_corridor: dict[tuple[str, str], list[Station]] = {}
        self._loose: dict[str, set[str]] = defaultdict(set)
        self.add(stations)

    def add(self, stations: Iterable[Station]) -> None:
        for station in stations:
            self.stations.append(station)
            self._by_id.setdefault(station.station, []).append(station)
            self._loose[loose(station.station)].add(station.station)
            if station.main_line:
                self._by_corridor.setdefault(station.corridor, []).append(station)

    @property
    def corridors(self) -> list[tuple[str, str]]:
        return sorted(self._by_corridor)

    def described(self, name: str) -> list[Station]:
        """All descriptions of an id, which may have lost its leading zeros or its letter case."""
        similar = self._loose.get(loose(name), ())
        return self._by_id.get(name) or (self._by_id[next(iter(similar))] if len(similar) == 1 else [])

    def find(self, name: str, day: str) -> Station | None:
        """The description that holds on a day. Where two overlap, the one that starts later holds."""
        valid = [row for row in self.described(name) if row.valid_from <= day <= row.valid_to]
        newest = max(valid, key=lambda row: row.valid_from, default=None)
        for row in valid:
            if newest and row.valid_from == newest.valid_from and row.corridor != newest.corridor:
                raise DataError(
                    f'The store knows a station "{name}" on both {" ".join(row.corridor)} and '
                    f"{' '.join(newest.corridor)}. Give --stations with the file that these records belong to."
                )
        return newest

    def on_day(self, corridor: tuple[str, str], day: str) -> list[Station]:
        """The main-line stations of a freeway-day."""
        return [
            row
            for row in self._by_corridor.get(corridor, [])
            if row.valid_from <= day <= row.valid_to
            and not any(
                row.valid_from < other.valid_from <= day <= other.valid_to for other in self._by_id[row.station]
            )
        ]

    def updated(self, given: "Inventory") -> "Inventory":
        """This catalog, with each corridor that `given` describes replaced, also under a new name."""
        places = {(row.station, row.position_km) for row in given.stations}
        staying = {row.corridor for row in self.stations if (row.station, row.position_km) not in places}
        named = {row.corridor for row in given.stations} | ({row.corridor for row in self.stations} - staying)
        return Inventory([row for row in self.stations if row.corridor not in named] + given.stations)
