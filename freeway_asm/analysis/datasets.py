"""Grids as xarray Datasets that follow the CF conventions."""

import json

import numpy as np
import xarray as xr

from .. import __version__
from ..reconstruction.fields import joined
from .stored_days import StoredDay

_VARIABLES = {
    "speed_kmh": ("km h-1", "mean speed"),
    "flow_vph": ("h-1", "vehicles per hour over the cross section"),
    "lane_flow_vph": ("h-1", "vehicles per hour and lane"),
    "lane_density_vpkm": ("km-1", "vehicles per km and lane"),
    "occupancy": ("1", "share of the time that a detector is covered"),
    "congestion_weight": ("1", "weight of the filter for congested traffic"),
    "support": ("1", "nearness to data, from 1 at a sample to 0 where the cell is blank"),
    "speed_low_kmh": ("km h-1", "low end of the 90% band for a detector's speed"),
    "speed_high_kmh": ("km h-1", "high end of the 90% band for a detector's speed"),
    "travel_speed_kmh": ("km h-1", "inverse of the smoothed 1/speed, for travel times"),
}


def dataset(days: list[StoredDay], lane: str | None = None) -> xr.Dataset:
    """The days of one corridor, by rising position and UTC time. A quantity that no day has is left out."""
    fields = joined([day.fields(list(_VARIABLES), lane) for day in days])
    key, frame = days[0].key, days[0].result.frame
    made = {str(day.key.day): day.parameters(lane) for day in days}
    kinds = {"detector": any(day.has_detectors for day in days), "probe": any(day.result.ends_km for day in days)}
    records = " and ".join(kind for kind, is_used in kinds.items() if is_used and (kind == "detector" or not lane))
    found = xr.Dataset(
        {
            name: (
                ("position_km", "time"),
                fields.values[name][:: fields.sign],
                {"units": units, "long_name": meaning},
            )
            for name, (units, meaning) in _VARIABLES.items()
            if name in fields.values
        },
        {
            "position_km": (
                "position_km",
                fields.position_km[:: fields.sign],
                {"units": "km", "long_name": "position along the road"},
            ),
            "time": (
                "time",
                np.rint(fields.time_s * 1000).astype("datetime64[ms]").astype("datetime64[ns]"),
                {"standard_name": "time", "axis": "T"},
            ),
        },
        {
            "Conventions": "CF-1.10",
            "title": f"Traffic on {key.corridor}, lane {lane}" if lane else f"Traffic on {key.corridor}",
            "source": f"freeway-asm {__version__}, from {records} records",
            "references": "Treiber and Helbing, arXiv cond-mat/0210050",
            "freeway": key.freeway,
            "direction": key.direction,
            "travel": frame.travel,
            "timezone": frame.timezone,
            "method": " ".join(dict.fromkeys(model["method"] for model in made.values())),
            "parameters": json.dumps(made),
        },
    )
    found["time"].encoding = {
        "units": "seconds since 1970-01-01 00:00:00",
        "calendar": "standard",
        "dtype": "float64",
        "_FillValue": None,
    }
    found["position_km"].encoding = {"_FillValue": None}
    for name in found.data_vars:
        found[name].encoding = {"zlib": True, "complevel": 1}
    return found
