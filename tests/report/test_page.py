"""The report in a real browser."""

import csv
import re
import shutil
from datetime import date, datetime, timedelta

import pytest
import roads
from playwright.sync_api import expect, sync_playwright
from project import STATIONS, Project, records

from freeway_asm import demo
from freeway_asm.report import overview, publishing
from freeway_asm.road import FreewayDay, Selection
from freeway_asm.settings import CorridorSettings, Limits, Settings
from freeway_asm.store.entries import DayEntry, Result, Totals
from freeway_asm.store.reader import reading

SCRIPT = "</script><script>alert(1)</script>"


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("Chromium is not installed")
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=quiet)


@pytest.fixture
def visit(browser):
    """Opens a file, and afterwards fails the test if the page logged, failed, alerted or fetched anything."""
    events = []
    context = browser.new_context(timezone_id="Asia/Tokyo")

    def open_page(path, width=1280):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        for kind in ("console", "pageerror", "dialog"):
            page.on(kind, lambda event: events.append(event))
        page.on("request", lambda request: request.url.startswith(("file:", "data:")) or events.append(request))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        return page

    yield open_page
    context.close()
    assert events == []


@pytest.mark.parametrize(("width", "units", "factor"), [(1280, "metric", 1), (375, "us", 1.609344)])
def test_hover_and_zoom_at_laptop_and_phone_widths(visit, simulated, width, units, factor):
    simulated.call("report", "--units", units)
    page = visit(simulated.folder / "report.html", width)
    assert page.locator("h2").all_inner_texts() == [
        "Can I trust the result?",
        "What happened on the road?",
        "Which detectors need a crew?",
    ]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    canvas = page.locator("[data-part=map] canvas")
    expect(canvas).to_have_attribute("data-window", "07:00-10:00")
    canvas.hover()
    speed, time, place = re.match(r"Speed ([\d.]+) \S+\n(\S+), \w+ (\S+)", page.inner_text("#tip")).groups()
    stored = simulated.value(
        f"select speed_kmh from grid where time = '2024-05-06 {time}+02' "
        f"order by abs(position_km - {float(place) * factor})"
    )
    assert float(speed) == pytest.approx(stored / factor, abs=0.51)

    box = canvas.bounding_box()
    left, wide, middle = box["x"] + 42, box["width"] - 54, box["y"] + box["height"] / 2
    page.mouse.move(left + wide / 3 + 0.5, middle)
    page.mouse.down()
    page.mouse.move(left + 2 * wide / 3 + 0.5, middle)
    page.mouse.up()
    expect(canvas).to_have_attribute("data-window", re.compile(r"(07:59|08:00)-(08:59|09:00)"))
    page.locator("[data-part=map] [data-reset]").click()
    page.locator("[data-part=map] [data-zoom='0.5']").click()
    expect(canvas).to_have_attribute("data-window", "07:45-09:15")
    page.click("[data-tab=flow_vph]")
    canvas.hover()
    assert page.inner_text("#tip").startswith("Flow")


def test_users_text_stays_text_and_faults_reach_the_repair_list(visit, project):
    project.write(
        "stations.csv",
        STATIONS.replace("A1", "<b>A1").replace("\nb,", f"\n{SCRIPT},") + "=1+1,<b>A1,N,3.5,1\n",
    )
    project.run("".join(records(f"2024-05-0{day} 08:00") for day in (6, 7)).replace(",b,", f",{SCRIPT},"))
    project.call("report", "--day", "2024-05-07")
    page = visit(project.folder / "report.html")
    assert page.inner_text("h1") == "<b>A1 N, 2024-05-07" and SCRIPT in page.locator("option").all_inner_texts()
    assert "=1+1" in page.inner_text("#repairs + section")
    with (project.folder / "report-repairs.csv").open(encoding="utf-8-sig") as file:
        assert [(row["station"], row["fault"], row["since"]) for row in csv.DictReader(file)] == [
            ("'=1+1", "no_data", "2024-05-06")
        ]


def test_many_days_become_linked_pages_with_the_worst_corridor_first(visit, tmp_path, monkeypatch):
    project = Project(tmp_path)
    project.write("stations.csv", STATIONS + "".join(f"{name},B2,S,{km},2\n" for km, name in enumerate("efg")))
    monkeypatch.setattr(publishing, "_MOST_EMBEDDED_DAYS", 2)
    project.run(records() + records("2024-05-07 08:00") + records(stations="efg", slower=-900), expect=1)
    project.configure("[limits]\nmin_coverage = 1\nmax_rmse_kmh = 0.1")
    assert "above limits.max_rmse_kmh" in project.call("report", "--out", "a month #1.html", expect=1).err
    page = visit(tmp_path / "a month #1.html")
    assert page.locator("td b").all_inner_texts()[::2] == ["B2 S", "A1 N"]
    assert "1 failed, 2 broke a limit" in page.inner_text(".verdict")
    page.click(".calendar a.limit")
    expect(page.locator("[data-part=map] canvas")).to_have_attribute("data-window", "08:00-08:30")
    page.click("nav a")
    expect(page.locator("#trust")).to_be_visible()


def blocked_over_midnight():
    """Traffic runs toward km 0. From 23:40 to 00:20 a third of it gets past km 2.25, and queues back to km 4.25."""
    for minute in range(120):
        for number in range(13):
            blocked, queued = 40 <= minute < 80, 5 <= number <= 8
            count, speed = (10 if blocked and number <= 8 else 30), (10 if blocked and queued else 100)
            moment = datetime(2024, 5, 6, 23) + timedelta(minutes=minute)
            yield f"{moment},s{number},1,{count},{speed},{count * 0.4 / speed}\n"


def test_a_row_leads_to_its_jam(visit, project, monkeypatch):
    rows = "".join(f"s{number},A1,N,{number / 2},1,decreasing\n" for number in range(13))
    project.write("stations.csv", "station,freeway,direction,position_km,lanes,travel\n" + rows)
    project.configure("[health]\nenabled = false")
    monkeypatch.setattr(publishing, "_MOST_EMBEDDED_DAYS", 1)
    project.run("".join(blocked_over_midnight()))
    page = visit(project.store / "reports" / "latest.html")
    canvas, caption = page.locator("[data-part=map] canvas"), page.get_by_role("status")

    page.locator(".jams td", has_text="2024-05-06").click()  # in the list of possible incidents
    expect(caption).to_have_text(re.compile(r"Jam 1 of 2024-05-06, 23:\d\d.00:\d\d, a possible incident"))
    expect(canvas).to_have_attribute("data-window", re.compile(r"23:[12]\d-00:00"))
    expect(canvas).to_be_in_viewport()
    page.locator("[data-part=map] [data-reset]").click()
    expect(canvas).to_have_attribute("data-window", "23:00-00:00")
    outlined = canvas.evaluate("canvas => canvas.toDataURL()")
    page.get_by_role("button", name="Jams").click()
    assert canvas.evaluate("canvas => canvas.toDataURL()") != outlined
    page.get_by_label("Show jam 1").press("Enter")  # the address that the page has already
    expect(page.locator("[aria-current=true]")).to_contain_text("Possible incident")
    expect(page.locator("[data-outlines]")).to_have_attribute("aria-pressed", "true")

    page.click("nav a")
    page.locator(".calendar a[href]").last.click()
    page.wait_for_selector("body[data-ready]")
    page.locator(".jams td", has_text="from 2024-05-06").click()
    expect(canvas).to_have_attribute("data-window", re.compile(r"00:00-00:[34]\d"))
    expect(page.locator("[data-outlines]")).to_be_visible()


def test_the_comparison_page(visit, simulated, simulated_store):
    simulated.call("compare", "--with-store", simulated_store.store, "--shift-s", "300", "--out", "both.html")
    page = visit(simulated.folder / "both.html")
    page.locator("[data-layer=difference]").hover()
    assert page.inner_text("#tip").startswith("Difference")


def test_a_day_much_worse_than_usual_is_marked():
    entries = {}
    for number, error in enumerate([5, 9, 5.2, 4.9, 5.1, 6, 9], 1):
        key = FreewayDay("A", "N", date(2024, 5, number))
        entries[key] = DayEntry(
            key, result=Result(None, CorridorSettings(), None, "asm", 1, {"asm": error}, Totals(100))
        )
    assert [overview.judge(key, entries, Limits()).state for key in entries] == ["ok"] * 6 + ["unusual"]


def test_the_balance_runs_with_the_traffic_and_bridges_a_station_that_was_mostly_out(visit, project):
    """From S6 at km 12.5 to S1 at km 10. S4 is out for two thirds of the hour, and 1,200 veh/h join after it."""
    rows = roads.steady()
    rows = roads.changed(rows, rows.station <= "S3", count=rows["count"] + 10)
    roads.run(project, rows[~roads.during(rows, "07:20", "08:00", ["S4"])], roads.STATIONS.assign(travel="decreasing"))
    page = visit(project.store / "reports" / "latest.html")
    canvas, tips = page.locator("[data-part=balance]"), []
    for share in (0.1, 0.3, 0.5, 0.9):
        canvas.hover(position={"x": 50 + share * (canvas.bounding_box()["width"] - 62), "y": 80})
        tips.append(page.inner_text("#tip").splitlines())
    assert [tip[0] for tip in tips] == ["S6 to S5", "S5 to S3", "S5 to S3", "S2 to S1"]
    net, upstream, downstream, hours = map(float, re.findall(r"[+-]?[\d.]+", " ".join(tips[1][1:]).replace(",", "")))
    assert (net, upstream, downstream) == pytest.approx((1200, 2400, 3600), abs=10) and hours == 0.7


def test_probes_are_drawn_over_the_field_and_can_be_hidden(visit, project, rush_hour):
    probes = demo.as_probes(rush_hour, datetime(2024, 5, 6, 7))
    probes = probes[probes.timestamp.dt.hour == 8]
    project.call("run", project.write("probes.csv", probes.to_csv(index=False)))
    report = project.store / "reports" / "latest.html"
    page = visit(report)
    button = page.locator("[data-traces]")
    assert int(button.get_attribute("data-drawn")) > 30 and "car-" not in report.read_text()
    button.click()
    expect(button).to_have_attribute("data-drawn", "0")
    rmse = project.value("select rmse from validation_scores where (quantity, regime) = ('speed_kmh', 'all')")
    expect(page.locator("[data-part=sources] td.n").first).to_have_text(f"{rmse:.1f}")


def test_a_corridors_figures_weigh_each_day_by_its_hours(project):
    evening, past_midnight = records("2024-05-06 21:00", 180), records("2024-05-07 00:00", 20, stations="abd")
    project.run(evening + past_midnight)
    with reading(project.store) as catalog:
        keys = {entry.key for entry in catalog.days(Selection())}
        (corridor,) = overview.corridors(catalog, keys, Settings(), {})
    long, short = corridor.results
    assert abs(long.rmse_kmh - short.rmse_kmh) > 0.1 and long.coverage > short.coverage
    assert corridor.rmse == pytest.approx(0.9 * long.rmse_kmh + 0.1 * short.rmse_kmh, rel=1e-3)
    assert corridor.coverage == pytest.approx(0.9 * long.coverage + 0.1 * short.coverage, rel=1e-3)
