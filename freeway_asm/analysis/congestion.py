"""What a freeway-day's grid says about the traffic: its totals, and its jams."""

import numpy as np

from asm_core import find_jams
from asm_core.applications import trips

from .. import clock
from ..reconstruction.fields import Fields
from ..reconstruction.samples import Samples
from ..settings import Traffic
from ..store.layout import Json


def totals(fields: Fields, settings: Traffic) -> Json:
    """Over the cells that are not blank."""
    free = settings.free_speed_kmh or trips.free_speed(fields.values["speed_kmh"])
    found: Json = {"free_speed_kmh": free}
    if "flow_vph" in fields.values:
        lengths = trips.cell_lengths(fields.along_km)
        cells = trips.totals(fields.values["travel_speed_kmh"], fields.values["flow_vph"], lengths, fields.step_s, free)
        for name, values in zip(("vehicle_km", "vehicle_hours", "delay_veh_h"), cells):
            found[name] = round(float(values.sum(where=~np.isnan(values), dtype=float)), 3)
    return found


def jam_parts(fields: Fields, samples: Samples, settings: Traffic, free_speed_kmh: float) -> list[Json]:
    """Each jam as far as it lies in this day, however short. sql/store/jams.sql joins the parts across midnight."""
    jams = find_jams(
        fields.along_km,
        fields.time_s,
        fields.values["speed_kmh"],
        fields.values.get("flow_vph"),
        detectors=samples.arguments(),
        travel_speed_kmh=fields.values["travel_speed_kmh"],
        congested_kmh=settings.congested_kmh,
        free_speed_kmh=free_speed_kmh,
        min_duration_s=0,
    )

    def stretch(*along_km: float) -> list[float]:
        return sorted(fields.sign * km + 0.0 for km in along_km)

    return [
        vars(jam)
        | {
            "part": part,
            "start_time": clock.local(jam.start_s, "UTC"),
            "end_time": clock.local(jam.end_s, "UTC"),
        }
        | {
            "head_km": stretch(jam.head_km)[0],
            "opening_km": stretch(*jam._stretches_km[0]),
            "closing_km": stretch(*jam._stretches_km[1]),
        }
        | dict(zip(("from_km", "to_km"), stretch(jam.from_km, jam.to_km)))
        for part, jam in enumerate(jams)
    ]
