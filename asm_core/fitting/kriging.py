"""Kriging along the waves: three regimes of traffic, each with its own covariance, blended by speed."""

from dataclasses import astuple, dataclass, field

import numpy as np

from .._inputs import Array
from .._runtime import in_parallel, spans
from .._simd import WIDTH
from ..smoothing import gapless
from ..smoothing.adaptive import Field, smooth
from ..smoothing.parameters import Parameters
from . import band
from . import kriging_kernels as kernels
from .kriging_kernels import PAD

_BRIDGE_S = 120  # gaps up to this long, or of one sample, are bridged in time
_PHASES = 4  # times between samples are interpolated from this many exact ones in each step
_FARTHEST_KM = 50.0


@dataclass(frozen=True)
class Covariance:
    """Of two readings dx and dt apart, with width = hypot(time, spread dx / wave) and s = |dt - dx / wave| / width:

      exp(-|dx| / range) (time / width) (1 + s) exp(-s)               waves, which blur as they travel
    + slow exp(-|dx| / slow_range - |dt| / slow_time)                 what changes slowly, and does not move
    + bias exp(-|dx| / bias_range)                                    the place's and the detector's own level
    + noise, for a reading with itself
    """

    wave_kmh: float
    range_km: float
    time_s: float
    slow: float
    slow_range_km: float
    slow_time_s: float
    bias: float
    bias_range_km: float
    noise: float
    spread: float


@dataclass(frozen=True)
class Gates:
    """Two crossovers like the paper's, on a speed that lies `lean` of the way from the slower filter to the faster."""

    v_crit_kmh: float = 78.0
    v_width_kmh: float = 16.0
    v_jam_kmh: float = 45.0
    v_jam_width_kmh: float = 20.0
    lean: float = 0.0


Regimes = tuple[Covariance, Covariance, Covariance]  # jam, dense, free


@dataclass(frozen=True)
class Kriging:
    speed: Regimes
    gates: Gates = Gates()
    others: dict[str, Regimes] = field(default_factory=dict)  # a quantity without its own uses those of speed


def _hold_ends(series: Array) -> None:
    series[..., :PAD], series[..., -PAD:] = series[..., PAD, None], series[..., -PAD - 1, None]


class Stations:
    """Samples made ready for one model: on a regular clock, with every gap filled.

    Kriging from incomplete data equals kriging from complete data in which each missing sample is replaced
    by its own estimate. A short gap is estimated along its station's time. A long one is estimated from the
    neighbouring stations, plus the amount by which the station usually differs from them.
    """

    def __init__(self, position: Array, time: Array, values: dict[str, Array], model: Kriging) -> None:
        self.names = [name for name, array in values.items() if not np.isnan(array).all()]
        self.kept = np.flatnonzero(np.any([~np.isnan(values[name]).all(axis=1) for name in self.names], axis=0))
        self.position, self.start_s = position[self.kept], time[0]
        rows = self.kept if len(self.kept) < len(position) else slice(None)
        self.step_s, self.given = gapless.regular(time, [values[name][rows] for name in self.names])
        self.length = self.given[0].shape[1]
        self.regimes = np.array(
            [[list(vars(one).values()) for one in model.others.get(name, model.speed)] for name in self.names]
        )
        self.gates = np.array(astuple(model.gates))
        self.limits = np.array([[np.fmin.reduce(array, None), np.fmax.reduce(array, None)] for array in self.given])
        self.series = np.empty((len(self.names), len(self.kept), self.length + 2 * PAD), np.float32)
        for array, series in zip(self.given, self.series):
            gapless.bridge(array, max(int(_BRIDGE_S / self.step_s), 1), PAD, series)
        inner = self.series[..., PAD:-PAD]
        gaps = np.isnan(inner)
        self._holed = holed = np.flatnonzero(gaps.any(axis=(0, 2)))
        self._speed_is_missing = gaps[0, holed]
        if len(holed):
            self._fill(holed, gaps[:, holed], np.arange(self.length) * self.step_s)
        _hold_ends(self.series)

    def _doubt(self) -> Array:
        """For the even band of earlier releases: the factor on each station's variance, at each padded step."""
        clock = np.arange(-PAD, self.length + 2 * PAD) * self.step_s
        time, present = clock[PAD : -2 * PAD], np.ones((len(self.kept), self.length))
        doubt = np.empty((len(self.kept), len(clock)), np.float32)
        doubt[:] = band.doubt(self.position[:1], time, present[:1], self.position[:1], clock, self.step_s)
        present[self._holed] = np.where(self._speed_is_missing, np.nan, 1)
        doubt[self._holed] = band.doubt(self.position, time, present, self.position[self._holed], clock, self.step_s)
        return doubt

    def _fill(self, holed: Array, gaps: Array, time: Array) -> None:
        inner = self.series[..., PAD:-PAD]
        narrow = Parameters(0.3, self.step_s, c_cong_kmh=self.regimes[0, 0, kernels.WAVE])
        rough = smooth(
            self.position,
            time,
            self.given[0],
            self.position[holed],
            time,
            narrow,
            dict(zip(self.names[1:], self.given[1:])),
        )
        inner[:, holed] = np.where(gaps, [rough.speed_kmh, *rough.others.values()], inner[:, holed])
        seen_by_others = (gaps & ~np.isnan(self.given).all(axis=1, keepdims=True)).any(axis=(0, 2))
        holed, gaps = holed[seen_by_others], gaps[:, seen_by_others]
        if len(holed):
            _hold_ends(self.series)
            found = self.estimate(self.position[holed], self.start_s + time, (), withheld=holed)
            level = np.where(gaps, 0, inner[:, holed] - found).sum(axis=2) / ((~gaps).sum(axis=2) + 3600 / self.step_s)
            found = np.clip(found + level[..., None], self.limits[:, :1, None], self.limits[:, 1:, None])
            inner[:, holed] = np.where(gaps, found, inner[:, holed])

    def estimate(
        self,
        at_km: Array,
        at_s: Array,
        band: tuple[float, ...],
        details: bool = False,
        withheld: Array | None = None,
    ) -> Array:
        """Each quantity, the even band's edges unless `band` is empty, and with `details` the congestion weight."""
        steps = np.clip((at_s - self.start_s) / self.step_s, -PAD, self.length + PAD - 3)
        whole = np.abs(steps - np.rint(steps)).max() < 1e-5
        steps = np.rint(steps) if whole else steps
        first, phases = int(np.floor(steps[0])), 1 if whole else _PHASES
        width = -(-(int(steps[-1]) - first + 2) // WIDTH) * WIDTH
        places = np.empty(0) if whole and (np.diff(steps) == 1).all() else (steps - first) * phases
        at_km = np.clip(at_km, self.position[0] - _FARTHEST_KM, self.position[-1] + _FARTHEST_KM)
        outputs = np.empty((len(self.names) + 2 * bool(band) + details, len(at_km), len(at_s)), np.float32)
        data, model = (
            (self.position, self.series, self.limits, self._doubt() if band else np.empty((0, 0), np.float32)),
            (self.regimes, self.gates, np.array(band, float)),
        )
        times = self.step_s, first + PAD, width, phases, places
        skip = np.full(len(at_km), -1) if withheld is None else withheld
        in_parallel(
            lambda rows: kernels.fill_rows(data, model, times, at_km, skip, rows, outputs),
            spans(len(at_km), 36),
        )
        return outputs


def predict(
    model: Kriging,
    band: tuple[float, ...],
    data: tuple[Array, Array, Array, dict[str, Array]],
    at_km: Array,
    at_s: Array,
    details: bool,
) -> Field:
    position, time, speed, others = data
    shape, found = (len(at_km), len(at_s)), {}
    if 0 not in shape and not np.isnan(speed).all():
        stations = Stations(position, time, {"": speed, **others}, model)
        outputs = stations.estimate(at_km, at_s, band, details)
        found = dict(zip([*stations.names, *((0, 1) if band else ()), 2], outputs))

    def take(name: str | int) -> Array:
        return found[name] if name in found else np.full(shape, np.nan, np.float32)

    return Field(
        speed_kmh=take(""),
        others={name: take(name) for name in others},
        speed_low_kmh=take(0) if band else None,
        speed_high_kmh=take(1) if band else None,
        congestion_weight=take(2) if details else None,
    )
