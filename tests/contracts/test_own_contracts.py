import pickle
import re
from datetime import UTC, date, datetime
from pathlib import Path

import pyarrow as pa
import pytest
import yaml
from project import records

from freeway_asm.errors import UsageError
from freeway_asm.road import FreewayDay
from freeway_asm.screening import contracts, own_contracts, suites
from freeway_asm.screening.checked_rows import DayRows, hold, try_out

BETWEEN = "expect_column_values_to_be_between"
RECORDS = {  # not in order; 06:00 UTC is 08:00 on the road
    "station": ["b", "a", "a", "a"],
    "lane": ["1", "1", "1", "x2"],
    "start_time": [datetime(2024, 5, 6, 6, minute, tzinfo=UTC) for minute in (0, 0, 1, 0)],
    "interval_s": [60, 60, 60, None],
    "count": [70, 5, 0, 7],
    "speed_kmh": [100.1, 90, 255, None],
    "line": [1, 2, 3, 4],
}
# The type, its arguments, and the lines that break it; or whether it holds, if it judges no single rows.
CASES = [
    ("column_values_to_be_between", {"column": "speed_kmh", "max_value": 100.1}, [3]),
    ("column_values_to_be_between", {"column": "count", "min_value": 5, "strict_min": True}, [2, 3]),
    ("column_values_to_be_between", {"column": "speed_kmh", "max_value": 95, "row_condition": "count > 0"}, [1]),
    ("column_values_to_be_between", {"column": "start_time", "max_value": "2024-05-06 08:00"}, [3]),
    ("column_values_to_be_in_set", {"column": "start_time", "value_set": ["2024-05-06T06:00:00Z"]}, [3]),
    ("column_values_to_be_in_set", {"column": "day", "value_set": [date(2024, 5, 6)]}, True),
    ("column_values_to_be_null", {"column": "count", "row_condition": "start_time.dt.hour == 8 and line > 3"}, [4]),
    ("column_values_to_not_be_null", {"column": "interval_s"}, [4]),
    ("column_values_to_be_in_set", {"column": "station", "value_set": ["a"]}, [1]),
    ("column_values_to_match_regex", {"column": "lane", "regex": r"^\d$"}, [4]),
    ("column_values_to_not_match_like_pattern", {"column": "lane", "like_pattern": "x_"}, [4]),
    ("column_pair_values_a_to_be_greater_than_b", {"column_A": "interval_s", "column_B": "count"}, [4, 1]),
    ("compound_columns_to_be_unique", {"column_list": ["station", "lane"]}, [2, 3]),
    ("column_mean_to_be_between", {"column": "count", "max_value": 20}, False),
    ("column_values_to_be_of_type", {"column": "interval_s", "type_": "int"}, True),
    ("table_row_count_to_equal", {"value": 4}, True),
    ("table_column_count_to_equal", {"value": 14}, True),
    ("unexpected_rows_expectation", {"unexpected_rows_query": "select line from {batch} where count > 6"}, [1, 4]),
    ("column_distinct_values_to_equal_set", {"column": "station", "value_set": ["a", "c"]}, False),
]


def read(folder, content, name="raw_records.yml"):
    (folder / name).write_text(content if isinstance(content, str) else yaml.safe_dump({"expectations": content}))
    return own_contracts.read(folder)


def held(own, columns=RECORDS):
    rows = DayRows(
        "raw_records", FreewayDay("A1", "N", date(2024, 5, 6)), "Europe/Amsterdam", lambda: pa.table(columns)
    )
    return {row.expectation: row for row in hold(rows, own)}


def entries(cases):
    return [
        {"name": f"e{number}", "type": kind if kind.startswith("unexpected") else f"expect_{kind}", "kwargs": kwargs}
        for number, (kind, kwargs, _) in enumerate(cases)
    ]


def test_each_kind_of_expectation_finds_its_rows(tmp_path):
    own = pickle.loads(pickle.dumps(read(tmp_path, entries(CASES))))
    try_out(own)
    results = held(own)
    found = [results[f"e{number}"] for number in range(len(CASES))]
    assert [[row["line"] for row in result.offenders] or result.success for result in found] == [c[2] for c in CASES]
    assert results["e13"].observed == "20.5" and results["e18"].observed == "unexpected b; missing c"
    assert results["e0"].offenders[0]["start_time"] == "2024-05-06 08:01:00+02:00"
    assert not held(own, RECORDS | {"count": [0, 5, 0, 7]})[
        "e2"
    ].unexpected_count  # only the condition's column changed


def test_short_cuts_keep_conditions_and_the_exact_share(tmp_path, monkeypatch):
    cases = [
        *CASES[:3],
        CASES[7],
        ("column_values_to_be_between", {"column": "line", "max_value": 1, "mostly": 0.1}, []),
    ]
    many = {name: (values[:1] + values[1:] * 3) * 20 for name, values in RECORDS.items()}
    own = read(tmp_path, entries(cases))
    monkeypatch.setattr(contracts, "_QUICK", 150)
    quick = held(own, many)
    monkeypatch.setattr(contracts, "_SMALL", 10**9)
    assert quick == held(own, many) and quick["e4"].success and quick["e2"].unexpected_count == 20


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("expectations:\n  - type: [a\n  - b: c", "line 3: .*starts on line 2"),
        ("expectations: []\nexpectations: []", "line 2: expectations is given twice"),
        ("expectation: []", '"expectation" is not known'),
        ("- type: expect_column_values_to_be_betwen", f"line 1, entry 1: .*Did you mean {BETWEEN}"),
        (f"- {{type: {BETWEEN}, kwargs: {{column: speed}}}}", "entry 1: .*Did you mean speed_kmh"),
        (f"- {{type: {BETWEEN}, kwargs: {{column: count, max_valu: 1}}}}", "entry 1: .*Did you mean max_value"),
        (f"- {{type: {BETWEEN}, kwargs: {{max_value: 1}}}}", "entry 1: column: field required"),
        (f"- {{type: {BETWEEN}, kwargs: {{column: lane, max_value: 1, row_condition: count > 9}}}}", "cannot evaluate"),
        (f"- {{type: {BETWEEN}, kwargs: {{column: count, max_value: 1, row_condition: cont > 9}}}}", "1: .*cont"),
        ("- {type: expect_column_values_to_be_in_set, kwargs: {column: lane, value_set: [1]}}", "in quotes"),
        ("- {name: speeds_posible, enabled: false}", r"\(speeds_posible\): .*Did you mean speeds_possible"),
        ("- {name: has_rows, severity: fatal}", "not a severity"),
        ("- {name: has_rows}\n- {name: has_rows}", "entry 2 .*taken by .*entry 1"),
    ],
)
def test_a_mistake_names_the_file_and_the_entry(tmp_path, content, message):
    with pytest.raises(UsageError, match=f"raw_records.yml.*{message}"):
        try_out(read(tmp_path, content))


def test_folders(tmp_path):
    assert own_contracts.read(None) == own_contracts.read(Path(__file__).parents[2] / "data_contracts") == ()
    with pytest.raises(UsageError, match="mend the setting data_contracts"):
        own_contracts.read(tmp_path / "absent")
    with pytest.raises(UsageError, match=r"grids\.yml: .*Did you mean grid"):
        read(tmp_path, "", "grids.yml")


def test_the_example_is_inert_until_it_is_uncommented(tmp_path):
    path = own_contracts.write_example(tmp_path)
    assert own_contracts.read(path.parent) == ()
    own = read(path.parent, re.sub("(?m)^# ", "", path.read_text()))
    try_out(own)
    suite = {item.name: item for item in suites.suite("raw_records", own)}
    assert suite.keys() ^ suites.built_in("raw_records").keys() == {
        "speeds_below_180",
        "lane_1_has_counts",
        "occupancies_possible",
    }
    assert suite["speeds_possible"].kwargs == {"column": "vehicle_speed_kmh", "min_value": 0, "max_value": 220}
    assert own_contracts.read(own_contracts.write_example(tmp_path).parent) == own


def test_a_project_is_held_to_its_own_contracts(project):
    project.run(records())
    late = {"type": BETWEEN, "kwargs": {"column": "time", "max_value": "2024-05-06 08:29"}}
    early = {"type": BETWEEN, "kwargs": {"column": "start_time", "min_value": "2024-05-06 08:01"}, "description": "<b>"}
    grid = project.write("data_contracts/grid.yml", yaml.safe_dump([late]))
    project.write("data_contracts/station_intervals.yml", yaml.safe_dump([early]))
    assert "stale,the data contracts changed" in project.call("status").out
    project.call("backfill")
    broken = "select expectation, severity, unexpected_count, offending_rows->>'$[0].time' from contract_results "
    broken += "where not success order by all"
    positions = project.value("select count(distinct position_km) from grid")
    expected = [
        ("start_time_values_to_be_between", "warning", 4, None),
        ("time_values_to_be_between", "warning", positions, "2024-05-06 08:29:30+02:00"),
    ]
    assert project.rows(broken) == expected
    grid.write_text("# A comment.\n" + grid.read_text())
    assert "2024-05-06,done" in project.call("status").out

    grid.write_text("- [")
    project.deliver("later.csv", records("2024-05-08 08:00"))
    assert "grid.yml, line 1" in project.call("backfill", expect=2).err
    for file in (project.store / "tables" / "grid").rglob("*.parquet"):
        file.unlink()
    project.call("verify", "--repair")  # with the contracts that the day had
    assert project.rows(broken) == expected
