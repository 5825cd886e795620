"""What is assumed about time: one length of interval, one record for each, and dates that belong together."""

import pandas as pd
import pytest
from reading import gathered, read
from roads import STATIONS, changed, during, flows, run, steady

from freeway_asm.ingest.strays import stray_days


@pytest.fixture
def gather(project):
    """Of files a.csv and b.csv, each given as a data frame."""
    project.write("stations.csv", STATIONS.to_csv(index=False))

    def of_files(*files, **options):
        named = [(f"{name}.csv", rows.to_csv(index=False)) for name, rows in zip("ab", files)]
        return gathered(project, *named, header="", **options)

    return of_files


def mean_lane_flow_vph(found):
    kept = found.kept.to_pandas()
    return round(kept.flow_vph.astype(float).fillna(3600 * kept["count"] / kept.interval_s).mean(), 6)


def test_the_interval_may_change_within_a_file_but_lost_records_are_no_change(gather):
    found = gather(pd.concat([steady(step_s=30), steady("08:00")]))
    assert found.kept["interval_s"].to_pandas().value_counts().to_dict() == {30: 12 * 120, 60: 12 * 60}
    assert mean_lane_flow_vph(found) == 1200
    rows = steady(step_s=30, hours=1.1)
    thinned = gather(rows[during(rows, "07:00", "08:00") | (rows.timestamp.dt.second == 0)])
    assert set(thinned.kept["interval_s"].to_pylist()) == {30}


@pytest.mark.parametrize("with_total", [False, True])
def test_vehicle_classes_are_added_up_unless_their_total_is_given(gather, with_total):
    rows = steady()
    classes = [
        rows.assign(vehicle_class="car", count=rows["count"] - 4, speed_kmh=105),
        rows.assign(vehicle_class="truck", count=4, speed_kmh=80),
        rows.assign(vehicle_class="Total", speed_kmh=99),
    ]
    found = gather(pd.concat(classes[: 2 + with_total]))
    kept = found.kept.to_pandas()
    assert mean_lane_flow_vph(found) == 1200 and not found.refusal and set(kept.lane) == {"1", "2"}
    assert set(kept.speed_kmh[kept["count"] == 20]) == {99 if with_total else (16 * 105 + 4 * 80) / 20}


@pytest.mark.parametrize("amount", ["count", "flow_vph"])
def test_times_that_lost_their_seconds_are_refused_until_a_setting_joins_them(gather, amount):
    rows = steady(step_s=30)
    rows["timestamp"] = rows.timestamp.dt.floor("min")
    if amount == "flow_vph":
        rows["flow_vph"] = 120 * rows.pop("count")
    assert "720 records, such as line 2 of a.csv" in gather(rows).refusal
    found = gather(rows, duplicates_rule="add")
    assert len(found.kept) == 720 and mean_lane_flow_vph(found) == 1200 and not found.refusal


def test_a_few_conflicts_are_corrections(gather):
    found = gather(pd.concat([steady(), steady()[:30].assign(speed_kmh=50)]))
    assert (found.conflicting_duplicates, found.refusal, found.notices) == (30, None, ())


def test_two_feeds_are_noticed_whether_their_clocks_agree_or_not(gather):
    other = steady().assign(speed_kmh=50)
    assert [notice.kind for notice in gather(steady(), other).notices] == ["conflicting_files"]
    assert not gather(steady(), other, duplicates_rule="last").notices
    (notice,) = gather(steady(), steady("07:00:30")).notices
    assert "a.csv and b.csv alternate" in notice.message
    assert not gather(steady(), steady("08:00")).notices


def test_two_feeds_in_one_file_fail_the_day_with_the_cause(project):
    rows = pd.concat([steady(), steady().assign(speed_kmh=50)])
    assert "two feeds" in run(project, rows, expect=1).err
    assert not project.value("select count(*) from grid")


def test_lines_of_a_clock_that_jumped_are_rejected_alone(project):
    rows = steady()
    rows = changed(rows, during(rows, "07:30", "07:45", ["S3"]), timestamp=rows.timestamp - pd.Timedelta(days=4000))
    project.write("stations.csv", STATIONS.to_csv(index=False))
    kept, rejected = read(project, project.write("day.csv", rows.to_csv(index=False)))
    assert (len(kept), rejected) == (690, {"implausible_time": 30})


@pytest.mark.parametrize(
    ("records_by_day", "strays"),
    [
        pytest.param({100: 1000, 101: 5}, set(), id="the first minute of the next day"),
        pytest.param({100: 1000, 50: 30}, {50}, id="a few, far before"),
        pytest.param({100: 1000, 50: 1000}, set(), id="two whole days, far apart"),
        pytest.param({199: 1000, 202: 300}, {202}, id="after the file was written"),
        pytest.param({300: 1000, 301: 1000}, set(), id="a simulation of the future"),
    ],
)
def test_which_days_are_strays(records_by_day, strays):
    assert stray_days(records_by_day, written_s=200 * 86400, max_span_days=1100) == strays


def test_sumo_loops_for_vehicle_types_count_each_vehicle_once(project):
    loops = [  # position, types, vehicles a minute
        *[(100, "", 20), (100, "truck", 3)],
        *[(500, "car", 17), (500, "truck", 3)],
        *[(900, "car truck", 20), (900, "truck", 3)],
    ]
    project.write("freeway-asm.toml", 'store = "store"')
    project.write("sumo/net.xml", '<net><edge id="e"><lane id="e_0" length="1000"/></edge></net>')
    described = "".join(
        f'<inductionLoop id="d{number}" lane="e_0" pos="{position}" vTypes="{types}"/>'
        for number, (position, types, _) in enumerate(loops)
    )
    project.write("sumo/add.xml", f"<additional>{described}</additional>")
    measured = "".join(
        f'<interval begin="{60 * minute}" end="{60 * minute + 60}" id="d{number}" nVehContrib="{count}" '
        f'occupancy="5" speed="{27 + minute % 3}"/>\n'
        for minute in range(10)
        for number, (_, _, count) in enumerate(loops)
    )
    project.call("run", project.write("sumo/out.xml", f"<detector>\n{measured}</detector>"))
    assert flows(project) == [1200] * 3
    assert project.rows("select reason, count(*) from rejected_records group by all") == [("vehicle_class", 20)]
