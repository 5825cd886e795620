"""A way to estimate fields: the paper's method, or one fitted to a corridor."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _inputs
from .._inputs import Array
from ..smoothing.adaptive import PAPER, Field, leave_one_out, smooth
from ..smoothing.parameters import Parameters
from . import band, kriging
from .band import Band
from .kriging import Covariance, Gates, Kriging
from .waves import WaveSpeeds

_WINDOW = 6  # stations on each side that a withheld station's estimate may draw on


@dataclass(frozen=True)
class Model:
    """What `fit` returns.

    `method` is "kriging" or "tuned_asm". `parameters` are the six of the paper, tuned whichever method won.
    `waves` holds the measured wave speeds. `to_dict` and `from_dict` store a model as JSON.
    """

    method: str = "asm"
    parameters: Parameters = PAPER
    waves: WaveSpeeds = field(default_factory=WaveSpeeds)
    _kriging: Kriging | None = field(default=None, repr=False)
    _band: Band | tuple[float, ...] = field(default=(), repr=False)  # a tuple, if an earlier release fitted it

    def predict(
        self,
        position_km: ArrayLike,
        time_s: ArrayLike,
        speed_kmh: ArrayLike,
        at_km: ArrayLike,
        at_s: ArrayLike,
        others: Mapping[str, ArrayLike] | None = None,
        *,
        details: bool = False,
    ) -> Field:
        """Like `smooth`, and with a 90% band for what a detector at each place would read."""
        if not self._band:
            return smooth(position_km, time_s, speed_kmh, at_km, at_s, self.parameters, others, details=details)
        data = position, time, speed, checked = _inputs.detectors(position_km, time_s, speed_kmh, others)
        at_position, at_time = _inputs.output_axes(at_km, at_s, len(checked) + 6)
        if not isinstance(self._band, Band):
            return self._with_even_band(self._band, data, at_position, at_time, details)
        if self._kriging:
            found = kriging.predict(self._kriging, (), data, at_position, at_time, details)
        else:
            found = smooth(position, time, speed, at_position, at_time, self.parameters, checked, details=details)
        low, high = self._band.edges(position, time, speed, at_position, at_time, found.speed_kmh)
        return replace(found, speed_low_kmh=low, speed_high_kmh=high)

    def _with_even_band(
        self,
        scales: tuple[float, ...],
        data: tuple[Array, Array, Array, dict[str, Array]],
        at_position: Array,
        at_time: Array,
        details: bool,
    ) -> Field:
        """`predict`, for a model that an earlier release stored."""
        if self._kriging:
            return kriging.predict(self._kriging, scales, data, at_position, at_time, details)
        position, time, speed, checked = data
        found: Any = smooth(position, time, speed, at_position, at_time, self.parameters, checked, details=True)
        active = position[~np.isnan(speed).all(axis=1)]
        half = found.speed_kmh
        if len(active):
            remote = band.remoteness(active, at_position)
            terms = band.smoothing_terms(found.congestion_weight, found.speed_cong_kmh, found.speed_free_kmh, remote)
            nearest = np.abs(active - at_position[:, None]).argmin(axis=1)
            doubt = band.doubt(position, time, speed, active, at_time, float(np.diff(time).min(initial=900)))[nearest]
            half = np.sqrt(sum(scale * term for scale, term in zip(scales, terms)) * doubt)
        shown = found if details else Field(speed_kmh=found.speed_kmh, others=found.others)
        return replace(
            shown, speed_low_kmh=np.maximum(found.speed_kmh - half, 0), speed_high_kmh=found.speed_kmh + half
        )

    def _leave_one_out(self, position: Array, time: Array, speed: Array, others: dict[str, Array]) -> Field:
        if not self._band:
            return leave_one_out(position, time, speed, self.parameters, others)
        active, rows = np.flatnonzero(~np.isnan(speed).all(axis=1)), []
        window = _WINDOW if self._kriging else len(position)
        for station in range(len(position)):
            near = np.concatenate([active[active < station][-window:], active[active > station][:window]])
            values = [
                array[near] if len(near) else np.full((1, len(time)), np.nan) for array in (speed, *others.values())
            ]
            rows.append(
                self.predict(
                    position[near] if len(near) else [0],
                    time,
                    values[0],
                    position[station],
                    time,
                    dict(zip(others, values[1:])),
                )
            )
        speeds = {
            name: np.concatenate([getattr(row, name) for row in rows])
            for name in ("speed_kmh", "speed_low_kmh", "speed_high_kmh")
        }
        return Field(**speeds, others={name: np.concatenate([row.others[name] for row in rows]) for name in others})

    def to_dict(self) -> dict[str, Any]:
        """Plain values that JSON can hold."""
        parameters = {
            name: value if math.isfinite(value) else str(value) for name, value in asdict(self.parameters).items()
        }
        fitted = {
            "waves": asdict(self.waves),
            "kriging": self._kriging and asdict(self._kriging),
            "band": asdict(self._band) if isinstance(self._band, Band) else self._band,
        }
        return {"method": self.method, "parameters": parameters} | (fitted if self._band else {})

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Model":
        def regimes(listed: list[dict[str, float]]) -> Any:
            return tuple(Covariance(**regime) for regime in listed)

        if not {"method", "parameters"} <= set(values):
            raise ValueError("values lacks method or parameters. Give what `to_dict` returned.")
        kriging, waves = values.get("kriging"), values.get("waves", {})
        if kriging:
            others = {name: regimes(listed) for name, listed in kriging["others"].items()}
            kriging = Kriging(regimes(kriging["speed"]), Gates(**kriging["gates"]), others)
        parameters = Parameters(**{name: float(value) for name, value in values["parameters"].items()})
        waves = WaveSpeeds(**waves | {"notes": tuple(waves.get("notes", ()))})
        stored = values.get("band", ())
        fitted_band = Band.from_dict(stored) if isinstance(stored, Mapping) else tuple(stored)
        return cls(values["method"], parameters, waves, kriging, fitted_band)
