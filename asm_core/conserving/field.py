"""The conserving field: a first guess by smoothing, made to obey the continuity equation link by link."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from .. import _inputs
from .._inputs import Array
from ..fitting.model import Model
from ..smoothing.adaptive import PAPER
from ..smoothing.parameters import Parameters
from . import cells
from .cells import Mesh
from .guessing import first_guess
from .mismatch import Link
from .spreading import spread
from .storage import stored_vehicles

_CELL_KM = 0.1  # at most
_MARGIN_S = 7200.0  # samples further from the output say nothing about it
_FEWEST_CELLS = 4  # between two stations


@dataclass(frozen=True, eq=False, kw_only=True)
class ConservedField:
    """Means over cells as float32 arrays, with a row for each output position and a column for each time.

    All are for the whole cross section. `source_vphpkm` is the net inflow in vehicles per hour and km: the right side
    of the continuity equation. It is NaN beyond the outer stations, where flow and density are merely smoothed.
    """

    flow_vph: Array
    density_vpkm: Array
    source_vphpkm: Array


def conserve(
    position_km: ArrayLike,
    time_s: ArrayLike,
    speed_kmh: ArrayLike,
    flow_vph: ArrayLike,
    at_km: ArrayLike,
    at_s: ArrayLike,
    parameters: Parameters | Model = PAPER,
    *,
    density_vpkm: ArrayLike | None = None,
) -> ConservedField:
    """Estimate flow and density so that d(density)/dt + d(flow)/dx = source, in cells around `at_km` and `at_s`.

    The arguments are those of `smooth`, with flows over all lanes. `parameters`, or a fitted model, make the first
    guess from the stations' densities. Those are flow / speed, wherever `density_vpkm` gives none. The source is the
    net inflow between neighbouring stations, assumed to enter evenly along the road between them. A cell reaches
    halfway to the next output position and time. Without any flow, or any speed, the result is NaN.

    >>> time_s = 30 + 60 * np.arange(120)
    >>> flows = np.repeat([[1800], [2400]], 120, axis=1)  # a ramp adds 600 vehicles an hour within 2 km
    >>> field = conserve([0, 2], time_s, np.full((2, 120), 100), flows, [1.0], [3600])
    >>> round(field.flow_vph.item()), round(field.density_vpkm.item()), round(field.source_vphpkm.item())
    (2100, 21, 300)
    """
    position, time, speed, _ = _inputs.detectors(position_km, time_s, speed_kmh)
    flow = _amounts("flow_vph", flow_vph, speed.shape)
    density = np.where(flow == 0, 0, flow / np.maximum(speed, 1))
    if density_vpkm is not None:
        given = _amounts("density_vpkm", density_vpkm, speed.shape)
        density = np.where(np.isnan(given), density, given)
    if not isinstance(parameters, Parameters | Model):
        raise ValueError(f"parameters is a {type(parameters).__name__}. Give an asm_core.Parameters or Model.")
    model = parameters if isinstance(parameters, Model) else Model("asm", parameters)
    at_position, at_time = _inputs.axis("at_km", at_km, strict=True), _inputs.axis("at_s", at_s, strict=True)
    _inputs.output_axes(at_position, at_time, 16)

    shape = len(at_position), len(at_time)
    if 0 in shape or any(np.isnan(values).all() for values in (speed, flow, density)):
        blank = np.full(shape, np.nan, np.float32)
        return ConservedField(flow_vph=blank, density_vpkm=blank.copy(), source_vphpkm=blank.copy())

    wanted_km, wanted_s = cells.borders(at_position, 0.001), cells.borders(at_time, 1.0)
    clock_s = _clock(time, wanted_s)
    stations_km = np.unique(position[~np.isnan(flow).all(axis=1)].round(6))
    mesh_km = _mesh_km(stations_km, wanted_km)
    _inputs.output_axes(mesh_km, clock_s, 24)

    guess, slowness = first_guess(model, (position, time, speed), flow, density, mesh_km, clock_s)
    counts = _counts(position, time, flow, stations_km, guess.borders_s)
    mesh = _conserved(guess, slowness, stations_km, counts).recut(wanted_km, wanted_s)
    source = mesh.source_vphpkm().astype(np.float32)
    source[(at_position < stations_km[0] - 1e-6) | (at_position > stations_km[-1] + 1e-6)] = np.nan
    return ConservedField(
        flow_vph=mesh.flow_vph().astype(np.float32),
        density_vpkm=mesh.density_vpkm().astype(np.float32),
        source_vphpkm=source,
    )


def _amounts(name: str, values: ArrayLike, shape: tuple[int, int]) -> Array:
    array = _inputs.samples(name, values, shape)
    if (array < 0).any():
        row, column = np.argwhere(array < 0)[0]
        raise ValueError(f"{name}[{row}, {column}] is {array[row, column]}. Write NaN for a missing sample.")
    return array


def _clock(time: Array, wanted_s: Array) -> Array:
    """Centres of even intervals in step with the samples, over the output and the samples near it."""
    steps = np.diff(time) if len(time) > 1 else np.array([cells.LONE_INTERVAL_S])
    usual = np.argsort(steps, kind="stable")[(len(steps) - 1) // 2]
    start_s = np.clip(time[0], wanted_s[0] - _MARGIN_S, wanted_s[0] + steps[usual] / 2)
    end_s = np.clip(time[-1], wanted_s[-1] - steps[usual] / 2, wanted_s[-1] + _MARGIN_S)
    first, last = (np.array([start_s, end_s]) - time[usual]) / steps[usual]
    return time[usual] + steps[usual] * np.arange(np.floor(first + 1e-9), np.ceil(last - 1e-9) + 1)


def _mesh_km(stations_km: Array, wanted_km: Array) -> Array:
    """Borders of cells over the stations and the output: one at each station, and evenly spaced in between."""
    start_km, end_km = min(wanted_km[0], stations_km[0] - _CELL_KM), max(wanted_km[-1], stations_km[-1] + _CELL_KM)
    fixed = np.r_[start_km, stations_km, end_km]
    pieces = [
        np.linspace(start, end, max(int(np.ceil((end - start) / _CELL_KM - 1e-6)), _FEWEST_CELLS), endpoint=False)
        for start, end in pairwise(fixed)
    ]
    return np.concatenate([*pieces, fixed[-1:]])


def _counts(position: Array, time: Array, flow: Array, stations_km: Array, borders_s: Array) -> Array:
    """Vehicles by station and interval, or NaN. Samples that share a position and an interval are averaged."""
    rows, columns = np.nonzero(~np.isnan(flow) & (time >= borders_s[0]) & (time < borders_s[-1]))
    station, interval = np.searchsorted(stations_km, position.round(6)), np.searchsorted(borders_s, time, "right") - 1
    places = station[rows], interval[columns]
    total, samples = np.zeros((2, len(stations_km), len(borders_s) - 1))
    np.add.at(total, places, flow[rows, columns])
    np.add.at(samples, places, 1)
    return total / np.where(samples, samples, np.nan) * np.diff(borders_s) / 3600


def _conserved(guess: Mesh, slowness: Array, stations_km: Array, counts: Array) -> Mesh:
    """The guess, replaced between each two stations. A missing count is guessed, and corrects nothing."""
    station_rows = np.searchsorted(guess.borders_km, stations_km)
    counted = ~np.isnan(counts)
    filled = np.where(counted, counts, guess.passing[station_rows])
    links = [
        Link(
            entering=filled[up],
            leaving=filled[up + 1],
            counted=counted[up] & counted[up + 1],
            guess=guess.held[first:last].sum(axis=0),
            slowed=(guess.held[first:last] * slowness[first:last]).sum(axis=0),
            contrast=np.ptp(guess.held[first:last], axis=0) * (last - first),
            step_s=guess.borders_s[1] - guess.borders_s[0],
        )
        for up, (first, last) in enumerate(pairwise(station_rows))
    ]
    held, passing = guess.held.copy(), guess.passing.copy()
    on_links, trust = stored_vehicles(links)
    for link, stored, (first, last) in zip(links, on_links, pairwise(station_rows)):
        inside, with_ends = slice(first, last), slice(first, last + 1)
        held[inside], passing[with_ends] = spread(
            link, stored, held[inside], passing[with_ends], slowness[inside], trust
        )
    return Mesh(guess.borders_km, guess.borders_s, held, passing)
