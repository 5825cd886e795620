"""The few lines of a file whose dates cannot be right, as when one detector's clock jumps."""

from collections.abc import Mapping

import numpy as np

_NEAR_DAYS = 7
_MOST_AHEAD_OF_UTC_S = 14 * 3600


def stray_days(records: Mapping[int, int], written_s: float, max_span_days: int) -> frozenset[int]:
    """From the number of records on each day, counted from 1970 by the file's own timestamps."""
    if len(records) < 2:
        return frozenset()
    days, counts = np.array(sorted(records.items()), int).reshape(-1, 2).T
    total = counts.sum()
    # If most of a file is dated after it was written, it is the time of writing that is wrong.
    future = 86400 * days - _MOST_AHEAD_OF_UTC_S > written_s
    stray = future & (counts[future].sum() < total / 2)
    by_size = np.sort(counts)
    typical = by_size[np.searchsorted(np.cumsum(by_size), total / 2)]
    full = days[(counts > typical / 10) & ~stray]
    far = np.abs(days[:, None] - full).min(axis=1, initial=10**6) > _NEAR_DAYS
    if counts[far].sum() <= max(total / 20, 10):
        stray |= far
    if np.ptp(days[~stray]) > max_span_days:  # the alternative is to refuse the whole file
        middle = days[np.searchsorted(np.cumsum(counts), total / 2)]
        remote = np.abs(days - middle) > max_span_days
        stray |= remote & (counts[remote].sum() <= total / 4)
    return frozenset(days[stray].tolist())
