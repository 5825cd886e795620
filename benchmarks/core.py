"""Time the smoothing core against the FFT form: python benchmarks/core.py"""

import resource
import subprocess
import sys
import time
from functools import partial

import numpy as np
from fft_baseline import smooth_fft

from asm_core import Parameters, leave_one_out, smooth, smooth_points


def workload(km=100, hours=24):
    """Simulated: 1.7 stations a km at uneven places, 30 s samples, 5% missing; a 100 m x 30 s grid."""
    random = np.random.default_rng(0)
    stations = round(1.7 * km)
    x = (np.arange(stations) + 0.5 + random.uniform(-0.4, 0.4, stations)) * km / stations
    t = np.arange(15, hours * 3600, 30.0)
    v = 70 + 45 * np.sin((t + 240 * x[:, None]) / 150) + random.normal(0, 5, (stations, len(t)))
    v[random.random(v.shape) < 0.05] = np.nan
    return x, t, v, np.arange(10 * km + 1) / 10, t


def scattered(count=1_000_000, km=100, hours=24):
    """Simulated: points at random places and times, in no order, in the waves of `workload`."""
    random = np.random.default_rng(2)
    x, t = random.uniform(0, km, count), random.uniform(0, hours * 3600, count)
    return x, t, 70 + 45 * np.sin((t + 240 * x) / 150) + random.normal(0, 5, count)


def milliseconds(call, repeats=15):
    call()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return 1000 * np.median(times)


def peak_mb():
    try:  # unlike ru_maxrss, this does not carry over from the parent process
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def scaling(km, hours):
    smooth(*workload(5, 1))
    before = peak_mb()
    data = workload(km, hours)
    elapsed = milliseconds(lambda: smooth(*data), 7)
    print(f"{km} km x {hours} h: {elapsed:.1f} ms, {peak_mb() - before:.0f} MB with the input")


def general_path(x, t, v, at_km, at_s):
    """The cases take turns with the baseline, so that other work on the machine hits them alike."""
    uneven, points = t + np.random.default_rng(1).uniform(-5, 5, len(t)), scattered()
    calls = {
        "FFT baseline": lambda: smooth_fft(x, t, v, at_km, at_s),
        "uneven sample times": lambda: smooth(x, uneven, v, at_km, at_s),
        "a million points": lambda: smooth_points(*points, at_km, at_s),
        "a million points, 60 m x 5 s": lambda: smooth_points(*points, at_km, at_s, Parameters(0.06, 5)),
    }
    times = {name: [] for name in calls}
    for _ in range(9):
        for name, call in calls.items():
            start = np.array([time.perf_counter(), time.process_time()])
            call()
            times[name].append(1000 * ([time.perf_counter(), time.process_time()] - start))
    for name, rounds in times.items():
        (elapsed, processor), least = np.median(rounds, axis=0), np.min(rounds, axis=0)[0]
        print(f"{name}: {elapsed:.0f} ms, at best {least:.0f} ms; processor time {processor:.0f} ms", flush=True)


def three_fields(x, t, v, at_km, at_s):
    """They take turns with one field, since the ratio is what matters."""
    cases = {
        "three fields": {"flow": 20 * v, "density": v / 3},
        "three fields, each with its own gaps": {"flow": np.roll(v, 1, axis=1), "density": np.roll(v, 2, axis=1)},
    }
    for name, others in cases.items():
        calls = [partial(smooth, x, t, v, at_km, at_s, others=own) for own in (None, others)]
        one, three = np.median([[milliseconds(call, 5) for call in calls] for _ in range(9)], axis=0)
        print(f"{name}: {three:.1f} ms, {three / one:.2f} times as long as one", flush=True)


def main():
    data = x, t, v, at_km, at_s = workload()
    rounds = [(milliseconds(lambda: smooth(*data)), milliseconds(lambda: smooth_fft(*data), 5)) for _ in range(5)]
    ours, theirs = np.median(rounds, axis=0)
    fill = milliseconds(lambda: np.full((len(at_km), len(at_s)), 1, np.float32))
    snapped = np.abs(smooth(*data).speed_kmh - smooth_fft(*data)).max()
    print(f"smooth: {ours:.2f} ms\nFFT baseline: {theirs:.1f} ms, {theirs / ours:.1f} times as long")
    print(f"  its snapping moves speeds by up to {snapped:.1f} km/h")
    print(f"filling the output: {fill:.2f} ms; smooth takes {ours / fill:.1f} times as long")
    outage = np.where((t > 36000) & (t < 43200), np.nan, v)
    three_fields(*data)
    fine = np.arange(0, 100, 0.032), np.arange(2, 86400, 4.0)
    for name, call, repeats in [
        ("leave one out", lambda: leave_one_out(x, t, v), 15),
        ("two-hour outage", lambda: smooth(x, t, outage, at_km, at_s), 5),
        ("4 s x 32 m grid", lambda: smooth(x, t, v, *fine), 3),
    ]:
        print(f"{name}: {milliseconds(call, repeats):.1f} ms", flush=True)
    general_path(*data)
    for size in (("100", "24"), ("1000", "24"), ("100", "240")):
        subprocess.run([sys.executable, __file__, *size], check=True)


if __name__ == "__main__":
    scaling(*map(int, sys.argv[1:])) if sys.argv[1:] else main()
