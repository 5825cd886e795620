"""Connections share a started DuckDB in turn, and must not notice it."""

import duckdb
import pytest

from freeway_asm import database
from freeway_asm.budget import BUDGET

OBJECTS = "select count(*) from duckdb_tables() union all select count(*) from duckdb_views() where not internal"


def fill(connection):
    connection.execute("create table kept as select 1; create view seen as from kept; create temp macro one() as 1")
    connection.execute("set TimeZone = 'Asia/Tokyo'")


def assert_is_fresh(connection):
    assert connection.execute(OBJECTS).fetchall() == [(0,), (0,)]
    assert database.value(connection, "select current_setting('TimeZone')") == "UTC"
    assert database.value(connection, "select current_setting('disabled_optimizers')") == ""
    with pytest.raises(duckdb.CatalogException):
        connection.execute("select one()")


def test_a_connection_sees_nothing_of_those_beside_and_before_it():
    with database.connect(joins_as_written=True) as first:
        fill(first)
        with database.connect() as beside:
            assert_is_fresh(beside)
    with database.connect() as after:
        assert_is_fresh(after)


def test_an_error_leaves_nothing_for_the_next_connection():
    with pytest.raises(duckdb.Error), database.connect() as failing:
        fill(failing)
        failing.execute("begin; select error('stop')")
    with database.connect() as after:
        assert_is_fresh(after)


def test_few_rows_get_one_thread_and_many_get_all(monkeypatch):
    monkeypatch.setattr(BUDGET, "cores", 3)
    monkeypatch.setattr(BUDGET, "memory_gb", None)
    for rows, threads in ((1000, 1), (10**7, 3)):
        with database.expecting_rows(rows), database.connect() as connection:
            assert database.value(connection, "select current_setting('threads')") == threads


def test_a_file_that_is_written_again_is_read_again(tmp_path):
    path = database.literal(tmp_path / "rows.parquet")
    for number in range(3):
        with database.connect() as connection:
            connection.execute(f"copy (select {number}) to {path}")
            assert database.value(connection, f"from {path}") == number
