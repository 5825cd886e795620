"""Traffic fields from detector samples: arrays in, arrays out. See docs/method.md."""

from ._fitting import fit
from ._model import Model
from ._parameters import Parameters
from ._smoothing import Field, leave_one_out, smooth
from ._waves import WaveSpeeds, wave_speeds

__all__ = ["Field", "Model", "Parameters", "WaveSpeeds", "fit", "leave_one_out", "smooth", "wave_speeds"]
