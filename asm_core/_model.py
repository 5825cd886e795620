"""A way to estimate fields: the paper's method, or one fitted to a corridor."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from numpy.typing import ArrayLike

from ._parameters import Parameters
from ._smoothing import PAPER, Field, leave_one_out, smooth


@dataclass(frozen=True)
class Model:
    method: str = "asm"
    parameters: Parameters = PAPER

    def predict(self, position_km: ArrayLike, time_s: ArrayLike, speed_kmh: ArrayLike, at_km: ArrayLike, at_s: ArrayLike, others: Mapping[str, ArrayLike] | None = None, *, details: bool = False) -> Field:
        return smooth(position_km, time_s, speed_kmh, at_km, at_s, self.parameters, others, details=details)

    def leave_one_out(self, position_km: ArrayLike, time_s: ArrayLike, speed_kmh: ArrayLike, others: Mapping[str, ArrayLike] | None = None) -> Field:
        return leave_one_out(position_km, time_s, speed_kmh, self.parameters, others)

    def to_dict(self) -> dict[str, Any]:
        return {"method": self.method, "parameters": {k: v if abs(v) < 1e300 else str(v) for k, v in asdict(self.parameters).items()}}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Model":
        return cls(values["method"], Parameters(**{k: float(v) for k, v in values["parameters"].items()}))
