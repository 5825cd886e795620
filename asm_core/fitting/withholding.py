"""Validation: hiding stations, estimating them from the rest, and scoring the estimates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._inputs import Array
from ..smoothing.linear import interpolate
from .model import Model

SPEED = "speed_kmh"


@dataclass(frozen=True)
class Fold:
    """Stations that are hidden together, during the sample columns `during`."""

    stations: Array
    during: tuple[int, int] | None = None


def interleaved(stations: Array, folds: int) -> list[Fold]:
    """Every `folds`-th inner station, `folds` times over."""
    inner = stations[1:-1]
    return [Fold(inner[first::folds]) for first in range(min(folds, len(inner)))]


def thinned(stations: Array, share: float, seed: int) -> list[Fold]:
    """Keep about `share` of the stations, evenly spread and with both ends."""
    kept = max(round(share * len(stations)), 2)
    places = np.linspace(0, len(stations) - 1, kept)
    places[1:-1] += np.random.default_rng(seed).uniform(-0.49, 0.49) * (places[1] - places[0])
    return [Fold(np.delete(stations, np.rint(places).astype(int)))]


def outages(stations: Array, columns: tuple[int, int], length: int, seed: int) -> list[Fold]:
    """Three neighbours at a time fall silent for `length` samples, until each inner station has had its turn."""
    random, inner = np.random.default_rng(seed), stations[1:-1]
    length = min(length, columns[1] - columns[0])
    starts = random.integers(columns[0], columns[1] - length + 1, len(inner))
    return [
        Fold(inner[first : first + 3], (int(starts[first]), int(starts[first]) + length))
        for first in range(0, len(inner), 3)
    ]


def estimates(
    model: Model | None, position: Array, time: Array, data: dict[str, Array], folds: list[Fold] | None
) -> dict[str, Array]:
    """Each quantity where it was hidden, and NaN elsewhere. With a fitted model, also the band of speed.

    No model means linear interpolation, and no folds means leave one out.
    """

    def run(visible: dict[str, Array], rows: Array | None) -> dict[str, Array]:
        if model is None:
            at, skip = (
                (position, np.arange(len(position))) if rows is None else (position[rows], np.full(len(rows), -1))
            )
            return {name: interpolate(position, values, at, skip) for name, values in visible.items()}
        others = {name: values for name, values in visible.items() if name != SPEED}
        if rows is None:
            field = model._leave_one_out(position, time, visible[SPEED], others)
        else:
            field = model.predict(position, time, visible[SPEED], position[rows], time, others)
        band = {"speed_low_kmh": field.speed_low_kmh, "speed_high_kmh": field.speed_high_kmh}
        return {
            SPEED: field.speed_kmh,
            **field.others,
            **{name: edge for name, edge in band.items() if edge is not None},
        }

    if folds is None:
        return run(data, None)
    result = {name: np.full(values.shape, np.nan, np.float32) for name, values in data.items()}
    for fold in folds:
        during = slice(*fold.during or (None,))
        visible = {name: values.copy() for name, values in data.items()}
        for values in visible.values():
            values[fold.stations, during] = np.nan
        for name, values in run(visible, fold.stations).items():
            result.setdefault(name, np.full(data[SPEED].shape, np.nan, np.float32))[fold.stations, during] = values[
                :, during
            ]
    return result


def surroundings(position: Array, stations: Array, folds: list[Fold] | None) -> tuple[Array, Array]:
    """For each hidden station: km to the nearest one that remains, and whether some remain on both sides."""
    distance, inner = np.full(len(position), np.nan), np.zeros(len(position), bool)
    for fold in [Fold(stations[[at]]) for at in range(len(stations))] if folds is None else folds:
        rest = np.setdiff1d(stations, fold.stations)
        if len(rest):
            distance[fold.stations] = np.abs(position[fold.stations, None] - position[rest]).min(axis=1)
            inner[fold.stations] = (fold.stations > rest[0]) & (fold.stations < rest[-1])
    return distance, inner


def moments(error: Array, chosen: Array, axis: int | None = None) -> Array:
    """The count, and the sums of error squared, its size and itself. They add up over groups of samples."""
    error = np.where(chosen, error, 0)
    return np.array([part.sum(axis, dtype=float) for part in (chosen, error * error, np.abs(error), error)])


class Scores(NamedTuple):
    n: int
    rmse: float | None = None
    mae: float | None = None
    bias: float | None = None


def scores(sums: Array) -> Scores:
    """From `moments`. Without a sample there is no score."""
    count, squares, sizes, errors = map(float, sums)
    if not count:
        return Scores(0)
    return Scores(int(count), (squares / count) ** 0.5, sizes / count, errors / count)
