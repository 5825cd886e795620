"""Which jams are possible incidents, and which places are bottlenecks, from parts written by hand."""

from datetime import UTC, date, datetime, time, timedelta

import pyarrow as pa
import pytest

from freeway_asm import database
from freeway_asm.store import tables

DAYS = [date(2024, 5, 6) + timedelta(number) for number in range(5)]


def midnight(day):
    return datetime.combine(day, time(), UTC)


def part(hour, km=10.0, discharge=4000.0, hours=1.0, day=DAYS[-1], **more):
    start, end = (midnight(day) + timedelta(hours=at) for at in (hour, hour + hours))
    times = {"start_time": start, "end_time": end, "front_start": start, "front_end": end, "standing_s": 3600 * hours}
    flags = {"lost_capacity": False, "heavily_loaded": True, "head_beyond_data": False}
    facts = {
        "head_km": km,
        "discharge_vph": discharge,
        "discharge_drop": 0.15,
        "delay_veh_h": 100.0,
        "kind": "homogeneous",
    }
    stretches = {"opening_km": [km - 5, km], "closing_km": [km - 5, km]}
    return {"freeway": "A1", "direction": "N", "day": day} | times | flags | facts | stretches | more


def derived(parts, query, days=DAYS):
    ends = [{"day": day, "day_start": midnight(day), "first_time": midnight(day)} for day in days]
    road = {"freeway": "A1", "direction": "N", "travel": "increasing"}
    with database.connect() as connection:
        rows = [road | day | {"last_time": day["day_start"] + timedelta(1)} for day in ends]
        connection.register("freeway_days", pa.Table.from_pylist(rows))
        connection.register("found", pa.Table.from_pylist([own | {"part": at} for at, own in enumerate(parts)]))
        database.view(connection, "jam_parts", f"{tables.no_rows('jam_parts')} union all by name from found")
        database.derive(connection, "store/jams")
        database.derive(connection, "store/bottlenecks")
        return connection.execute(query).fetchall()


USUAL = [part(8, day=day) for day in DAYS[:-1]]
ROADWORKS = [part(22, 5, 2000, day=day, lost_capacity=True) for day in DAYS[:-1]]
CRASH = part(13, 5, 2000, lost_capacity=True)


@pytest.mark.parametrize(
    ("history", "today", "marks"),
    [
        pytest.param([], [part(8), CRASH], [None, True], id="a drop needs no history"),
        pytest.param([], [CRASH, part(14.1)], [True, False], id="the surge after it"),
        pytest.param(USUAL, [CRASH, part(14.1, 14), part(17, 14)], [True, False, True], id="a later rare jam"),
        pytest.param(USUAL, [part(8)], [False], id="the usual jam"),
        pytest.param(USUAL, [part(8, discharge=2800)], [True], id="which lets far less through today"),
        pytest.param(USUAL, [part(13)], [False], id="heavy traffic at an unusual time"),
        pytest.param(USUAL, [part(13, 4, discharge_drop=0.03)], [False], id="or at an unusual place"),
        pytest.param(USUAL, [part(13, heavily_loaded=False)], [True], id="a queue in ordinary traffic"),
        pytest.param(USUAL, [part(13, 20, None, head_beyond_data=True)], [False], id="from beyond the data"),
        pytest.param(USUAL, [part(13, 4, standing_s=0.0)], [False], id="a passing wave"),
        pytest.param(ROADWORKS, [part(22, 5, 2000, lost_capacity=True)], [False], id="a lane that closes every night"),
    ],
)
def test_possible_incidents(history, today, marks):
    query = f"select possible_incident from jams where day = '{DAYS[-1]}' order by start_time"
    assert derived(history + today, query, DAYS if history else DAYS[-1:]) == [(mark,) for mark in marks]


def test_bottlenecks_have_their_usual_discharge_and_share_of_days():
    parts = [part(8, discharge=flow, day=day) for flow, day in zip((3900, 4000, 4300), DAYS)]
    parts += [part(13, discharge=1000, lost_capacity=True), part(13, 5, 2000, lost_capacity=True, day=DAYS[0])]
    query = "select rank, head_km, days, discharge_vph, share_of_days from bottlenecks order by rank"
    assert derived(parts, query) == [(1, 10, 4, 4000, 0.8), (2, 5, 1, None, 0.2)]


def test_two_jams_that_touch_at_midnight_stay_two():
    parts = [part(hour, km, day=day) for km in (10, 13) for hour, day in ((23, DAYS[0]), (0, DAYS[1]))]
    assert derived(parts, "select head_km, delay_veh_h from jams order by 1") == [(10, 200), (13, 200)]
