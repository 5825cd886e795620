import math
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from oracle import literal

from asm_core import Parameters, leave_one_out, smooth

PAPER = Parameters()


def noise(random, stations=9, samples=60, km=8.0, step=30.0, missing=0.1):
    """White noise over the whole range of speeds: the hardest case for any dropped term."""
    x = np.sort(random.uniform(0, km, stations))
    v = random.uniform(0, 150, (stations, samples))
    v[random.random(v.shape) < missing] = np.nan
    return x, step * (np.arange(samples) + 0.5), v


def random_case(seed):
    random = np.random.default_rng(seed)
    pick = random.choice
    step = pick([20.0, 30.0, 60.0, 300.0])
    x, t, v = noise(random, pick([2, 5, 40]), pick([2, 17, 90]), pick([1, 10, 60]), step, pick([0, 0.1, 0.9]))
    if seed % 3 == 0:
        x = np.round(x)  # shared positions
    if seed % 5 == 0:
        t = t + random.uniform(-5, 5, len(t))
    if seed % 7 == 0 and len(t) > 2:
        keep = np.sort(pick(len(t), len(t) // 2, replace=False))
        t, v = t[keep], v[:, keep]
    p = PAPER
    if seed % 2:
        p = Parameters(
            pick([0.02, 0.2, 3]), pick([5, 18, 400]), pick([70, math.inf]), pick([-12, -20.5, 1e6]),
            pick([40, 80]), pick([0.5, 5, 30]),
        )  # fmt: skip
    at_km = np.sort(random.uniform(-3, x[-1] + 3, pick([1, 7, 30])))
    at_s = [
        t,
        np.arange(-600, t[-1] + 600, step) + 7,
        np.arange(0, 400, 4.0),
        np.sort(random.uniform(-900, t[-1] + 900, 20)),
        np.repeat(t[::3], 2),
    ][random.integers(5)]
    return x, t, v, at_km, at_s, p


@pytest.mark.parametrize("seed", range(150))
def test_every_output_equals_the_literal_sums(seed):
    x, t, v, at_km, at_s, p = case = random_case(seed)
    flow = 20 * noise(np.random.default_rng(seed + 1), *v.shape, missing=0.4)[2]
    field = smooth(*case, others={"flow": flow}, details=True)
    speed, w, congested, free = literal(*case)
    np.testing.assert_allclose(field.speed_kmh, speed, atol=0.01)
    np.testing.assert_allclose(field.speed_cong_kmh, congested, atol=0.01)
    np.testing.assert_allclose(field.speed_free_kmh, free, atol=0.01)
    np.testing.assert_allclose(field.congestion_weight, w, atol=1e-4)
    np.testing.assert_allclose(field.others["flow"], literal(*case, flow)[0], atol=0.2)
    np.testing.assert_array_equal(smooth(x, t, v, at_km, at_s, p).speed_kmh, field.speed_kmh)


@pytest.mark.parametrize("seed", range(40))
def test_a_quantity_is_the_same_whichever_others_share_its_sweep(seed):
    x, t, v, at_km, at_s, p = random_case(seed)
    flow = 20 * noise(np.random.default_rng(seed + 1), *v.shape, missing=0.4)[2]
    of_speed = {"pace": 1 / (v + 1), "square": v**2, "half": v / 2}
    others = dict(list((of_speed | {"flow": flow, "lane_flow": flow / 3}).items())[: 1 + seed % 5])
    field = smooth(x, t, v, at_km, at_s, p, others)
    np.testing.assert_array_equal(field.speed_kmh, smooth(x, t, v, at_km, at_s, p).speed_kmh)
    for name, values in others.items():
        truth = literal(x, t, v, at_km, at_s, p, values)[0]
        np.testing.assert_allclose(field.others[name], truth, atol=1e-4 * np.nanmax(values, initial=0))


@pytest.mark.parametrize("seed", range(40))
def test_leave_one_out_equals_the_sums_without_the_station(seed):
    x, t, v, _, _, p = random_case(seed)
    estimates = leave_one_out(x, t, v, p).speed_kmh
    for station in range(0, len(x), 1 + len(x) // 8):
        rest = np.arange(len(x)) != station
        truth = literal(x[rest], t, v[rest], x[[station]], t, p)[0][0]
        np.testing.assert_allclose(estimates[station], truth, atol=0.01)


@pytest.mark.parametrize("p", [PAPER, Parameters(0.1, 10)])
@pytest.mark.parametrize("gap", ["hole", "dead stations", "outage", "outage of some", "all day"])
def test_exact_far_from_data(gap, p):
    x, t, v = noise(np.random.default_rng(1), 40, 420, 24)
    middle = (x > 6) & (x < 18)
    if gap == "hole":
        x, v = x[~middle], v[~middle]
    elif gap == "dead stations":
        v[middle] = np.nan
    elif gap == "all day":
        v[:, 3:] = np.nan
    else:
        v[middle if gap == "outage of some" else slice(None), 90:330] = np.nan
    at_km = np.arange(-2, 26, 0.1)
    speed = smooth(x, t, v, at_km, t, p).speed_kmh
    np.testing.assert_allclose(speed[::19, ::7], literal(x, t, v, at_km[::19], t[::7], p)[0], atol=0.01)


def test_exact_across_the_pieces_of_a_large_grid():
    x, t, v = noise(np.random.default_rng(2), 60, 4300, 120)
    at_km, rows, columns = np.arange(600) / 5, [0, 199, 200, 399, 400, 599], [0, 2149, 2150, 4299]
    speed = smooth(x, t, v, at_km, t).speed_kmh[np.ix_(rows, columns)]
    np.testing.assert_allclose(speed, literal(x, t, v, at_km[rows], t[columns], PAPER)[0], atol=0.01)


@pytest.mark.parametrize("seed", range(20))
def test_shifts_of_position_and_time_change_nothing(seed):
    x, t, v, at_km, at_s, p = random_case(seed)
    km, seconds = -987.654, 1_782_000_000.25
    moved = smooth(x + km, t + seconds, v, at_km + km, at_s + seconds, p).speed_kmh
    np.testing.assert_allclose(moved, smooth(x, t, v, at_km, at_s, p).speed_kmh, atol=0.01)


@pytest.mark.parametrize(
    ("limit", "practical"),
    [
        ({"c_free_kmh": math.inf, "c_cong_kmh": math.inf}, {"c_free_kmh": 1e9, "c_cong_kmh": 1e9}),
        ({"v_crit_kmh": math.inf}, {"v_crit_kmh": 1e6}),
        ({"v_crit_kmh": 0, "v_width_kmh": 0}, {"v_crit_kmh": 0, "v_width_kmh": 1e-9}),
        ({"v_width_kmh": 0}, {"v_width_kmh": 1e-9}),
        ({"sigma_km": 0}, {"sigma_km": 1e-7}),
        (
            {"tau_s": 0, "c_free_kmh": math.inf, "c_cong_kmh": math.inf},
            {"tau_s": 1e-4, "c_free_kmh": math.inf, "c_cong_kmh": math.inf},
        ),
        ({"tau_s": 0}, {"tau_s": 1e-6}),
        ({"sigma_km": 0, "tau_s": 0}, {"sigma_km": 1e-10, "tau_s": 1e-3}),
        ({"sigma_km": math.inf, "tau_s": math.inf}, {"sigma_km": 1e9, "tau_s": 1e12}),
    ],
)
def test_special_cases_are_the_limits_of_the_sums(limit, practical):
    x, t, v = noise(np.random.default_rng(3))
    grid = np.arange(-1, 9, 0.37), np.arange(-50, 1900, 20.0)
    truth = literal(x, t, v, *grid, replace(PAPER, **practical))[0]
    np.testing.assert_allclose(smooth(x, t, v, *grid, replace(PAPER, **limit)).speed_kmh, truth, atol=0.01)


def test_a_quantity_without_samples_is_nan():
    x, t, v = noise(np.random.default_rng(4))
    field = smooth(x, t, v, x, t, others={"occupancy": v * np.nan})
    assert np.isnan(field.others["occupancy"]).all() and np.isfinite(field.speed_kmh).all()
    assert np.isnan(smooth(x, t, v * np.nan, x, t).speed_kmh).all()
    assert smooth(x, t, v, [], t).speed_kmh.shape == (0, len(t))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"position_km": [1, 0]}, r"position_km must rise"),
        ({"time_s": [0, 0, 60]}, r"time_s must rise"),
        ({"time_s": np.arange(3).astype("datetime64[s]")}, "plain numbers"),
        ({"at_km": [2, 1]}, r"at_km must rise"),
        ({"at_s": [0, math.inf]}, r"at_s\[1\] is inf"),
        ({"at_s": [[0, 1]]}, "one dimension"),
        ({"speed_kmh": np.ones((3, 2))}, r"shape \(3, 2\)"),
        ({"speed_kmh": [[1, 1, 1], [1, math.inf, 1]]}, r"speed_kmh\[1, 1\] is infinite"),
        ({"others": {"flow": [1]}}, "flow"),
        ({"position_km": []}, "at least one"),
        ({"parameters": {"sigma_km": 1}}, "Parameters"),
        ({"at_km": np.arange(1e6), "at_s": np.arange(1e6)}, "too large"),
    ],
)
def test_wrong_arguments_are_named(change, message):
    good = {
        "position_km": [0, 1],
        "time_s": [0, 30, 60],
        "speed_kmh": np.ones((2, 3)),
        "at_km": [0],
        "at_s": [0],
    }
    with pytest.raises(ValueError, match=message):
        smooth(**good | change)


@pytest.mark.parametrize(
    "wrong",
    [{"sigma_km": -1}, {"tau_s": math.nan}, {"c_cong_kmh": 0}, {"v_width_kmh": -1}, {"c_free_kmh": "80"}],
)
def test_impossible_parameters_are_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        Parameters(**wrong)


def test_threads_do_not_disturb_each_other():
    cases = [(*noise(np.random.default_rng(seed), 30, 500), np.arange(800) / 100) for seed in range(16)]

    def call(case):
        return smooth(*case, case[1]).speed_kmh

    with ThreadPoolExecutor(8) as pool:
        np.testing.assert_array_equal(list(pool.map(call, cases)), [call(case) for case in cases])


def test_the_core_loads_nothing_of_the_pipeline():
    code = "import sys, asm_core; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"freeway_asm", "flows", "duckdb", "prefect", "pandas", "great_expectations"} & set(loaded)


def test_compiled_code_is_cached_where_install_and_home_are_read_only(tmp_path):
    (tmp_path / "twice.py").write_text("from asm_core._runtime import kernel\n@kernel\ndef twice(x): return 2 * x\n")
    (blocked := tmp_path / "__pycache__").touch()  # a file in the folder's place stops even root
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "TMPDIR": str(tmp_path)}
    code = "from twice import twice; assert twice(2) == 4; print(sum(twice.stats.cache_hits.values()))"
    command = [sys.executable, "-c", code]
    assert [int(subprocess.check_output(command, cwd=tmp_path, env=environment)) for _ in range(2)] == [0, 1]


def test_processors_of_different_vector_widths_can_share_a_cache(tmp_path):
    (tmp_path / "fill.py").write_text(
        "from asm_core._runtime import kernel\n"
        "from asm_core._simd import splat, store\n"
        "@kernel\n"
        "def fill(array): store(array, 0, splat(1.0))\n"
    )
    code = (
        "import sys, numpy, llvmlite.binding as llvm;"
        "llvm.get_host_cpu_features = lambda: {'avx512f': sys.argv[1] == '64'};"
        "import fill; fill.fill(array := numpy.zeros(64, 'f')); print(int(array.sum()))"
    )
    shared = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_CPU_NAME": "generic"}
    for width in ("64", "16"):
        assert (
            subprocess.check_output([sys.executable, "-c", code, width], cwd=tmp_path, env=shared, text=True).strip()
            == width
        )
