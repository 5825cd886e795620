"""Simulated probes and segments, from their files through the first half, without a store."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import duckdb
import numpy as np
import pytest
from probe_files import POINTS, SEGMENTS, segments, trip, trips
from project import HEADER, records

from freeway_asm import database
from freeway_asm.ingest.deliveries import DeliveredDay
from freeway_asm.ingest.inbox import InputFile
from freeway_asm.ingest.probe_roads import ProbeRoads
from freeway_asm.ingest.reading import read_file
from freeway_asm.ingest.segment_intervals import inferred_interval
from freeway_asm.ingest.stations import KnownStations
from freeway_asm.pipeline.order import screen_day
from freeway_asm.pipeline.running import Chain
from freeway_asm.pipeline.work import ScreenWork
from freeway_asm.road import Inventory, Station
from freeway_asm.screening.day import DayOnRoad
from freeway_asm.settings import Settings
from freeway_asm.store import tables
from freeway_asm.store.entries import Screening
from freeway_asm.store.tables import Workspace

STATIONS = tuple(Station(name, "A1", "N", km, 2) for name, km in zip("abcd", (1, 1.6, 2.1, 3)))


@dataclass
class Day:
    screening: Screening
    pieces: tuple

    def rows(self, table, columns, rest=""):
        return duckdb.sql(f"select {columns} from {tables.scan(table, self.pieces)} {rest}").fetchall()

    def flags(self, table="probe_records"):
        return dict(self.rows(table, "flag, count(*)", "group by 1"))

    def notices(self):
        return [notice.kind for notice in self.screening.notices]


@pytest.fixture
def screen(tmp_path):
    """Each of the files is a delivery of its own; with `again`, of the same file. Returns the days in their order."""

    def screened(*contents, stations=(), again=False, **settings):
        settings = Settings(**{"timezone": "Europe/Amsterdam"} | settings)
        workspace, parts, of_deliveries = Workspace(tmp_path), [], []
        known, roads = KnownStations(Inventory(stations)), ProbeRoads.of(Inventory(stations))
        for number, content in enumerate(contents):
            (path := tmp_path / f"{0 if again else number}.csv").write_text(content)
            reading = read_file(InputFile.at(path, settings), str(number), known, settings, workspace, roads=roads)
            of_file = {"name": path.name, "identity": path.name, "sha256": str(number), "sequence": number}
            parts += [(replace(new.part, delivery=number, **of_file), new.pieces) for new in reading.parts]
            of_deliveries += reading.pieces
        days = []
        for key in sorted({part.key for part, _ in parts}):
            own, pieces = zip(*((part, pieces) for part, pieces in parts if part.key == key))
            delivered = DeliveredDay(own, frozenset(part.id for part in own), sum(pieces, ()))
            day = DayOnRoad(key, own[0].timezone, stations, settings)
            done = screen_day(ScreenWork(subject="", workspace=workspace, day=day, delivered=delivered), Chain())
            days.append(Day(done.screening, (*done.pieces, *of_deliveries)))
        return days

    return screened


def driven(name, start, positions, speed=90):
    first = datetime.fromisoformat(start)
    return "".join(f"{first + timedelta(seconds=10 * n)},{name},A1,N,{km},{speed}\n" for n, km in enumerate(positions))


def test_a_trip_over_midnight_has_one_hash_and_gives_margins_that_do_not_depend_on_the_salt(screen):
    content = POINTS + trip("x", "2024-05-06 23:59:19.5") + "1999-01-01 00:00,y,A1,N,1,90\n2024-05-06 23:00,,A1,N,1,9\n"
    (first, second), (other_store, _) = screen(content), screen(content)
    assert first.rows("probe_records", 'count(*), max(epoch("timestamp"))') == [(5, 1715032799.5)]
    assert first.rows("rejected_records", "reason") == [("implausible_time",), ("no_trip",)]
    hashes = [day.rows("probe_records", "distinct trip") for day in (first, second, other_store)]
    assert hashes[0] == hashes[1] != hashes[2]
    assert first.screening.evening_margin == other_store.screening.evening_margin is not None
    assert first.screening.morning_margin is None and second.screening.morning_margin


def test_a_day_of_probes_alone_has_a_frame_and_a_share(screen):
    falling = "".join(driven(hour, f"2024-05-06 {hour}", (3, 2.75, 2.5)) for hour in ("08:00", "08:59:30", "20:00"))
    (day,) = screen(POINTS + falling)
    frame = day.screening.frame
    assert (frame.travel, frame.bin_s, frame.origin_s, frame.bins) == ("decreasing", 30, 1714946400, 2880)
    assert (day.screening.probe_points, day.screening.day_share) == (9, round(3630 / 86400, 4))
    assert {piece.table for piece in day.pieces} == {"probe_records", "contract_results"}
    (day,) = screen(SEGMENTS + segments())
    assert (day.screening.frame.bin_s, day.screening.segment_speeds, day.notices()) == (300, 8, [])


def test_each_fault_of_a_point_has_its_flag(screen):
    faults = {
        "wild": (1, 1.25, 8, 1.75, 2),
        "ghost": (3, 2.75, 2.5),
        "turns": (1, 1.25, 1.5, 1.75, 2, 1.75, 1.5),
        "far": (9999, 9999),
    }
    content = POINTS + trips() + "".join(driven(name, "2024-05-06 09:00", km) for name, km in faults.items())
    content += trip("fast", speed=400, points=1) + trip("mute", speed="", points=1)
    content += driven("jam", "2024-05-06 09:00", (2, 1.99, 1.98, 2.01, 1.99), speed=0)
    flags = {"position_jump": 1, "wrong_way": 5, "outside_corridor": 2, "impossible_speed": 1, "no_speed": 1}
    for stations in ((), STATIONS):
        assert screen(content, stations=stations)[0].flags() == {None: 36 + 4 + 5 + 5, **flags}


def test_segments_get_speed_time_and_flags(screen):
    lines = ["1,2,72,", "2,3,,60", "3,3,50,", "5,4,50,", "5,6,0,", "6,7,,", "300,301,50,", "7,x,50,"]
    content = "timestamp,freeway,direction,from_km,to_km,speed_kmh,travel_time_s\n"
    content += "".join(f"2024-05-07 00:00,A1,N,{line}\n" for line in lines)
    (day,) = screen(content, stations=STATIONS, input={"time_marks": "end", "interval_s": 900})
    assert day.rows("segment_records", 'epoch("timestamp"), speed_kmh, travel_time_s', "where flag is null") == [
        (1715032800 - 900, 72, 50),
        (1715032800 - 900, 60, 60),
    ]
    assert day.rows("segment_records", "flag", "where flag is not null") == [
        (flag,) for flag in ("impossible_length", "wrong_way", "impossible_speed", "no_speed", "outside_corridor")
    ]
    assert day.rows("rejected_records", "line, reason") == [(9, "bad_to_km")]


def test_segments_that_all_name_their_lower_end_first_are_turned_and_kept_as_delivered(screen):
    falling = tuple(replace(station, travel="decreasing") for station in STATIONS)
    (day,) = screen(SEGMENTS + segments(), stations=falling)
    assert day.rows("segment_records", "distinct from_km, to_km, flag", "order by 1") == [(2, 1, None), (3, 2, None)]
    stored = f"with segment_records as {tables.scan('segment_records', day.pieces)}"
    delivered = f"({stored} {database.query('store/segments_as_delivered')})"
    assert duckdb.sql(
        f"select distinct from_km, to_km, speed_kmh, travel_time_s from {delivered} order by 1"
    ).fetchall() == [
        (1, 2, None, 40),
        (2, 3, None, 40),
    ]


@pytest.mark.parametrize(
    ("times", "interval_s"),
    [
        ([0, 600, 1200, 2100, 2700], 300),
        ([0, 59, 121, 180, 241], 60),
        ([0, 450, 900, 1800], 450),
        ([*range(0, 9000, 300), 1260], 300),
        ([0], None),
    ],
)
def test_the_interval_of_a_sparse_feed(times, interval_s):
    assert inferred_interval(np.zeros(len(times)), np.ones(len(times)), np.array(times, float)) == interval_s


def test_files_of_one_time_each_show_their_interval_together(screen):
    assert "interval_known" in screen(SEGMENTS + segments([0]))[0].screening.failure
    assert screen(SEGMENTS + segments([0]), SEGMENTS + segments([1]))[0].screening.frame.bin_s == 60


def test_the_repeated_hour(screen):
    def utc_times(content, table="probe_records"):
        (day,) = screen(content)
        times = day.rows(table, """strftime(make_timestamp(epoch_us("timestamp")), '%H:%M')""", "order by line")
        return [time for (time,) in times], day.rows("rejected_records", "reason")

    def points(*named):
        return POINTS + "".join(f"2024-10-27 {point[1:]},{point[0]},A1,N,1,0\n" for point in named)

    assert utc_times(points("a02:20", "b02:50", "c02:10", "d02:40")) == (["00:20", "00:50", "01:10", "01:40"], [])
    by_trip = points("a02:58", "a03:02", "b01:58", "b02:02", "c02:58", "c02:02", "d02:30")
    assert utc_times(by_trip) == (["01:58", "02:02", "23:58", "00:02", "00:58", "01:02"], [("ambiguous_time",)])
    twice = "".join(f"2024-10-27 02:{minute},A1,N,1,2,{40 + n}\n" for n, minute in enumerate(["00", "30"] * 2))
    assert utc_times(SEGMENTS + twice, "segment_records") == (["00:00", "00:30", "01:00", "01:30"], [])


def test_what_a_file_delivered_again_replaces(screen):
    def staying(header, earlier, later, table):
        (day,) = screen(header + earlier, header + later, again=True)
        return day.rows(table, "count(*)")[0][0]

    many = trips(range(0, 50, 5))
    assert staying(POINTS, many, many.replace("KX77", "new"), "probe_records") == 90
    assert staying(POINTS, many, trips((0, 45)), "probe_records") == 90  # two corrected trips are not the whole
    by_segment = [f"2024-05-06 08:{minute}0,A1,N,{km},{km + 1},40\n" for km in range(4) for minute in range(4)]
    assert staying(SEGMENTS, "".join(by_segment), "".join(by_segment[:10]), "segment_records") == 16  # it broke off
    by_time = sorted(by_segment)
    fewer = "".join(line for line in by_time if ",3,4," not in line)
    assert staying(SEGMENTS, "".join(by_time), fewer, "segment_records") == 12


@pytest.mark.parametrize(
    ("probes", "kinds"),
    [
        (POINTS + trips(), []),
        (POINTS + trips(speed=56), ["probe_units"] * 2),
        (POINTS + "".join(driven(n, f"2024-05-06 08:0{n}", (3, 2.75, 2.5)) for n in range(3)), ["probes_flagged"]),
        (POINTS + driven("x", "2024-05-06 08:00", (8, 8.25)), ["probe_positions"]),
        (POINTS + trips(speed=900), ["probes_set_aside"]),
        (POINTS + trips() + trips(speed=91), ["probes_set_aside"]),
        (SEGMENTS + segments(range(0, 30, 5)).replace(",40", ",64"), ["probe_units"]),
    ],
    ids=["sound", "mph", "other way", "elsewhere", "contract", "two feeds", "miles"],
)
def test_poor_probes_mark_a_day_and_leave_its_detectors_be(screen, probes, kinds):
    (day,) = screen(HEADER + records(), probes, stations=STATIONS)
    assert day.notices() == kinds
    assert day.screening.failure is None and day.rows("station_intervals", "count(*)") == [(120,)]


def test_conflicting_points_are_not_added_up(project):
    project.deliver("trips.csv", trips() + trips(speed=91), POINTS)
    with (project.folder / "freeway-asm.toml").open("a") as file:
        file.write('\n[records]\nduplicates = "add"\n')
    assert "probe points are not used" in project.call("backfill", expect=1).err


def test_probes_that_miss_the_stations_jam_mark_the_day(screen):
    (day,) = screen(HEADER + records(slower=72), POINTS + trips(), stations=STATIONS)
    assert "probes_disagree" in day.notices()
