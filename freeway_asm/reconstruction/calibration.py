"""Fitting a corridor's model to its stored days, and measuring what that gains."""

from dataclasses import dataclass

import numpy as np

from asm_core import Model, fit
from asm_core._inputs import Array
from asm_core.fitting.withholding import SPEED, estimates, interleaved

from ..errors import DataError
from ..store.layout import Json, Key, Layout
from . import samples
from .samples import Samples

_MOST_DAYS, _FOLDS, _LEAST_STATIONS = 7, 4, 4


@dataclass
class Calibration:
    model: Model
    days: list[str]
    rmse: dict[str, float]  # of speed, at stations that the scored model was not fitted on

    @property
    def gain(self) -> float:
        """Against the paper's method."""
        return 1 - self.rmse["fitted"] / self.rmse["asm"] if self.rmse["asm"] else 0.0

    def to_json(self) -> Json:
        return {"model": self.model.to_dict(), "days": self.days, "rmse": self.rmse}


def _strung(days: list[Samples]) -> tuple[Array, Array, dict[str, Array]]:
    """The measured values of several days, an hour apart on one clock."""
    places = sorted({place for day in days for place in zip(day.along_km.tolist(), day.stations)})
    step, start = days[0].interval_s, 0
    values: dict[str, Array] = {}
    pause = 3600 // step
    length = sum(len(day.time_s) + pause for day in days) - pause
    for day in days:
        rows = [places.index(place) for place in zip(day.along_km.tolist(), day.stations)]
        for name, array in day.values.items():
            target = values.setdefault(name, np.full((len(places), length), np.nan))
            target[rows, start : start + len(day.time_s)] = np.where(day.measured.get(name, True), array, np.nan)
        start += len(day.time_s) + pause
    return np.array([km for km, _ in places]), step * np.arange(length, dtype=float), values


def calibrate(layout: Layout, manifests: dict[Key, Json], method: str | None) -> Calibration:
    """Uses the seven days with the most delay, among those with the newest day's interval."""
    interval = list(manifests.values())[-1]["result"]["timing"]["bin_s"]
    alike = [key for key, manifest in manifests.items() if manifest["result"]["timing"]["bin_s"] == interval]
    keys = sorted(sorted(alike, key=lambda key: -(manifests[key]["summary"].get("delay_veh_h") or 0))[:_MOST_DAYS])
    position, time, values = _strung([samples.stored(layout, manifests[key]).without_margins() for key in keys])
    speed = values.pop(SPEED)
    active = np.flatnonzero((~np.isnan(speed)).sum(axis=1) >= 10)
    if len(active) < _LEAST_STATIONS:
        raise DataError(
            f"{' '.join(keys[0].corridor)}: calibration needs {_LEAST_STATIONS} healthy stations with 10 measured "
            f"speeds each, and it has {len(active)}."
        )
    errors: dict[str, list[Array]] = {}
    for fold in interleaved(active, _FOLDS):
        rest = np.setdiff1d(active, fold.stations)
        for name, model in (
            ("fitted", fit(position[rest], time, speed[rest], method=method)),
            ("asm", Model()),
            ("linear", None),
        ):
            errors.setdefault(name, []).append(
                (estimates(model, position, time, {SPEED: speed}, [fold])[SPEED] - speed)[fold.stations]
            )
    stacked = np.array([np.concatenate(parts) for parts in errors.values()])
    rmse = np.sqrt(np.mean(stacked[:, np.isfinite(stacked).all(axis=0)] ** 2, axis=1))
    return Calibration(
        fit(position, time, speed, values, method=method),
        [key.day for key in keys],
        dict(zip(errors, rmse.tolist())),
    )
