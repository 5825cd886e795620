"""Checks on the arrays that callers pass."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

_MOST_CELLS = 2_000_000_000


def numbers(name: str, values: ArrayLike) -> Array:
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    try:
        array = np.asarray(values)
        if array.dtype.kind in "mMcSU":
            raise TypeError(f"its type is {array.dtype}")
        return np.require(array, np.float64, ["C", "W"])
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of plain numbers: {error}.") from None


def _coordinates(name: str, values: ArrayLike) -> Array:
    array = np.atleast_1d(numbers(name, values))
    if array.ndim != 1:
        raise ValueError(f"{name} must have one dimension, but has shape {array.shape}.")
    if not np.isfinite(array).all():
        place = np.argmin(np.isfinite(array))
        raise ValueError(f"{name}[{place}] is {array[place]}. Every value must be finite.")
    return array


def axis(name: str, values: ArrayLike, *, strict: bool = False) -> Array:
    """A finite, rising, one-dimensional float64 array."""
    array = _coordinates(name, values)
    wrong = array[1:] <= array[:-1] if strict else array[1:] < array[:-1]
    if wrong.any():
        place = np.argmax(wrong) + 1
        raise ValueError(
            f"{name} must rise, but {name}[{place}] is {array[place]} after {array[place - 1]}. "
            "Sort it, and its data with it."
        )
    return array


def samples(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
    """A float64 array with a row for each position and a column for each time, or with a value for each point."""
    array = numbers(name, values)
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, but the positions and times need {shape}.")
    if np.isinf(array).any():
        place = ", ".join(map(str, np.argwhere(np.isinf(array))[0]))
        raise ValueError(f"{name}[{place}] is infinite. Write NaN for a missing sample.")
    return array


def detectors(
    position_km: ArrayLike,
    time_s: ArrayLike,
    speed_kmh: ArrayLike,
    others: Mapping[str, ArrayLike] | None = None,
) -> tuple[Array, Array, Array, dict[str, Array]]:
    """The checked form of the detector arguments that every public function starts with."""
    position, time = axis("position_km", position_km), axis("time_s", time_s, strict=True)
    shape = (len(position), len(time))
    if 0 in shape:
        raise ValueError("position_km and time_s each need at least one value.")
    speed = samples("speed_kmh", speed_kmh, shape)
    checked = {name: samples(f"others[{name!r}]", values, shape) for name, values in (others or {}).items()}
    return position, time, speed, checked


def points(
    position_km: ArrayLike,
    time_s: ArrayLike,
    speed_kmh: ArrayLike,
    weights: ArrayLike | None = None,
    others: Mapping[str, ArrayLike] | None = None,
) -> tuple[Array, Array, Array, Array, dict[str, Array]]:
    """The checked form of scattered samples. Without `weights`, each weighs 1."""
    position, time = _coordinates("position_km", position_km), _coordinates("time_s", time_s)
    if len(position) != len(time):
        raise ValueError(f"position_km has {len(position)} values and time_s {len(time)}. Give both for each point.")
    speed = samples("speed_kmh", speed_kmh, time.shape)
    weight = np.ones(len(time)) if weights is None else samples("weights", weights, time.shape)
    if (weight < 0).any():
        place = np.argmax(weight < 0)
        raise ValueError(f"weights[{place}] is {weight[place]}. Give 0 or more.")
    checked = {name: samples(f"others[{name!r}]", values, time.shape) for name, values in (others or {}).items()}
    return position, time, speed, weight, checked


def output_axes(at_km: ArrayLike, at_s: ArrayLike, arrays: int) -> tuple[Array, Array]:
    """The checked output axes, provided that `arrays` float32 arrays over them can fit in memory."""
    at_position, at_time = axis("at_km", at_km), axis("at_s", at_s)
    cells = len(at_position) * len(at_time)
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        memory = 2**63
    if cells > _MOST_CELLS or 4 * cells * arrays > memory:
        raise ValueError(
            f"A grid of {len(at_position):,} x {len(at_time):,} cells is too large: it needs "
            f"{4 * cells * arrays / 1e9:,.0f} GB. Check the units of at_km and at_s, or ask in pieces."
        )
    return at_position, at_time


def field(
    at_km: ArrayLike, at_s: ArrayLike, speed_kmh: ArrayLike, name: str = "speed_kmh"
) -> tuple[Array, Array, Array]:
    """The checked form of a speed field and its axes."""
    position, time = axis("at_km", at_km, strict=True), axis("at_s", at_s, strict=True)
    if not len(position) or not len(time):
        raise ValueError("at_km and at_s each need at least one value.")
    return position, time, samples(name, speed_kmh, (len(position), len(time)))
