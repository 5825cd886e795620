"""The adaptive smoothing method of Treiber and Helbing (arXiv cond-mat/0210050)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .. import _inputs
from .._inputs import Array
from . import general, lattice
from .parameters import Parameters
from .strips import Points, Rows

PAPER = Parameters()

_Outputs = tuple[Array, Array, Array, Array]  # the blend, w, and the two filters; those not wanted are empty


@dataclass(frozen=True, eq=False, kw_only=True)
class Field:
    """Estimates as float32 arrays, with a row for each output position and a column for each time.

    `congestion_weight`, `speed_cong_kmh` and `speed_free_kmh` are the paper's w, V_cong and V_free, and
    are None unless `details=True` was given. The 90% band is None unless a fitted model made the field.
    """

    speed_kmh: Array
    others: dict[str, Array] = field(default_factory=dict)
    congestion_weight: Array | None = None
    speed_cong_kmh: Array | None = None
    speed_free_kmh: Array | None = None
    speed_low_kmh: Array | None = None
    speed_high_kmh: Array | None = None


def smooth(
    position_km: ArrayLike,
    time_s: ArrayLike,
    speed_kmh: ArrayLike,
    at_km: ArrayLike,
    at_s: ArrayLike,
    parameters: Parameters = PAPER,
    others: Mapping[str, ArrayLike] | None = None,
    *,
    details: bool = False,
) -> Field:
    """Estimate speed, and any `others`, at every pair of `at_km` and `at_s`.

    `position_km` rises in the direction of travel, `time_s` holds interval centres, and the samples are
    (position, time) arrays with NaN for missing. Every cell gets the paper's value, however far it is
    from data. A quantity without any sample is NaN.

    >>> speeds = [[100, 100, 100], [100, float("nan"), 100]]
    >>> smooth([0, 1], [30, 90, 150], speeds, [0.5], [60, 120]).speed_kmh.round(2).tolist()
    [[100.0, 100.0]]
    """
    data = _inputs.detectors(position_km, time_s, speed_kmh, others)
    at_position, at_time = _inputs.output_axes(at_km, at_s, 2 + len(data[3]) + 2 * details)
    return _estimate(*data, at_position, at_time, np.full(len(at_position), -1), parameters, details)


def smooth_points(
    position_km: ArrayLike,
    time_s: ArrayLike,
    speed_kmh: ArrayLike,
    at_km: ArrayLike,
    at_s: ArrayLike,
    parameters: Parameters = PAPER,
    weights: ArrayLike | None = None,
    *,
    others: Mapping[str, ArrayLike] | None = None,
    details: bool = False,
) -> Field:
    """Like `smooth`, for scattered samples such as the reports of probe vehicles.

    The first three arguments, `weights` and each of `others` hold one value for each point, in any order. A
    weight multiplies the point's kernel, so a weight of 2 counts it twice. A point whose weight is 0 or NaN is
    left out, and a NaN value leaves it out of that quantity alone. A quantity without any sample is NaN.

    >>> smooth_points([1, 0], [60, 60], [100, 20], [0.5], [60], Parameters().isotropic(), [3, 1]).speed_kmh.tolist()
    [[80.0]]
    """
    position, time, speed, weight, quantities = _inputs.points(position_km, time_s, speed_kmh, weights, others)
    at_position, at_time = _inputs.output_axes(at_km, at_s, 2 + len(quantities) + 2 * details)
    _check(parameters)
    order = np.argsort(position)
    order = order[weight[order] > 0]

    def fill(values: Array, outputs: _Outputs, weight_known: bool) -> None:
        taken = order[~np.isnan(values)[order]]
        points = Points(position[taken], time[taken], values[taken], np.log(weight[taken]))
        split = np.searchsorted(points.position, at_position)
        outputs[0].fill(np.nan)
        general.fill(points, Rows(at_position, split, split), at_time, parameters, outputs, weight_known)

    return _field(fill, (len(at_position), len(at_time)), speed, quantities, details)


def leave_one_out(
    position_km: ArrayLike,
    time_s: ArrayLike,
    speed_kmh: ArrayLike,
    parameters: Parameters = PAPER,
    others: Mapping[str, ArrayLike] | None = None,
    *,
    details: bool = False,
) -> Field:
    """Estimate each station's own samples from all the other stations.

    >>> leave_one_out([0, 1, 2], [30], [[100], [20], [100]]).speed_kmh[1].round(2).tolist()
    [100.0]
    """
    data = _inputs.detectors(position_km, time_s, speed_kmh, others)
    return _estimate(*data, data[0], data[1], np.arange(len(data[0])), parameters, details)


def _estimate(
    position: Array,
    time: Array,
    speed: Array,
    others: dict[str, Array],
    at_km: Array,
    at_s: Array,
    withheld: Array,
    parameters: Parameters,
    details: bool,
) -> Field:
    """`withheld` names, for each output row, a station that must not contribute to it, or is -1."""
    _check(parameters)
    shape = len(at_km), len(at_s)
    sweep = None
    if 0 not in shape and len(position) > 1:
        sweep = lattice.plan(position, time, at_km, at_s, withheld, parameters)

    def fill(values: Array, outputs: _Outputs, weight_known: bool) -> None:
        if sweep is None:
            outputs[0].fill(np.nan)
        if sweep is None or not sweep.fill(values, outputs, weight_known):
            general.fill_from_stations(position, time, values, at_km, at_s, withheld, parameters, outputs, weight_known)

    return _field(fill, shape, speed, others, details)


def _check(parameters: Parameters) -> None:
    if not isinstance(parameters, Parameters):
        raise ValueError(f"parameters is a {type(parameters).__name__}. Give an asm_core.Parameters.")


def _field(
    fill: Callable[[Array, _Outputs, bool], None],
    shape: tuple[int, int],
    speed: Array,
    others: dict[str, Array],
    details: bool,
) -> Field:
    """Fill speed first, and then the others, which are told that w is known."""

    def new(wanted: bool = True) -> Array:
        return np.empty(shape if wanted else (0, 0), np.float32)

    def filled(values: Array, outputs: _Outputs, weight_known: bool) -> Array:
        fill(values, outputs, weight_known)
        return outputs[0]

    weight, congested, free = new(details or bool(others)), new(details), new(details)
    return Field(
        speed_kmh=filled(speed, (new(), weight, congested, free), False),
        others={name: filled(values, (new(), weight, new(False), new(False)), True) for name, values in others.items()},
        congestion_weight=weight if details else None,
        speed_cong_kmh=congested if details else None,
        speed_free_kmh=free if details else None,
    )
