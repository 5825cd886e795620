"""Dates and times as people and spreadsheets write them."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...clock import EPOCH
from ...columns import Array
from ...settings import Input
from .source import NamedSource, Undecided
from .table import Coded, as_text

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_PART = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_STAMP = re.compile(
    rf"{_WEEKDAY}{_PART}([-/. ]+){_PART}[-/., ]+(\d{{1,4}})\.?"
    r"(?:(?:t|_|,?\s+(?:at\s+)?)(\d{1,2})[:.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?)?"
    r"\s*(z|utc|gmt)?\s*(?:([+-])(\d\d?):?(\d\d)?)?",
    re.ASCII,
)
_ISO = re.compile(r"(19|20)\d\d-\d\d-\d\d[ T]([01]\d|2[0-3]):\d\d(:[0-5]\d)?", re.ASCII)
_ISO_WITH_SECONDS = r"^(19|20)\d\d-\d\d-\d\d[ T]([01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d{1,9})?"
_UNIX = r"^1\d{9}(\d{3})?(\.\d+)?$"  # in seconds or milliseconds
_ZONE_NAME = re.compile(r"(?<=[\dm.])\s+\(?([a-z]{2,4}t|mes?z)\)?$", re.IGNORECASE)  # CEST, PDT
_OTHER_ZONE_NAMES = {"MEZ": "CET", "MESZ": "CEST", "MET": "CET", "MEST": "CEST"}
_SPREADSHEET_EPOCH_DAYS = 25569
_PERIOD = re.compile(r"(?P<start>.*[ T](\d\d?):(\d\d)(?::00)?) ?[-\u2013] ?(\d\d?):(\d\d)(?::00)?", re.ASCII)


@dataclass
class Stamps:
    """A column of times. The arrays beside `codes` have an entry for each distinct time."""

    codes: Array
    wall_s: Array  # what the clock showed, as seconds since 1970; NaN if unreadable
    offset_s: Array  # ahead of UTC; NaN if not stated
    epoch: bool = False  # offsets of 0 that say nothing about where the road is
    zone_names: list[str] | None = None  # abbreviations such as CEST, or "", for the times without an offset

    def take(self, rows: Array) -> "Stamps":
        return replace(self, codes=self.codes[rows])


def _without_zone_name(text: str) -> tuple[str, str]:
    found = _ZONE_NAME.search(text)
    if not found or found[1].upper() == "GMT":
        return text, ""
    return text[: found.start()], _OTHER_ZONE_NAMES.get(found[1].upper(), found[1].upper())


def is_time(text: str) -> bool:
    """Whether it is a date, perhaps with a time, in whichever order. A number must fall between 1989 and 2049."""
    try:
        wall, _ = Times(NamedSource("", Input())).one(_without_zone_name(text)[0])
    except Undecided:
        return True
    return 6e8 < wall < 2.5e9


def _from_number(text: str) -> tuple[float, float] | None:
    if re.fullmatch(r"(19|20)\d{6}(\d{4}(\d\d)?)?", text):
        return _seconds(datetime.strptime(text.ljust(14, "0"), "%Y%m%d%H%M%S"))
    if not re.fullmatch(r"\d{1,19}([.,]\d+)?([eE]\+?[01]?\d)?", text):
        return None
    value = float(text.replace(",", "."))
    if 20_000 < value < 80_000:
        return (value - _SPREADSHEET_EPOCH_DAYS) * 86400, math.nan
    while value > 1e11:  # milli-, micro- or nanoseconds
        value /= 1000
    return value, 0.0


def _seconds(moment: datetime) -> tuple[float, float]:
    offset = moment.utcoffset()
    return (moment.replace(tzinfo=None) - EPOCH).total_seconds(), math.nan if offset is None else offset.total_seconds()


def _starts_of_periods(texts: list[str]) -> list[str]:
    """Of times such as "2024-05-06 07:45-08:00". The same form may end in an offset, but that does not move along."""
    periods = {text: found for text in texts if (found := _PERIOD.fullmatch(text))}
    ends = {text: 60 * int(found[4]) + int(found[5]) for text, found in periods.items()}
    lengths = [(ends[text] - 60 * int(found[2]) - int(found[3])) % 1440 for text, found in periods.items()]
    may_be_offset = len(set(ends.values())) == 1 and all(end % 30 == 0 and end <= 720 for end in ends.values())
    if may_be_offset or sum(0 < minutes <= 60 for minutes in lengths) < 0.9 * len(lengths):
        return texts
    return [periods[text]["start"] if text in periods else text for text in texts]


def _iso_times(texts: pa.Array) -> tuple[Array, Array]:
    """wall_s and offset_s of those in the usual forms of ISO 8601, and NaN for the others."""
    wall, offset = np.full(len(texts), np.nan), np.full(len(texts), np.nan)
    for suffix, length in (("", 0), ("Z", 1), (r"[+-](0\d|1[0-4]):[0-5]\d", 6), (r"[+-](0\d|1[0-4])[0-5]\d", 5)):
        rows = np.array(pc.match_substring_regex(texts, f"{_ISO_WITH_SECONDS}{suffix}$"))
        own = texts.filter(rows)
        with suppress(pa.ArrowInvalid):  # a day that the month does not have
            clock = (pc.utf8_slice_codeunits(own, 0, -length) if length else own).cast(pa.timestamp("ns"))
            wall[rows] = np.array(clock.cast(pa.int64())) // 1000 / 1e6
            if length:
                ahead = (
                    clock.cast(pa.int64()).to_numpy() - own.cast(pa.timestamp("ns", "UTC")).cast(pa.int64()).to_numpy()
                )
                offset[rows] = ahead / 1e9
        if rows.all():
            break
    return wall, offset


def date_with_clock(day: str, clock: str) -> str:
    """The timestamp that the cells of a date and of a time of day make. Empty without the time."""
    day = re.sub(r"[ T]00:00(:00(\.0+)?)?$", "", day)
    clock = re.sub(r"^(1899-12-3[01]|1900-01-01)[ T]", "", clock)  # a spreadsheet's date for a time alone
    if not clock or re.match(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T]|\d{10,}$", clock):
        return clock
    if re.fullmatch(r"[2-7][0-9]{4}", day):  # a spreadsheet's number for a day, whose time may be a fraction of it
        if re.fullmatch(r"0([.,][0-9]+)?", clock):
            return day + clock[1:]
        day = str((EPOCH + timedelta(int(day) - _SPREADSHEET_EPOCH_DAYS)).date())
    return f"{day} {clock}"


def _likely_order(texts: list[str]) -> str | None:
    """The part of the dates that varies most is the day. Failing that, AM and PM speak for the month first."""
    dates = {found.groups() for text in texts if (found := re.match(r"(\d\d?)[-/ ](\d\d?)[-/ ](\d+)", text))}
    variety = [len(set(part)) for part in zip(*dates)]
    if len(dates) > 1:
        return ("dmy", "mdy", "ymd")[variety.index(max(variety))]
    return "mdy" if any(text.casefold().endswith(("am", "pm")) for text in texts) else None


class Times:
    """Parses the times of one file, and remembers the order of day and month that it has shown."""

    def __init__(self, source: NamedSource, order: str | None = None) -> None:
        self.source, self.order = source, source.options.date_order or order
        self.stated, self.epoch = self.order is not None, False
        self.likely_order: str | None = None  # only ever proposed

    def learn(self, texts: list[str]) -> None:
        orders = set()
        for text in texts if self.order is None else ():
            if (found := re.match(r"(\d\d?)[-/. ](\d\d?)[-/. ]\d\d", text)) and min(map(int, found.groups())) <= 12:
                orders |= {order for order, part in zip(("dmy", "mdy"), found.groups()) if 12 < int(part) <= 31}
        if len(orders) == 1:
            self.order = orders.pop()
        elif self.order is None:
            self.likely_order = _likely_order(texts)

    def _may_start_with_year(self, first: str, mark: str, second: str, third: str) -> bool:
        plausible = len(first) == len(third) == 2 and 1 <= int(second) <= 12 < int(first) and 1 <= int(third) <= 31
        return plausible and "." not in mark and not self.stated

    def _date(self, first: str, mark: str, second: str, third: str, text: str, line: int | None) -> datetime:
        if len(first) == 4 and first.isdigit():
            order = "ymd"
        elif not (first.isdigit() and second.isdigit()):
            order = "dmy" if first.isdigit() else "mdy"
        elif self._may_start_with_year(first, mark, second, third):
            message = (
                f"{self.source.quoted(text)} may give the year first or last. "
                'Set input.date_order to "ymd", "dmy" or "mdy".'
            )
            raise self.source.undecided(message, line, date_order=self.likely_order or "ymd")
        elif self.order and (self.order != "ymd" or len(third) <= 2):
            order = self.order
        elif "." in mark or (int(first) == int(second) and len(third) == 4):
            order = "dmy"
        elif min(int(first), int(second)) > 12:
            raise ValueError(text)
        else:
            message = (
                f"{self.source.quoted(text)} may give the day or the month first. "
                'Set input.date_order to "dmy" or "mdy".'
            )
            raise self.source.undecided(message, line, date_order=self.likely_order or "dmy")
        parts = dict(zip(order, (first, second, third)))
        year = int(parts["y"])
        month = int(parts["m"]) if parts["m"].isdigit() else _MONTHS.index(parts["m"][:3]) + 1
        return datetime(year if year > 99 else 1970 + (year + 30) % 100, month, int(parts["d"]))

    def one(self, text: str, line: int | None = None) -> tuple[float, float]:
        """(wall_s, offset_s), with NaN as in Stamps."""
        text = text.lstrip("'")
        try:
            if _ISO.fullmatch(text):  # by far the commonest, and several times quicker this way
                return _seconds(datetime.fromisoformat(text))
            if number := _from_number(text):
                self.epoch |= number[1] == 0
                return number
            found = _STAMP.fullmatch(" ".join(text.casefold().split()))
            if not found:
                return _seconds(datetime.fromisoformat(text))
            hour, minute, second, half, utc, sign, hours, minutes = found.groups()[4:]
            moment = self._date(found[1], found[2], found[3], found[4], text, line)
            clock = int(hour or 0), int(minute or 0), float((second or "0").replace(",", "."))
            if clock > ((12, 59, 60) if half else (24, 0, 0)) or clock[1] > 59 or clock[2] > 60 or int(hours or 0) > 14:
                raise ValueError(text)
            moment += timedelta(
                hours=clock[0] % 12 + 12 * (half == "p") if half else clock[0],
                minutes=clock[1],
                seconds=clock[2],
            )
        except (ValueError, OverflowError):
            return math.nan, math.nan
        if sign:
            return _seconds(moment)[0], int(sign + "1") * (3600 * int(hours) + 60 * int(minutes or 0))
        return _seconds(moment)[0], 0.0 if utc else math.nan

    def column(self, cells: Coded, *, whole_seconds: bool = True) -> Stamps:
        self.learn(cells.values)
        parts = list(map(_without_zone_name, _starts_of_periods(cells.values)))
        wall, offset = np.array([self.one(text) for text, _ in parts], float).reshape(-1, 2).T
        zone_names = [name for _, name in parts]
        rounded = wall.round(0 if whole_seconds else 3)
        return Stamps(cells.codes, rounded, offset, self.epoch, zone_names if any(zone_names) else None)

    def varied_column(self, cells: pa.ChunkedArray) -> Stamps:
        """Like `column`, to the millisecond, and quick for ISO 8601 and Unix times of which few repeat."""
        coded = as_text(cells).dictionary_encode()
        texts = coded.dictionary
        wall, offset = _iso_times(texts)
        if (is_unix := np.array(pc.match_substring_regex(texts, _UNIX))).any():
            numbers = np.array(texts.filter(is_unix).cast(pa.float64()))
            wall[is_unix], offset[is_unix], self.epoch = np.where(numbers > 1e11, numbers / 1000, numbers), 0, True
        rest = np.flatnonzero(np.isnan(wall))
        others = Coded.of(texts.take(rest).to_pylist())
        slow = self.column(others, whole_seconds=False)
        wall[rest], offset[rest] = slow.wall_s[slow.codes], slow.offset_s[slow.codes]
        zone_names = np.full(len(texts), "", object) if slow.zone_names else None
        if zone_names is not None:
            zone_names[rest] = np.array(slow.zone_names)[slow.codes]
        names = None if zone_names is None else list(map(str, zone_names))
        return Stamps(coded.indices.to_numpy(), np.round(wall, 3), offset, self.epoch, names)

    def day(self, row: dict[str, str], name: str, line: int) -> str | None:
        """A date in a station file, as ISO text."""
        if row.get(name, "").casefold() in ("", "-", "na", "n/a", "null", "none"):
            return None
        wall = self.one(row[name], line)[0]
        if math.isnan(wall) or re.fullmatch(r"\d{1,4}", row[name]):
            raise self.source.error(f'{name} is "{row[name]}". Write a date such as 2024-03-31.', line)
        return (EPOCH + timedelta(seconds=wall)).date().isoformat()
