"""The stage `validate`: hiding stations, and scoring each method's estimates of them."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from asm_core import Model
from asm_core.fitting import withholding
from asm_core.fitting.withholding import SPEED, Fold, moments, scores

from .. import clock, files
from ..columns import Array
from ..road import FreewayDay, Inventory, Station
from ..settings import CorridorSettings, Validation
from ..store.entries import Notice
from .dead_stations import DayWithHistory
from .gridding import baseline
from .samples import Samples

DEAD_STATION = "dead_station"  # the scheme that needs no asking for, on the days after a calibration
TRIPS, SEGMENTS = "trips", "segments"  # nor do those of probe_validation.py
FUSED = "fused"  # the method of a day with probes

_THINNING_PERCENT = (75, 50, 35)
_DISTANCES_KM = [0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, np.inf]


@dataclass(frozen=True)
class OfRun:
    validation_id: str
    scheme: str
    method: str


@dataclass(frozen=True)
class ValidationRun(OfRun):
    """What is needed to repeat a run."""

    parameters: str
    withheld_stations: list[str]
    seed: int
    spacing_km: float | None
    outages: str | None


@dataclass(frozen=True)
class _Errors(OfRun):
    quantity: str
    n: int
    rmse: float | None
    mae: float | None
    bias: float | None


@dataclass(frozen=True)
class Score(_Errors):
    regime: str


@dataclass(frozen=True)
class Breakdown(_Errors):
    dimension: str
    label: str
    value: float | None


@dataclass(frozen=True)
class Detection(OfRun):
    """How well congestion is told from free traffic."""

    hits: int
    misses: int
    false_alarms: int
    correct_free: int
    band_coverage: float | None


@dataclass(frozen=True)
class Validated:
    """The rows of the validation tables, and of notices."""

    runs: list[ValidationRun] = field(default_factory=list)
    scores: list[Score] = field(default_factory=list)
    breakdowns: list[Breakdown] = field(default_factory=list)
    detections: list[Detection] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    def __add__(self, other: "Validated") -> "Validated":
        return Validated(**{name: rows + getattr(other, name) for name, rows in vars(self).items()})

    def errors(self, scheme: str) -> dict[str, float | None]:
        """Each method's RMSE of speed."""
        wanted = scheme, SPEED, "all"
        return {row.method: row.rmse for row in self.scores if (row.scheme, row.quantity, row.regime) == wanted}

    @property
    def rmse_by_method(self) -> dict[str, float | None]:
        """The headline: of speed, leaving out one station at a time. Where no station can tell, withheld probes do."""
        at_stations = self.errors("leave_one_out")
        if any(rmse is not None for rmse in at_stations.values()):
            return at_stations
        return at_stations | self.errors(SEGMENTS) | self.errors(TRIPS)

    def log_line(self) -> str:
        errors = [f"{method} {rmse:.2f}" for method, rmse in self.rmse_by_method.items() if rmse is not None]
        notices = "".join(f" Notice: {notice.message}" for notice in self.notices)
        return f"RMSE of speed at what was withheld, in km/h: {', '.join(errors) or 'unknown'}.{notices}"


@dataclass(frozen=True)
class _Scheme:
    """One way of hiding stations."""

    name: str
    folds: list[Fold] | None  # None leaves out one at a time
    active: Array  # the stations that have samples
    distance_km: Array  # from each hidden station to the nearest that remains
    inner: Array  # whether stations remain on both its sides


def methods(model: Model, settings: CorridorSettings) -> dict[str, Model | None]:
    """The day's own method, and the baselines. None stands for linear interpolation."""
    baselines = {name: baseline(settings, name) for name in ("asm", "isotropic")}
    return {model.method: model, **baselines, "linear": None}


def _folds(samples: Samples, active: Array, settings: Validation) -> Iterator[tuple[str, list[Fold] | None]]:
    for scheme in dict.fromkeys(["leave_one_out", *settings.schemes]):
        if scheme == "leave_one_out":
            yield scheme, None
        elif scheme == "named":
            inventory = Inventory(Station(name, "", "", None) for name in samples.stations)
            named = {row.station for name in settings.withhold for row in inventory.described(name)}
            yield scheme, [Fold(np.array(sorted(map(samples.stations.index, named)), int))]
        elif scheme == DEAD_STATION or len(active) < 3:
            continue
        elif scheme == "even_odd":
            yield scheme, withholding.interleaved(active, 2)
        elif scheme == "thinning":
            for percent in _THINNING_PERCENT:
                yield f"thinning_{percent}", withholding.thinned(active, percent / 100, settings.seed)
        else:
            length = max(round(3600 * settings.outage_hours / samples.interval_s), 1)
            columns = samples.day_columns.start, samples.day_columns.stop
            yield scheme, withholding.outages(active, columns, length, settings.seed)


def _describe(run: OfRun, model: Model | None, scheme: _Scheme, samples: Samples, seed: int) -> ValidationRun:
    active, folds, half_s = scheme.active, scheme.folds, samples.interval_s / 2
    hidden = active if folds is None else np.concatenate([fold.stations for fold in folds])
    remaining = len(active) - (1 if folds is None else np.mean([len(fold.stations) for fold in folds]))
    outages = [
        {
            "stations": [samples.stations[at] for at in fold.stations],
            "from": clock.local(samples.time_s[fold.during[0]] - half_s, "UTC").isoformat(),
            "to": clock.local(samples.time_s[fold.during[1] - 1] + half_s, "UTC").isoformat(),
        }
        for fold in folds or []
        if fold.during
    ]
    return ValidationRun(
        **vars(run),
        parameters=json.dumps(model.to_dict() if model else {}),
        withheld_stations=[samples.stations[at] for at in np.sort(hidden)],
        seed=seed,
        spacing_km=float(np.ptp(samples.along_km[active]) / (remaining - 1)) if remaining > 1 else None,
        outages=json.dumps(outages) if outages else None,
    )


def _groups(
    samples: Samples, scheme: _Scheme, hours: Array, error: Array, scored: Array
) -> Iterator[tuple[str, str, float | None, Array]]:
    """The dimension, label, value and moments of each group of samples."""
    inner, distance = scheme.inner, scheme.distance_km
    by_station, by_time = moments(error, scored, 1), moments(error[inner], scored[inner], 0)
    for at, name in enumerate(samples.stations):
        yield "station", name, float(samples.sign * samples.along_km[at]), by_station[:, at]
    for hour in np.unique(hours):
        yield "hour", f"{hour:02}:00", float(hour), by_time[:, hours == hour].sum(1)
    yield "ends", "end stations", None, by_station[:, ~inner].sum(1)
    for low, high in pairwise(_DISTANCES_KM):
        within = inner & (distance >= low - 1e-9) & (distance < high - 1e-9)
        label = f"{low:g} to {high:g} km" if np.isfinite(high) else f"{low:g} km and more"
        yield "distance", label, float(low), by_station[:, within].sum(1)


def detection(run: OfRun, found: dict[str, Array], truth: Array, scored: Array, congested_kmh: float) -> Detection:
    reading = truth[scored]
    real, shown = reading < congested_kmh, found[SPEED][scored] < congested_kmh
    band_coverage = None
    if "speed_low_kmh" in found and len(reading):
        in_band = (found["speed_low_kmh"][scored] <= reading) & (reading <= found["speed_high_kmh"][scored])
        band_coverage = float(in_band.mean())
    return Detection(
        **vars(run),
        hits=int((real & shown).sum()),
        misses=int((real & ~shown).sum()),
        false_alarms=int((~real & shown).sum()),
        correct_free=int((~real & ~shown).sum()),
        band_coverage=band_coverage,
    )


def _estimates(model: Model | None, samples: Samples, scheme: _Scheme) -> dict[str, Array]:
    """Each quantity where it was hidden, on the day itself."""
    data = {name: samples.values[name] for name in samples.measured}
    found = withholding.estimates(model, samples.along_km, samples.time_s, data, scheme.folds)
    return {quantity: values[:, samples.day_columns] for quantity, values in found.items()}


def _with_history(history: DayWithHistory, plain: dict[str, Array]) -> dict[str, dict[str, Array]]:
    """The methods that know a hidden station's past. Where that tells nothing, the field has the plain estimate."""
    columns = history.samples.day_columns
    own = {
        quantity: np.where(np.isnan(values[:, columns]), plain[quantity], values[:, columns])
        for quantity, values in history.each_hidden().items()
    }
    regressed = {quantity: values[:, columns] for quantity, values in history.each_regressed().items()}
    return {"history": own, "regression": regressed}


def _trials(
    samples: Samples, active: Array, compared: dict[str, Model | None], settings: Validation
) -> Iterator[tuple[_Scheme, dict[str, dict[str, Array]]]]:
    """Each scheme of the settings, with each method's estimates. No station's history enters them."""
    for name, folds in _folds(samples, active, settings):
        scheme = _Scheme(name, folds, active, *withholding.surroundings(samples.along_km, active, folds))
        yield scheme, {method: _estimates(model, samples, scheme) for method, model in compared.items()}


def validate(
    key: FreewayDay,
    timezone: str,
    samples: Samples,
    model: Model,
    settings: CorridorSettings,
    history: DayWithHistory | None = None,
    fused_kmh: Array | None = None,
) -> Validated:
    """All methods are scored on the same samples: the measured ones that each of them could estimate.

    `fused_kmh` has each station's speeds as the other stations and the probes together give them.
    """
    day, congested_kmh = samples.without_margins(), settings.traffic.congested_kmh
    truth = {name: day.values[name].astype(np.float32) for name in day.measured}
    active = np.flatnonzero(np.any([~np.isnan(values).all(axis=1) for values in truth.values()], axis=0))
    quarters, quarter_of = np.unique(day.time_s // 900, return_inverse=True)  # each lies within one local hour
    hours = np.array([clock.local(900 * quarter, timezone).hour for quarter in quarters])[quarter_of]
    congested = truth[SPEED] < congested_kmh
    compared, result = methods(model, settings), Validated()
    models = compared | {"history": model, "regression": None, FUSED: model}

    def score(scheme: _Scheme, found: dict[str, dict[str, Array]]) -> None:
        scored = {
            quantity: np.all([measured, *(np.isfinite(values[quantity]) for values in found.values())], axis=0)
            for quantity, measured in day.measured.items()
            if all(quantity in values for values in found.values())
        }
        for method in found:
            run = OfRun(files.digest(key, scheme.name, method), scheme.name, method)
            result.runs.append(_describe(run, models[method], scheme, samples, settings.validation.seed))
            for quantity, chosen in scored.items():
                error, headline = found[method][quantity] - truth[quantity], chosen & scheme.inner[:, None]
                every, slow = moments(error, headline), moments(error, headline & congested)
                of_what = run.validation_id, scheme.name, method, quantity
                for regime, sums in (("all", every), ("free", every - slow), ("congested", slow)):
                    result.scores.append(Score(*of_what, *scores(sums), regime))
                for dimension, label, value, sums in _groups(samples, scheme, hours, error, chosen):
                    if sums[0]:
                        result.breakdowns.append(Breakdown(*of_what, *scores(sums), dimension, label, value))
            inner_speeds = scored[SPEED] & scheme.inner[:, None]
            result.detections.append(detection(run, found[method], truth[SPEED], inner_speeds, congested_kmh))

    for scheme, found in _trials(samples, active, compared, settings.validation):
        if scheme.name == "leave_one_out" and fused_kmh is not None:
            of_detectors = {name: values for name, values in found[model.method].items() if name in truth}
            found = {FUSED: of_detectors | {SPEED: fused_kmh[:, samples.day_columns]}} | found
        score(scheme, found)
        if scheme.name == "leave_one_out" and history and history.is_after_calibration:
            plain = found[model.method]
            score(replace(scheme, name=DEAD_STATION), _with_history(history, plain) | {model.method: plain})
    return result
