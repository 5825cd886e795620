"""The fast path: decides whether the times lie on a lattice, and deals the work out to the kernels."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._inputs import Array
from .._runtime import in_parallel, spans
from .._simd import WIDTH
from . import lattice_kernels as kernels
from .lattice_series import time_sums
from .parameters import Parameters

_ROWS, _STEPS = 256, 4096  # one piece of work; fixed, so that results do not depend on the number of cores
# The sums of weights that are vouched for: first those near data, which is quick; then all that float32 holds.
_LEAST_WEIGHTS = 0.02, 1e-24
_UNDERFLOW = 76.0  # taus, after which a sample is nothing beside the last of those
_ERROR_KMH, _TOP_KMH = 0.008, 160.0
_kept = threading.local()
_UNUSED = np.empty((0, 0), np.float32)

MOST_COMPANIONS = 2


def _workspace(name: str, size: int) -> Array:
    """Aligned float32 memory. Each thread keeps up to 48 MB of it, since fresh pages cost a third of a call."""
    memory = getattr(_kept, name, None)
    if memory is None or len(memory) < size + 16:
        memory = np.empty(size + 16, np.float32)
        if size <= 10 * 2**20:
            setattr(_kept, name, memory)
    return memory[-memory.ctypes.data % 64 // 4 :][:size]


def _crowding(position: Array, sigma: float) -> float:
    """A bound on the summed spatial weights of all stations beyond some distance, relative to one just there."""
    return 3.2 * int((np.searchsorted(position, position + sigma, "right") - np.arange(len(position))).max())


def _tolerance(parameters: Parameters) -> float:
    """The share of a cell's weight that may be dropped.

    Dropping it moves a blend of speeds between 0 and _TOP_KMH by at most _ERROR_KMH: directly, and
    through w, whose slope multiplies the difference between the two filters.
    """
    v_crit, v_width = parameters.v_crit_kmh, max(parameters.v_width_kmh, 1e-7)
    if v_crit == parameters.v_width_kmh == 0:
        return _ERROR_KMH / _TOP_KMH
    slower = np.append(np.arange(_TOP_KMH), min(v_crit, _TOP_KMH))
    slope = (1 - np.tanh((v_crit - slower) / v_width) ** 2) / (2 * v_width)
    through_w = slope * (_TOP_KMH - slower) * np.maximum(slower, _TOP_KMH - slower)
    return _ERROR_KMH / (_TOP_KMH + float(through_w.max()))


def clock(time: Array, tolerance_s: float) -> tuple[float, Array] | None:
    """The step and each time's index, if the times are multiples of one step with few left out."""
    if len(time) == 1:
        return None
    elapsed = time - time[0]
    index = np.rint(elapsed / np.diff(time).min())
    step = elapsed[-1] / index[-1]
    if index[-1] > 8 * len(time) + 1000 or np.abs(elapsed - index * step).max() > tolerance_s:
        return None
    return float(step), index.astype(np.int64)


@dataclass(frozen=True)
class Lattice:
    """The geometry of one call, shared by all its quantities. Times are in sample steps."""

    position: Array  # in units of sigma
    at_position: Array
    withheld: Array
    skew: Array  # (regime, station): steps that a wave takes from the first station
    at_skew: Array
    decay: float  # step / tau
    slot: Array  # each sample's column in the padded arrays
    length: int
    columns: tuple[Array, Array, Array, Array, bool]  # phases, their starts, column, its step, dense
    crossover: tuple[float, float]
    tolerance: float
    slack: float  # stations this many sigmas beyond a weight of 1 are negligible

    def fill(
        self,
        values: Array,
        outputs: tuple[Array, Array, Array, Array],
        weight_known: bool,
        companions: Sequence[tuple[Array, Array]] = (),
    ) -> bool:
        """Fill outputs = (blend, w, congested, free). False if cells that underflow were left NaN.

        `companions` are the samples and the blend of further quantities, which miss the same samples as `values`.
        """
        pairs = [(values, values)]
        if companions:
            pairs.append((companions[0][0], companions[-1][0]))
        blends = [blend for _, blend in companions] + [_UNUSED] * MOST_COMPANIONS
        shape = 3, 2 * len(pairs), len(values), self.length
        series = _workspace("series", math.prod(shape)).reshape(shape)

        def lay_out(span: tuple[int, int]) -> None:
            for number, pair in enumerate(pairs):
                time_sums(pair, number, self.slot, self.skew, self.decay, series, span)

        in_parallel(lay_out, spans(len(values), max(2**18 // self.length, 1)))
        phases, _, _, step, _ = self.columns
        first, count = int(step.min()), int(np.ptp(step)) + 1
        complete = []

        def piece(work: tuple[tuple[int, int], tuple[int, int]]) -> None:
            rows, (begin, end) = work
            geometry = self.position, self.skew, self.at_position, self.at_skew, self.withheld
            attempts = (
                kernels.fill_piece(
                    series, geometry, self.columns, rows, (first + begin, first + end), self.decay, self.tolerance,
                    (self.slack - math.log(least), least), self.crossover, outputs, (blends[0], blends[1]),
                    weight_known, _workspace("sums", 2**21),
                )
                for least in _LEAST_WEIGHTS
            )  # fmt: skip
            complete.append(any(attempts))

        row_spans = spans(len(self.at_position), max(_ROWS // len(phases), 16))
        in_parallel(piece, [(rows, steps) for rows in row_spans for steps in spans(count, _STEPS)])
        return all(complete)


def plan(
    position: Array, time: Array, at_km: Array, at_s: Array, withheld: Array, parameters: Parameters
) -> Lattice | None:
    """None where the lattice would be inexact in float32, or slower than the general path."""
    sigma, tau = parameters.sigma_km, parameters.tau_s
    v_crit, v_width = parameters.v_crit_kmh, parameters.v_width_kmh
    if math.isinf(v_crit) or v_crit == v_width == 0:  # one filter alone, whatever the width
        v_crit, v_width = (v_crit or -math.inf), 1e6
    if not (1e-4 < sigma < 1e6 and 1e-3 < tau < 1e9 and v_width >= 2):
        return None
    regular = clock(time, 2e-6 * tau)
    if regular is None or not 1e-3 < regular[0] / tau < 25:
        return None
    step_s, index = regular
    decay = step_s / tau

    pace = 3600 / step_s / np.array([[parameters.c_cong_kmh], [parameters.c_free_kmh]])
    extent_km = max(position[-1], at_km[-1]) - min(position[0], at_km[0])
    at_step = (at_s - time[0]) / step_s
    reach = extent_km * np.abs(pace).max() + max(-at_step[0], at_step[-1] - index[-1], 0)
    if reach > 50_000:
        return None
    margin = int(min(reach, _UNDERFLOW / decay)) + 2 * WIDTH + 20

    parts = 3600 * 2**12  # of a step: fine enough to be exact, and common fractions are whole
    step, part = np.divmod(np.rint(at_step * parts).astype(np.int64), parts)
    column = np.argsort(part, kind="stable")
    starts = np.flatnonzero(np.diff(part[column], prepend=-1, append=parts))
    phases = part[column[starts[:-1]]] / parts
    if len(phases) * (np.ptp(step) + WIDTH) > 100 * len(at_s):
        return None
    share = _tolerance(parameters)
    return Lattice(
        position=(position - position[0]) / sigma,
        at_position=(at_km - position[0]) / sigma,
        withheld=withheld,
        skew=pace * (position - position[0]),
        at_skew=pace * (at_km - position[0]),
        decay=decay,
        slot=index + margin,
        length=(-(-(int(index[-1]) + 1 + 2 * margin) // WIDTH) | 1) * WIDTH,  # odd, so that rows spread over the cache
        columns=(
            phases,
            starts,
            column,
            step[column] + margin,
            len(phases) == 1 and bool((np.diff(step) == 1).all()),
        ),
        crossover=(v_crit, v_width),
        tolerance=share,
        slack=math.log(100 * _crowding(position, sigma) * (2 / decay + 2) / share),
    )
