"""Traffic fields from detector samples: arrays in, arrays out. See docs/method.md."""

from ._model import Model
from ._parameters import Parameters
from ._smoothing import Field, leave_one_out, smooth

__all__ = ["Field", "Model", "Parameters", "leave_one_out", "smooth"]
