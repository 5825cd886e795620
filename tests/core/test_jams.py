"""Each jam has one cause, on fields that are drawn from their causes."""

import numpy as np
import pytest

from asm_core import find_jams, smooth
from asm_core.applications import trips

KM, TIME = np.arange(201) / 10, np.arange(30, 4 * 3600, 60.0)
X, T = np.meshgrid(KM, TIME, indexing="ij")
FREE = np.full(X.shape, 100.0)


def queue(head_km, start_min, end_min, length_km):
    """It grows upstream from its head, and dissolves from there, at -15 km/h."""
    shed_min = T / 60 + 4 * (X - head_km)
    return (head_km >= X) & (head_km - length_km < X) & (shed_min > start_min) & (shed_min < end_min)


def held_back(head_km, start_min, end_min):
    """The cells whose flow a closure limits: its queue, and the road beyond."""
    return queue(head_km, start_min, end_min, 99) | ((head_km < X) & (60 * start_min < T) & (60 * end_min > T))


def layered(*layers, below=FREE):
    for cells, value in layers:
        below = np.where(cells, value, below)
    return below


def as_measured(speed, flow=None, every=1):
    """The jams that stations 700 m apart would give."""
    stations = KM[2::7], TIME[::every], speed[2::7, ::every]
    field = smooth(*stations, KM, TIME, others={} if flow is None else {"flow": flow[2::7, ::every]})
    return find_jams(KM, TIME, field.speed_kmh, field.others.get("flow"), detectors=stations)


def as_drawn(speed, flow=None):
    return find_jams(KM, TIME, speed, flow)


def summary(jams):
    return [(pytest.approx(jam.head_km, abs=0.5), pytest.approx(jam.start_s / 60, abs=5)) for jam in jams]


both_ways = pytest.mark.parametrize("jams_of", [as_drawn, as_measured])


@both_ways
@pytest.mark.parametrize("has_flow", [True, False])
def test_a_closure_just_downstream_of_a_hill_is_a_jam_of_its_own(jams_of, has_flow):
    speed = layered((queue(10, 20, 220, 3), 35), (queue(12, 100, 130, 9), 12))
    flow = layered((held_back(12, 100, 130), 2400), below=40 * FREE) if has_flow else None
    hill, closure = jams = jams_of(speed, flow)
    assert summary(jams) == [(10, 20), (12, 100)] and hill.end_s > 215 * 60
    assert closure.from_km == pytest.approx(3, abs=0.6)
    if has_flow:
        assert (closure.discharge_vph, closure.discharge_drop) == pytest.approx((2400, 0.4), rel=0.1)
        assert [jam._head.lost_capacity for jam in jams] == [False, True]


@both_ways
@pytest.mark.parametrize(("at_km", "beyond_kmh"), [(9, 45), (9, 100), (16, 100)])
def test_an_incident_within_a_usual_jam_or_at_its_very_head(jams_of, at_km, beyond_kmh):
    beyond = (at_km < X) & (X <= 15) & (T > 6000) & (T < 8400)
    speed = layered((queue(16, 20, 200, 12), 45), (beyond, beyond_kmh), (queue(at_km, 100, 140, at_km - 4), 10))
    usual, incident = jams = jams_of(speed, layered((held_back(at_km, 100, 140), 2000), below=40 * FREE))
    assert summary(jams) == [(16, 20), (at_km, 100)] and incident._head.lost_capacity and not usual._head.lost_capacity


@both_ways
def test_a_passing_wave_does_not_date_the_incident_that_follows_it(jams_of):
    wave, incident = queue(19, 30, 36, 19), queue(9, 90, 130, 6)
    speed, flow = layered((wave | incident, 10)), layered((wave | held_back(9, 90, 130), 1500), below=40 * FREE)
    jams = jams_of(speed, flow)
    assert summary(jams) == [(19, 30), (9, 90)] and jams[0].kind == "moving_cluster"
    assert jams[1].discharge_drop == pytest.approx(0.625, abs=0.07) and not jams[0]._head.lost_capacity


@both_ways
def test_a_wave_keeps_its_cause_through_a_pinned_jam(jams_of):
    pinned, wave = jams_of(layered((queue(8, 20, 200, 1.4), 30), (queue(17, 60, 66, 16), 10)))
    assert (pinned.head_km, wave.from_km) == pytest.approx((8, 1), abs=0.6) and pinned.from_km > 5.5


@both_ways
def test_the_head_is_at_the_bottleneck_however_slowly_the_speed_recovers(jams_of):
    recovery = 100 - 80 * np.exp(-np.maximum(X - 10, 0) / 2.2)
    (jam,) = jams_of(layered(((X > 6) & (T > 3600) & (T < 9000), recovery)))
    assert jam.to_km > 11.3 and jam.head_km == pytest.approx(10, abs=0.7)


def test_delay_adds_up_to_the_total():
    speed = layered((queue(10, 20, 220, 3), 35), (queue(12, 100, 130, 9), 12), (queue(18, 60, 66, 16), 10))
    speed = smooth(KM[::5], TIME, speed[::5], KM, TIME).speed_kmh
    jams = find_jams(KM, TIME, speed, 30 * FREE, free_speed_kmh=100)
    total = trips.totals(speed, 30 * FREE, trips.cell_lengths(KM), 60, 100)[2].sum()
    assert len(jams) == 3 and 0.99 * total < sum(jam.delay_veh_h for jam in jams) <= total * (1 + 1e-6)
    cells = np.concatenate([np.ravel_multi_index(jam._cells, speed.shape) for jam in jams])
    assert sorted(cells) == np.flatnonzero(speed < 60).tolist()


def test_a_queue_from_beyond_the_last_working_station():
    speed = layered((queue(25, 20, 100, 14), 15))
    flow = layered((held_back(25, 20, 100), 1500), below=40 * FREE)
    (jam,) = as_drawn(speed, flow)
    assert (jam.head_beyond_data, jam.head_km, jam.discharge_vph) == (True, 20, None)
    dead = np.where(X > 16, np.nan, layered((queue(17.5, 20, 100, 6), 15)))
    (jam,) = as_measured(dead, flow)
    assert jam.head_beyond_data and jam.head_km == pytest.approx(15.6) and not jam._head.lost_capacity


@both_ways
def test_the_empty_road_beyond_a_full_closure_is_not_the_end_of_the_data(jams_of):
    closed = held_back(9, 100, 130)
    (jam,) = jams = jams_of(
        layered((closed, np.nan), (queue(9, 100, 130, 6), 1)), layered((closed, 0), below=40 * FREE)
    )
    assert summary(jams) == [(9, 100)] and jam._head.lost_capacity and not jam.head_beyond_data


def test_five_minute_data_show_no_waves_however_fine_the_grid():
    waves = np.where(queue(12, 30, 200, 8), 35 + 20 * np.sin((T + 240 * X) / 200), 100)
    assert [jam.kind for jam in as_measured(waves)] == ["oscillating"]
    (jam,) = as_measured(waves, every=5)
    assert (jam.kind, jam.wave_period_s, jam.wave_speed_kmh) == ("unresolved", None, None)


def test_a_queue_at_one_station_counts_if_the_flow_beyond_it_falls():
    speed = layered((queue(9.5, 100, 130, 0.5), 15))
    assert as_measured(speed, 40 * FREE) == []
    assert summary(as_measured(speed, layered((held_back(9.5, 100, 130), 2500), below=40 * FREE))) == [(9.5, 100)]


@pytest.mark.parametrize("seed", range(40))
def test_any_field_gives_each_congested_cell_to_one_jam(seed):
    random = np.random.default_rng(seed)
    rows, columns, step_s = random.integers(2, 40), random.integers(2, 60), random.choice([20, 60, 300, 900])
    km, time = np.arange(rows) * random.choice([0.02, 0.1, 1.5]), np.arange(columns) * float(step_s)
    speed = np.kron(random.uniform(0, 130, (rows, columns)), np.ones(random.integers(1, 9, 2)))[:rows, :columns]
    speed[random.random(speed.shape) < random.choice([0, 0.1])] = np.nan
    flow = np.where(random.random(speed.shape) < 0.1, np.nan, 30 * speed * random.integers(0, 2))
    jams = find_jams(km, time, speed, flow, min_duration_s=0)
    assert sum(len(jam._cells[0]) for jam in jams) == np.sum(speed < 60)
    with_stations = find_jams(km, time, speed, flow, detectors=(km[::3], time, speed[::3]), min_duration_s=0)
    assert all(jam.start_s < jam.end_s and km[0] <= jam.head_km <= km[-1] for jam in jams + with_stations)
