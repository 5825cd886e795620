"""All that the health rules need to know of a lane's records, summed up for each slot of a few minutes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from .. import columns
from ..columns import Array
from ..road import TOTAL
from ..settings import Health

# Multiples of 1 / EXACT add up without rounding, and so in any order. See also exact_sum in sql/macros.sql.
EXACT = 2.0**30
_DENSEST_VPKM = 400  # no lane holds more, so a speed that would need it does not go with its count


@dataclass(frozen=True)
class Tallies:
    """Arrays of (lane, slot). In a lane that gives only speeds, each speed stands for one vehicle that was timed."""

    samples: Array
    imputed: Array
    measured_s: Array
    counted_s: Array
    vehicles: Array
    timed_vehicles: Array
    speed_sum: Array
    occupied_s: Array
    with_vehicles: Array
    with_occupancy: Array
    busy_with_occupancy: Array
    count_alone: Array
    occupancy_alone: Array
    high_occupancy: Array
    impossible_occupancy: Array
    impossible_count: Array
    impossible_speed: Array
    zero_speed: Array
    # These are NaN, not 0, where there is nothing.
    least_count: Array
    most_count: Array
    least_speed: Array
    most_speed: Array
    least_occupancy: Array
    most_occupancy: Array
    first_vehicle_s: Array
    last_vehicle_s: Array
    first_sample_s: Array
    last_sample_s: Array


@dataclass(frozen=True)
class _Cells:
    """Sums up records by their lane and slot."""

    of_record: Array
    shape: tuple[int, int]

    def _sum(self, cells: Array, weights: Array | None = None) -> Array:
        return np.bincount(cells, weights, self.shape[0] * self.shape[1]).reshape(self.shape).astype(float)

    def count(self, chosen: Array) -> Array:
        if 2 * np.count_nonzero(chosen) > len(chosen):  # it is quicker to count the few others
            return np.asarray(self._of_all - self._sum(self.of_record[~chosen]))
        return self._sum(self.of_record[chosen])

    @cached_property
    def _of_all(self) -> Array:
        return self._sum(self.of_record)

    def total(self, chosen: Array, values: Array) -> Array:
        whole = values * EXACT
        whole += 0.5
        whole[~chosen | np.isnan(values)] = 0
        return self._sum(self.of_record, np.floor(whole, out=whole)) / EXACT

    def span(self, chosen: Array, values: Array, ends: Array | None = None) -> tuple[Array, Array]:
        """The least of `values`, and the greatest of those or of `ends`."""
        size = self.shape[0] * self.shape[1]
        cells = self.of_record.copy()
        cells[~chosen | np.isnan(values)] = size  # a spare cell
        least, most = np.full(size + 1, np.inf), np.full(size + 1, -np.inf)
        with np.errstate(invalid="ignore"):
            np.minimum.at(least, cells, values)
            np.maximum.at(most, cells, values if ends is None else ends)
        least[np.isinf(least)] = most[np.isinf(most)] = np.nan
        return least[:size].reshape(self.shape), most[:size].reshape(self.shape)


def tally(raw_records: pa.Table, lane: Array, slot: Array, limits: Health) -> Tallies:
    """`lane` and `slot` number each record's own, from 0."""
    cells = _Cells(lane * (slot.max() + 1) + slot, (int(lane.max()) + 1, int(slot.max()) + 1))
    count, speed_kmh, occupancy, interval_s, start_s = (
        columns.floats(raw_records[name]) for name in ("count", "speed_kmh", "occupancy", "interval_s", "start_s")
    )
    has_count, has_speed, has_occupancy = ~np.isnan(count), ~np.isnan(speed_kmh), ~np.isnan(occupancy)
    flag, flow_vph, occupied_s = columns.codes(raw_records["flag"]), 3600 * count / interval_s, occupancy * interval_s
    imputed, impossible_count = flag.equal("imputed"), flag.equal("impossible_count")

    measured = ~imputed & (has_count | has_speed | has_occupancy)
    counted = measured & has_count & ~impossible_count
    moving = counted & (count > 0)
    if not has_count.all():
        lane_counts, lane_times = (cells.count(measured & has).sum(axis=1) > 0 for has in (has_count, has_speed))
        moving = np.where((lane_times & ~lane_counts)[lane], measured & has_speed, moving)
    too_dense = ~columns.codes(raw_records["lane"]).equal(TOTAL) & (flow_vph > _DENSEST_VPKM * speed_kmh)
    odd_speed = moving & (flag.equal("impossible_speed") | too_dense)
    timed = moving & (flag.codes < 0) & has_speed & ~odd_speed
    # Occupancy is often in whole percent, and a vehicle may straddle two intervals, so light traffic proves nothing.
    busy = moving & (flow_vph >= limits.busy_lane_flow_vph)
    timed_vehicles, end_s = np.where(has_count, count, 1), start_s + interval_s

    least_count, most_count = cells.span(counted, count)
    least_speed, most_speed = cells.span(moving, speed_kmh)
    least_occupancy, most_occupancy = cells.span(measured, occupancy)
    first_vehicle_s, last_vehicle_s = cells.span(moving, start_s, end_s)
    first_sample_s, last_sample_s = cells.span(measured, start_s, end_s)
    return Tallies(
        samples=cells.count(measured),
        imputed=cells.count(imputed),
        measured_s=cells.total(measured, interval_s),
        counted_s=cells.total(counted, interval_s),
        vehicles=cells.total(counted, count),
        timed_vehicles=cells.total(timed, timed_vehicles),
        speed_sum=cells.total(timed, timed_vehicles * speed_kmh),
        occupied_s=cells.total(counted & (occupancy >= 0) & (occupancy <= 1), occupied_s),
        with_vehicles=cells.count(moving),
        with_occupancy=cells.count(measured & has_occupancy),
        busy_with_occupancy=cells.count(busy & has_occupancy),
        count_alone=cells.count(busy & (occupancy == 0)),
        occupancy_alone=cells.count(counted & (count == 0) & (occupied_s > 1.5)),
        high_occupancy=cells.count(measured & (occupancy > limits.high_occupancy)),
        impossible_occupancy=cells.count(measured & ((occupancy < 0) | (occupancy > 1))),
        impossible_count=cells.count(impossible_count),
        impossible_speed=cells.count(odd_speed),
        zero_speed=cells.count(flag.equal("zero_speed")),
        least_count=least_count,
        most_count=most_count,
        least_speed=least_speed,
        most_speed=most_speed,
        least_occupancy=least_occupancy,
        most_occupancy=most_occupancy,
        first_vehicle_s=first_vehicle_s,
        last_vehicle_s=last_vehicle_s,
        first_sample_s=first_sample_s,
        last_sample_s=last_sample_s,
    )
