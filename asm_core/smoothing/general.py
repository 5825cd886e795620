"""The smoothing sums for any times and any parameters, in float64, rescaled so that nothing underflows."""

import math

import numpy as np

from .._inputs import Array
from .._runtime import in_parallel, kernel, spans
from .parameters import Parameters

_TIE_KM, _TIE_S = 1e-9, 1e-6  # distances this close count as equal when sigma or tau is 0
_ERROR_KMH, _TOP_KMH = 0.008, 160.0


def crowding(position: Array, sigma: float) -> float:
    """A bound on the summed spatial weights of all stations beyond some distance, relative to one just there."""
    return 3.2 * int((np.searchsorted(position, position + sigma, "right") - np.arange(len(position))).max())


def tolerance(parameters: Parameters) -> float:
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


@kernel
def _running_sums(time: Array, values: Array, tau: float) -> tuple[Array, Array]:
    """Per present sample: its time, then the forward and backward sums of the values and of ones."""
    start = np.zeros(len(values) + 1, np.int64)
    sums = np.empty((values.size, 5))
    for station in range(len(values)):
        first = stop = start[station]
        for sample in range(len(time)):
            value = values[station, sample]
            if not math.isnan(value):
                sums[stop, 0] = time[sample]
                sums[stop, 1] = sums[stop, 3] = value
                sums[stop, 2] = sums[stop, 4] = 1.0
                stop += 1
        start[station + 1] = stop
        for step in range(1, stop - first if tau > 0 else 0):
            ahead, back = first + step, stop - 1 - step
            forward = math.exp((sums[ahead - 1, 0] - sums[ahead, 0]) / tau)
            backward = math.exp((sums[back, 0] - sums[back + 1, 0]) / tau)
            for part in range(2):
                sums[ahead, 1 + part] += forward * sums[ahead - 1, 1 + part]
                sums[back, 3 + part] += backward * sums[back + 1, 3 + part]
    return start, sums


@kernel
def _filter_row(
    start: Array, sums: Array, order: Array, offset: Array, at: Array, shape: tuple[float, ...], pace: float
) -> Array:
    """One linear filter along one output row. `order` lists the stations, nearest first."""
    sigma, tau, reach = shape
    result = np.empty(len(at))
    cursor = start[:-1].copy()
    for cell in range(len(at)):
        total, weight, scale, closest = 0.0, 0.0, np.inf, np.inf
        for station in order:
            farther = abs(offset[station]) - abs(offset[order[0]])
            distance = farther / sigma if sigma > 0 else 0.0
            if (sigma == 0 and farther > _TIE_KM) or (tau > 0 and distance > scale + reach):
                break
            arrival = at[cell] + offset[station] * pace
            after, stop = cursor[station], start[station + 1]
            while after < stop and sums[after, 0] <= arrival:
                after += 1
            cursor[station] = after
            for side in range(2):
                sample = after - 1 + side
                if not start[station] <= sample < stop:
                    continue
                lag = abs(sums[sample, 0] - arrival)
                if tau == 0:
                    if lag > closest + _TIE_S:
                        continue
                    if lag < closest - _TIE_S:
                        total, weight, scale, closest = 0.0, 0.0, np.inf, lag
                exponent = distance + (lag / tau if tau > 0 else 0.0)
                if exponent < scale:
                    shrink = math.exp(exponent - scale)
                    total, weight, scale = total * shrink, weight * shrink, exponent
                factor = math.exp(scale - exponent)
                total += factor * sums[sample, 1 + 2 * side]
                weight += factor * sums[sample, 2 + 2 * side]
        result[cell] = total / weight
    return result


def congestion_weight(slower_kmh: Array, parameters: Parameters) -> Array:
    """The paper's w, from the smaller of V_cong and V_free."""
    excess = parameters.v_crit_kmh - slower_kmh
    if parameters.v_width_kmh > 0:
        return (1 + np.tanh(excess / parameters.v_width_kmh)) / 2
    return np.heaviside(excess, 0.5) * (parameters.v_crit_kmh > 0)


def fill(
    position: Array,
    time: Array,
    values: Array,
    at_km: Array,
    at_s: Array,
    withheld: Array,
    parameters: Parameters,
    outputs: tuple[Array, Array, Array, Array],
    weight_known: bool,
) -> None:
    """Compute the cells of outputs = (blend, w, congested, free) whose blend is NaN."""
    blend, weight = outputs[:2]
    if not np.isnan(blend).any():
        return
    start, sums = _running_sums(time - time[0], values, parameters.tau_s)
    has_data = np.diff(start) > 0
    paces = 3600 / parameters.c_cong_kmh, 3600 / parameters.c_free_kmh
    # Stations `reach` sigmas beyond the heaviest sample are negligible, however they crowd together.
    heaviest = (sums[: start[-1], 2] + sums[: start[-1], 4]).max(initial=1)
    reach = math.log(crowding(position, parameters.sigma_km) * heaviest / tolerance(parameters))
    shape = parameters.sigma_km, parameters.tau_s, reach

    def rows(span: tuple[int, int]) -> None:
        for row in range(*span):
            cells = np.flatnonzero(np.isnan(blend[row]))
            if not len(cells):
                continue
            offset = position - at_km[row]
            order = np.argsort(np.abs(offset), kind="stable")
            order = order[has_data[order] & (order != withheld[row])]
            at = at_s[cells] - time[0]
            congested, free = (_filter_row(start, sums, order, offset, at, shape, pace) for pace in paces)
            slower = np.minimum(congested, free)
            share = weight[row, cells] if weight_known else congestion_weight(slower, parameters)
            for output, result in zip(outputs, (free + share * (congested - free), share, congested, free)):
                if output.size:
                    output[row, cells] = result

    in_parallel(rows, spans(len(at_km), 8))
