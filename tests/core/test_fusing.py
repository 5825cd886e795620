"""`fuse` on a simulated road whose true speeds are a formula: a jam with waves that run upstream at 16 km/h."""

import json

import numpy as np
import pytest

from asm_core import fuse, travel_time
from asm_core.fusing.fusion import learn
from asm_core.fusing.sources import Sources

KM, SECONDS = np.arange(0.05, 4, 0.1), np.arange(300, 3600, 20.0)
POINT = [1.0], [100.0], [80.0]
STATION = [1.0], [100.0], [[80.0]]
SEGMENT = [0.5], [1.5], [0.0], [300.0], [80.0]


def true_speed(km, seconds):
    phase = seconds + 3600 / 16 * km
    jam = np.exp(-(((phase - 2400) / 1000) ** 4)) / (1 + np.exp((km - 3.2) / 0.15))
    waves = 16 * np.sin(phase / 53 + km) + 12 * np.sin(phase / 89 - 2 * km)
    return 115 - jam * (75 + waves)


TRUTH = true_speed(KM[:, None], SECONDS)


def stations(count=5):
    km, seconds = np.linspace(0.1, 3.9, count), np.arange(15, 3900, 30.0)
    return km, seconds, true_speed(km[:, None], seconds) + np.random.default_rng(1).normal(0, 3, (count, len(seconds)))


def trips(count=50, pace=1.0, top_kmh=np.inf):
    """Each has its own pace, and reports every 10 s."""
    random = np.random.default_rng(2)
    km, seconds, own_pace = np.zeros(count), random.uniform(0, 3600, count), pace * random.normal(1, 0.03, count)
    reports = []
    for step in range(400):
        speed = np.minimum(own_pace * true_speed(km, seconds), top_kmh)
        if step % 5 == 0:
            reports.append(np.array([km, seconds, speed + random.normal(0, 2, count), np.arange(count)])[:, km < 4])
        km, seconds = km + speed / 1800, seconds + 2
    return tuple(np.concatenate(reports, axis=1))


def segments(length_km=0.5, period_s=180.0):
    """Length over travel time."""
    from_km, start_s = (axis.ravel() for axis in np.meshgrid(np.arange(0, 4, length_km), np.arange(0, 3900, period_s)))
    inside = (np.arange(10) + 0.5) / 10
    cells = true_speed(from_km[:, None, None] + length_km * inside[:, None], start_s[:, None, None] + period_s * inside)
    return from_km, from_km + length_km, start_s, start_s + period_s, 1 / np.mean(1 / cells, axis=(1, 2))


class Outcome:
    def __init__(self, **given):
        self.sources = Sources.of(**given)
        self.fusion = learn(self.sources)
        self.field = self.fusion.predict(self.sources, KM, SECONDS)
        self.error = float(np.sqrt(np.mean((self.field.speed_kmh - TRUTH) ** 2)))
        self.quality = {quality.source: quality for quality in self.fusion.qualities}


@pytest.fixture(scope="module")
def of_stations():
    return Outcome(detectors=stations())


@pytest.fixture(scope="module")
def of_trips():
    return Outcome(probes=trips())


@pytest.fixture(scope="module")
def of_both():
    return Outcome(detectors=stations(), probes=trips())


def test_two_good_sources_beat_each_alone_and_are_found_good(of_stations, of_trips, of_both):
    assert of_both.error < min(0.7 * of_stations.error, of_trips.error)
    assert of_both.fusion.points.covariance.wave_kmh == pytest.approx(-16, abs=1.5)
    for quality in of_both.quality.values():
        assert abs(quality.lag_s) <= 10 and abs(quality.bias_kmh) < 1.5 and 1 < quality.noise_kmh < 6
    assert sum(quality.share for quality in of_both.quality.values()) == pytest.approx(1)
    assert json.loads(json.dumps(of_both.fusion.to_dict(), allow_nan=False))["notes"] == []


def test_the_band_covers_and_widens_far_from_the_samples(of_trips, of_both):
    for field in (of_trips.field, of_both.field):
        assert np.mean((field.speed_low_kmh <= TRUTH) & (field.speed_high_kmh >= TRUTH)) > 0.9
        assert np.mean(field.speed_high_kmh - field.speed_low_kmh) < 20
    field = of_trips.fusion.predict(of_trips.sources, [2, 50], [600])
    near, far = (field.speed_high_kmh - field.speed_low_kmh)[:, 0]
    assert far > 3 * near


def test_trip_times_are_right(of_both):
    route = KM[0], KM[-1], np.arange(300, 3000, 60.0)
    found = travel_time(KM, SECONDS, of_both.field.others["travel_speed_kmh"], *route)
    assert np.mean(np.abs(found / travel_time(KM, SECONDS, TRUTH, *route) - 1)) < 0.02


def test_a_withheld_station_is_estimated_without_its_readings(of_both):
    km, seconds, speed = stations()
    found = of_both.fusion.leave_one_out(of_both.sources)
    assert np.sqrt(np.mean((found - true_speed(km[:, None], seconds)) ** 2)) < 7
    speed[2] = 5
    assert np.array_equal(of_both.fusion.leave_one_out(Sources.of((km, seconds, speed), trips()))[2], found[2])


def test_late_detectors_are_put_on_the_clock_of_the_probes(of_trips):
    km, seconds, speed = stations()
    found = Outcome(detectors=(km, seconds + 300, speed), probes=trips())
    assert (found.quality["detectors"].lag_s, found.quality["probes"].lag_s) == pytest.approx((300, 0), abs=10)
    assert found.error < of_trips.error


def test_late_probes_are_put_on_the_clock_of_the_detectors(of_stations):
    km, seconds, speed, trip = trips()
    found = Outcome(detectors=stations(), probes=(km, seconds + 300, speed, trip))
    assert (found.quality["detectors"].lag_s, found.quality["probes"].lag_s) == pytest.approx((0, 300), abs=10)
    assert found.error < 0.7 * of_stations.error


def test_single_loops_do_no_harm_beside_good_probes(of_trips):
    km, seconds, speed = stations()
    factors = np.array([1.25, 0.9, 1.3, 1.1, 1.2])[:, None]  # from a wrong length of the mean vehicle
    wrong = speed * factors * np.random.default_rng(3).lognormal(0, 0.15, speed.shape)
    found = Outcome(detectors=(km, seconds, wrong), probes=trips())
    assert found.quality["detectors"].bias_kmh == pytest.approx(np.mean(wrong - speed), rel=0.25)
    assert abs(found.quality["probes"].bias_kmh) < 1.5
    assert found.error < of_trips.error + 0.2


@pytest.mark.parametrize("fleet", [{"top_kmh": 88}, {"pace": 0.85}])
def test_trucks_are_raised_to_the_speed_of_traffic(of_stations, fleet):
    km, seconds, speed, _ = trucks = trips(**fleet)
    found = Outcome(detectors=stations(), probes=trucks)
    assert found.quality["probes"].bias_kmh == pytest.approx(np.mean(speed - true_speed(km, seconds)), abs=2.5)
    assert "trucks" in found.fusion.notes[0]
    assert found.error < of_stations.error


@pytest.mark.parametrize("has_ids", [True, False])
def test_a_parked_car_makes_no_jam(of_trips, has_ids):
    seconds = np.arange(300, 1200, 2.0)
    car = np.random.default_rng(4).normal(1.5, 0.003, len(seconds)), seconds, 0 * seconds, 0 * seconds - 1
    probes = tuple(map(np.concatenate, zip(trips(), car)))
    assert Outcome(probes=probes[: 3 + has_ids]).error < 1.05 * of_trips.error


def test_a_standstill_is_not_taken_for_parked_cars():
    seconds, trip = (grid.ravel() for grid in np.meshgrid(np.arange(0, 900, 10.0), np.arange(3)))
    driven_s = np.minimum(seconds, 100) + np.maximum(seconds - 700, 0)
    speed = np.where((seconds >= 100) & (seconds < 700), 0, 72)
    field = fuse([1.9], [400], probes=(driven_s / 50 - 0.1 * trip, seconds, speed, trip))
    assert field.speed_kmh[0, 0] < 5


def test_probes_that_are_noise_are_left_out_with_a_note(of_stations):
    km, seconds, speed, trip = trips()
    found = Outcome(detectors=stations(), probes=(km, seconds, np.random.default_rng(5).permutation(speed), trip))
    assert "left out" in found.fusion.notes[0]
    assert found.error == pytest.approx(of_stations.error)


def test_a_segment_constrains_a_mean():
    """A short jam and a long free stretch. As points at their middles, each would spill far into the other."""
    start_s = np.repeat(np.arange(0, 1800, 300.0), 2)
    given = np.tile([0, 1], 6), np.tile([1, 4], 6), start_s, start_s + 300, np.tile([30, 100], 6)
    speed = fuse(KM, np.arange(10, 1800, 20), segments=given).speed_kmh
    assert [1 / np.mean(1 / speed[part]) for part in (KM < 1, KM > 1)] == pytest.approx([30, 100], rel=0.04)


def test_late_and_fast_segments_are_corrected_and_help_sparse_stations():
    from_km, to_km, start_s, end_s, speed = segments()
    found = Outcome(detectors=stations(4), segments=(from_km, to_km, start_s + 300, end_s + 300, speed + 8))
    assert found.quality["segments"].lag_s == pytest.approx(300, abs=45)
    assert found.quality["segments"].bias_kmh == pytest.approx(8, abs=3)
    assert found.error < 0.95 * Outcome(detectors=stations(4)).error


def test_segments_that_are_noise_do_no_harm(of_stations):
    *boxes, speed = segments()
    found = Outcome(detectors=stations(), segments=(*boxes, np.random.default_rng(6).permutation(speed)))
    assert found.error < 1.001 * of_stations.error


def test_all_three_sources_in_any_order_give_the_same_field(of_both):
    random, fields = np.random.default_rng(7), []
    for names in (np.arange(50), np.array([f"car {number}" for number in random.permutation(50)])):
        km, seconds, speed, trip = trips()
        probes, boxes = (km, seconds, speed, names[trip.astype(int)]), segments()
        points, rows = random.permutation(len(km)), random.permutation(len(boxes[0]))
        fields.append(fuse(KM, SECONDS, stations(), [part[points] for part in probes], [part[rows] for part in boxes]))
    assert np.array_equal(fields[0].speed_kmh, fields[1].speed_kmh)
    assert np.array_equal(fields[0].speed_high_kmh, fields[1].speed_high_kmh)
    assert np.sqrt(np.mean((fields[0].speed_kmh - TRUTH) ** 2)) < 1.02 * of_both.error


def test_points_without_ids_are_linked_into_trips(of_trips):
    km, seconds, speed, _ = trips()
    found = Outcome(probes=(km[::-1], seconds[::-1], speed[::-1]))
    assert found.sources.probes.trip.max() + 1 == pytest.approx(50, abs=3)
    assert found.error < 1.05 * of_trips.error


def test_the_distance_between_two_reports_tells_of_the_speeds_between_them():
    """Vehicles that report once a minute, and never in the dip of their second minute."""
    seconds = np.arange(0, 241.0)
    speed = 90 - 16 * np.sin(np.pi * np.clip(seconds - 60, 0, 60) / 60)
    km = np.cumsum(speed) / 3600
    trip = np.repeat(np.arange(3), 5)
    probes = np.tile(km[::60], 3), np.tile(seconds[::60], 3) + 20 * trip, np.tile(speed[::60], 3), trip
    assert fuse([km[90]], [110], probes=probes).speed_kmh[0, 0] == pytest.approx(speed[90], abs=4)


def test_the_drivers_of_a_few_trips_do_not_pass_for_a_bias_of_the_stations():
    km, seconds, speed, trip = trips(5)
    pace = np.array([0.85, 1.1, 0.9, 0.95, 1.05])[trip.astype(int)]
    found = Outcome(detectors=stations(), probes=(km, seconds, pace * speed, trip))
    assert abs(found.quality["detectors"].bias_kmh) < 0.5


def test_the_origins_of_time_and_position_do_not_matter(of_both):
    """A road that runs towards falling km is given with its positions negated."""
    (station_km, clock, readings), (km, seconds, *rest), epoch = stations(), trips(), 1_700_000_017
    field = fuse(
        KM - 500, SECONDS + epoch, (station_km - 500, clock + epoch, readings), (km - 500, seconds + epoch, *rest)
    )
    assert np.abs(field.speed_kmh - of_both.field.speed_kmh).mean() < 0.2  # rounding moves the lattices a little


@pytest.mark.parametrize("detectors", [None, STATION])
@pytest.mark.parametrize("probes", [None, POINT])
@pytest.mark.parametrize("segment", [None, SEGMENT])
def test_one_sample_of_any_source_is_enough(detectors, probes, segment):
    if not (detectors or probes or segment):
        with pytest.raises(ValueError, match="nothing to fuse"):
            fuse(KM, SECONDS)
        return
    field = fuse([0, 1, 30], [100, 9000], detectors, probes, segment)
    assert field.speed_kmh.dtype == np.float32 and field.speed_kmh == pytest.approx(np.full((3, 2), 80), abs=0.01)
    assert (field.speed_low_kmh < 80).all() and (field.speed_high_kmh > 80).all()


def test_missing_values_are_left_out():
    probes = [1, np.nan, 1, 1], [100, 100, np.nan, 110], [80, 5, 5, np.nan]
    silent = [1.0], [100.0], [[np.nan]]
    assert fuse([1], [100], silent, probes, (*SEGMENT[:4], [np.nan])).speed_kmh[0, 0] == pytest.approx(80)
    assert np.isnan(fuse([1], [100], silent, ([], [], [])).speed_kmh).all()
    assert fuse([], [100], probes=POINT).speed_kmh.shape == (0, 1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"probes": POINT[:2]}, "probes must be a tuple of"),
        ({"probes": ([1, 2], [0], [80])}, r"probes: time_s has shape \(1,\)"),
        ({"probes": (*POINT, [1, 2])}, "probes: trip has shape"),
        ({"probes": ([1], [0], [np.inf])}, r"speed_kmh\[0\] is infinite"),
        ({"probes": ([1], ["noon"], [80])}, "time_s must be an array of plain numbers"),
        ({"probes": ([3, 2.75, 2.5], [0, 10, 20], [90, 90, 90], [7, 7, 7])}, "negate"),
        ({"segments": ([2], [1], [0], [300], [80])}, r"to_km\[0\] is not above from_km\[0\]"),
        ({"segments": (*SEGMENT[:4], [-1])}, "is negative"),
        ({"detectors": ([2, 1], [0], [[80], [80]])}, "position_km must rise"),
        ({"detectors": ([1, 2], [0], [[80]])}, "speed_kmh has shape"),
    ],
)
def test_bad_arguments_are_named(given, message):
    with pytest.raises(ValueError, match=message):
        fuse(KM, SECONDS, **given)
