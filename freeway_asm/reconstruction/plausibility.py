"""Warnings about a whole corridor: traffic that seems to run the wrong way, or speeds in the wrong unit."""

from dataclasses import dataclass, replace

import numpy as np

from asm_core import Parameters, leave_one_out

from .samples import Samples

_LEAST_JAMMED_SAMPLES = 100
_FREE_RANGE_KMH = 78, 160  # 70 mph read as km/h is 70; 110 km/h read as mph is 177


@dataclass(frozen=True)
class Notice:
    """A row of notices."""

    kind: str
    message: str


def _travel(samples: Samples) -> str | None:
    """Jams send waves upstream. If mirrored waves predict withheld stations clearly better, `travel` is wrong."""
    speed = samples.values["speed_kmh"]
    jammed = speed < 60
    if samples.interval_s > 120 or jammed.sum() < _LEAST_JAMMED_SAMPLES or jammed.any(axis=1).sum() < 3:
        return None
    # Each station's own level is taken out, so that only what moves is compared.
    level = np.where(jammed, speed, 0).sum(axis=1) / np.maximum(jammed.sum(axis=1), 1)
    swings = np.where(jammed, speed - level[:, None], 0)
    waves = Parameters(sigma_km=0.4, tau_s=samples.interval_s / 2, c_cong_kmh=-17, v_crit_kmh=np.inf)
    stated, mirrored = (
        np.sqrt(np.mean((leave_one_out(samples.along_km, samples.time_s, swings, way).speed_kmh - swings)[jammed] ** 2))
        for way in (waves, replace(waves, c_cong_kmh=17))
    )
    if not mirrored < 0.93 * stated:
        return None
    other = "decreasing" if samples.sign > 0 else "increasing"
    return (
        f"the waves in its jams run with the traffic instead of against it (error {stated:.1f} km/h as stated, "
        f'{mirrored:.1f} the other way round). Check travel in the stations file: it may be "{other}".'
    )


def _unit(samples: Samples) -> str | None:
    speeds = samples.values["speed_kmh"][samples.measured["speed_kmh"]]
    if len(speeds) < 100:
        return None
    fast = np.quantile(speeds, 0.9)
    if _FREE_RANGE_KMH[0] <= fast <= _FREE_RANGE_KMH[1]:
        return None
    guess = "km/h read as mph" if fast > _FREE_RANGE_KMH[1] else "mph read as km/h" if fast > 45 else "m/s read as km/h"
    return f"its faster traffic runs at {fast:.0f} km/h. Check the unit of speed: this may be {guess}."


def _estimated(samples: Samples) -> str | None:
    if samples.measured["speed_kmh"].any():
        return None
    return "it has no measured speed. Its speeds are estimated from count and occupancy, and their error is unknown."


def notices(samples: Samples) -> list[Notice]:
    day = samples.without_margins()
    found = {"travel": _travel(day), "speed_unit": _unit(day), "estimated_speed": _estimated(day)}
    return [Notice(kind, message) for kind, message in found.items() if message]
