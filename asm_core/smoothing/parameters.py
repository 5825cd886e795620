"""The six parameters of the adaptive smoothing method."""

import math
from dataclasses import dataclass, fields, replace
from numbers import Real


@dataclass(frozen=True)
class Parameters:
    """Table 1 of Treiber and Helbing (arXiv cond-mat/0210050), with its values as defaults.

    Zeros and infinities mean the limits that the paper lists at the end of its section 2.

    >>> Parameters(sigma_km=0).sigma_km  # the nearest detector alone
    0.0
    """

    sigma_km: float = 0.6
    tau_s: float = 66.0
    c_free_kmh: float = 80.0
    c_cong_kmh: float = -15.0
    v_crit_kmh: float = 60.0
    v_width_kmh: float = 20.0

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
                raise ValueError(f"{name} is {value!r}. Give a number.")
            if name.startswith("c_") and value == 0:
                raise ValueError(f"{name} is 0, but waves must move. Give inf for isotropic smoothing.")
            if not name.startswith("c_") and value < 0:
                raise ValueError(f"{name} is {value}. Give 0 or more.")
            object.__setattr__(self, name, float(value))
        if math.isinf(self.v_crit_kmh) and math.isinf(self.v_width_kmh):
            raise ValueError("v_crit_kmh and v_width_kmh are both infinite. Make one of them finite.")

    def isotropic(self) -> "Parameters":
        """The same smoothing without waves: the paper's conventional method."""
        return replace(self, c_free_kmh=math.inf, c_cong_kmh=math.inf)
