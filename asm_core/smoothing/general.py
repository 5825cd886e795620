"""The general path: both filters and their blend, in float64, for any samples and any parameters."""

import numpy as np

from .._inputs import Array
from .._runtime import in_parallel, spans
from . import limits
from .parameters import Parameters
from .strips import Points, Rows, Strips

_MOST_AT_ONCE = 2**22  # cells, or pairs of a strip and a row; it bounds the working memory


def congestion_weight(slower_kmh: Array, parameters: Parameters) -> Array:
    """The paper's w, from the smaller of V_cong and V_free."""
    excess = parameters.v_crit_kmh - slower_kmh
    if parameters.v_width_kmh > 0:
        return (1 + np.tanh(excess / parameters.v_width_kmh)) / 2
    return np.heaviside(excess, 0.5) * (parameters.v_crit_kmh > 0)


def fill_from_stations(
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
    """`fill` for (position, time) samples. `withheld` names a station that a row must leave out, or is -1."""
    present = ~np.isnan(values)
    station, sample = np.nonzero(present)
    points = Points(position[station], time[sample], values[present], np.zeros(len(station)))
    split = np.where(withheld < 0, np.searchsorted(position, at_km), withheld)
    rows = Rows(at_km, np.searchsorted(station, split), np.searchsorted(station, split + (withheld >= 0)))
    fill(points, rows, at_s, parameters, outputs, weight_known)


def fill(
    points: Points,
    rows: Rows,
    at_s: Array,
    parameters: Parameters,
    outputs: tuple[Array, Array, Array, Array],
    weight_known: bool,
) -> None:
    """Compute the cells of outputs = (blend, w, congested, free) whose blend is NaN."""
    missing = np.isnan(outputs[0])
    open_rows, open_columns = np.flatnonzero(missing.any(axis=1)), np.flatnonzero(missing.any(axis=0))
    if not len(open_rows):
        return
    if not len(points.value):
        for output in outputs[1 + weight_known :]:
            output.fill(np.nan)
        return
    # Counting from the middle of the grid keeps the digits of epoch times.
    origin_km, origin_s = rows.position[len(rows.position) // 2], at_s[len(at_s) // 2]
    points = points._replace(position=points.position - origin_km, time=points.time - origin_s)
    rows, at = rows._replace(position=rows.position - origin_km), at_s[open_columns] - origin_s
    filters = _Filters(points, parameters)

    def fill_rows(chosen: Array) -> None:
        congested, free = filters.means(Rows(*(array[chosen] for array in rows)), at)

        def blend(span: tuple[int, int]) -> None:
            part = slice(*span)
            block = slice(chosen[span[0]], chosen[span[1] - 1] + 1)
            cells = missing[block]
            wanted = cells[chosen[part] - block.start].take(open_columns, axis=1)
            slow, fast = congested[part][wanted], free[part][wanted]
            share = outputs[1][block][cells] if weight_known else congestion_weight(np.minimum(slow, fast), parameters)
            for output, result in zip(outputs, (fast + share * (slow - fast), share, slow, fast)):
                if output.size:
                    output[block][cells] = result

        in_parallel(blend, spans(len(chosen), max(2**16 // len(at), 1)))

    strips = max((strips.count for strips in filters.strips.values()), default=0)
    for start, stop in spans(len(open_rows), max(_MOST_AT_ONCE // max(len(at), strips), 1)):
        fill_rows(open_rows[start:stop])


class _Filters:
    """The filters for congestion and for free traffic, on a thread each. Equal wave speeds share one."""

    def __init__(self, points: Points, parameters: Parameters) -> None:
        self._points, self._widths = points, (parameters.sigma_km, parameters.tau_s)
        self._paces = 3600 / parameters.c_cong_kmh, 3600 / parameters.c_free_kmh
        self.strips: dict[float, Strips] = {}
        if parameters.sigma_km >= limits.TIE_KM and parameters.tau_s >= limits.TIE_S:
            in_parallel(lambda pace: self.strips.update({pace: Strips(points, *self._widths, pace)}), set(self._paces))

    def means(self, rows: Rows, at_s: Array) -> tuple[Array, Array]:
        results: dict[float, Array] = {}

        def apply(pace: float) -> None:
            if self.strips:
                results[pace] = self.strips[pace].means(rows, at_s)
            else:
                results[pace] = limits.means(self._points, rows, at_s, *self._widths, pace)

        in_parallel(apply, set(self._paces))
        return results[self._paces[0]], results[self._paces[1]]
