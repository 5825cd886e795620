"""How long the intervals of segment speeds are, where their file does not say."""

import numpy as np

from ..columns import Array

_USUAL_S = (20, 30, 60, 120, 180, 300, 600, 900, 1800, 3600)
_JITTER, _MOST_JITTER_S = 0.15, 20
_FITTING_SHARE = 0.9


def inferred_interval(from_km: Array, to_km: Array, start_s: Array) -> int | None:
    """The longest interval of which nearly every gap between a segment's records is a multiple.

    The commonest gap would not do, because a sparse feed skips the intervals in which no probe passed. None if no
    segment has two times.
    """
    order = np.lexsort((start_s, to_km, from_km))
    gaps = np.diff(start_s[order])[(np.diff(from_km[order]) == 0) & (np.diff(to_km[order]) == 0)].round()
    lengths, times = np.unique(gaps[gaps > 0], return_counts=True)
    if not len(lengths):
        return None

    def fits(interval_s: float, gap_s: Array) -> Array:
        off_s = np.abs(gap_s - np.maximum(np.rint(gap_s / interval_s), 1) * interval_s)
        return np.asarray(off_s <= min(_JITTER * interval_s, _MOST_JITTER_S))

    commonest = int(lengths[times.argmax()])
    is_usual = any(abs(commonest - usual) <= min(_JITTER * usual, _MOST_JITTER_S) for usual in _USUAL_S)
    candidates = [*_USUAL_S, *([] if is_usual or commonest > _USUAL_S[-1] else [commonest])]
    shortest_s = np.repeat(lengths, times)[int(times.sum() * (1 - _FITTING_SHARE))]
    fitting = (length for length in candidates if times[fits(length, lengths)].sum() >= _FITTING_SHARE * times.sum())
    # Any gap is near a multiple of a short interval, so one that is far below all gaps shows nothing.
    return max((length for length in fitting if length >= min(shortest_s / 4, 300)), default=commonest)
