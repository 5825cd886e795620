"""The report's first question: which results can be trusted?"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from itertools import groupby
from statistics import fmean, median

from ..road import Corridor, FreewayDay
from ..screening.limits import breaches, sentences, shortfall
from ..settings import Limits, Settings
from ..store.catalog import Catalog
from ..store.entries import DayEntry, Result

LABELS = {  # the worst first
    "failed": "Failed",
    "missing": "No data",
    "limit": "Over limit",
    "unusual": "Worse than usual",
    "warning": "Check",
    "ok": "Good",
}

_HISTORY_DAYS, _LEAST_HISTORY, _CALENDAR_DAYS = 28, 4, 400


@dataclass(frozen=True)
class Day:
    key: FreewayDay
    state: str
    why: str = ""
    result: Result | None = None
    share: float = 1.0  # of its hours that have records

    @property
    def rmse(self) -> float | None:
        return self.result.rmse_kmh if self.result else None

    @property
    def label(self) -> str:
        return LABELS[self.state]

    @property
    def rank(self) -> int:
        return list(LABELS).index(self.state)


@dataclass(frozen=True)
class CorridorDays:
    corridor: Corridor
    days: list[Day]  # those that the report is about
    calendar: list[Day]  # with four weeks of history, and no day left out

    @property
    def results(self) -> list[Result]:
        return [day.result for day in self.days if day.result]

    @property
    def worst(self) -> Day:
        return min(reversed(self.days), key=lambda day: day.rank)

    def _mean(self, figure: Callable[[Result], float | None]) -> float | None:
        """Over the days, weighted by their hours, so that a few records past midnight do not count as a whole day."""
        known = [(value, day.share) for day in self.days if day.result and (value := figure(day.result)) is not None]
        return fmean([value for value, _ in known], [share for _, share in known]) if known else None

    @property
    def coverage(self) -> float | None:
        return self._mean(lambda result: result.coverage)

    @property
    def rmse(self) -> float | None:
        return self._mean(lambda result: result.rmse_kmh)

    def baseline(self, method: str) -> float | None:
        return self._mean(lambda result: result.rmse_by_method.get(method))

    def total(self, name: str) -> float | None:
        known = [total for result in self.results if (total := getattr(result.totals, name)) is not None]
        return sum(known) if known else None


def _usual_limit(key: FreewayDay, entries: Mapping[FreewayDay, DayEntry]) -> float | None:
    """The error above which a day is much worse than the four weeks before it: by 30%, and by 3 robust deviations."""
    before = (entries.get(key.shifted(-back)) for back in range(1, _HISTORY_DAYS + 1))
    errors = [entry.result.rmse_kmh for entry in before if entry and entry.result and entry.result.rmse_kmh is not None]
    if len(errors) < _LEAST_HISTORY:
        return None
    middle = median(errors)
    return max(1.3 * middle, middle + 3 * 1.4826 * median(abs(error - middle) for error in errors))


def judge(key: FreewayDay, entries: Mapping[FreewayDay, DayEntry], limits: Limits, shortfall: str | None = None) -> Day:
    entry = entries.get(key)
    if entry is None:
        return Day(key, "missing", "No result is stored for this day.")
    if entry.error or entry.failure or entry.result is None:
        return Day(key, "failed", entry.error or entry.failure or "")
    result, usual = entry.result, _usual_limit(key, entries)
    day = partial(Day, key, result=result, share=(entry.screening and entry.screening.day_share) or 1.0)
    doubts = [*result.notices, *filter(None, [shortfall])]
    if broken := breaches(result, limits):
        return day("limit", sentences(broken + doubts))
    if usual is not None and result.rmse_kmh is not None and result.rmse_kmh > usual:
        return day("unusual", sentences(["its error is much larger than on the days before.", *doubts]))
    if doubts:
        return day("warning", sentences(doubts))
    if result.rmse_kmh is None:  # stored before this was a notice
        return day("warning", "Its error is unknown.")
    return day("ok")


def _corridor_days(
    catalog: Catalog, keys: list[FreewayDay], limits: Limits, incomplete: Mapping[FreewayDay, str]
) -> CorridorDays:
    corridor, last = keys[0].corridor, keys[-1].day
    stored = catalog.days_between(corridor, keys[0].day - timedelta(2 * _HISTORY_DAYS), last)
    entries = {entry.key: entry for entry in map(catalog.day, stored) if entry}
    history = [key.day for key in stored if key >= keys[0].shifted(-_HISTORY_DAYS)]
    first = max(min([keys[0].day, *history]), last - timedelta(_CALENDAR_DAYS))
    calendar = [corridor.on(first + timedelta(number)) for number in range((last - first).days + 1)]
    lacks = {key: incomplete.get(key) or shortfall(catalog, entry) for key, entry in entries.items()}
    days = {key: judge(key, entries, limits, lacks.get(key)) for key in {*calendar, *keys}}
    days |= {key: Day(key, "failed", sentences([damage])) for key in keys if (damage := catalog.damage(key))}
    return CorridorDays(corridor, [days[key] for key in keys], [days[key] for key in calendar])


def corridors(
    catalog: Catalog, keys: set[FreewayDay], settings: Settings, incomplete: Mapping[FreewayDay, str]
) -> list[CorridorDays]:
    """The worst corridor first. `incomplete` says why a day has just failed its night."""
    found = [
        _corridor_days(catalog, list(days), settings.of_corridor(*corridor).limits, incomplete)
        for corridor, days in groupby(sorted(keys), lambda key: key.corridor)
    ]
    return sorted(found, key=lambda corridor: (corridor.worst.rank, -(corridor.rmse or 0)))


def verdict(days: list[Day]) -> str:
    """The answer, with the reason of the worst day."""
    phrases = {
        "failed": "failed",
        "missing": "had no data",
        "limit": "broke a limit",
        "unusual": "had a much larger error than usual",
        "warning": "should be checked",
    }
    counts = Counter(day.state for day in days)
    if trouble := [f"{counts[state]} {phrase}" for state, phrase in phrases.items() if counts[state]]:
        worst = min(reversed(days), key=lambda day: day.rank)
        counted = f"Of {len(days)} freeway-days, {', '.join(trouble)}. " if len(days) > 1 else ""
        return f"Take care. {counted}{worst.key}: {worst.why}"
    subject = "The freeway-day" if len(days) == 1 else f"All {len(days)} freeway-days"
    return f"Yes. {subject} passed every critical check, and nothing casts doubt on the numbers."
