"""Starting from nothing: a folder with settings and an inbox, or the simulated demo."""

import os
from pathlib import Path

from .. import settings
from ..database import resource
from ..errors import UsageError
from ..store.layout import Layout
from .jobs import Job


def initialise(folder: Path, timezone: str | None) -> Path:
    """Returns the path of the settings."""
    path, text = folder / settings.FILE_NAME, resource("template.toml")
    if path.exists():
        raise UsageError(f"{path} exists already. Edit it, or move it away first.")
    if timezone:
        settings.load(Path(os.devnull), timezone=timezone)  # refuses what is no zone
        text = text.replace('# timezone = "Europe/Amsterdam"', f'timezone = "{timezone}"', 1)
    (folder / "inbox").mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    if not (folder / "prefect.yaml").exists():
        (folder / "prefect.yaml").write_text(resource("prefect.yaml"), encoding="utf-8")
    return path


def demo_job(store: Path) -> Job:
    """Writes the simulated files, and returns the job that reads them."""
    from ..demo import TIMEZONE, write_days

    layout = Layout(store.resolve())
    layout.claim()
    records, stations = write_days(layout.simulated_files)
    return Job("run", settings.Settings(store=layout.root, stations=[stations], timezone=TIMEZONE), records)
