"""Where the stations say more than smoothing does: between two that see no traffic, and beyond the last that works."""

import numpy as np

from ..columns import Array
from ..settings import Grid
from .samples import Samples

_SHORTEST_S = 600
_SPEEDS = ("speed_kmh", "speed_low_kmh", "speed_high_kmh", "travel_speed_kmh")


def _lasting(mask: Array, samples: Samples) -> Array:
    """Only the stretches of at least ten minutes, and two intervals."""
    from scipy import ndimage

    columns = max(round(_SHORTEST_S / samples.interval_s), 2)
    return ndimage.binary_opening(mask, np.ones((1, columns), bool))


def nearest_columns(samples: Samples, times: Array) -> Array:
    return np.searchsorted((samples.time_s[1:] + samples.time_s[:-1]) / 2, times)


def _stopped(samples: Samples) -> tuple[Array, Array]:
    """The stations that have flows at all, and when each of them counts no vehicle for a while."""
    flow = samples.values.get("flow_vph", samples.values.get("lane_flow_vph"))
    if flow is None or not (flow == 0).any():
        return np.empty(0, int), np.empty((0, len(samples.time_s)), bool)
    working = np.flatnonzero(~np.isnan(flow).all(axis=1))
    return working, _lasting(flow[working] == 0, samples)


def queues_explain_the_emptiness(samples: Samples) -> bool:
    """Whether the road is empty only downstream of a standstill, which lets nothing through. That is no closure."""
    working, stopped = _stopped(samples)
    stands = stopped & ~np.isnan(samples.values["speed_kmh"][working])  # an empty road has no speed
    held_back = stands.copy()
    for row in range(1, len(working)):
        held_back[row] |= held_back[row - 1] & stopped[row]
    unexplained = stopped & ~held_back
    return bool((held_back & ~stands).any() and not _lasting(unexplained[1:] & unexplained[:-1], samples).any())


def hold_between_stopped_stations(values: dict[str, Array], samples: Samples, along_km: Array, times: Array) -> None:
    """Between two neighbours that count no vehicle for a while, the road is closed or stands still.

    Smoothing would carry the flowing traffic of stations further off into it. So those cells take the two stations' own
    values, and an empty road has no speed.
    """
    working, stopped = _stopped(samples)
    sampled = nearest_columns(samples, times)
    for pair in np.flatnonzero((stopped[1:] & stopped[:-1]).any(axis=1)):
        stations = working[pair : pair + 2]
        start_km, end_km = samples.along_km[stations]
        rows = np.flatnonzero((along_km >= start_km - 1e-6) & (along_km <= end_km + 1e-6))
        columns = np.flatnonzero((stopped[pair] & stopped[pair + 1])[sampled])
        cells = np.ix_(rows, columns)
        for name in values.keys() & {*samples.values, *_SPEEDS}:
            at_stations = samples.values["speed_kmh" if name in _SPEEDS else name][np.ix_(stations, sampled[columns])]
            values[name][cells] = np.fmax(*at_stations)
        values["congestion_weight"][cells] = np.where(np.isnan(values["speed_kmh"][cells]), np.nan, 1)


def nearness_at_the_ends(samples: Samples, along_km: Array, times: Array, grid: Grid) -> Array:
    """1 between the first and the last station that work at the time, falling to 0 at `end_reach_km` beyond them."""
    has_sample = np.any([~np.isnan(values) for values in samples.values.values()], axis=0)
    so_far = np.pad(np.cumsum(has_sample, axis=1), ((0, 0), (1, 0)))
    reach_s = grid.reach_s + samples.interval_s / 2
    first, stop = (np.searchsorted(samples.time_s, times + shift_s) for shift_s in (-reach_s, reach_s))
    working_km = np.where(so_far[:, stop] > so_far[:, first], samples.along_km[:, None], np.nan).astype(np.float32)
    along = along_km[:, None].astype(np.float32)
    beyond_km = np.maximum(np.fmin.reduce(working_km, axis=0) - along, along - np.fmax.reduce(working_km, axis=0))
    return np.clip(1 - np.nan_to_num(beyond_km) / np.float32(min(grid.end_reach_km, grid.reach_km)), 0, 1)
