"""The first guess of the conserving field: smoothed flow and density, as vehicles on a mesh."""

import numpy as np

from .._inputs import Array
from ..fitting.model import Model
from . import cells
from .cells import Mesh

_LEAST_FREE_KMH = 80.0  # for data that hold nothing but a jam
_MOST_RAISED = 1.5


def first_guess(
    model: Model, data: tuple[Array, Array, Array], flow: Array, density: Array, mesh_km: Array, clock_s: Array
) -> tuple[Mesh, Array]:
    """The mesh, and the share of the free speed that the vehicles held in each of its cells have lost.

    Density is smoothed flow times smoothed 1/V, which is what trips bear out. That product fails beside a standstill,
    so it may only raise the smoothed `density`, and by half at most.
    """
    speed = data[2]
    # A calibration has fitted flow and density under these names.
    others = {"flow_vph": flow, "lane_density_vpkm": density, "pace": 1 / np.maximum(speed, 1)}
    field = model.predict(*data, mesh_km, clock_s, others)
    flow_vph, smoothed_vpkm, pace = (field.others[name].astype(float) for name in others)
    density_vpkm = np.clip(flow_vph * pace, smoothed_vpkm, _MOST_RAISED * smoothed_vpkm)
    free_kmh = max(np.nanpercentile(speed, 85), _LEAST_FREE_KMH)
    slowness = np.clip(1 - field.speed_kmh / free_kmh, 0, 1)

    borders_s = cells.borders(clock_s, cells.LONE_INTERVAL_S)
    held = _in_cells_at_instants(density_vpkm) * np.diff(mesh_km)[:, None]
    return Mesh(mesh_km, borders_s, held, flow_vph * np.diff(borders_s) / 3600), _in_cells_at_instants(slowness)


def _in_cells_at_instants(values: Array) -> Array:
    """From values at the borders of cells during intervals, those within cells at the borders of intervals."""
    padded = np.pad((values[1:] + values[:-1]) / 2, ((0, 0), (1, 1)), "edge")
    return (padded[:, 1:] + padded[:, :-1]) / 2
