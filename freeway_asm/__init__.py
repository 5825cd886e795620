"""The freeway-asm pipeline. Only the names in `__all__` are public; the submodules may change."""

import os

from .api import Store, open_store
from .errors import UserError
from .proxies import exempt_loopback as _exempt_loopback

__all__ = ["Store", "UserError", "open_store"]
__version__ = "0.2.0"

# Prefect and Great Expectations read these on import, and would otherwise report to their vendors.
for _name, _value in {
    "DO_NOT_TRACK": "1",
    "GX_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "120",
}.items():
    os.environ.setdefault(_name, _value)

_exempt_loopback(os.environ)  # or Prefect would ask a proxy for its server on this machine
