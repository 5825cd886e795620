"""The pipeline as Prefect flows. Public: the flows that prefect.yaml deploys, and their parameters."""

import freeway_asm  # noqa: F401  (switches telemetry off before Prefect is imported)
