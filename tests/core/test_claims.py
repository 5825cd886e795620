"""What the paper claims of its method, on simulated traffic."""

from dataclasses import replace

import numpy as np
import pytest

from asm_core import Parameters, smooth
from asm_core.fitting.withholding import thinned


def field(traffic, parameters=Parameters(), stations=slice(None)):  # noqa: B008
    data = traffic.station_km[stations], traffic.time_s, traffic.speed_kmh[stations]
    return smooth(*data, traffic.true_km[5:115], traffic.time_s, parameters).speed_kmh


def rms(difference):
    return np.sqrt(np.nanmean(difference**2))


def test_constants_are_preserved(rush_hour):
    constant = np.where(np.random.default_rng(0).random(rush_hour.speed_kmh.shape) < 0.5, np.nan, 87.5)
    found = smooth(
        rush_hour.station_km,
        rush_hour.time_s,
        constant,
        [-40, 3, 90],
        [-9e3, 500, 9e4],
        others={"flow": 10 * constant},
    )
    np.testing.assert_allclose([found.speed_kmh, found.others["flow"] / 10], 87.5, atol=1e-3)


def test_waves_shorter_than_the_spacing_are_resolved_where_isotropic_smoothing_inverts_them():
    x, t = np.arange(0, 13, 3.0), np.arange(15, 7200, 30.0)

    def waves(km):  # 2.5 km long
        return 35 + 20 * np.sin(2 * np.pi * (km[:, None] + 15 * t / 3600) / 2.5)

    between = x[:-1] + 1.25
    adaptive, isotropic = (
        np.corrcoef(smooth(x, t, waves(x), between, t, p).speed_kmh.ravel(), waves(between).ravel())[0, 1]
        for p in (Parameters(), Parameters().isotropic())
    )
    assert adaptive > 0.95 and isotropic < 0


@pytest.mark.parametrize("share", [0.5, 0.35])
def test_the_result_holds_with_fewer_detectors(rush_hour, share):
    every = np.arange(len(rush_hour.station_km))
    kept, truth = np.setdiff1d(every, thinned(every, share, 0)[0].stations), rush_hour.true_speed_kmh[5:115]
    fewer = field(rush_hour, stations=kept)
    assert np.corrcoef(fewer.ravel(), field(rush_hour).ravel())[0, 1] > 0.95
    assert rms(fewer - truth) < rms(field(rush_hour, Parameters().isotropic()) - truth)


@pytest.mark.parametrize("change", [{"c_cong_kmh": -12}, {"c_cong_kmh": -20}, {"v_crit_kmh": 40}])
def test_other_parameters_change_little(rush_hour, change):
    changed, truth = field(rush_hour, replace(Parameters(), **change)), rush_hour.true_speed_kmh[5:115]
    assert rms(changed - field(rush_hour)) < 0.2 * np.nanstd(truth)
    assert rms(changed - truth) < rms(field(rush_hour, Parameters().isotropic()) - truth)
