"""Fitting a corridor's model to its stored days, and measuring what that gains."""

import json
from collections import defaultdict

import numpy as np

from asm_core import Model, fit
from asm_core.fitting.withholding import SPEED, estimates, interleaved

from ..columns import Array
from ..errors import DataError
from ..road import FreewayDay
from ..store.entries import Calibration, CalibrationErrors, Result
from . import history
from .samples import Samples
from .series import Series, strung_together, without_biased_stations

_MOST_DAYS, _FOLDS, _LEAST_STATIONS = 7, 4, 4


def _congestion(result: Result) -> tuple[float, float]:
    """Without counts there is no delay. The paper's method errs most in jams, so its error stands in."""
    delay = result.totals.delay_veh_h
    return (0, result.rmse_by_method.get("asm") or 0) if delay is None else (delay, 0)


def days_to_fit(results: dict[FreewayDay, Result]) -> list[FreewayDay]:
    """The seven days with the most delay, among those with the newest day's interval."""
    interval_s = results[max(results)].frame.bin_s
    alike = [key for key in sorted(results) if results[key].frame.bin_s == interval_s]
    return sorted(sorted(alike, key=lambda key: _congestion(results[key]), reverse=True)[:_MOST_DAYS])


def _errors_at_unseen_stations(series: Series, active: Array, method: str | None) -> CalibrationErrors:
    position, time, speed = series.along_km, series.time_s, series.values[SPEED]
    errors: dict[str, list[Array]] = defaultdict(list)
    for fold in interleaved(active, _FOLDS):
        rest = np.setdiff1d(active, fold.stations)
        models = {"fitted": fit(position[rest], time, speed[rest], method=method), "asm": Model(), "linear": None}
        for name, model in models.items():
            estimate = estimates(model, position, time, {SPEED: speed}, [fold])[SPEED]
            errors[name].append((estimate - speed)[fold.stations])
    stacked = np.array([np.concatenate(parts) for parts in errors.values()])
    rmse = np.sqrt(np.mean(stacked[:, np.isfinite(stacked).all(axis=0)] ** 2, axis=1))
    return CalibrationErrors(**dict(zip(errors, rmse.tolist())))


def calibrate(days: dict[FreewayDay, Samples], method: str | None) -> Calibration:
    without_margins = without_biased_stations([days[key].without_margins() for key in sorted(days)])
    series = strung_together(without_margins)
    speed = series.values[SPEED]
    active = np.flatnonzero((~np.isnan(speed)).sum(axis=1) >= 10)
    if len(active) < _LEAST_STATIONS:
        raise DataError(
            f"{min(days).corridor}: calibration needs {_LEAST_STATIONS} healthy stations with 10 measured "
            f"speeds each, and it has {len(active)}."
        )
    others = {name: values for name, values in series.values.items() if name != SPEED}
    errors = _errors_at_unseen_stations(series, active, method)
    model = fit(series.along_km, series.time_s, speed, others, method=method)
    serialised = json.loads(json.dumps(model.to_dict(), sort_keys=True))  # the same text whatever the quantities' order
    station_history = history.learn_all(without_margins, model)
    return Calibration(serialised, tuple(key.day for key in days), errors, station_history=station_history)
