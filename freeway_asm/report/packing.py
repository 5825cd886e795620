"""Arrays made small enough to live inside a page. assets/charts.js unpacks them."""

import base64
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from .. import clock
from ..columns import Array
from ..reconstruction.fields import Fields
from .units import Quantity

_STEPS = np.outer(10.0 ** np.arange(-3, 5), [1, 2, 2.5, 5]).ravel()
# Nine even stops of each colour map, so that writing a report need not load Matplotlib.
_COLOURS = {
    "inferno": "000004 210c4a 57106e 8a226a bc3754 e45a31 f98e09 f9cb35 fcffa4",
    "viridis": "440154 472d7b 3b528b 2c728e 21918c 28ae80 5ec962 addc30 fde725",
    "YlGnBu": "ffffd9 edf8b1 c7e9b4 7fcdbb 41b6c4 1d91c0 225ea8 253494 081d58",
    "diverging": "7f3b08 be630a ef9e3c fed7a2 f6f6f7 cecde4 988dbe 5d378f 2d004b",
}


@dataclass(frozen=True)
class Layer:
    """One byte for each cell, as its difference from the cell before, deflated. 255 is blank."""

    bytes: str
    first: float
    step: float
    title: str
    unit: str
    colours: list[str]
    scale: tuple[float, float]


@dataclass(frozen=True)
class Picture:
    y: list[float]
    t: list[float]
    layers: dict[str, Layer]
    names: list[str] | None = None  # of the rows

    @classmethod
    def over(
        cls, position_km: Array, time_s: Array, km: Quantity, layers: dict[str, Layer], names: list[str] | None = None
    ) -> "Picture":
        return cls((position_km * km.factor).round(4).tolist(), time_s.tolist(), layers, names)


@dataclass(frozen=True)
class Series:
    """A line in a chart."""

    name: str
    values: list[float | None]

    @classmethod
    def scaled(cls, name: str, values: Sequence[float | None], factor: float) -> "Series":
        return cls(name, [None if value is None or value != value else round(value * factor, 2) for value in values])


@cache
def _stops(name: str) -> list[str]:
    return _COLOURS[name.removesuffix("_r")].split()[:: -1 if name.endswith("_r") else 1]


def top_of_scale(values: Array, share: float = 0.995) -> float:
    """A round number that nearly all values stay under."""
    sample = values.ravel()[:: max(values.size // 50_000, 1)]
    high = float(np.nanquantile(sample, share)) if np.isfinite(sample).any() else 1.0
    unit = 10.0 ** np.floor(np.log10(max(high, 1e-3) / 2))
    return float(max(np.ceil(high / unit), 1) * unit)


def pack(values: Array, quantity: Quantity, scale: tuple[float, float] | None = None) -> Layer:
    shown = values * np.float32(quantity.factor)
    blank = np.isnan(shown)
    low, high = np.fmin.reduce(shown, None, initial=0), np.fmax.reduce(shown, None, initial=0)
    step = float(_STEPS[min(np.searchsorted(_STEPS, (high - low) / 253), len(_STEPS) - 1)])
    first = float(np.floor(low / step) * step)
    codes = np.where(blank, 255, np.rint((shown - first) / step)).astype(np.uint8).ravel()
    packed = zlib.compress(np.diff(codes, prepend=np.uint8(0)).tobytes(), 1)
    return Layer(
        bytes=base64.b64encode(packed).decode(),
        first=first,
        step=step,
        title=quantity.title,
        unit=quantity.unit,
        colours=_stops(quantity.colours),
        scale=scale or (0, top_of_scale(shown)),
    )


def thinned(fields: Fields, most_cells: int) -> Fields:
    """Every n-th row or column, whichever has more to spare, until the grid is small enough."""
    rows = columns = 1
    while -(-len(fields.along_km) // rows) * -(-len(fields.time_s) // columns) > most_cells:
        if 4 * len(fields.along_km) / rows > len(fields.time_s) / columns:
            rows += 1
        else:
            columns += 1
    return fields.part(slice(None, None, rows), slice(None, None, columns))


def offsets(time_s: Array, zone: str) -> list[tuple[float, float]]:
    """(from which instant, seconds ahead of UTC), so that the page shows the road's time and not the reader's."""
    found: list[tuple[float, float]] = []
    for instant in range(int(time_s[0]) // 900 * 900 - 900, int(time_s[-1]) + 1800, 900):
        offset = clock.local(instant, zone).utcoffset()
        if offset is not None and (not found or found[-1][1] != offset.total_seconds()):
            found.append((instant, offset.total_seconds()))
    return found
