"""Holding one speed field against another."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _inputs
from .._inputs import Array
from ..fitting.waves import wave_speed
from ..smoothing import gapless


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """The second field against the first, over the `cells` that both have. What cannot be told is None."""

    difference_kmh: Array  # second minus first
    cells: int
    rmse_kmh: float | None
    mae_kmh: float | None
    bias_kmh: float | None
    congested_share: tuple[float | None, float | None]
    overlap: float | None  # cells congested in both, over those congested in either
    c_cong_kmh: tuple[float | None, float | None]


def compare(
    at_km: ArrayLike,
    at_s: ArrayLike,
    first_kmh: ArrayLike,
    second_kmh: ArrayLike,
    *,
    congested_kmh: float = 60.0,
) -> Comparison:
    """Compare two speed fields on the same axes, such as a measurement and a model's output.

    >>> compare([0, 1], [0], [[30], [90]], [[40], [50]]).overlap
    0.5
    """
    position, time, first = _inputs.field(at_km, at_s, first_kmh, "first_kmh")
    second = _inputs.samples("second_kmh", second_kmh, first.shape)
    difference = second - first
    both = ~np.isnan(difference)
    error, slow = difference[both], [field[both] < congested_kmh for field in (first, second)]
    rows = np.unique(np.searchsorted(position, np.arange(position[0], position[-1] + 1e-9, 0.5) - 1e-9))
    step_s, sampled = gapless.regular(time, [first[rows], second[rows]])
    waves = [wave_speed(position[rows], step_s, field, True)[0] for field in sampled]

    def mean(values: Array) -> float | None:
        return float(values.mean()) if len(values) else None

    square = mean(error**2)
    return Comparison(
        difference_kmh=difference.astype(np.float32),
        cells=len(error),
        rmse_kmh=square and square**0.5,
        mae_kmh=mean(np.abs(error)),
        bias_kmh=mean(error),
        congested_share=(mean(slow[0]), mean(slow[1])),
        overlap=mean((slow[0] & slow[1])[slow[0] | slow[1]]),
        c_cong_kmh=(waves[0], waves[1]),
    )
