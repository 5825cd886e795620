"""Jams: their numbers, their parts, and their marks in a figure."""

from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

from freeway_asm import database
from freeway_asm.report import jam_list, jam_marks, outlines
from freeway_asm.report.jam_list import Jam
from freeway_asm.report.outlines import Head, Outline, Part
from freeway_asm.report.units import quantities
from freeway_asm.road import KM_PER_MILE as MILE
from freeway_asm.store import tables

DAY, MIDNIGHT = date(1970, 1, 1), datetime(1970, 1, 1, tzinfo=UTC)


def at(hours):
    return MIDNIGHT + timedelta(hours=hours)


def jam(number, start_h, end_h, head_km, **facts):
    times = {"day": at(start_h).date(), "listed_day": DAY, "start_time": at(start_h), "end_time": at(end_h)}
    places = {"head_km": head_km, "from_km": head_km - 3, "to_km": head_km, "max_length_km": 3}
    return Jam(**dict.fromkeys(Jam.__annotations__) | times | places | facts | {"number": number})


def part(start_h, end_h, head_km):
    return Part(at(start_h), at(end_h), head_km, None, None, None, None)


def test_a_days_own_jams_count_from_one_after_those_from_the_night():
    jams = [(-3, -2, 1), (-1, 1, 2), (8, 9, 4), (8, 10, 3), (23, 25, 5), (26, 27, 6)]
    with database.connect() as connection:
        connection.execute(f"create table jams as {tables.no_rows('jams')}")
        connection.executemany(
            "insert into jams (freeway, direction, day, start_time, end_time, head_km) values ('A', 'N', ?, ?, ?, ?)",
            [(at(start).date(), at(start), at(end), km) for start, end, km in jams],
        )
        zones = "select 'A' freeway, 'N' direction, date '1970-01-01' as day, 'UTC' timezone, to_timestamp(0) day_start"
        database.view(connection, "zones", zones)
        (listed,) = jam_list.listed(connection).values()
    assert [(row.label, row.head_km) for row in listed] == [("←", 2), ("1", 3), ("2", 4), ("3", 5)]


def test_each_part_finds_its_jam():
    jams = [jam(0, -2, 1, 5), jam(1, 7, 10, 5), jam(2, 8, 9, 4), jam(3, 23, 26, 9), jam(4, 23.5, 24, 8)]
    parts = [part(0, 1, 4.6), part(7, 10, 5), part(8, 9, 4), part(23, 24, 8.2), part(23.5, 24, 8)]
    assert [outlines.owner(one, jams, (0, 86_400)).number for one in parts] == [0, 1, 2, 3, 4]
    too_short = [part(0.5, 0.55, 4.6), part(0, 0.05, 20), part(8.5, 8.55, 4.5), part(12, 12.05, 5)]
    assert [outlines.owner(one, jams, (0, 86_400)) for one in too_short] == [None] * 4


def test_rings_are_split_at_the_nulls():
    two = replace(part(0, 1, 1), outline_s=[0, 9, 9, 0, None, 3, 4, 4, 3], outline_km=[0, 0, 1, 0, None, 2, 2, 3, 2])
    assert [ring.tolist() for ring in two.rings()] == [
        [[0, 0], [9, 0], [9, 1], [0, 0]],
        [[3, 2], [4, 2], [4, 3], [3, 2]],
    ]
    assert part(0, 1, 1).rings() == []


def test_marks_are_in_the_figures_units_and_window():
    def outline(number, start_h, end_h, **facts):
        start, end = 3600 * start_h, 3600 * end_h
        ring = np.array([[start, 2 * MILE], [end, 2 * MILE], [end, 3 * MILE], [start, 2 * MILE]])
        return Outline(jam(number, start_h, end_h, 2 * MILE, **facts), [ring], [Head(start, end, 2 * MILE)])

    axes = Figure(layout="constrained").subplots()
    window = tuple(dates.date2num([at(6), at(12)]))
    axes.set(xlim=window, ylim=(5, 0))
    stored_without = Outline(jam(3, 7, 8, 1), [], [])
    jams = [outline(1, 1, 2), outline(2, 3, 9, possible_incident=True), stored_without]
    jam_marks.draw(axes, jams, quantities("us")["km"])
    (head, _), (label,) = axes.lines, axes.texts
    np.testing.assert_allclose(head.get_xydata(), [[3 / 24, 2], [9 / 24, 2]])
    np.testing.assert_allclose(axes.collections[0].get_segments()[0][:, 1], [2, 2, 3, 2])
    assert label.get_text() == "2 !" and round(24 * label.get_position()[0], 2) == 7.5
    assert 1.7 < label.get_position()[1] < 2  # downstream of the head
    assert (axes.get_xlim(), axes.get_ylim()) == (window, (5, 0))


def test_a_map_has_its_jams_unless_they_are_switched_off(simulated):
    simulated.call("plot", "--out", "with.svg")
    simulated.call("plot", "--out", "without.svg", "--no-jams")
    drawn = [(simulated.folder / name).read_text("utf-8").count('id="jam-') for name in ("with.svg", "without.svg")]
    assert drawn == [simulated.value("select count(*) from jams"), 0] and drawn[0]
