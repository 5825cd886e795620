"""The stages `smooth`, `validate` and `store`, as plain functions, on three stations with straight-line speeds."""

import numpy as np
import pytest
from stage_inputs import KEY, day_on_road, gathered, steady

from freeway_asm import database
from freeway_asm.ingest.gathering import Records
from freeway_asm.pipeline import stages
from freeway_asm.pipeline.work import Recipe, ReconstructWork, ScreenWork
from freeway_asm.store import tables
from freeway_asm.store.catalog import DayTables


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    day, kept, workspace = day_on_road(), gathered(steady()), tables.Workspace(tmp_path_factory.mktemp("work"))
    checked = stages.check_records(day, kept)
    health = stages.judge_health(day, checked.raw_records)
    screened = stages.write_screened(
        ScreenWork(subject="", workspace=workspace, day=day, delivered=None),
        Records(kept, kept[:0], kept[:0], 0, (), frozenset()),
        checked,
        health,
        stages.aggregate(day, checked.raw_records, health),
    )
    return ReconstructWork(
        subject="",
        workspace=workspace,
        key=KEY,
        screening=screened.screening,
        screening_contracts=screened.pieces,
        tables=DayTables(KEY, screened.screening.frame, screened.pieces),
        neighbours=(),
        recipe=Recipe(day.settings, None),
    )


def test_smooth_gives_the_fields_and_what_they_add_up_to(work):
    grids = stages.smooth(work.tables, (), work.recipe).grids
    speed = grids.cross_section.values["speed_kmh"]
    assert speed.shape == (21, 30) and np.allclose(speed[10, 10:20], 90.5, atol=0.5)
    assert grids.totals.vehicle_km == pytest.approx(2 * 30 * 31, rel=0.01) and not grids.jam_parts


def test_smooth_refuses_a_grid_that_would_not_fit(work, monkeypatch):
    monkeypatch.setattr("freeway_asm.reconstruction.gridding._MOST_CELLS", 100)
    smoothed = stages.smooth(work.tables, (), work.recipe)
    assert smoothed.grids is None and "Raise grid.step_km" in smoothed.failure
    assert stages.store(work, smoothed, None).failure == smoothed.failure


def test_validate_finds_that_a_straight_line_is_exact(work):
    errors = stages.validate(stages.smooth(work.tables, (), work.recipe), work.recipe).rmse_by_method
    assert errors["linear"] == pytest.approx(0, abs=1e-4) and 0.1 < errors["asm"] < 1


def test_store_writes_each_table_in_its_declared_types(work):
    smoothed = stages.smooth(work.tables, (), work.recipe)
    stored = stages.store(work, smoothed, stages.validate(smoothed, work.recipe))
    assert stored.result.coverage == 1 and {"grid", "freeway_days", "validation_scores"} < {
        piece.table for piece in stored.pieces
    }
    with database.connect() as connection:
        for piece in stored.pieces:
            written = connection.sql(f"from {database.parquet(piece.file.path)}")
            assert dict(zip(written.columns, map(str, written.types))) == tables.schema()[piece.table]
        assert database.count(connection, tables.scan("contract_results", stored.pieces)) == 31
