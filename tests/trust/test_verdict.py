"""A day is `check` when its numbers may mislead, and the reason is given wherever the verdict is."""

import html

import numpy as np
import pandas as pd
import pytest
from roads import STATIONS, changed, deliver, during, reasons, run, steady

from freeway_asm.reconstruction import plausibility
from freeway_asm.reconstruction.fields import Fields
from freeway_asm.reconstruction.samples import Samples


def headline(project):
    page = (project.store / "reports" / "latest.html").read_text("utf-8")
    return html.unescape(page.split('<p class="verdict', 1)[1].split("</p>")[0])


def test_mistyped_stations_are_named_wherever_the_verdict_is(project):
    stations = changed(STATIONS, STATIONS.station == "S3", position_km=110)
    summary = run(project, steady(hours=0.5), changed(stations, STATIONS.station == "S5", lanes=22)).out
    ((trust, stored),) = project.rows("select trust, trust_reasons from freeway_days")
    assert trust == "check" and " check " in summary and "Take care" in headline(project)
    for text in (stored, summary, project.call("status").out, headline(project)):
        assert "S3 at km 110 is 98 km from the others" in text and "S5 is said to have 22 lanes" in text


def test_a_night_fails_if_its_file_ends_early(project):
    deliver(project, steady("00:00", hours=24, step_s=900, day="2025-03-03"), name="first.csv")
    project.call("nightly", "--day", "2025-03-03")
    assert "Yes." in headline(project)
    deliver(project, steady("00:00", hours=3, step_s=900))
    words = "records cover 3.0 hours, where the days before had 24.0"
    result = project.call("nightly", "--day", "2025-03-04", expect=1)
    assert result.err.count(words) == 1 and words in result.out and words in headline(project)
    assert project.rows("select day_share from freeway_days order by day") == [(1,), (0.125,)]


def test_a_total_that_is_numbered_like_a_lane(project):
    rows = steady(hours=0.5)
    totals = rows.groupby(["timestamp", "station"], as_index=False).agg({"count": "sum", "speed_kmh": "mean"})
    assert "lane 0 counts the sum of the other lanes" in run(project, pd.concat([rows, totals.assign(lane=0)])).out


def test_speeds_that_stop_coming_and_a_gap_in_the_whole_feed(project):
    rows = steady(hours=3).drop(columns="occupancy")
    rows = changed(rows, during(rows, "09:00", "10:00"), speed_kmh=np.nan)
    assert "record from 07:30 to 08:30" in run(project, rows[~during(rows, "07:30", "08:30")]).out
    assert reasons(project) == ["missing", "missing_speed"]


STATION, MINUTE = np.indices((6, 240))


def kinds(speed=100.0, flow=1200.0, spacing_km=0.5, flow_is_measured=True, errors=(5, 5)):
    """Of the notices for six stations of two lanes and four hours. `errors` are those of the method and of a line."""
    speed, flow, measured = np.broadcast_arrays(speed, flow, flow_is_measured, MINUTE)[:3]
    values = {"speed_kmh": speed, "flow_vph": flow, "lane_density_vpkm": flow / 2 / speed}
    along_km, time_s = spacing_km * np.arange(6), 30.0 + 60 * np.arange(240)
    scored = {"speed_kmh": np.isfinite(speed), "flow_vph": measured & np.isfinite(flow)}
    samples = Samples(list("abcdef"), 1, along_km, time_s, 60, slice(0, 240), values, scored)
    grid = Fields(1, along_km, time_s, 60, values | {"support": np.ones(flow.shape)})
    found = plausibility.notices(samples, grid, "UTC", "asm", dict(zip(["asm", "linear"], errors)))
    return [notice.kind for notice in found]


A_THIRD_LOST = np.where(MINUTE % 3, 1, np.nan)
JAM = (MINUTE >= 60) & (MINUTE < 180)


@pytest.mark.parametrize(
    ("day", "expected"),
    [
        pytest.param({}, [], id="sound"),
        pytest.param({"speed": np.where(JAM, 30, 100), "flow": 2400}, [], id="a long jam"),
        pytest.param({"flow": np.where(STATION < 3, 1200, 2400)}, [], id="an on-ramp"),
        pytest.param({"flow": np.where(STATION == 2, 2400, 1200)}, ["flows"], id="one station has twice the flow"),
        pytest.param({"speed": np.where(MINUTE < 120, 100, 62)}, ["speed_unit"], id="mph from a certain hour"),
        pytest.param({"flow": 20}, ["flow_unit"], id="counts read as flows"),
        pytest.param({"speed": np.where(JAM, 30, 100), "flow": 480}, ["flow_unit"], id="one minute in five is counted"),
        pytest.param({"flow": np.where(MINUTE < 120, 1200, np.nan)}, ["missing_flow"], id="counts stop coming"),
        pytest.param({"spacing_km": 0.0005}, ["position"], id="kilometres read as metres"),
        pytest.param({"flow_is_measured": STATION < 3}, ["estimated_flow"], id="half the flows are estimated"),
        pytest.param({"speed": 100 * A_THIRD_LOST, "flow": 1200 * A_THIRD_LOST}, ["missing"], id="a third is lost"),
        pytest.param({"errors": (12, 5)}, ["error"], id="far worse than a line"),
    ],
)
def test_what_casts_doubt_on_a_day(day, expected):
    assert kinds(**day) == expected


def test_some_stations_in_another_unit_of_speed(project):
    rows = steady(hours=0.5).assign(count=lambda rows: rows["count"] - 12)
    in_mph = changed(rows, rows.station <= "S3", speed_kmh=rows.speed_kmh / 1.609)
    assert "at station S3, and at 100 at the next" in run(project, in_mph).out
