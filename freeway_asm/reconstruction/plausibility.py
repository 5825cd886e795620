"""The reasons to check a freeway-day that show in its samples, its grid or its error. docs/tables.md lists them."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from asm_core import Parameters, leave_one_out

from .. import clock
from ..store.entries import Notice
from .fields import Fields
from .gridding import LEAST_SUPPORT
from .samples import Samples
from .validation import FUSED

_LEAST_JAMMED_SAMPLES = 100
_LEAST_COVERAGE, _MOST_BLANK, _MOST_ESTIMATED, _MOST_RMSE_KMH = 0.7, 0.1, 0.35, 22
_MOST_BLANK_WITH_PROBES = 0.35
_LONGEST_GAP_S = 3600
_LIGHT_VPKM = 12  # in each lane
_FREE_RANGE_KMH = 78, 160  # 70 mph read as km/h is 70; 110 km/h read as mph is 177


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


def _unit_change(samples: Samples) -> str | None:
    """On a nearly empty road, speed hardly changes with the hour. From km/h to mph it falls to 0.62 of what it was."""
    if "lane_density_vpkm" not in samples.values:
        return None
    is_light = samples.measured["speed_kmh"] & (samples.values["lane_density_vpkm"] < _LIGHT_VPKM)
    speed, hour = samples.values["speed_kmh"], samples.time_s // 3600
    medians = []
    for columns in (hour == number for number in np.unique(hour)):
        if is_light[:, columns].sum() >= 12 and is_light[:, columns].mean() >= 0.5:
            medians.append(np.median(speed[:, columns][is_light[:, columns]]))
    if len(medians) < 2 or max(medians) < 1.5 * min(medians):
        return None
    return (
        f"its light traffic runs at {max(medians):.0f} km/h in one hour and at {min(medians):.0f} in another. Unless "
        "weather or road works explain that, check whether the unit of speed changes."
    )


def _unit_step(samples: Samples) -> str | None:
    """Nor does it change from one station to the next by the factor between miles and kilometres."""
    if "lane_density_vpkm" not in samples.values:
        return None
    is_light = samples.measured["speed_kmh"] & (samples.values["lane_density_vpkm"] < _LIGHT_VPKM)
    working, speed = np.flatnonzero(is_light.sum(axis=1) >= 12), samples.values["speed_kmh"]
    for pair in pairwise(working):
        both = is_light[list(pair)].all(axis=0)
        if both.sum() >= 12:
            first, second = np.median(speed[list(pair)][:, both], axis=1)
            if 1.5 <= max(first, second) / min(first, second) <= 1.75:
                return (
                    f"its light traffic runs at {first:.0f} km/h at station {samples.stations[pair[0]]}, and at "
                    f"{second:.0f} at the next. Unless a speed limit explains that, check their units of speed."
                )
    return None


def _flow_unit(samples: Samples) -> str | None:
    """Vehicles come whole: a station that counts any in an interval counts at least one."""
    flow = samples.values.get("flow_vph", np.empty(0))
    vehicles = flow[flow > 0] * samples.interval_s / 3600
    if len(vehicles) < 100 or np.mean(vehicles < 0.9) < 0.5:
        return None
    return (
        "most of its flows amount to less than one vehicle in an interval. Check the unit: these may be counts that "
        "are read as vehicles an hour."
    )


def _thin_jams(samples: Samples) -> str | None:
    """Traffic that is slow at two neighbouring stations is dense: 25 vehicles a km in each lane, or many more."""
    if "lane_density_vpkm" not in samples.values:
        return None
    density = samples.values["lane_density_vpkm"]
    is_slow = samples.measured["speed_kmh"] & (samples.values["speed_kmh"] < 50) & np.isfinite(density)
    in_jams = density[1:][is_slow[1:] & is_slow[:-1]]
    if len(in_jams) < 15 or np.median(in_jams) >= _LIGHT_VPKM:
        return None
    return (
        f"its jams hold only {np.median(in_jams):.0f} vehicles a km in each lane, so its flows may be too low. Check "
        "that each count covers the whole time to the next record, or set input.interval_s."
    )


def _units(samples: Samples) -> dict[str, str | None]:
    """One wrong unit has several symptoms. Only the surest is named."""
    tests = [("speed_unit", _unit), ("flow_unit", _flow_unit), ("flow_unit", _thin_jams)]
    tests += [("speed_unit", _unit_change), ("speed_unit", _unit_step)]
    return next(({kind: message} for kind, test in tests if (message := test(samples))), {})


def _estimated_speed(samples: Samples) -> str | None:
    measured, known = samples.measured["speed_kmh"].sum(), np.count_nonzero(samples.values["speed_kmh"] > 1)
    if not measured:
        return (
            "it has no measured speed. Its speeds are estimated from count and occupancy, and their error is unknown."
        )
    if measured < known / 2:
        return f"{1 - measured / known:.0%} of its speeds are estimated from count and occupancy, and are not scored."
    return None


def _gap(samples: Samples, timezone: str) -> str | None:
    """A long time within the day for which no station has a record. Whatever happened then is in no total."""
    has_sample = np.any([~np.isnan(values).all(axis=0) for values in samples.values.values()], axis=0)
    times, half_s = samples.time_s[has_sample], samples.interval_s / 2
    gaps_s = np.diff(times) - samples.interval_s
    if gaps_s.max(initial=0) < _LONGEST_GAP_S:
        return None
    at = int(gaps_s.argmax())
    start, end = clock.local(times[at] + half_s, timezone), clock.local(times[at + 1] - half_s, timezone)
    return f"no station has a usable record from {start:%H:%M} to {end:%H:%M}. That time is missing from its totals."


def _missing_speed(samples: Samples, grid: Fields) -> str | None:
    if "flow_vph" not in samples.values:
        return None
    flow = np.nan_to_num(grid.values["flow_vph"])
    share = flow[np.isnan(grid.values["speed_kmh"])].sum() / max(flow.sum(), 1)
    if share > _MOST_BLANK:
        return f"{share:.0%} of its traffic has no speed, and is missing from its jams and its delay."
    return None


def _no_counts(samples: Samples) -> str | None:
    if "flow_vph" not in samples.values:
        return (
            "it has speeds but no counts. Flow, density, distance driven, vehicle-hours and delay are unknown, and "
            "the lanes of a station weigh the same in its speed."
        )
    has_speed, has_flow = (np.isfinite(samples.values[name]).any(axis=1) for name in ("speed_kmh", "flow_vph"))
    lacking = np.count_nonzero(has_speed & ~has_flow)
    if lacking > _MOST_ESTIMATED * has_speed.sum():
        return (
            f"{lacking} of its {has_speed.sum()} working stations have speeds but no counts. Its flows, densities and "
            "totals rest on the others."
        )
    return None


def _missing_flow(samples: Samples, grid: Fields) -> str | None:
    if "flow_vph" not in samples.values:
        return None
    has_speed = np.isfinite(grid.values["speed_kmh"])
    share = np.isnan(grid.values["flow_vph"][has_speed]).sum() / max(has_speed.sum(), 1)
    if share > _MOST_BLANK:
        return f"{share:.0%} of the grid has a speed but no flow, and is missing from the totals."
    return None


def _missing(samples: Samples, grid: Fields) -> str | None:
    coverage, blank = samples.coverage(), float(np.mean(grid.values["support"] < LEAST_SUPPORT))
    if coverage < _LEAST_COVERAGE:
        return f"{1 - coverage:.0%} of its station intervals have no usable record. See detector_outages."
    if blank > _MOST_BLANK:
        return f"{blank:.0%} of the grid is too far from a working station, and is missing from the totals."
    return None


def _estimated_flow(samples: Samples) -> str | None:
    if "flow_vph" not in samples.values:
        return None
    share = 1 - samples.measured["flow_vph"].sum() / max(np.count_nonzero(samples.values["flow_vph"] >= 0), 1)
    if share > _MOST_ESTIMATED:
        return f"{share:.0%} of its flows are estimated, because lanes are missing or faulty. See detector_outages."
    return None


def _position(samples: Samples) -> str | None:
    """A few stations far from all the others, or all of them on one spot."""
    gaps = np.diff(samples.along_km)
    if len(gaps) < 2:
        return None
    if gaps.max() < 0.02:
        return f"its stations all lie within {1000 * gaps.sum():.0f} m. Check the unit of their positions."
    at = int(gaps.argmax())
    beyond = min(at + 1, len(gaps) - at)
    if gaps[at] < max(6, 5 * np.delete(gaps, at).mean()) or beyond > 2:
        return None
    lone = at if at + 1 < len(gaps) - at else at + 1
    return (
        f"station {samples.stations[lone]} at km {samples.sign * samples.along_km[lone]:g} is {gaps[at]:.0f} km from "
        "the others. Check its position in the stations file."
    )


def _flows(samples: Samples) -> str | None:
    """Ramps add and take traffic, but no station has twice, or a third of, what those on both its sides have."""
    flow = samples.values.get("flow_vph", np.empty((0, 0)))
    working = np.flatnonzero((flow > 0).sum(axis=1) >= 0.25 * flow.shape[1])
    for at, station in enumerate(working):
        beside = working[[index for index in (at - 1, at + 1) if 0 <= index < len(working)]]
        known = np.isfinite(flow[[station, *beside]]).all(axis=0)
        if not len(beside) or not known.any():
            continue
        own, theirs = flow[station, known].mean(), flow[beside][:, known].mean(axis=1)
        high, low = (1.9, 3) if len(beside) == 2 else (3.5, 3.5)  # an end may lie beyond a junction
        if (own > high * theirs.max() or own < theirs.min() / low) and np.abs(own - theirs).min() > 200:
            listed = " and ".join(f"{other:,.0f}" for other in theirs)
            return (
                f"station {samples.stations[station]} has {own:,.0f} vehicles an hour, and beside it there are "
                f"{listed}. Check its lanes, and that it is on the main line."
            )
    return None


def _error(method: str, rmse_by_method: Mapping[str, float | None]) -> str | None:
    rmse = rmse_by_method.get(method)
    if rmse is None:
        return "its error is unknown: no inner station has measured speeds to test against."
    best = min(error for error in rmse_by_method.values() if error is not None)
    if rmse > max(1.5 * best, best + 4):
        return (
            f"its speed error of {rmse:.1f} km/h is far above the {best:.1f} of a simpler method. "
            "Check its settings, or calibrate it."
        )
    if rmse > _MOST_RMSE_KMH:
        return (
            f"its speed error is {rmse:.0f} km/h: neighbouring stations tell little about each other. "
            "Check their positions."
        )
    return None


def notices_without_detectors(grid: Fields, rmse_kmh: float | None) -> list[Notice]:
    """Where probes are too few, the grid is blank and says so itself. At night that is usual."""
    found = []
    if (blank := float(np.mean(grid.values["support"] < LEAST_SUPPORT))) > _MOST_BLANK_WITH_PROBES:
        message = f"{blank:.0%} of the grid is too far from any probe. Jams there are missed."
        found.append(Notice("missing", message))
    if rmse_kmh is None:
        found.append(Notice("error", "its error is unknown: it has no stations, and too few trips to withhold some."))
    elif rmse_kmh > _MOST_RMSE_KMH:
        message = (
            f"its speed error is {rmse_kmh:.0f} km/h: its probes tell little about each other. Check their positions."
        )
        found.append(Notice("error", message))
    return found


def notices(
    samples: Samples, grid: Fields, timezone: str, method: str, rmse_by_method: Mapping[str, float | None]
) -> list[Notice]:
    """The likely causes come before their effects."""
    day = samples.without_margins()
    is_scored_on_trips = not day.measured["speed_kmh"].any() and rmse_by_method.get(FUSED) is not None
    found = {
        "position": _position(day),
        "travel": _travel(day),
        **_units(day),
        "flows": _flows(day),
        "missing": _gap(day, timezone) or _missing(day, grid),
        "no_counts": _no_counts(day),
        "missing_speed": _missing_speed(day, grid),
        "missing_flow": _missing_flow(day, grid),
        "estimated_flow": _estimated_flow(day),
        "estimated_speed": None if is_scored_on_trips else _estimated_speed(day),
        "error": _error(method, rmse_by_method) if day.measured["speed_kmh"].any() or is_scored_on_trips else None,
    }
    return [Notice(kind, message) for kind, message in found.items() if message]
