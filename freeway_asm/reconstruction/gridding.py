"""A freeway-day's samples turned into its grid, blank where no data are near."""

import math
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from asm_core import Model, Parameters, smooth
from asm_core._inputs import Array
from asm_core.smoothing.support import support

from ..errors import DataError
from ..settings import Corridor, Grid
from ..store import calibrations
from ..store.layout import Json, Key, Layout
from .fields import Fields
from .samples import Samples

_MOST_CELLS = 100_000_000
_BATCH_CELLS = 250_000


def model_of(settings: Corridor, calibration: Json | None) -> Model:
    if calibration:
        return Model.from_dict(calibration["model"])
    parameters = Parameters(**settings.smoothing.model_dump(exclude_none=True))
    return Model("isotropic", parameters.isotropic()) if settings.method == "isotropic" else Model("asm", parameters)


def stored_model(layout: Layout, manifest: Json, isotropic: bool = False) -> tuple[Model, Corridor]:
    """The model and the settings that made a stored day; or its isotropic baseline."""
    settings = Corridor.model_validate(manifest["settings"] | ({"method": "isotropic"} if isotropic else {}))
    number = None if isotropic else manifest["calibration"]
    return model_of(settings, calibrations.version(layout, Key(*manifest["key"]).corridor, number)), settings


def axes(samples: Samples, grid: Grid) -> tuple[Array, Array]:
    """Multiples of the step that span all stations, and the centres of the intervals that have records."""
    first, last = (
        math.floor(samples.along_km[0] / grid.step_km + 1e-6),
        math.ceil(samples.along_km[-1] / grid.step_km - 1e-6),
    )
    own, step = samples.time_s[samples.own], grid.step_s or samples.interval_s
    times = np.arange(own[0] + (step - samples.interval_s) / 2, own[-1] + (samples.interval_s + step) / 2 - 1e-6, step)
    if (last - first + 1) * len(times) > _MOST_CELLS:
        raise DataError(
            f"its grid would have {last - first + 1:,} x {len(times):,} cells. Raise grid.step_km or grid.step_s."
        )
    return np.round(np.arange(first, last + 1) * grid.step_km, 9), times


def reconstruct(samples: Samples, model: Model, grid: Grid) -> Fields:
    along, times = axes(samples, grid)
    field = model.predict(*samples.arguments(), along, times, samples.others(), details=True)
    of_speed = {
        name: getattr(field, name) for name in ("speed_kmh", "congestion_weight", "speed_low_kmh", "speed_high_kmh")
    }
    values = {name: array for name, array in of_speed.items() if array is not None} | field.others
    pace = {"pace": 1 / np.maximum(samples.values["speed_kmh"], 1)}  # trips add up time, so 1/V is what to average
    paper = model.parameters if model.method in ("asm", "isotropic") else Parameters()
    of_speed["travel_speed_kmh"] = values["travel_speed_kmh"] = (
        1 / smooth(*samples.arguments(), along, times, paper, pace).others["pace"]
    )
    nearness = np.zeros(field.speed_kmh.shape, np.float32)
    for name, measured in samples.values.items():
        near = support(
            samples.along_km,
            samples.time_s,
            measured,
            along,
            times,
            (grid.reach_km, grid.reach_s),
            samples.interval_s,
        )
        far = near < 0.0005  # what is stored as 0
        for column in set(of_speed) & set(values) if name == "speed_kmh" else [name]:
            values[column][far] = np.nan
        np.maximum(nearness, near, out=nearness)
    return Fields(samples.sign, along, times, grid.step_s or samples.interval_s, values | {"support": nearness})


def as_stream(fields: Fields, lane: str | None = None) -> pa.RecordBatchReader:
    """The rows of a grid table, by rising position, a few at a time."""
    order = np.argsort(fields.position_km)
    microseconds = np.rint(fields.time_s * 1e6).astype(np.int64)

    def batch(rows: Array) -> pa.RecordBatch:
        columns = {
            "position_km": pa.array(np.repeat(fields.position_km[rows], len(microseconds))),
            "time": pa.array(np.tile(microseconds, len(rows)), pa.timestamp("us", "UTC")),
            **{name: pa.array(values[rows].ravel(), from_pandas=True) for name, values in fields.values.items()},
        }
        return pa.record_batch(columns | ({} if lane is None else {"lane": pa.repeat(lane, len(columns["time"]))}))

    def batches() -> Iterator[pa.RecordBatch]:
        for rows in np.array_split(order, min(len(order) * len(microseconds) // _BATCH_CELLS + 1, len(order))):
            yield batch(rows)

    return pa.RecordBatchReader.from_batches(batch(order[:1]).schema, batches())
