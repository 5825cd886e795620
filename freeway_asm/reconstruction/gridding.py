"""A freeway-day's samples turned into its grid, blank where no data are near."""

import math
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from asm_core import Field, Model, Parameters, smooth
from asm_core.smoothing.support import support

from ..columns import Array, with_nulls
from ..errors import DataError
from ..settings import CorridorSettings, Grid
from ..store.entries import Calibration
from . import stoppages
from .dead_stations import Completed
from .fields import Fields
from .samples import Samples

LEAST_SUPPORT = 0.0005  # less is stored as 0

_MOST_CELLS = 100_000_000
_BATCH_CELLS = 250_000
_FROM_SPEED = ("speed_kmh", "congestion_weight", "speed_low_kmh", "speed_high_kmh", "travel_speed_kmh")


def model_of(settings: CorridorSettings, calibration: Calibration | None = None) -> Model:
    if calibration:
        return Model.from_dict(calibration.model)
    parameters = Parameters(**settings.smoothing.model_dump(exclude_none=True))
    return Model("isotropic", parameters.isotropic()) if settings.method == "isotropic" else Model("asm", parameters)


def baseline(settings: CorridorSettings, method: str) -> Model:
    """ "asm" or "isotropic", whatever the corridor's own method is."""
    return model_of(settings.model_copy(update={"method": method}))


def paper_parameters(model: Model) -> Parameters:
    """Those of the settings, unless the model is a fitted one."""
    return model.parameters if model.method in ("asm", "isotropic") else Parameters()


def check_size(positions: int, times: int) -> None:
    if positions * times > _MOST_CELLS:
        raise DataError(f"its grid would have {positions:,} x {times:,} cells. Raise grid.step_km or grid.step_s.")


def axes(samples: Samples, grid: Grid) -> tuple[Array, Array]:
    """Multiples of the step that span all stations, and the centres of the intervals that have records."""
    first = math.floor(samples.along_km[0] / grid.step_km + 1e-6)
    last = math.ceil(samples.along_km[-1] / grid.step_km - 1e-6)
    centres, interval_s = samples.time_s[samples.day_columns], samples.interval_s
    step_s = grid.step_s or interval_s
    times = np.arange(centres[0] + (step_s - interval_s) / 2, centres[-1] + (interval_s + step_s) / 2 - 1e-6, step_s)
    check_size(last - first + 1, len(times))
    return np.round(np.arange(first, last + 1) * grid.step_km, 9), times


def _travel_speed(detectors: tuple[Array, Array, Array], model: Model, along_km: Array, times: Array) -> Array:
    """Trips add up time, so 1/V is what to average."""
    pace = 1 / np.maximum(detectors[2], 1)
    return 1 / smooth(*detectors, along_km, times, paper_parameters(model), {"pace": pace}).others["pace"]


def _with_estimates(values: dict[str, Array], field: Field) -> dict[str, Array]:
    """The band moves with the speed, but keeps its width: an estimate is no reading."""
    shift = field.speed_kmh - values["speed_kmh"]
    band = {name: np.maximum(values[name] + shift, 0) for name in ("speed_low_kmh", "speed_high_kmh") if name in values}
    return values | columns(field) | band


def columns(field: Field) -> dict[str, Array]:
    return {name: array for name in _FROM_SPEED if (array := getattr(field, name, None)) is not None} | field.others


def _with_the_same_gaps(samples: Samples) -> list[list[str]]:
    groups: dict[bytes, list[str]] = {}
    for quantity, sampled in samples.values.items():
        groups.setdefault(np.isnan(sampled).tobytes(), []).append(quantity)
    return list(groups.values())


def reconstruct(samples: Samples, model: Model, grid: Grid, completed: Completed | None = None) -> Fields:
    """Estimates for dead stations shape the values. The samples alone decide the support, and what is blank."""
    along_km, times = axes(samples, grid)
    detectors = samples.arguments()
    values = columns(model.predict(*detectors, along_km, times, samples.others(), details=True))
    if completed:
        detectors = completed.along_km, samples.time_s, completed.values["speed_kmh"]
        others = {name: array for name, array in completed.values.items() if name != "speed_kmh"}
        values = _with_estimates(values, model.predict(*detectors, along_km, times, others, details=True))
    values["travel_speed_kmh"] = _travel_speed(detectors, model, along_km, times)

    stoppages.hold_between_stopped_stations(values, samples, along_km, times)

    at_the_ends = stoppages.nearness_at_the_ends(samples, along_km, times, grid)
    nearest = np.zeros(values["speed_kmh"].shape, np.float32)
    reach = grid.reach_km, grid.reach_s
    for quantities in _with_the_same_gaps(samples):
        sampled = samples.values[quantities[0]]
        nearness = support(samples.along_km, samples.time_s, sampled, along_km, times, reach, samples.interval_s)
        np.minimum(nearness, at_the_ends, out=nearness)
        far = nearness < LEAST_SUPPORT
        for column in values.keys() & {*quantities, *(_FROM_SPEED if "speed_kmh" in quantities else ())}:
            values[column][far] = np.nan
        np.maximum(nearest, nearness, out=nearest)
    return Fields(samples.sign, along_km, times, grid.step_s or samples.interval_s, values | {"support": nearest})


def as_stream(fields: Fields, lane: str | None = None) -> pa.RecordBatchReader:
    """The rows of a grid table, by rising position, a few at a time."""
    order = np.argsort(fields.position_km)
    microseconds = np.rint(fields.time_s * 1e6).astype(np.int64)

    def batch(rows: Array) -> pa.RecordBatch:
        cells = {
            "position_km": pa.array(np.repeat(fields.position_km[rows], len(microseconds))),
            "time": pa.array(np.tile(microseconds, len(rows)), pa.timestamp("us", "UTC")),
            **{name: with_nulls(values[rows].ravel()) for name, values in fields.values.items()},
        }
        return pa.record_batch(cells | ({} if lane is None else {"lane": pa.repeat(lane, len(cells["time"]))}))

    def batches() -> Iterator[pa.RecordBatch]:
        for rows in np.array_split(order, min(len(order) * len(microseconds) // _BATCH_CELLS + 1, len(order))):
            yield batch(rows)

    return pa.RecordBatchReader.from_batches(batch(order[:1]).schema, batches())
