"""What a freeway-day's grid says about the traffic: its totals, and its jams."""

from dataclasses import dataclass
from datetime import datetime

import contourpy
import numpy as np

from asm_core import Jam, find_jams
from asm_core.applications import trips

from .. import clock
from ..columns import Array
from ..reconstruction.fields import Fields
from ..settings import Traffic
from ..store.entries import Totals


@dataclass(frozen=True)
class JamPart:
    """A jam as far as it lies in one day, however short. sql/store/jams.sql joins the parts across midnight."""

    part: int
    start_time: datetime
    end_time: datetime
    head_km: float
    max_length_km: float
    delay_veh_h: float | None
    kind: str
    wave_speed_kmh: float | None
    wave_period_s: float | None
    min_speed_kmh: float
    from_km: float
    to_km: float
    opening_km: list[float]  # the stretch that it covers as it starts
    closing_km: list[float]  # and as it ends
    head_beyond_data: bool
    discharge_vph: float | None
    discharge_drop: float | None
    front_start: datetime  # when its head stood there, or shed its waves
    front_end: datetime
    standing_s: float
    lost_capacity: bool
    heavily_loaded: bool
    outline_s: list[float | None]  # closed rings around its congested cells, with None between them
    outline_km: list[float | None]


def totals(fields: Fields, settings: Traffic) -> Totals:
    """Over the cells that are not blank."""
    free_kmh = settings.free_speed_kmh or trips.free_speed(fields.values["speed_kmh"])
    if "flow_vph" not in fields.values:
        return Totals(free_kmh)
    speed, flow = fields.values["travel_speed_kmh"], fields.values["flow_vph"]
    by_cell = trips.totals(speed, flow, trips.cell_lengths(fields.along_km), fields.step_s, free_kmh)
    return Totals(free_kmh, *(round(float(cells.sum(where=~np.isnan(cells), dtype=float)), 3) for cells in by_cell))


def _outline(jam: Jam, fields: Fields) -> tuple[list[float | None], list[float | None]]:
    rows, columns = jam._cells
    inside = np.zeros((np.ptp(rows) + 3, np.ptp(columns) + 3))
    inside[rows - rows.min() + 1, columns - columns.min() + 1] = 1
    times: list[float | None] = []
    places: list[float | None] = []
    for line in contourpy.contour_generator(z=inside).lines(0.5):
        ring = np.asarray(line)
        turns = np.diff(ring, 2, axis=0).any(axis=1)
        column, row = (ring[np.concatenate([[True], turns, [True]])] + [columns.min() - 1, rows.min() - 1]).T
        along_km = fields.along_km[0] + row * (fields.along_km[1] - fields.along_km[0])
        times += [None, *(fields.time_s[0] + column * fields.step_s).tolist()]
        places += [None, *(fields.sign * along_km).round(4).tolist()]
    return times[1:], places[1:]


def _as_part(number: int, jam: Jam, fields: Fields) -> JamPart:
    head, sign, (outline_s, outline_km) = jam._head, fields.sign, _outline(jam, fields)
    assert head is not None

    def in_agency_km(*along_km: float) -> list[float]:
        return sorted(sign * km + 0.0 for km in along_km)

    from_km, to_km = in_agency_km(jam.from_km, jam.to_km)
    return JamPart(
        part=number,
        start_time=clock.local(jam.start_s, "UTC"),
        end_time=clock.local(jam.end_s, "UTC"),
        head_km=in_agency_km(jam.head_km)[0],
        max_length_km=jam.max_length_km,
        delay_veh_h=jam.delay_veh_h,
        kind=jam.kind,
        wave_speed_kmh=jam.wave_speed_kmh,
        wave_period_s=jam.wave_period_s,
        min_speed_kmh=jam.min_speed_kmh,
        from_km=from_km,
        to_km=to_km,
        opening_km=in_agency_km(*jam._stretches_km[0]),
        closing_km=in_agency_km(*jam._stretches_km[1]),
        head_beyond_data=jam.head_beyond_data,
        discharge_vph=jam.discharge_vph,
        discharge_drop=jam.discharge_drop,
        front_start=clock.local(head.start_s, "UTC"),
        front_end=clock.local(head.end_s, "UTC"),
        standing_s=head.standing_s,
        lost_capacity=head.lost_capacity,
        heavily_loaded=head.is_heavily_loaded,
        outline_s=outline_s,
        outline_km=outline_km,
    )


def jam_parts(
    fields: Fields, detectors: tuple[Array, Array, Array] | None, settings: Traffic, free_speed_kmh: float
) -> list[JamPart]:
    jams = find_jams(
        fields.along_km,
        fields.time_s,
        fields.values["speed_kmh"],
        fields.values.get("flow_vph"),
        detectors=detectors,
        travel_speed_kmh=fields.values["travel_speed_kmh"],
        congested_kmh=settings.congested_kmh,
        free_speed_kmh=free_speed_kmh,
        min_duration_s=0,
    )
    return [_as_part(number, jam, fields) for number, jam in enumerate(jams)]
