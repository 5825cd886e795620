"""Scoring a fused day on whole trips that were withheld: from the detectors alone, the probes alone, and both."""

import json
from dataclasses import replace

import numpy as np

from asm_core import travel_time
from asm_core.fitting.withholding import SPEED, moments, scores
from asm_core.fusing.sources import Segments

from .. import files
from ..columns import Array
from ..road import FreewayDay
from .fields import Fields
from .fusing import Fused
from .probes import Points
from .validation import SEGMENTS, TRIPS, OfRun, Score, Validated, ValidationRun, detection

DETECTORS, PROBES = "detectors", "probes"  # the methods, besides the day's own
TRIP_TIME, TRIP_TIME_PERCENT = "trip_time_s", "trip_time_percent"

_MOST_POINTS, _MOST_TRIPS = 200_000, 400
_SHORTEST_TRIP_KM, _SHORTEST_TRIP_S = 1.0, 20
_LONGEST_DRIVE = 4  # times the real one
_SCORED_COLUMNS = (SPEED, "speed_low_kmh", "speed_high_kmh")


def _evenly(count: int, most: int) -> Array:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _at_points(grid: Fields, values: Array, points: Points) -> Array:
    """Bilinear. NaN outside the grid."""
    from scipy import ndimage

    axes = (points.along_km, grid.along_km), (points.time_s, grid.time_s)
    cells = [np.interp(wanted, axis, np.arange(len(axis))) for wanted, axis in axes]
    inside = (points.along_km >= grid.along_km[0]) & (points.along_km <= grid.along_km[-1])
    inside &= np.abs(points.time_s - grid.time_s[[0, -1]].mean()) <= (np.ptp(grid.time_s) + grid.step_s) / 2
    return np.where(inside, ndimage.map_coordinates(values, cells, order=1, mode="nearest"), np.nan)


def _over_segments(grid: Fields, travel_kmh: Array, segments: Segments) -> Array:
    """The speed that a segment's travel time would give."""
    rows = np.abs(grid.along_km - np.array(segments[:2])[..., None]).argmin(axis=-1)
    columns = np.searchsorted(grid.time_s, segments[2:4])
    boxes = (travel_kmh[top : bottom + 1, first:stop] for top, bottom, first, stop in zip(*rows, *columns))
    return np.array([1 / np.mean(1 / np.maximum(box, 1)) if box.size else np.nan for box in boxes])


def _drives(grid: Fields, points: Points) -> list[Points]:
    """The first and last point of each pass that is long enough to be timed, as far as it is within the grid."""
    points = points.take((points.along_km >= grid.along_km[0]) & (points.along_km <= grid.along_km[-1]))
    shortest_km = min(_SHORTEST_TRIP_KM, np.ptp(grid.along_km) / 2)
    ends = [points.take(indices[[0, -1]]) for indices in points.passes()]
    long = [end for end in ends if np.diff(end.along_km) > shortest_km and np.diff(end.time_s) >= _SHORTEST_TRIP_S]
    return [long[at] for at in _evenly(len(long), _MOST_TRIPS)]


def _driven_s(grid: Fields, travel_kmh: Array, drive: Points) -> float:
    (from_km, to_km), (start_s, end_s) = drive.along_km, drive.time_s
    latest_s = start_s + _LONGEST_DRIVE * (end_s - start_s) + 600
    first, stop = np.searchsorted(grid.time_s, [start_s - grid.step_s, latest_s + grid.step_s])
    if stop - first < 2:
        return np.nan
    speeds = travel_kmh[:, first:stop]
    return float(travel_time(grid.along_km, grid.time_s[first:stop], speeds, from_km, to_km, [start_s])[0])


def _fields(fused: Fused) -> dict[str, dict[str, Array]]:
    """None of them has seen what is withheld."""
    fields = {fused.method: fused.field(only_kept=True)}
    if fused.of_detectors and not np.isnan(fused.of_detectors.values[SPEED]).all():
        fields |= {DETECTORS: fused.of_detectors.values, PROBES: fused.field(only_kept=True, with_detectors=False)}
    return fields


def _run(key: FreewayDay, scheme: str, method: str, fused: Fused, result: Validated) -> OfRun:
    run = OfRun(files.digest(key, scheme, method), scheme, method)
    withheld = len(np.unique(fused.withheld.points.trip)) if scheme == TRIPS else len(fused.withheld.segments.start_s)
    parameters = json.dumps({f"withheld_{scheme}": withheld})
    result.runs.append(
        ValidationRun(**vars(run), parameters=parameters, withheld_stations=[], seed=0, spacing_km=None, outages=None)
    )
    return run


def _scores(run: OfRun, quantity: str, error: Array, regimes: dict[str, Array]) -> list[Score]:
    of_what = run.validation_id, run.scheme, run.method, quantity
    return [Score(*of_what, *scores(moments(error, chosen)), regime) for regime, chosen in regimes.items()]


def _in_all(estimates: list[Array]) -> Array:
    return np.asarray(np.isfinite(estimates).all(axis=0))


def _regimes(scored: Array, is_congested: Array) -> dict[str, Array]:
    return {"all": scored, "free": scored & ~is_congested, "congested": scored & is_congested}


def _by_trips(key: FreewayDay, fused: Fused, congested_kmh: float) -> Validated:
    """All fields are scored on the same points and trips: those that each of them covers."""
    grid, fields, result = fused.grid, _fields(fused), Validated()
    withheld = fused.withheld.without_margins().points
    points = withheld.take(_evenly(len(withheld.trip), _MOST_POINTS))
    drives = _drives(fused.along_the_stations() if DETECTORS in fields else grid, withheld)
    found = {
        method: {name: _at_points(grid, values[name], points) for name in _SCORED_COLUMNS if name in values}
        for method, values in fields.items()
    }
    driven_s = {
        method: np.array([_driven_s(grid, values["travel_speed_kmh"], drive) for drive in drives])
        for method, values in fields.items()
    }
    real_s, real_km = (np.array([np.ptp(drive[column]) for drive in drives]) for column in (1, 0))
    scored = _in_all([values[SPEED] for values in found.values()])
    of_points = _regimes(scored, points.speed_kmh < congested_kmh)
    of_trips = _regimes(_in_all(list(driven_s.values())), 3600 * real_km < congested_kmh * real_s)
    for method in fields:
        run, late_s = _run(key, TRIPS, method, fused, result), driven_s[method] - real_s
        result.scores.extend(_scores(run, SPEED, found[method][SPEED] - points.speed_kmh, of_points))
        result.scores.extend(_scores(run, TRIP_TIME, late_s, of_trips))
        result.scores.extend(_scores(run, TRIP_TIME_PERCENT, 100 * late_s / real_s, of_trips))
        # One vehicle's speed strays further than the band, which is for the traffic's.
        told = detection(run, found[method], points.speed_kmh, scored, congested_kmh)
        result.detections.append(replace(told, band_coverage=None))
    return result


def _by_segments(key: FreewayDay, fused: Fused, congested_kmh: float) -> Validated:
    withheld, result = fused.withheld.segments, Validated()
    withheld = withheld.take(_evenly(len(withheld.start_s), 10 * _MOST_TRIPS))
    error = _over_segments(fused.grid, fused.field(only_kept=True)["travel_speed_kmh"], withheld) - withheld.speed_kmh
    regimes = _regimes(np.isfinite(error), withheld.speed_kmh < congested_kmh)
    result.scores.extend(_scores(_run(key, SEGMENTS, fused.method, fused, result), SPEED, error, regimes))
    return result


def validate(key: FreewayDay, fused: Fused, congested_kmh: float) -> Validated:
    """Empty if the day has too few trips, and has stations to be tested on instead."""
    if len(fused.withheld.points.trip):
        return _by_trips(key, fused, congested_kmh)
    return _by_segments(key, fused, congested_kmh) if len(fused.withheld.segments.start_s) else Validated()
