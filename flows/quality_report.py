"""The quality report."""

from datetime import date
from pathlib import Path
from typing import Any

import freeway_asm  # noqa: F401  (switches telemetry off before Prefect is imported)

# isort: split
from prefect import State, flow
from prefect.artifacts import create_markdown_artifact
from prefect.states import Completed

from freeway_asm.errors import DataError
from freeway_asm.pipeline.running import Stage
from freeway_asm.pipeline.summary import escaped
from freeway_asm.road import Selection
from freeway_asm.store.reader import reading

from .flow_runs import final_state, load
from .run_artifacts import show_days
from .stage_tasks import TaskChain, TaskRunner


@flow(name="quality-report", flow_run_name="quality-report", persist_result=False)
def quality_report(
    first: date | None = None,
    last: date | None = None,
    freeway: str | None = None,
    direction: str | None = None,
    out: str | None = None,
    config: str | None = None,
    settings: dict[str, Any] | None = None,
) -> State:
    """Write the report, by default to reports/quality.html in the store. Fails if a day is outside the limits."""

    def work() -> State:
        from freeway_asm.report.publishing import write_report

        loaded = load(config, settings)
        with reading(loaded.store_path()) as catalog:
            path = Path(out) if out else catalog.layout.report("quality")
            selection = Selection(freeway, direction, first, last)
            report = TaskChain(path.name)(Stage.REPORT, write_report, catalog, selection, loaded, path)
        keys = [day.key for day in report.days]
        TaskRunner(loaded).announce_days(min(key.day for key in keys), max(key.day for key in keys))
        lines = [report.verdict, *report.breaches[:50], *report.notes, f"Report: {report.path}"]
        create_markdown_artifact("\n\n".join(map(escaped, lines)), key="quality-report")
        show_days(loaded, keys)
        if report.breaches:
            raise DataError("\n".join(report.breaches[:20]))
        return Completed(data=report.path)

    return final_state(work)
