"""Traffic fields from detector samples: arrays in, arrays out. See docs/method.md and docs/python.md."""

from ._comparing import Comparison, compare
from ._fitting import fit
from ._forecasting import forecast
from ._jams import Jam, find_jams
from ._model import Model
from ._parameters import Parameters
from ._smoothing import Field, leave_one_out, smooth
from ._trips import travel_time
from ._waves import WaveSpeeds, wave_speeds

__all__ = [
    "Comparison",
    "Field",
    "Jam",
    "Model",
    "Parameters",
    "WaveSpeeds",
    "compare",
    "find_jams",
    "fit",
    "forecast",
    "leave_one_out",
    "smooth",
    "travel_time",
    "wave_speeds",
]
