"""Extending the speed field a few minutes into the future."""

import numpy as np
from numpy.typing import ArrayLike

from .. import _inputs
from .._inputs import Array
from ..smoothing import gapless
from ..smoothing.adaptive import Field
from ..smoothing.general import congestion_weight
from ..smoothing.parameters import Parameters

_LONGEST_LEAD_S = 900
_USUAL_WAVE_KMH = -17.0
_LEVEL_S = 900  # a station's level is its mean over this time
_MEMORY_S = 900  # a wave fades by 1/e in this time
_CAUTION = 0.5  # where slower traffic is on its way, the forecast goes this much further toward it
_SHARP_S = 120  # longer intervals blur the waves, and the forecast falls back toward "nothing changes"
_JAMMED = Parameters(v_crit_kmh=75, v_width_kmh=10)


def _carried(position: Array, series: Array, step_s: float, at_km: Array, lead_s: float, c_cong_kmh: float) -> Array:
    """What the first stations downstream read when the wave that will reach each place passed them."""
    first = np.searchsorted(position, at_km - c_cong_kmh * max(lead_s - step_s / 2, 0) / 3600 - 1e-9)
    wanted = first[:, None] + np.arange(3)
    station = np.minimum(wanted, len(position) - 1)
    weight = np.exp((position[station[:, :1]] - position[station]) / 0.6) * (wanted == station)
    weight[:, 0] = 1
    last = series.shape[-1] - 1
    sample = np.clip(last + (lead_s + 3600 * (position[station] - at_km[:, None]) / c_cong_kmh) / step_s, 0, last)
    whole = sample.astype(int)
    before, after = series[:, station, whole], series[:, station, np.minimum(whole + 1, last)]
    return ((before + (sample - whole) * (after - before)) * weight).sum(axis=-1) / weight.sum(axis=-1)


def forecast(
    position_km: ArrayLike,
    time_s: ArrayLike,
    speed_kmh: ArrayLike,
    at_km: ArrayLike,
    at_s: ArrayLike,
    *,
    c_cong_kmh: float | None = None,
) -> Field:
    """The speed at times `at_s`, which lie up to 15 minutes after the last of `time_s`.

    Each place keeps its level of the last 15 minutes, which holds a bottleneck where it is. In congestion
    the departures from the levels travel upstream at `c_cong_kmh`, by default -17; in free traffic they fade where they
    are. It is cautious: in doubt it foresees a jam. Only the last hour counts.
    The field is NaN if no station has a speed in the last 15 minutes.
    """
    position, time, speed, _ = _inputs.detectors(position_km, time_s, speed_kmh)
    at_position, at_time = _inputs.output_axes(at_km, at_s, 1)
    c_cong_kmh = _USUAL_WAVE_KMH if c_cong_kmh is None else c_cong_kmh
    if not -np.inf < c_cong_kmh < 0:
        raise ValueError(f"c_cong_kmh is {c_cong_kmh}. Waves in congestion run upstream: give a negative speed.")
    recent = time > time[-1] - 3600
    step_s, (speed,) = gapless.regular(time[recent], [speed[:, recent]])
    leads = at_time - time[-1]
    if len(leads) and not (leads[0] >= 0 and leads[-1] <= _LONGEST_LEAD_S + step_s):
        raise ValueError(
            f"at_s lies {leads[0]:g} to {leads[-1]:g} s after the last sample. "
            f"Give times 0 to {_LONGEST_LEAD_S} s after it."
        )
    level = gapless.moving_mean(speed, round(_LEVEL_S / step_s), past_only=True)
    live = ~np.isnan(level[:, -1])
    result = np.full((len(at_position), len(leads)), np.nan, np.float32)
    if live.any():
        position, speed, level = position[live], speed[live], level[live]
        level = np.where(np.isnan(level), level[:, -1:], level)
        held = gapless.moving_mean(speed, max(round(120 / step_s), 1), past_only=True)
        series = np.array([np.where(np.isnan(speed), np.where(np.isnan(held), level, held), speed), level])
        position, first, sharing = np.unique(position, return_index=True, return_counts=True)
        series = np.add.reduceat(series, first, axis=1) / sharing[:, None]
        now, usual = (np.interp(at_position, position, values[:, -1]) for values in series)
        for column, lead in enumerate(leads):
            coming, its_level = _carried(position, series, step_s, at_position, lead, c_cong_kmh)
            kept = np.exp(-lead / _MEMORY_S)
            jammed = usual + kept * (coming - its_level) + (1 - kept) * (kept * (now - usual) + (its_level - usual) / 3)
            jammed -= _CAUTION * np.maximum(jammed - coming, 0)
            free = usual + np.exp(-lead / 120) * (now - usual)
            ahead = free + congestion_weight(np.min([now, usual, coming], axis=0), _JAMMED) * (jammed - free)
            result[:, column] = np.clip(
                now + min(_SHARP_S / step_s, 1) ** 3 * (ahead - now), series.min(), series.max()
            )
    return Field(speed_kmh=result)


def hindcast(
    position: Array,
    time: Array,
    speed: Array,
    leads_s: list[float],
    every_s: float = 300,
    congested_kmh: float = 60,
    c_cong_kmh: float | None = None,
) -> Array:
    """Forecast from past data again and again. Per lead: samples, RMSE, and the RMSE of "nothing changes".

    Scored are the samples whose speed now or then is under `congested_kmh`. `time` must be regular.
    """
    step = time[1] - time[0]
    ahead = np.maximum(np.rint(np.array(leads_s) / step).astype(int), 1)
    sums = np.zeros((3, len(ahead)))
    for now in range(round(_LEVEL_S / step), len(time) - ahead.max(), max(round(every_s / step), 1)):
        present, truth = speed[:, now, None], speed[:, now + ahead]
        scored = np.minimum(present, truth) < congested_kmh  # False where either is missing
        if scored.any():
            past = slice(max(now - round(3600 / step), 0), now + 1)
            found = forecast(
                position, time[past], speed[:, past], position, time[now + ahead], c_cong_kmh=c_cong_kmh
            ).speed_kmh
            sums += [part.sum(axis=0, where=scored) for part in (scored, (found - truth) ** 2, (present - truth) ** 2)]
    with np.errstate(invalid="ignore"):
        return np.column_stack([sums[0], *np.sqrt(sums[1:] / sums[0])])
