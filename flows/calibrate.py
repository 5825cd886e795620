"""Keeping each corridor's model up to date."""

from typing import Any

import freeway_asm  # noqa: F401  (switches telemetry off before Prefect is imported)

# isort: split
from prefect import State, flow, get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.states import Completed

from freeway_asm.pipeline import summary
from freeway_asm.road import Selection

from .flow_runs import final_state, load


@flow(name="calibrate", flow_run_name="calibrate", persist_result=False)
def calibrate(
    freeway: str | None = None,
    direction: str | None = None,
    config: str | None = None,
    settings: dict[str, Any] | None = None,
) -> State:
    """Fit a new model to each corridor's recent days, and keep it only if it does better on the days after those."""
    from freeway_asm.pipeline import renewing

    def work() -> State:
        renewals = []
        for renewal in renewing.renew(load(config, settings), Selection(freeway, direction)):
            get_run_logger().info(str(renewal))
            renewals.append(renewal)
        lines = [summary.escaped(str(renewal)) for renewal in renewals] or ["No corridor has the method auto."]
        create_markdown_artifact("\n\n".join(lines), key="calibrate-summary")
        return Completed(message=f"Renewed {sum(bool(renewal.version) for renewal in renewals)} of {len(renewals)}.")

    return final_state(work)
