"""Lane aggregates against rows worked out by hand."""

import pytest
from project import Project, records
from stage_inputs import EIGHT_S, day_on_road, gathered, steady

from freeway_asm.screening.cross_sections import aggregate
from freeway_asm.screening.health import judge_health
from freeway_asm.screening.records import check_records

HAND = """\
2024-05-06 08:30:00,b,1,10,120,0.10
2024-05-06 08:30:00,b,2,30,80,0.20
2024-05-06 08:31:00,b,1,0,0,0
2024-05-06 08:31:00,b,2,0,-1,0
2024-05-06 08:33:00,b,1,20,100,0.10
2024-05-06 08:34:00,b,1,10,255,0.10
2024-05-06 08:34:00,b,2,30,80,0.20
2024-05-06 08:35:00,b,1,0,0,1
2024-05-06 08:35:00,b,2,0,0,1
2024-05-06 08:36:00,b,1,10,0,
2024-05-06 08:36:00,b,2,10,,
2024-05-06 08:37:00,b,1,500,100,0.1
2024-05-06 08:37:00,b,2,10,50,0.3
2024-05-06 08:38:00,b,all,40,100,0.1
"""
# A missing record is filled by the lanes' shares within two slots of its own. In the slots from 08:20, 08:25, 08:30
# and 08:35, lane 1 has a mean count of 14, 14, 10 and 5, and lane 2 of 14, 14, 20 and 20 / 3.
FILLED_33 = 1200 * (1 + (14 + 14 + 20 + 20 / 3) / (14 + 14 + 10 + 5))
FILLED_37 = 600 * (1 + (14 + 10 + 5) / (14 + 20 + 20 / 3))
COLUMNS = "speed_kmh, flow_vph, lane_flow_vph, lane_density_vpkm, occupancy, lanes_reporting, flow_estimated"


@pytest.fixture(scope="module")
def by_hand(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("hand"))
    project.run(records() + HAND, "--no-health")
    return project


@pytest.mark.parametrize(
    ("minute", "expected"),
    [
        pytest.param(30, (90, 2400, 1200, 1200 / 90, 0.15, 2, False), id="speed weighted by count"),
        pytest.param(31, (None, 0, 0, 0, 0, 2, False), id="empty road"),
        pytest.param(32, None, id="missing record"),
        pytest.param(33, (100, FILLED_33, FILLED_33 / 2, FILLED_33 / 200, 0.1, 1, True), id="missing lane"),
        pytest.param(34, (80, 2400, 1200, 15, 0.15, 2, False), id="error code"),
        pytest.param(35, (1, 0, 0, 1000 / 6.7, 1, 2, False), id="standstill"),
        pytest.param(36, (None, 1200, 600, None, None, 2, False), id="no speed"),
        pytest.param(37, (50, FILLED_37, FILLED_37 / 2, FILLED_37 / 100, 0.3, 1, True), id="impossible count"),
        pytest.param(38, (100, 2400, 1200, 12, 0.1, 2, False), id="total"),
    ],
)
def test_lanes_combine_as_in_the_paper(by_hand, minute, expected):
    rows = by_hand.rows(
        f"select {COLUMNS} from station_intervals where station = 'b' and start_time = '2024-05-06 06:{minute}:00Z'"
    )
    assert rows == ([pytest.approx(expected)] if expected else [])


def test_doubtful_records_stay_with_a_flag(by_hand):
    flags = by_hand.rows("select flag, count, speed_kmh from raw_records where flag is not null order by flag")
    assert flags == [("impossible_count", 500, 100), ("impossible_speed", 10, 255), ("zero_speed", 10, None)]


def test_totals_without_lanes_have_no_lane_values(project):
    project.write("stations.csv", "station,freeway,direction,position_mi\na,5,N,1\nb,5,N,2\n")
    lines = "".join(
        f"2024-05-06T08:{minute:02}:00,{station},{3600 + minute},60\n" for minute in (0, 5, 10) for station in "ab"
    )
    project.run(lines, header="timestamp,station,flow_vph,speed_mph\n")
    assert project.rows("select count, interval_s, lane from raw_records order by 1 limit 1") == [(300, 300, "all")]
    row = project.rows(
        "select position_km, speed_kmh, flow_vph, lane_flow_vph, lane_density_vpkm from station_intervals "
        "order by start_time, station limit 1"
    )
    assert row == [pytest.approx((1.609344, 96.56064, 3600, None, None))]
    assert project.value("select count(lane_flow_vph) + count(lane_density_vpkm) + count(occupancy) from grid") == 0


def test_flow_is_right_however_many_samples_a_bin_holds(project):
    """Every station sees 1,200 vehicles an hour in each lane."""
    lines = []
    for station, step, starts in [
        ("a", 60, range(0, 1800, 60)),
        ("b", 60, [start + 28 + 4 * (start % 180 == 0) for start in range(0, 1740, 60)]),  # two in some bins
        ("c", 20, [start for start in range(0, 1800, 20) if start % 200]),  # two or three of three
        ("d", 120, range(0, 1800, 120)),
    ]:
        lines += [
            f"2024-05-06 08:{at // 60:02}:{at % 60:02},{station},{lane},{step / 3},{90 + at % 7},\n"
            for at in starts
            for lane in (1, 2)
        ]
    project.run("".join(lines), "--no-health")
    assert project.rows("select distinct round(flow_vph, 3) from station_intervals") == [(2400,)]
    assert project.value("select count(*) from station_intervals where station = 'd'") == 30


def test_every_line_is_accounted_for_and_the_last_duplicate_wins(project):
    bad = {
        "2024-05-06 08:00:00,a,1,7,70": "wrong_number_of_cells",
        '2024-05-06 08:00:00,"a,1,7,70,0.1': "wrong_number_of_cells",
        "yesterday,a,1,7,70,0.1": "bad_timestamp",
        "1970-01-01 00:00:00,a,1,7,70,0.1": "implausible_time",
        "2024-05-06 09:00:00,a,1,seven,70,0.1": "bad_count",
        "2024-05-06 09:00:00,a,1,7,inf,0.1": "bad_speed_kmh",
        "2024-05-06 09:00:00,zz,1,7,70,0.1": "unknown_station",
        "2024-05-06 09:00:00,,1,7,70,0.1": "no_station",
        "2024-03-31 08:00:00,a,1,7,70,0.1": "implausible_time",  # weeks from the rest of its file
    }
    result = project.run("\n".join(bad) + "\n" + records() + "2024-05-06 08:00:00,a,1,7,70,0.1\n")
    rejected = project.rows("select line, text, reason from rejected_records order by line")
    assert rejected[:-1] == [(line, *pair) for line, pair in enumerate(bad.items(), 2)]
    assert rejected[-1][::2] == (11, "duplicate")
    lines = project.rows("select line from raw_records union all select line from rejected_records order by 1")
    assert lines == [(line,) for line in range(2, 252)]
    assert project.value("select count from raw_records order by start_time, station, lane") == 7
    assert '"zz"' in result.err and "rejected 10" in result.out


def test_the_interval_may_change_from_one_file_to_the_next(project):
    for name, start, step in (("a", 0, 300), ("b", 1800, 60), ("c", 3600, 30)):
        times = [
            (f"2024-05-06 {8 + at // 3600}:{at // 60 % 60:02}:{at % 60:02}") for at in range(start, start + 1800, step)
        ]
        project.deliver(
            f"{name}.csv", "".join(f"{time},{station},all,{step / 2},90,\n" for time in times for station in "abcd")
        )
    project.configure("[health]\nenabled = false")
    project.call("backfill")
    assert project.rows("select distinct flow_vph from station_intervals") == [(1800,)]


def flows(day, rows, minute=0):
    """Each station's flow and speed in that minute, and whether the flow is estimated."""
    raw_records = check_records(day, gathered(rows)).raw_records
    intervals = aggregate(day, raw_records, judge_health(day, raw_records)).station_intervals.to_pylist()
    return {
        row["station"]: (round(row["flow_vph"], -1), round(row["speed_kmh"]), row["flow_estimated"])
        for row in intervals
        if row["start_s"] == EIGHT_S + 60 * minute
    }


def test_an_excluded_lane_is_filled_by_its_share_next_door():
    """At a, lane 1 has 10.5 vehicles a minute to lane 2's 20.5. So b's 600 an hour become 600 * 31 / 10.5."""
    day = day_on_road("ab", detectors=[{"station": "b", "lane": "2", "action": "exclude"}])
    assert flows(day, steady("ab")) == {"a": (1800, 100, False), "b": (1770, 90, True)}


def test_a_lane_that_dies_keeps_its_time_before():
    rows = [row for row in steady(minutes=60) if row[:2] != ("b", 2) or row[2] < 30]
    assert flows(day_on_road(), rows, minute=28)["b"] == (1800, 90, False)
    assert flows(day_on_road(), rows, minute=44)["b"] == (1770, 90, True)


def test_a_closed_lane_is_not_filled():
    """From 08:30, the 10 vehicles a minute of b's lane 1 are in its lane 2."""
    rows = [
        (station, lane, minute, 30 + 2 * (minute % 2) if lane == 2 else 0, speed)
        if station == "b" and minute >= 30
        else (station, lane, minute, count, speed)
        for station, lane, minute, count, speed in steady(minutes=60)
    ]
    assert flows(day_on_road(), rows, minute=44)["b"] == (1800, 90, False)


def test_a_time_that_the_clocks_skip_is_rejected(project):
    project.run("2024-03-31 02:30:00,a,1,7,70,0.1\n" + records("2024-03-31 03:00"))
    assert project.rows("select line, reason from rejected_records") == [(2, "nonexistent_time")]
