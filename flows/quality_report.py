"""The quality report."""

from datetime import date
from pathlib import Path
from typing import Any

from prefect import State, flow
from prefect.artifacts import create_markdown_artifact
from prefect.states import Completed

from freeway_asm.errors import DataError
from freeway_asm.pipeline.outcome import escaped
from freeway_asm.pipeline.planning import Selection
from freeway_asm.store.layout import Layout

from .tasks import final_state, load, show_pictures


@flow(name="quality-report", persist_result=False)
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
        layout = Layout.existing(loaded.store_path())
        path = Path(out) if out else layout.root / "reports" / "quality.html"
        report = write_report(layout, Selection(freeway, direction, first, last), loaded, path)
        lines = [report.verdict, *report.breaches[:50], f"Report: {path}"]
        create_markdown_artifact("\n\n".join(map(escaped, lines)), key="quality-report")
        show_pictures(loaded, report.manifests)
        if report.breaches:
            raise DataError("\n".join(report.breaches[:20]))
        return Completed(data=path)

    return final_state(work)
