"""The road: corridors, freeway-days, and where the stations are on each day."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple

from .errors import DataError
from .files import digest

KM_PER_MILE = 1.609344
CLASS_MARK = "\x1f"  # between a lane and a class of vehicle, until the classes have been added up
QUANTITY_MARK = "\x1e"  # between a lane and the one quantity of a record, until it has joined the lane's count
DIRECTION_MARK = "\x1d"  # between a station's id and the direction that a record names, until the station is found
COUNTED_ELSEWHERE = "subset"  # in place of a lane: a class of vehicles that another channel counts too
TOTAL = "all"  # in place of a lane: the whole cross section
MOST_LANES = 10  # that a total may stand for, where their number is unknown
PLATOON = 13  # vehicles that a short interval may hold on top of the steady maximum: 38 in 30 s, 263 in 5 minutes
_OPPOSITES = ({"n", "s"}, {"e", "w"}, {"l", "r"})


class Corridor(NamedTuple):
    """One freeway in one direction."""

    freeway: str
    direction: str

    def on(self, day: date) -> "FreewayDay":
        return FreewayDay(self.freeway, self.direction, day)

    def __str__(self) -> str:
        return f"{self.freeway} {self.direction}"


class FreewayDay(NamedTuple):
    """One corridor on one local calendar day: the unit of work."""

    freeway: str
    direction: str
    day: date

    @property
    def corridor(self) -> Corridor:
        return Corridor(self.freeway, self.direction)

    def shifted(self, days: int) -> "FreewayDay":
        return FreewayDay(self.freeway, self.direction, self.day + timedelta(days))

    def neighbours(self) -> tuple["FreewayDay", "FreewayDay"]:
        """The day before and the day after."""
        return self.shifted(-1), self.shifted(1)

    def __str__(self) -> str:
        return f"{self.freeway} {self.direction} {self.day}"


def span_in_words(first: date, last: date) -> str:
    return str(first) if first == last else f"{first} to {last}"


def days_in_words(keys: Iterable[FreewayDay]) -> str:
    """Such as "A1 N (2024-05-06 to 2024-05-09), A2 S (2024-05-06)"."""
    by_corridor: dict[Corridor, list[date]] = defaultdict(list)
    for key in sorted(keys):
        by_corridor[key.corridor].append(key.day)
    spans = [f"{corridor} ({span_in_words(days[0], days[-1])})" for corridor, days in by_corridor.items()]
    if len(spans) > 8:
        spans[8:] = [f"and {len(spans) - 8} more corridors"]
    return ", ".join(spans) or "none"


@dataclass(frozen=True)
class Selection:
    """The freeway-days that a command is narrowed to. What is None narrows nothing."""

    freeway: str | None = None
    direction: str | None = None
    first: date | None = None
    last: date | None = None

    def has_corridor(self, corridor: Corridor) -> bool:
        return all(
            not wanted or wanted.casefold() == actual.casefold()
            for wanted, actual in zip((self.freeway, self.direction), corridor)
        )

    def __contains__(self, key: FreewayDay) -> bool:
        return self.has_corridor(key.corridor) and (self.first or date.min) <= key.day <= (self.last or date.max)


class Channel(NamedTuple):
    """A value that a format's records name by an id of their own, instead of by station and lane."""

    id: str
    lane: str
    quantity: str = ""  # set if the id is an index within its station, which gives this one quantity
    period_s: str = ""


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
    channels: tuple[Channel, ...] = ()
    from_records: bool = False  # described by the records themselves, so that it needs no stations file
    lacks_position: bool = False  # and would otherwise be on the main line
    origin: str = field(default="", compare=False)  # the stations file, or the agency's district

    @property
    def corridor(self) -> Corridor:
        return Corridor(self.freeway, self.direction)


def loose(name: str) -> str:
    """What is left of an id after a spreadsheet has had it: 01345, 1345.0 and 1,345 are all 1345."""
    name = re.sub(r"(?<=\d)[.,]0$", "", name.casefold())
    return (re.sub(r"\D", "", name) if re.fullmatch(r"\d{1,3}([,.\s]\d{3})+", name) else name).lstrip("0")


def with_direction(station: str, direction: str) -> str:
    return f"{station}{DIRECTION_MARK}{direction}" if station and direction else station


def direction_key(direction: str) -> str:
    """ "N", "NB" and "Northbound" are one direction."""
    compass = re.fullmatch(r"(n(orth)?|s(outh)?|e(ast)?|w(est)?)[ _-]?(b|bound)?", direction.casefold())
    return compass[0][0] if compass else direction.casefold()


def corridor_key(corridor: Corridor) -> tuple[str, str]:
    """ "a13 Northbound" and "A-13 N" are one corridor."""
    return re.sub(r"[\s_-]", "", corridor.freeway).casefold(), direction_key(corridor.direction)


def _is_two_way(rows: list[Station]) -> bool:
    """Whether these descriptions of one id put it on both carriageways at once, rather than move it."""
    return len({(row.valid_from, direction_key(row.direction)) for row in rows}) > len({row.valid_from for row in rows})


def _in_direction(rows: list[Station], direction: str) -> list[Station]:
    """Where an id has one carriageway, records may spell that in any way but as its opposite."""
    key = direction_key(direction)
    if _is_two_way(rows):
        return [row for row in rows if direction_key(row.direction) == key]
    return [] if all({key, direction_key(row.direction)} in _OPPOSITES for row in rows) else rows


def lane_name(text: str) -> str:
    """ "Lane 1", "01" and "1.0" are lane 1. No lane means the total over the cross section."""
    number = re.fullmatch(r"(?:lane|l)?[\s_]*(\d+)(?:[.,]0+)?", text, re.IGNORECASE)
    if number:
        return str(int(number[1]))
    return "all" if text.casefold() in ("", "total", "na", "n/a", "null") else text.casefold()


def is_part_time(lane: str) -> bool:
    """Whether a lane's name says that it carries traffic only at times, such as a hard shoulder."""
    return bool(re.search(r"shoulder|rush|tidal|peak|reversible", lane))


def _same_stretch(older: list[Station], newer: list[Station]) -> bool:
    """Whether two lists of a corridor's stations describe the same part of it, rather than two districts."""
    if older[0].origin == newer[0].origin or {row.station for row in older} & {row.station for row in newer}:
        return True
    places = [[row.position_km or 0.0 for row in rows] for rows in (older, newer)]
    shared_km = min(map(max, places)) - max(map(min, places))
    return shared_km >= min(max(km) - min(km) for km in places) / 2


class Inventory:
    """Dated descriptions of stations, by id and by corridor."""

    def __init__(self, stations: Iterable[Station] = ()) -> None:
        self.stations: list[Station] = []
        self._by_id: dict[str, list[Station]] = {}
        self._by_corridor: dict[Corridor, list[Station]] = {}
        self._by_loose_id: dict[str, set[str]] | None = None  # made when it is first needed
        self._last_routing: tuple[object, str] = None, ""  # a feed's files mostly have the same ids and days
        self._found: dict[date, dict[str, Station | None]] = {}  # on the last day that was asked for
        self.add(stations)

    def add(self, stations: Iterable[Station]) -> None:
        for station in stations:
            self._found, self._by_loose_id, self._last_routing = {}, None, (None, "")
            self.stations.append(station)
            self._by_id.setdefault(station.station, []).append(station)
            if station.main_line:
                self._by_corridor.setdefault(station.corridor, []).append(station)

    @property
    def corridors(self) -> list[Corridor]:
        return sorted(self._by_corridor)

    def described(self, name: str) -> list[Station]:
        """All descriptions of an id. It may have lost its leading zeros or its letter case, and name a direction."""
        if name in self._by_id:
            return self._by_id[name]
        if DIRECTION_MARK in name:
            station, _, direction = name.partition(DIRECTION_MARK)
            return _in_direction(self.described(station), direction)
        similar = self._loose_ids().get(loose(name), ())
        return self._by_id[next(iter(similar))] if len(similar) == 1 else []

    def _loose_ids(self) -> dict[str, set[str]]:
        if self._by_loose_id is None:
            found = defaultdict(set)
            for name in self._by_id:
                found[loose(name)].add(name)
            self._by_loose_id = found
        return self._by_loose_id

    def newest_on_main_line(self, name: str) -> Station | None:
        """The last of an id's descriptions that has it there."""
        for row in reversed(self.described(name)):
            if row.main_line:
                return row
        return None

    @cached_property
    def _by_detector(self) -> dict[str, tuple[str, str]]:
        return {
            channel.id: (row.station, channel.lane)
            for row in self.stations
            for channel in row.channels
            if not channel.quantity
        }

    def place_of(self, detector: str) -> tuple[str, str]:
        """The station and lane of a detector that has an id of its own. An unknown one keeps its id, and no lane."""
        number = loose(detector.removeprefix("detector "))
        return self._by_detector.get(detector) or self._by_detector.get(number) or (detector, "")

    def described_or_by_detector(self, name: str) -> list[Station]:
        return self.described(name) or self.described(self.place_of(name)[0])

    def find(self, name: str, day: date) -> Station | None:
        """The description that holds on a day. Where two overlap, the one that starts later holds."""
        found = self._found.get(day)
        if found is None:
            self._found = {day: (found := {})}
        if name not in found:
            found[name] = self._find(name, day)
        return found[name]

    def _find(self, name: str, day: date) -> Station | None:
        valid = [row for row in self.described(name) if row.valid_from <= day.isoformat() <= row.valid_to]
        newest = max(valid, key=lambda row: row.valid_from, default=None)
        for row in valid:
            if newest and row.valid_from == newest.valid_from and row.corridor != newest.corridor:
                raise DataError(
                    f'There is a station "{row.station}" on both {row.corridor} and {newest.corridor}. Give --stations '
                    "with the file that these records belong to, or name their column under input.columns.direction."
                )
        return newest

    def on_day(self, key: FreewayDay) -> list[Station]:
        """The main-line stations of a freeway-day."""
        day = key.day.isoformat()

        def holds(row: Station) -> bool:
            rivals = _in_direction(self._by_id[row.station], row.direction)
            later = (other for other in rivals if other.valid_from > row.valid_from)
            return row.valid_from <= day <= row.valid_to and not any(
                other.valid_from <= day <= other.valid_to for other in later
            )

        return list(filter(holds, self._by_corridor.get(key.corridor, [])))

    def gaps(self, station: Station, first: date, last: date) -> list[tuple[date, date]]:
        """The spans of days, from `first` to `last`, in which this id is not on the main line of its corridor."""
        rows = self._by_id.get(station.station, [])
        periods = [(row.valid_from, row.valid_to) for row in rows if row.main_line and row.corridor == station.corridor]
        gaps = []
        for start, end in (map(date.fromisoformat, period) for period in sorted(periods)):
            if start > first:
                gaps.append((first, min(start - timedelta(1), last)))
            if end >= last:
                return gaps
            first = max(first, end + timedelta(1))
        return [*gaps, (first, last)]

    def routing_digest(self, names: Iterable[str], first: date, last: date) -> str:
        """Changes whenever records with these ids, on these days, would go to another place."""
        asked, known = (frozenset(names), first.isoformat(), last.isoformat()), self._last_routing
        if known[0] != asked:
            known = self._last_routing = asked, self._routing_digest(*asked)
        return known[1]

    def _routing_digest(self, names: Iterable[str], start: str, end: str) -> str:
        rows = (row for name in sorted(names) for row in self.described_or_by_detector(name))
        return digest(
            [
                (row.station, row.corridor, row.main_line, row.timezone, row.channels, valid_from, valid_to)
                for row in rows
                if (valid_from := max(row.valid_from, start)) <= (valid_to := min(row.valid_to, end))
            ]
        )

    def _stretches(self) -> dict[tuple[Corridor, str], list[Station]]:
        stretches = defaultdict(list)
        for row in self.stations:
            stretches[row.corridor, row.origin].append(row)
        return stretches

    def updated(self, given: "Inventory") -> "Inventory":
        """With the stretches that `given` describes replaced. Other districts stay.

        A stretch goes too if its own file now has all its stations under another corridor's name. In another file,
        the same ids at the same positions may well be the other carriageway.
        """
        origins = {"", *(row.origin for row in given.stations)}
        places = {(row.station, row.position_km) for row in given.stations}
        ids = {(row.station, row.origin) for row in given.stations}
        newer: dict[Corridor, list[list[Station]]] = defaultdict(list)
        for (corridor, _), rows in given._stretches().items():
            newer[corridor].append(rows)
        staying = []
        for (corridor, origin), rows in self._stretches().items():
            renamed = origin in origins and all(
                (row.station, row.position_km) in places or (origin and (row.station, origin) in ids) for row in rows
            )
            if not renamed and not any(_same_stretch(rows, others) for others in newer[corridor]):
                staying += rows
        return Inventory(staying + given.stations)
