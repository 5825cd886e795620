"""The report's first question: which results can be trusted?"""

from dataclasses import dataclass, field
from datetime import timedelta
from statistics import median

from ..pipeline.outcome import breaches
from ..settings import Settings
from ..store.layout import Json, Key

RANKS = {"failed": 0, "missing": 1, "limit": 2, "unusual": 3, "warning": 4, "ok": 5}
LABELS = {
    "failed": "Failed",
    "missing": "No data",
    "limit": "Over limit",
    "unusual": "Worse than usual",
    "warning": "Check",
    "ok": "Good",
}

_HISTORY_DAYS, _LEAST_HISTORY, _CALENDAR_DAYS = 28, 4, 400


@dataclass
class Day:
    key: Key
    state: str
    why: str = ""
    summary: Json = field(default_factory=dict)
    link: str | None = None

    @property
    def rmse(self) -> float | None:
        return self.summary.get("rmse", {}).get(self.summary.get("method"))


def _usual(key: Key, manifests: dict[Key, Json]) -> float | None:
    """The error above which a day is much worse than the four weeks before it: by 30%, and by 3 robust deviations."""
    before = (manifests.get(key.shifted(-back), {}).get("summary") or {} for back in range(1, _HISTORY_DAYS + 1))
    errors = [error for summary in before if (error := Day(key, "", summary=summary).rmse) is not None]
    if len(errors) < _LEAST_HISTORY:
        return None
    middle = median(errors)
    return max(1.3 * middle, middle + 3 * 1.4826 * median(abs(error - middle) for error in errors))


def judge(key: Key, manifests: dict[Key, Json], settings: Settings) -> Day:
    manifest = manifests.get(key)
    if manifest is None:
        return Day(key, "missing", "No result is stored for this day.")
    if manifest.get("error") or manifest["status"] == "failed":
        return Day(key, "failed", manifest.get("error") or manifest["reason"])
    day, usual = Day(key, "ok", summary=manifest["summary"]), _usual(key, manifests)
    if broken := breaches(day.summary, settings.of_corridor(*key.corridor).limits):
        day.state, day.why = "limit", " ".join(text[0].upper() + text[1:] for text in broken)
    elif usual is not None and day.rmse is not None and day.rmse > usual:
        day.state, day.why = "unusual", "Its error is much larger than on the days before."
    elif day.summary["notices"]:
        day.state, day.why = (
            "warning",
            " ".join(text[0].upper() + text[1:] for text in day.summary["notices"]),
        )
    elif day.rmse is None:
        day.state, day.why = (
            "warning",
            "Its error is unknown: no inner station has measured speeds to test against.",
        )
    return day


def corridors(keys: set[Key], manifests: dict[Key, Json], settings: Settings) -> list[Json]:
    """Each corridor's days, and its calendar with four weeks of history; the worst corridor first."""
    found = []
    for corridor in sorted({key.corridor for key in keys}):
        own = sorted(key for key in keys if key.corridor == corridor)
        earlier = [key for back in range(_HISTORY_DAYS, 0, -1) if (key := own[0].shifted(-back)) in manifests]
        first = max((earlier or own)[0].date, own[-1].date - timedelta(_CALENDAR_DAYS))
        shown = [Key(*corridor, str(first + timedelta(number))) for number in range((own[-1].date - first).days + 1)]
        days = {key: judge(key, manifests, settings) for key in sorted({*shown, *own})}
        worst = min((days[key] for key in reversed(own)), key=lambda day: RANKS[day.state])
        summaries = [days[key].summary for key in own if days[key].summary]

        def mean(values: list[float | None]) -> float | None:
            present = [value for value in values if value is not None]
            return sum(present) / len(present) if present else None

        found.append(
            {
                "name": " ".join(corridor),
                "days": [days[key] for key in own],
                "calendar": [days[key] for key in shown],
                "worst": worst,
                "coverage": mean([summary["coverage"] for summary in summaries]),
                "rmse": mean([days[key].rmse for key in own]),
                "baselines": {
                    name: mean([summary["rmse"].get(name) for summary in summaries])
                    for name in ("asm", "isotropic", "linear")
                },
                "totals": {
                    name: sum(summary.get(name) or 0 for summary in summaries) if summaries else None
                    for name in ("vehicle_km", "vehicle_hours", "delay_veh_h")
                },
            }
        )
    return sorted(found, key=lambda row: (RANKS[row["worst"].state], -(row["rmse"] or 0)))


def verdict(days: list[Day]) -> str:
    """The answer in one sentence."""
    phrases = {
        "failed": "failed",
        "missing": "had no data",
        "limit": "broke a limit",
        "unusual": "had a much larger error than usual",
        "warning": "came with a warning",
    }
    trouble = [
        f"{count} {phrase}" for state, phrase in phrases.items() if (count := sum(day.state == state for day in days))
    ]
    if trouble:
        return f"Take care. Of {len(days)} freeway-day{'s' * (len(days) > 1)}, {', '.join(trouble)}."
    return (
        "Yes. "
        + (f"All {len(days)} freeway-days" if len(days) > 1 else "The freeway-day")
        + " passed every critical check."
    )
