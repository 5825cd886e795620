"""Extending a stored day's speeds a few minutes ahead, and scoring that."""

from dataclasses import dataclass
from datetime import time

import numpy as np

import asm_core
from asm_core.applications.forecasting import hindcast

from .. import clock
from ..columns import Array
from ..errors import DataError
from ..reconstruction import gridding
from ..reconstruction.samples import Samples
from .queries import Rows, rounded
from .stored_days import StoredDay

_LIVE_S = 900  # a station without a speed for this long tells nothing about what comes


@dataclass(frozen=True)
class ForecastScore:
    lead_s: float
    samples: int
    rmse_kmh: float
    nothing_changes_rmse_kmh: float


def _leads_s(samples: Samples, minutes: int) -> Array:
    return np.arange(1, max(60 * minutes // samples.interval_s, 1) + 1) * samples.interval_s


def score(day: StoredDay, samples: Samples, leads_s: list[float], every_s: float) -> list[ForecastScore]:
    """Forecast from past data alone, again and again over the day."""
    congested_kmh, wave_kmh = day.result.settings.traffic.congested_kmh, day.model().waves.c_cong_kmh
    found = hindcast(*samples.without_margins().arguments(), leads_s, every_s, congested_kmh, wave_kmh)
    return [ForecastScore(lead, int(count), ours, still) for lead, (count, ours, still) in zip(leads_s, found)]


def scores_by_minute(day: StoredDay, minutes: int) -> Rows:
    samples = day.samples()
    leads_s = [float(lead) for lead in _leads_s(samples, minutes) if lead % 60 == 0]
    rows = [
        (row.lead_s // 60, row.samples, rounded(row.rmse_kmh, 2), rounded(row.nothing_changes_rmse_kmh, 2))
        for row in score(day, samples, leads_s, 300)
    ]
    return Rows(["lead_min", "n", "rmse_kmh", "nothing_changes_rmse_kmh"], rows)


def forecast(day: StoredDay, at: time | None, minutes: int) -> Rows:
    """From the records up to a local time, or else from all."""
    samples, grid = day.samples(), day.result.settings.grid
    step_s, moment = samples.interval_s, f"{at:%H:%M}" if at else "its last record"
    now_s = clock.instant(day.key.day, at, day.timezone) if at else samples.time_s[samples.day_columns][-1] + step_s / 2
    past = samples.time_s + step_s / 2 <= now_s
    if not past.any() or now_s - samples.time_s[past][-1] > 2 * step_s:
        raise DataError(f"{day.key} has no records just before {moment}. Choose another --at.")
    past_s, past_kmh = samples.time_s[past], samples.values["speed_kmh"][:, past]
    live_km = samples.along_km[~np.isnan(past_kmh[:, -max(_LIVE_S // step_s, 1) :]).all(axis=1)]
    if not len(live_km):
        raise DataError(f"{day.key} has no speed in the 15 minutes before {moment}. Choose another --at.")

    along_km, ahead_s = gridding.axes(samples, grid)[0], past_s[-1] + _leads_s(samples, minutes)
    wave_kmh = day.model().waves.c_cong_kmh
    speed = asm_core.forecast(samples.along_km, past_s, past_kmh, along_km, ahead_s, c_cong_kmh=wave_kmh).speed_kmh
    speed[np.abs(along_km[:, None] - live_km).min(axis=1) >= grid.reach_km] = np.nan
    cells = [
        (samples.sign * km + 0.0, clock.local(time_s, day.timezone).isoformat(" "), rounded(value))
        for km, row in zip(along_km.tolist(), speed)
        for time_s, value in zip(ahead_s, row)
    ]
    return Rows(["position_km", "time", "speed_kmh"], cells)
