"""Several days of one corridor as one series, to learn from."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ..columns import Array
from .samples import Samples


@dataclass(frozen=True)
class Series:
    """A station that has moved has a row for each of its places."""

    stations: list[str]
    along_km: Array
    time_s: Array
    values: dict[str, Array]


def without_biased_stations(days: list[Samples]) -> list[Samples]:
    """A station that was left out as biased for longer than it was used is left out on all these days.

    Its other days were probably too short to show the fault, and what is learned from them would put the bias back.
    """
    lost: Counter[str] = Counter()
    used: Counter[str] = Counter()
    for day in days:
        biased = {station for station, _ in day.biased}
        for station, is_missing in zip(day.stations, np.isnan(day.values["speed_kmh"])):
            lost[station] += int(is_missing.sum()) if station in biased else 0
            used[station] += int((~is_missing).sum())

    def cleared(day: Samples) -> Samples:
        is_sound = np.array([[lost[station] <= used[station]] for station in day.stations])
        return replace(day, values={name: np.where(is_sound, array, np.nan) for name, array in day.values.items()})

    return list(map(cleared, days))


def strung_together(days: list[Samples], *, with_estimates: bool = False) -> Series:
    """The measured values of several days, an hour apart on one clock."""
    places = sorted({place for day in days for place in zip(day.along_km.tolist(), day.stations)})
    step_s, start = days[0].interval_s, 0
    pause = 3600 // step_s
    length = sum(len(day.time_s) + pause for day in days) - pause
    values: dict[str, Array] = {}
    for day in days:
        rows = [places.index(place) for place in zip(day.along_km.tolist(), day.stations)]
        for name, array in day.values.items():
            target = values.setdefault(name, np.full((len(places), length), np.nan))
            counts = with_estimates or day.measured.get(name, True)
            target[rows, start : start + len(day.time_s)] = np.where(counts, array, np.nan)
        start += len(day.time_s) + pause
    along_km = np.array([km for km, _ in places])
    return Series([name for _, name in places], along_km, step_s * np.arange(length, dtype=float), values)
