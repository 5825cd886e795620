import numpy as np
import pytest

from asm_core import Parameters, conserve, smooth
from asm_core.conserving import cells

STATION_KM, TIME_S = np.array([0.0, 0.6, 1.0, 1.8]), 30 + 60.0 * np.arange(120)
AT_KM = 0.05 + np.arange(18) / 10


def queue(reads_kmh=20):
    """3,600 vehicles an hour at 100 km/h run into a queue of 3,000 at 20 km/h: 36 and 150 vehicles per km.

    Its tail moves at (3000 - 3600) / (150 - 36) = -5.3 km/h, from km 2 at minute 30. From minute 70 a front of the same
    speed clears it. Returns the stations' speeds and flows, and the true density.
    """

    def jammed(km):
        arrives_s = 1800 + (2 - km[:, None]) * 3600 * 114 / 600
        return (np.clip(TIME_S + 30 - arrives_s, 0, 60) - np.clip(TIME_S + 30 - arrives_s - 2400, 0, 60)) / 60

    share = jammed(STATION_KM)
    flow = 3600 - 600 * share
    return (3600 * 100 * (1 - share) + 3000 * reads_kmh * share) / flow, flow, 36 + 114 * jammed(AT_KM)


def noisy():
    random = np.random.default_rng(0)
    speed, flow, _ = queue()
    return speed * random.uniform(0.9, 1.1, speed.shape), 60.0 * random.poisson(flow / 60)


def assert_continuity(field, at_km, at_s):
    """Over each four cells that touch, in vehicles: what is gained is what flows in, plus the source."""
    km, hours = np.diff(cells.borders(at_km, 0))[:, None], np.diff(cells.borders(at_s, 0)) / 3600
    gained, lost = np.diff(field.density_vpkm * km, axis=1), np.diff(field.flow_vph * hours, axis=0)
    source = field.source_vphpkm * km * hours
    source = (source[1:] + source[:-1]) / 2
    left = (gained[1:] + gained[:-1]) + (lost[:, 1:] + lost[:, :-1]) - (source[:, 1:] + source[:, :-1])
    assert np.abs(left).max() < 1e-4
    assert field.density_vpkm.min() >= 0 and field.flow_vph.min() >= 0


@pytest.mark.parametrize(
    ("at_km", "at_s"),
    [(AT_KM, TIME_S), (np.arange(0, 1.8, 0.07), np.arange(100, 7000, 25.0)), (np.array([0.2, 0.3, 1.1]), TIME_S[::5])],
)
def test_the_continuity_equation_holds_on_any_grid(at_km, at_s):
    assert_continuity(conserve(STATION_KM, TIME_S, *noisy(), at_km, at_s), at_km, at_s)


def test_the_source_is_the_balance_of_the_counts_spread_evenly():
    speed, flow = noisy()
    field = conserve(STATION_KM, TIME_S, speed, flow, AT_KM, TIME_S)
    source, stored = field.source_vphpkm[:6], 0.1 * field.density_vpkm[:6].sum(axis=0)
    assert np.ptp(source, axis=0).max() < 0.01
    unexplained = (0.6 * source[0] - (flow[1] - flow[0])) / 60
    np.testing.assert_allclose((unexplained[1:] + unexplained[:-1]) / 2, np.diff(stored), atol=1e-3)
    at_station = conserve(STATION_KM, TIME_S, speed, flow, [0.6], TIME_S).flow_vph[0]
    np.testing.assert_allclose(at_station, flow[1], atol=5)


def test_a_steady_ramp_by_hand():
    """600 vehicles an hour join over 2 km. Halfway, 2,100 pass at 100 km/h, which is 21 per km."""
    flow = np.repeat([[1800], [2400]], len(TIME_S), axis=1)
    field = conserve([0, 2], TIME_S, np.full(flow.shape, 100), flow, [-1, 0, 1, 2, 3], TIME_S[30:90])
    np.testing.assert_allclose(field.flow_vph[2], 2100, atol=0.1)
    np.testing.assert_allclose(field.density_vpkm[2], 21, rtol=0.01)  # smoothing is lopsided at the data's ends
    np.testing.assert_allclose(field.source_vphpkm[2], 300, rtol=0.01)
    assert np.isnan(field.source_vphpkm[[0, 4]]).all() and not np.isnan(field.flow_vph).any()


@pytest.mark.parametrize("miscount", [0, 0.02])
def test_counts_find_the_vehicles_that_a_high_speed_reading_hides(miscount):
    speed, flow, truth = queue(reads_kmh=30)  # so flow / speed is 100 instead of 150
    flow *= 1 + miscount * np.array([[1], [-1], [1], [-1]])
    smoothed = smooth(STATION_KM, TIME_S, speed, AT_KM, TIME_S, others={"k": flow / speed}).others["k"]
    density = conserve(STATION_KM, TIME_S, speed, flow, AT_KM, TIME_S).density_vpkm
    assert smoothed[:, 60].mean() == pytest.approx(100, abs=2) and truth[:, 60].mean() == 150
    assert density[:, 60].mean() == pytest.approx(150, abs=15)
    assert density[:, -1].mean() == pytest.approx(36, abs=2)


def test_noisy_counts_are_not_believed():
    speed, flow, _ = queue(reads_kmh=30)
    flow += np.random.default_rng(0).normal(0, 400, flow.shape)
    density = conserve(STATION_KM, TIME_S, speed, flow, AT_KM, TIME_S).density_vpkm
    assert density[:, 55:65].mean() == pytest.approx(100, abs=10)


def test_a_miscount_does_not_add_up_over_a_day():
    time_s = 150 + 300.0 * np.arange(288)
    flow = np.outer([1.02, 0.98], 3000 - 2000 * np.cos(2 * np.pi * time_s / 86400))  # 2,880 vehicles go missing
    field = conserve([0, 1], time_s, np.full(flow.shape, 100), flow, [0.25, 0.75], time_s)
    np.testing.assert_allclose(field.density_vpkm.mean(axis=0), flow.mean(axis=0) / 100, rtol=0.03)
    assert field.source_vphpkm.mean() * 24 == pytest.approx(-2880, rel=0.01)


@pytest.mark.parametrize("fault", ["gaps", "outage", "speeds", "holes in the clock", "closure", "standstill"])
def test_faulty_data_still_give_a_conserving_field(fault):
    (speed, flow), kept = noisy(), np.ones(len(TIME_S), bool)
    if fault == "gaps":
        flow[np.random.default_rng(1).random(flow.shape) < 0.3] = np.nan
    elif fault == "outage":
        speed[1, 20:100] = flow[1, 20:100] = np.nan
    elif fault == "speeds":
        speed[1:3] = np.nan
    elif fault == "holes in the clock":
        kept[[3, 7, *range(50, 70)]] = False
    else:
        flow[1:, 50:70], speed[1:, 50:70] = 0, np.nan if fault == "closure" else 0
    field = conserve(STATION_KM, TIME_S[kept], speed[:, kept], flow[:, kept], AT_KM, TIME_S)
    assert_continuity(field, AT_KM, TIME_S)
    assert field.density_vpkm[:, -10:].mean() == pytest.approx(36, rel=0.1) and field.density_vpkm.max() < 400


def test_a_dead_station_is_no_station():
    speed, flow = noisy()
    without = conserve(STATION_KM[[0, 2, 3]], TIME_S, speed[[0, 2, 3]], flow[[0, 2, 3]], AT_KM, TIME_S)
    speed[1] = flow[1] = np.nan
    dead = conserve(STATION_KM, TIME_S, speed, flow, AT_KM, TIME_S)
    np.testing.assert_allclose(dead.density_vpkm, without.density_vpkm, atol=0.05)


def test_stations_at_one_position_are_averaged():
    flow = np.repeat([[2000], [1900], [2100], [2000]], len(TIME_S), axis=1)
    field = conserve([0, 1, 1, 1.8], TIME_S, np.full(flow.shape, 100), flow, AT_KM, TIME_S)
    np.testing.assert_allclose(field.flow_vph, 2000, atol=0.1)
    np.testing.assert_allclose(field.source_vphpkm, 0, atol=0.1)


def test_a_given_density_tells_a_standstill_from_an_empty_road():
    still, queued = np.zeros((4, len(TIME_S))), np.full((4, len(TIME_S)), 300)
    assert conserve(STATION_KM, TIME_S, still, still, AT_KM, TIME_S).density_vpkm.max() < 1e-9
    field = conserve(STATION_KM, TIME_S, still, still, AT_KM, TIME_S, density_vpkm=queued)
    np.testing.assert_allclose(field.density_vpkm, 300, atol=0.01)
    assert field.flow_vph.max() < 0.1


def test_too_little_data():
    speed, flow = noisy()
    for samples in ((speed * np.nan, flow), (speed, flow * np.nan)):
        assert np.isnan(conserve(STATION_KM, TIME_S, *samples, AT_KM, TIME_S).flow_vph).all()
    assert conserve(STATION_KM, TIME_S, speed, flow, [], TIME_S).density_vpkm.shape == (0, 120)
    for position in ([1.0], [1.0, 2.0]):
        lone = conserve(position, [30], [[100]] * len(position), [[2000]] * len(position), [0, 1.5], [-500, 30, 900])
        np.testing.assert_allclose(lone.density_vpkm, 20, rtol=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"flow_vph": [[1, -1]]}, r"flow_vph\[0, 1\] is -1"),
        ({"density_vpkm": [[1]]}, "density_vpkm has shape"),
        ({"at_km": [1, 1]}, "at_km must rise"),
        ({"parameters": {}}, "Give an asm_core.Parameters"),
    ],
)
def test_wrong_arguments_are_named(change, message):
    right = {"flow_vph": [[1, 1]], "at_km": [0], "at_s": [0], "parameters": Parameters()}
    with pytest.raises(ValueError, match=message):
        conserve([0], [0, 60], [[100, 100]], **right | change)
