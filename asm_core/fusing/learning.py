"""Learning the model of probes and detectors: first their lag and bias, then the covariance, then the scatter."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._inputs import Array
from ..fitting.model import Model
from ..fitting.search import fit
from . import tuning
from .calibrating import calibrate
from .covariance import Covariance
from .kriging import Kriged, Layout, probe_share
from .lattices import resample
from .parking import without_parked
from .points import PointModel
from .scatter import fit_scatter
from .sources import Detectors, Sources, some_of
from .sparse_trips import filled_in
from .tracks import Samples
from .windows import Window

_FIT_SAMPLES, _FIT_KM, _FIT_MARGIN_S = 6_000, 6.0, 2700.0  # for the detectors' own model, if probes do most of the work
_LEAST_INNER_READINGS = 10  # at stations that have a neighbour on each side, for that model
_LEARNING_KM, _LEARNING_HOURS = 12.0, 12
_MODEL_ROWS, _MODEL_STEP_S = 120, 10.0  # of the grid from which that model is read at withheld samples
_NOISE = 0.85  # probes are noise if their estimates leave this share of their variance


def learn_points(sources: Sources, model: Model | None) -> PointModel:
    detectors, probes = sources.detectors, sources.probes
    calibration = calibrate(detectors, without_parked(filled_in(probes), None)) if detectors and probes else None
    if model and model.method == "asm":  # the paper's method has no band
        model = None
    if detectors and not model:
        model = (
            _fitted_quickly(detectors) if probes and len(probes.trip) > detectors.speed_kmh.size else _fitted(detectors)
        )
    samples, detectors = PointModel(model, calibration).prepare(sources)
    if not samples:
        return PointModel(model, calibration)

    window = _learning_window(samples)
    lesson = samples.take(window.covers(samples.km, samples.time_s))
    detected = partial(_detected, model, detectors, window) if model and detectors else None
    covariance, withheld = tuning.tune(lesson, detected, Covariance.usual(samples.speed_kmh))
    points = PointModel(model, calibration, covariance, probe_share=probe_share(samples, covariance))
    if not withheld:
        return points
    if calibration and not calibration.agree and _are_noise(withheld):
        return PointModel(model, calibration, ignores_probes=True)

    layout = Layout(lesson, covariance)
    fitted = Kriged(layout, covariance).read(layout.locate(withheld.samples.km, withheld.samples.time_s))
    return replace(points, scatter=fit_scatter(withheld, fitted.speed_kmh))


def _fitted(detectors: Detectors) -> Model | None:
    """None if the stations are too few."""
    working = detectors.speed_kmh[~np.isnan(detectors.speed_kmh).all(axis=1)]
    return fit(*detectors) if np.isfinite(working[1:-1]).sum() >= _LEAST_INNER_READINGS else None


def _fitted_quickly(detectors: Detectors) -> Model | None:
    """To the two hours around the busiest half hour of a large day, if that has stations enough."""
    position, time, speed = detectors
    if speed.size <= _FIT_SAMPLES:
        return _fitted(detectors)
    row, column = map(some_of, np.nonzero(~np.isnan(speed)))
    window = Window.busiest(position[row], time[column], speed[row, column], _FIT_KM, most=0, most_hours=1)
    busiest = window.stations(detectors, margin=1, margin_s=_FIT_MARGIN_S)
    return (_fitted(busiest) if busiest else None) or _fitted(detectors)


def _learning_window(samples: Samples) -> Window:
    """Chosen by the probes if there are any, with room for the detectors' share of the samples."""
    leading = samples.take(samples.is_probe) if samples.is_probe.any() else samples
    most = tuning.MOST_SAMPLES * len(leading.km) / len(samples.km)
    return Window.busiest(leading.km, leading.time_s, leading.speed_kmh, _LEARNING_KM, most, _LEARNING_HOURS)


def _detected(model: Model, detectors: Detectors, window: Window, hidden_rows: Array, km: Array, time: Array) -> Array:
    """The detectors' own estimate at pairs of `km` and `time`, without some stations."""
    rest = window.stations(detectors.without(hidden_rows) or detectors) or detectors
    at_km = np.linspace(km.min(), km.max() + 0.01, _MODEL_ROWS)
    steps = np.unique((time - time.min()) // _MODEL_STEP_S)
    at_s = time.min() + _MODEL_STEP_S * np.union1d(steps, steps + 1)
    return resample(at_km, at_s, model.predict(*rest, at_km, at_s).speed_kmh, km, time)


def _are_noise(withheld: tuning.Withheld) -> bool:
    """Whether the withheld probes were predicted hardly better than by their mean."""
    is_probe = withheld.samples.is_probe
    speed, estimate = withheld.samples.speed_kmh[is_probe], withheld.estimate.speed_kmh[is_probe]
    return bool(is_probe.any() and np.mean((speed - estimate) ** 2) > _NOISE * speed.var())
