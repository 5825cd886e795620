"""Traffic fields from detector samples: arrays in, arrays out. See docs/method.md and docs/python.md."""

from .applications.comparing import Comparison, compare
from .applications.forecasting import forecast
from .applications.jams import Jam, find_jams
from .applications.trips import travel_time
from .conserving.field import ConservedField, conserve
from .fitting.model import Model
from .fitting.search import fit
from .fitting.waves import WaveSpeeds, wave_speeds
from .fusing.fusion import fuse
from .smoothing.adaptive import Field, leave_one_out, smooth, smooth_points
from .smoothing.parameters import Parameters

__all__ = [
    "Comparison",
    "ConservedField",
    "Field",
    "Jam",
    "Model",
    "Parameters",
    "WaveSpeeds",
    "compare",
    "conserve",
    "find_jams",
    "fit",
    "forecast",
    "fuse",
    "leave_one_out",
    "smooth",
    "smooth_points",
    "travel_time",
    "wave_speeds",
]
