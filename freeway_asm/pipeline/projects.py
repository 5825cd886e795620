"""Starting from nothing: a folder with settings and an inbox, or the simulated demo."""

import os
import re
import secrets
from pathlib import Path

from .. import settings
from ..database import resource
from ..errors import UsageError
from ..screening.own_contracts import write_example
from ..store.layout import Layout
from .jobs import Job


def plain_name(folder: Path) -> str:
    """A folder's name in the letters that are safe in a shell, in YAML and in Prefect."""
    return "-".join(re.findall("[a-z0-9]+", folder.resolve().name.lower()[:30])) or "project"


def _deployments(folder: Path, timezone: str | None) -> str:
    """The text of prefect.yaml. Its names have a random end, since two machines may have the very same folder."""
    project = f"{plain_name(folder)}-{secrets.token_hex(3)}"
    text = re.sub(r"- name: [a-z-]+", rf"\g<0>-{project}", resource("prefect.yaml"))
    text = text.replace("work_queue_name: default", f"work_queue_name: {project}")
    return text.replace("timezone: UTC", f'timezone: "{timezone or "UTC"}"')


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
        (folder / "prefect.yaml").write_text(_deployments(folder, timezone), encoding="utf-8")
    write_example(folder)
    return path


def demo_job(store: Path) -> Job:
    """Writes the simulated files, and returns the job that reads them."""
    from ..demo import TIMEZONE, write_days

    layout = Layout(store.resolve())
    layout.claim()
    records, stations = write_days(layout.simulated_files)
    return Job("run", settings.Settings(store=layout.root, stations=[stations], timezone=TIMEZONE), records)
