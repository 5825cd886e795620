"""Learning the model of probes and detectors: first their lag and bias, then the covariance, then the scatter."""

from dataclasses import replace

import numpy as np

from .._inputs import Array
from ..fitting.model import Model
from ..fitting.search import fit
from . import tuning
from .calibrating import calibrate
from .kriging import Covariance, Kriged, Layout, probe_share
from .lattices import resample
from .parking import without_parked
from .points import PointModel
from .scatter import fit_scatter
from .sources import Detectors, Sources
from .windows import Window

_FIT_SAMPLES, _FIT_KM = 6_000, 15.0  # of the detectors, for their own model if probes do most of the work
_LEARNING_KM, _LEARNING_HOURS = 12.0, 12


def _own_model(detectors: Detectors, whole: bool) -> Model | None:
    """None if the stations are too few."""
    position, time, speed = detectors
    tries = [detectors]
    if not whole and speed.size > _FIT_SAMPLES:
        row, column = np.nonzero(~np.isnan(speed[:, :: speed.size // 100_000 + 1]))
        column *= speed.size // 100_000 + 1
        window = Window.busiest(position[row], time[column], speed[row, column], _FIT_KM, np.inf, 2)
        tries = [part for part in (window.stations(detectors, 1), detectors) if part]
    for part in tries:
        working = part.speed_kmh[~np.isnan(part.speed_kmh).all(axis=1)]
        if np.isfinite(working[1:-1]).sum() >= 10:
            return fit(*part)
    return None


def _are_noise(withheld: tuning.Withheld) -> bool:
    """Whether the withheld probes were predicted hardly better than by their mean."""
    chosen = withheld.samples.is_probe
    speed = withheld.samples.speed_kmh[chosen]
    return bool(chosen.any() and np.mean((speed - withheld.estimate.speed_kmh[chosen]) ** 2) > 0.85 * speed.var())


def learn_points(sources: Sources, model: Model | None) -> PointModel:
    detectors, probes = sources.detectors, sources.probes
    calibration = None
    if detectors and probes:
        calibration = calibrate(detectors, without_parked(probes, None))
    if model and model.method == "asm":  # the paper's method has no band
        model = None
    if detectors and not model:
        model = _own_model(detectors, whole=not probes)
    samples, detectors = PointModel(model, calibration).prepare(sources)
    if not samples:
        return PointModel(model, calibration)
    leading = samples.take(samples.is_probe) if samples.is_probe.any() else samples
    most = tuning.WORK / tuning.LEAST_FOLDS * len(leading.km) / len(samples.km)
    window = Window.busiest(*leading[:3], _LEARNING_KM, most, _LEARNING_HOURS)
    whole, samples = samples, samples.take(window.covers(samples.km, samples.time_s))

    def detected(rows: Array, km: Array, time: Array) -> Array:
        assert model and detectors
        rest = window.stations(detectors.without(rows) or detectors) or detectors
        axes = np.linspace(km.min(), km.max() + 0.01, 120), np.unique(np.floor(time / 10)[:, None] + [0, 1]) * 10
        return resample(*axes, model.predict(*rest, *axes).speed_kmh, km, time)

    covariance, withheld = tuning.tune(samples, detected if detectors else None, Covariance.usual(whole.speed_kmh))
    points = PointModel(model, calibration, covariance, probe_share=probe_share(whole, covariance))
    if not withheld:
        return points
    if calibration and not calibration.agree and _are_noise(withheld):
        return PointModel(model, calibration, ignores_probes=True)
    kriged = Kriged(Layout(samples, covariance), covariance)
    fitted = kriged.read(kriged.layout.locate(withheld.samples.km, withheld.samples.time_s)).speed_kmh
    return replace(points, scatter=fit_scatter(withheld, fitted))
