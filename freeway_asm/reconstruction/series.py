"""Several days of one corridor as one series, to learn from."""

from dataclasses import dataclass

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
