"""Grids as xarray Datasets that follow the CF conventions."""

import json

import numpy as np
import xarray as xr

from .. import __version__
from ..reconstruction import gridding
from ..reconstruction.fields import joined
from ..store.layout import Json, Key, Layout
from . import stored_days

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


def dataset(layout: Layout, days: dict[Key, Json], lane: str | None = None) -> xr.Dataset:
    """The days of one corridor, by rising position and UTC time. A quantity that no day has is left out."""
    fields = joined([stored_days.fields_of(layout, manifest, list(_VARIABLES), lane) for manifest in days.values()])
    key, manifest = next(iter(days.items()))
    made = {key.day: gridding.stored_model(layout, day)[0].to_dict() for key, day in days.items()}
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
            "title": f"Traffic on {key.freeway} {key.direction}" + f", lane {lane}" * bool(lane),
            "source": f"freeway-asm {__version__}, from detector records",
            "references": "Treiber and Helbing, arXiv cond-mat/0210050",
            "freeway": key.freeway,
            "direction": key.direction,
            "travel": manifest["result"]["travel"],
            "timezone": manifest["result"]["timezone"],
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
