"""Flow and density that obey the continuity equation, where the settings ask for them."""

from dataclasses import replace

import numpy as np

from asm_core import conserve

from ..columns import Array
from ..settings import CorridorSettings
from ..store.entries import Calibration
from . import gridding
from .fields import Fields
from .samples import Samples


def applied(grid: Fields, samples: Samples, settings: CorridorSettings, calibration: Calibration | None) -> Fields:
    """The grid with conserving flow, lane flow and lane density, if `conserve` is set and the day has counts.

    Every other column stays, speeds included. So do blank cells, and those without flow, where the road is closed
    or stands still.
    """
    if not settings.conserve or "flow_vph" not in grid.values:
        return grid
    samples = _on_the_days_clock(samples)
    lanes = _lanes(samples)
    lane_density = samples.values.get("lane_density_vpkm")  # in a standstill it comes from occupancy
    field = conserve(
        *samples.arguments(),
        samples.values["flow_vph"],
        grid.along_km,
        grid.time_s,
        gridding.model_of(settings, calibration),
        density_vpkm=None if lane_density is None else lane_density * lanes[:, None],
    )
    conserved = {"flow_vph": field.flow_vph}
    known = ~np.isnan(lanes)
    if known.any():
        width = np.interp(grid.along_km, samples.along_km[known], lanes[known]).astype(np.float32)[:, None]
        conserved |= {"lane_flow_vph": field.flow_vph / width, "lane_density_vpkm": field.density_vpkm / width}

    stays = (grid.values["flow_vph"] == 0) | np.isnan(field.flow_vph)
    values = dict(grid.values)
    for name in conserved.keys() & values.keys():
        values[name] = np.where(stays | np.isnan(values[name]), values[name], conserved[name])
    return replace(grid, values=values)


def _on_the_days_clock(samples: Samples) -> Samples:
    """Without the margins of neighbouring days whose intervals are out of step with the day's own."""
    kept = np.flatnonzero((samples.time_s - samples.time_s[samples.day_columns.start]) % samples.interval_s == 0)
    values, measured = (
        {name: array[:, kept] for name, array in part.items()} for part in (samples.values, samples.measured)
    )
    day_columns = slice(*np.searchsorted(kept, [samples.day_columns.start, samples.day_columns.stop]))
    return replace(samples, time_s=samples.time_s[kept], day_columns=day_columns, values=values, measured=measured)


def _lanes(samples: Samples) -> Array:
    """Each station's number of lanes, or NaN."""
    flow = samples.values["flow_vph"]
    lane_flow = samples.values.get("lane_flow_vph", np.full(flow.shape, np.nan))
    both = ~np.isnan(flow + lane_flow)
    per_lane = lane_flow.sum(axis=1, where=both)
    return flow.sum(axis=1, where=both) / np.where(per_lane > 0, per_lane, np.nan)
