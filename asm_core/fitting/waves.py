"""The speeds of the waves, from the correlation between stations, as the paper's outlook proposes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _inputs
from .._inputs import Array
from ..smoothing import gapless

LONGEST_STEP_S = 120
_LEAST_CORRELATION = 0.1


@dataclass(frozen=True, kw_only=True)
class WaveSpeeds:
    """A speed is None where the data cannot tell, and `notes` then says why."""

    c_cong_kmh: float | None = None
    c_free_kmh: float | None = None
    notes: tuple[str, ...] = ()


def _cubic(values: Array, at: Array) -> Array:
    """Catmull-Rom interpolation. A straight line would put every peak on a whole lag."""
    whole = at.astype(int)
    part, (a, b, c, d) = at - whole, (values[whole + shift] for shift in (-1, 0, 1, 2))
    return b + part / 2 * (c - a + part * (2 * a - 5 * b + 4 * c - d + part * (3 * (b - c) + d - a)))


def _correlation(
    position: Array,
    swings: Array,
    present: Array,
    step_s: float,
    speeds: Array,
    farthest_km: float,
    least_s: float,
) -> Array | None:
    """The correlation of all near pairs of stations, each at the lag that a wave of each speed takes."""
    from scipy import fft

    most = int(3600 * farthest_km / np.abs(speeds).min() / step_s) + 3
    size = fft.next_fast_len(swings.shape[1] + 2 * most, real=True)
    spectra, power, lags = (
        fft.rfft(swings, size),
        np.sqrt((swings**2).sum(axis=1)),
        np.arange(-most, most + 1),
    )
    total, weight = np.zeros(len(speeds)), 0.0
    for apart in range(1, 9):
        distance = position[apart:] - position[:-apart]
        shared = np.minimum(present[apart:].sum(axis=1), present[:-apart].sum(axis=1)) * step_s
        for first in np.flatnonzero((distance >= 0.2) & (distance <= farthest_km) & (shared >= least_s)):
            by_lag = fft.irfft(spectra[first].conj() * spectra[first + apart], size)[lags]
            total += _cubic(by_lag, most + 3600 * distance[first] / speeds / step_s)
            weight += power[first] * power[first + apart]
    return total / weight if weight > 0 else None


def wave_speed(
    position: Array, step_s: float, speed: Array, congested: bool, least_s: float = 1200
) -> tuple[float | None, str]:
    """One regime's wave speed from samples on a regular clock, or None and the reason.

    A pair of stations counts if both have `least_s` of samples in the regime.
    """
    if step_s > LONGEST_STEP_S:
        return None, f"intervals of {step_s:g} s are too long to time a wave"
    level = gapless.moving_mean(speed, round(450 / step_s))
    slow = gapless.moving_mean(np.where(speed < 60, 1.0, 0.0), round(300 / step_s)) > 0
    present = (slow if congested else ~slow & (level > 75)) & ~np.isnan(speed)
    speeds = -np.geomspace(6, 45, 200) if congested else np.geomspace(35, 220, 200)
    curve = _correlation(
        position,
        np.where(present, speed - level, 0),
        present,
        step_s,
        speeds,
        3.0 if congested else 5.0,
        least_s,
    )
    if curve is None:
        return None, "no two neighbouring stations saw " + (
            "a jam" if congested else "free traffic"
        ) + " for 20 minutes"
    best = int(curve.argmax())
    if curve[best] - max(curve[0], curve[-1], 0) < (_LEAST_CORRELATION if congested else _LEAST_CORRELATION / 3):
        return None, "no pattern travels from station to station"
    return round(float(speeds[best]), 1), ""


def wave_speeds(position_km: ArrayLike, time_s: ArrayLike, speed_kmh: ArrayLike) -> WaveSpeeds:
    """Estimate c_cong and c_free: the speeds at which the stations' fluctuations agree best."""
    position, time, speed, _ = _inputs.detectors(position_km, time_s, speed_kmh)
    step_s, (speed,) = gapless.regular(time, [speed])
    (c_cong, why_cong), (c_free, why_free) = (
        wave_speed(position, step_s, speed, congested) for congested in (True, False)
    )
    notes = [
        f"The data cannot tell {name}: {why}." for name, why in (("c_cong", why_cong), ("c_free", why_free)) if why
    ]
    return WaveSpeeds(c_cong_kmh=c_cong, c_free_kmh=c_free, notes=tuple(notes))
