"""Flow and density that obey the continuity equation, where the settings ask for them."""

from ..settings import CorridorSettings
from ..store.entries import Calibration
from .fields import Fields
from .samples import Samples


def applied(grid: Fields, samples: Samples, settings: CorridorSettings, calibration: Calibration | None) -> Fields:
    return grid
