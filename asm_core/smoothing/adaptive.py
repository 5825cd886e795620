"""The adaptive smoothing method of Treiber and Helbing (arXiv cond-mat/0210050)."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .. import _inputs
from .._inputs import Array
from .._runtime import expect_to_reuse
from . import general, lattice
from .parameters import Parameters
from .strips import Points, Rows

PAPER = Parameters()

_Name = str | None  # of a quantity among the others; None is speed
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

    results = _Results((len(at_position), len(at_time)), list(quantities), details, keeps_weight=bool(quantities))
    for name, values in [(None, speed), *quantities.items()]:
        taken, outputs = order[~np.isnan(values)[order]], results.outputs(name)
        points = Points(position[taken], time[taken], values[taken], np.log(weight[taken]))
        split = np.searchsorted(points.position, at_position)
        outputs[0].fill(np.nan)
        general.fill(points, Rows(at_position, split, split), at_time, parameters, outputs, name is not None)
    return results.field()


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

    samples: dict[_Name, Array] = {None: speed}
    samples.update(others.items())
    groups = _missing_the_same(samples)
    results = _Results(shape, list(others), details, keeps_weight=len(groups) > 1)
    for first, *companions in groups:
        beside = [(samples[name], results.blends[name]) for name in companions]
        if sweep and sweep.fill(samples[first], results.outputs(first), first is not None, beside):
            continue
        if companions and not results.weight.size:  # the general path takes one quantity at a time, and so needs w
            results.weight = np.empty(shape, np.float32)
            if sweep:
                sweep.fill(samples[first], results.outputs(first), False)
        for name in (first, *companions):
            outputs = results.outputs(name)
            if sweep is None:
                outputs[0].fill(np.nan)
            general.fill_from_stations(
                position, time, samples[name], at_km, at_s, withheld, parameters, outputs, name is not None
            )
    return results.field()


def _missing_the_same(samples: dict[_Name, Array]) -> list[list[_Name]]:
    """Groups of quantities that the lattice can take in one sweep. Speed leads the first."""
    if len(samples) == 1:
        return [[None]]
    missing = {name: np.isnan(values) for name, values in samples.items()}
    groups: list[list[_Name]] = []
    for name in samples:
        for group in groups:
            if len(group) <= lattice.MOST_COMPANIONS and np.array_equal(missing[group[0]], missing[name]):
                group.append(name)
                break
        else:
            groups.append([name])
    return groups


def _check(parameters: Parameters) -> None:
    if not isinstance(parameters, Parameters):
        raise ValueError(f"parameters is a {type(parameters).__name__}. Give an asm_core.Parameters.")


class _Results:
    """The arrays that a call fills. Speed comes first, since its w blends the others too."""

    def __init__(self, shape: tuple[int, int], others: list[str], details: bool, *, keeps_weight: bool) -> None:
        def new(wanted: bool) -> Array:
            return np.empty(shape if wanted else (0, 0), np.float32)

        expect_to_reuse(4 * shape[0] * shape[1] * (1 + len(others)))
        self.others, self.details, self.unused = others, details, new(False)
        self.weight, self.congested, self.free = new(details or keeps_weight), new(details), new(details)
        self.blends: dict[_Name, Array] = {name: new(True) for name in (None, *others)}

    def outputs(self, name: _Name) -> _Outputs:
        if name is None:
            return self.blends[name], self.weight, self.congested, self.free
        return self.blends[name], self.weight, self.unused, self.unused

    def field(self) -> Field:
        return Field(
            speed_kmh=self.blends[None],
            others={name: self.blends[name] for name in self.others},
            congestion_weight=self.weight if self.details else None,
            speed_cong_kmh=self.congested if self.details else None,
            speed_free_kmh=self.free if self.details else None,
        )
