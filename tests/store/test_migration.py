"""The store of format 1 that test_promises.py describes: read as it stands, migrated, and killed on the way."""

import json
import shutil
import sys
import zipfile
from pathlib import Path

import pytest

import freeway_asm
from freeway_asm.store import views

FORMAT_1 = Path(__file__).parents[1] / "operations" / "stores" / "format-1.zip"


@pytest.fixture
def old(project):
    zipfile.ZipFile(FORMAT_1).extractall(project.store)
    return project


def contents(project):
    each = [f"select '{name}', count(*), coalesce(sum(hash(t)), 0)::varchar from {name} t" for name in views.names()]
    found = freeway_asm.open_store(project.store).sql(" union all ".join(each)).values.tolist()
    return {name: rest for name, *rest in found if name != "runs"}


def version(project):
    return json.loads((project.store / "store.json").read_text())["format_version"]


def test_it_is_read_without_being_changed_and_migrates_whole_without_its_files(old):
    files, before = sorted(old.store.rglob("*")), contents(old)
    for command in (["status"], ["report"], ["jams"], ["verify"], ["calibrate", "--list"], ["backfill", "--dry-run"]):
        old.call(*command)
    assert sorted(old.store.rglob("*")) == files

    assert "Upgrading the store" in old.call("verify", "--repair").err
    assert version(old) == 2 and contents(old) == before
    assert not (old.store / "days").exists() and not list(old.store.glob("tables/_delivered/*"))
    records_before = old.contents(["raw_records", "rejected_records"])
    old.call("backfill", "--force")
    assert old.contents(["raw_records", "rejected_records"]) == records_before
    assert old.rows("select method, calibration from freeway_days") == [("kriging", 1)]


@pytest.mark.parametrize("lost", ["deliveries/d1*.json", "deliveries/d1*/part=0/*"])
def test_a_day_whose_delivery_has_gone_missing_is_kept(old, lost):
    before = contents(old)["raw_records"]
    next(old.store.glob(lost)).unlink()
    old.call("backfill", "--force")
    assert contents(old)["raw_records"] == before and old.value("select count(*) from grid") == 630


def test_a_grid_that_was_cut_is_rebuilt(old):
    path = next(old.store.glob("days/A*/*/grid.*"))
    path.write_bytes(path.read_bytes()[:1000])
    old.call("verify", "--repair")
    assert old.value("select count(speed_low_kmh) from grid") == 630


@pytest.mark.skipif(sys.platform != "linux", reason="uses fork")
@pytest.mark.slow
def test_it_is_whole_wherever_the_migration_is_killed(old, killer):
    before, versions = contents(old), set()
    for steps in range(2, 90, 11):
        shutil.rmtree(old.store)
        zipfile.ZipFile(FORMAT_1).extractall(old.store)
        assert killer.run(old, "verify", "--repair", steps=steps)
        versions.add(version(old))
        assert contents(old) == before
        old.call("verify", "--repair")
        assert contents(old) == before and old.value("select count(*) from raw_records") == 240
    assert versions == {1, 2}
