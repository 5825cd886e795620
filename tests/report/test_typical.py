"""The typical weekday, from days whose speeds are constant."""

import shutil
from datetime import date, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from project import Project

from freeway_asm.analysis import stored_days, weekdays
from freeway_asm.analysis.weekdays import Window
from freeway_asm.report import plotting
from freeway_asm.road import FreewayDay, Selection
from freeway_asm.store.reader import reading

STATIONS = "station,freeway,direction,position_km,lanes,travel,valid_from\n" + "".join(
    f"{name},A1,N,{km},1,decreasing,{since}\n"
    for name, km, since in zip("abcd", (1, 1.5, 2, 3), ["2024-01-01"] * 3 + ["2024-04-02"])
)


def steady(day, speed_kmh, stations="abc", minutes=30, step_s=60):
    moments = [datetime.fromisoformat(f"{day} 08:00") + timedelta(seconds=s) for s in range(0, minutes * 60, step_s)]
    return "".join(f"{at},{name},1,{step_s // 4},{speed_kmh},0.1\n" for at in moments for name in stations)


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    """The clocks go forward on Sunday 31 March. Tuesday has another step, one more station, and a longer morning."""
    project = Project(tmp_path_factory.mktemp("week"), "[health]\nenabled = false")
    project.write("stations.csv", STATIONS)
    days = [("2024-03-28", 100), ("2024-03-29", 40), ("2024-03-30", 10), ("2024-04-01", 50)]
    project.deliver("early.csv", "".join(steady(*day) for day in days))
    project.deliver("late.csv", steady("2024-04-02", 80, "abcd", minutes=60, step_s=300))
    project.call("run", "inbox")
    return project


def cell(typical, km, minute):
    fields = typical.fields
    at = np.abs(fields.position_km - km).argmin(), np.abs(fields.time_s - 60 * minute).argmin()
    return [fields.values[name][at] for name in ("speed_kmh", "congested_share", "days")]


@pytest.mark.parametrize("most_cells", [400_000, 2_000])
def test_weekdays_are_matched_by_place_and_local_time(week, most_cells):
    with reading(week.store) as catalog:
        days = weekdays.readable_weekdays(stored_days.one_corridor(catalog, Selection()))
        typical = weekdays.typical_weekday(days, 60, Window(), most_cells)
    assert [day.day for day in typical.days] == [28, 29, 1, 2]
    assert cell(typical, 1.5, 495) == [65, 0.5, 4]  # 40, 50, 80, 100
    assert cell(typical, 3, 495) == cell(typical, 1.5, 530) == [80, 0, 1]
    fields = typical.fields
    assert fields.position_km[0] > fields.position_km[-1]
    assert (fields.time_s[[0, -1]] + [-fields.step_s / 2, fields.step_s / 2]).tolist() == [8 * 3600, 9 * 3600]
    assert len(fields.along_km) * 86_400 / fields.step_s <= most_cells


def test_the_figures_keep_to_their_window_and_units(week):
    with reading(week.store) as catalog:
        days = stored_days.one_corridor(catalog, Selection(last=date(2024, 4, 1)))
        subject = plotting.Subject(days, units="us", stretch_km=(1.2, 1.6))
        speed, share = (plotting.KINDS[kind](subject).axes[0] for kind in ("typical", "congested"))
    np.testing.assert_allclose(speed.images[0].get_array(), np.full((5, 30), 50 / 1.609344), rtol=1e-5)
    np.testing.assert_allclose(share.images[0].get_array(), 200 / 3, rtol=1e-5)
    assert share.get_title("left") == "A1 N, how often it is below 37 mph\n3 weekdays, 2024-03-28 to 2024-04-01"
    saturday = week.call("plot", "--kind", "typical", "--day", "2024-03-30", "--out", "a.png", expect=1)
    assert "no day from Monday to Friday" in saturday.err


def test_the_report_leaves_out_pruned_and_damaged_days(week, project):
    assert "<b>4 weekdays</b>" in (week.store / "reports" / "latest.html").read_text("utf-8")
    shutil.copytree(week.folder, project.folder, dirs_exist_ok=True)
    project.call("prune", "--before", "2024-03-29")
    project.call("report")
    assert "<b>3 weekdays</b>, 2024-03-29 to 2024-04-02" in (project.folder / "report.html").read_text("utf-8")
    with reading(project.store) as catalog:
        catalog.pieces_of(FreewayDay("A1", "N", date(2024, 4, 2)), "grid")[0].file.path.unlink()
    project.call("report")
    assert "The typical weekday" not in (project.folder / "report.html").read_text("utf-8")


def test_a_sample_of_a_long_range_favours_no_day_of_the_week():
    ten_weeks = [date(2024, 1, 1) + timedelta(number) for number in range(70) if number % 7 < 5]
    chosen = weekdays.spread([SimpleNamespace(key=FreewayDay("A1", "N", day)) for day in ten_weeks], 10)
    assert sorted(day.key.day.isoweekday() for day in chosen) == [1, 1, 2, 2, 3, 3, 4, 4, 5, 5]
    assert [day.key.day.isocalendar().week for day in chosen] == list(range(1, 11))
