"""The examples in the docs run, and the reference pages leave nothing out."""

import doctest
import importlib
import pkgutil
import re
from pathlib import Path

import pytest

import asm_core
from freeway_asm import cli, settings
from freeway_asm.store import tables, views

DOCS = Path(__file__).parents[1] / "docs"


@pytest.mark.parametrize("page", ["method.md", "python.md"])
def test_the_examples_on_a_page(page, simulated, monkeypatch):
    monkeypatch.chdir(simulated.folder)
    text = "\n\n".join(re.findall(r"```pycon\n(.*?)```", (DOCS / page).read_text("utf-8"), re.S))
    result = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, page, page, 0))
    assert result.attempted and not result.failed


def test_the_examples_in_docstrings():
    results = [
        doctest.testmod(importlib.import_module(found.name))
        for found in pkgutil.walk_packages(asm_core.__path__, "asm_core.")
    ]
    assert sum(result.attempted for result in results) and not any(result.failed for result in results)


def unmentioned(page, names):
    text = (DOCS / page).read_text("utf-8")
    return [name for name in names if not re.search(rf"\b{name}\b", text)]


def test_every_setting_column_command_and_function_is_documented():
    sections = (settings.Settings, *settings.Section.__subclasses__())
    assert not unmentioned(
        "settings.md",
        [field.alias or name for section in sections for name, field in section.model_fields.items()],
    )
    assert not unmentioned(
        "tables.md",
        [
            name
            for table in views.public_tables()
            if table != "jam_parts"
            for name in (table, *filter(tables.is_public, tables.schema()[table]))
        ],
    )
    assert not unmentioned(
        "commands.md",
        [command.callback.__name__.replace("_", "-") for command in cli.app.registered_commands],
    )
    assert not unmentioned("python.md", asm_core.__all__)


def test_the_demo_finds_its_own_faults_and_its_incident(project):
    result = project.call("demo", "--store", "store")
    assert "Computed 3 freeway-days" in result.out and str(project.store / "reports" / "latest.html") in result.out
    faults = project.rows("select distinct station, verdict from detector_health where verdict <> 'good' order by 1")
    assert faults == [
        ("S02", "speed_bias"),
        ("S04", "card_off"),
        ("S10", "insufficient_data"),
        ("S14", "high_occupancy"),
    ]
    assert project.rows("select day(day), abs(head_km - 6.5) < 0.5 from jams where possible_incident") == [(6, True)]
    assert project.rows("select count(*) from jams group by day order by day") == [(2,), (2,), (4,)]
