"""Measure what a station's history gains on real roads: python benchmarks/dead_stations.py [STORE...]

The roads go through the pipeline first, health checks included, unless stores that hold them are given. Each is
calibrated on its first days, and scored on later ones. No store that is given is changed.
"""

import subprocess
import sys
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from roads import DATA

from asm_core import Model
from asm_core.fitting.withholding import SPEED
from freeway_asm.analysis.stored_days import with_results
from freeway_asm.reconstruction import dead_stations, gridding, validation
from freeway_asm.reconstruction.calibration import calibrate
from freeway_asm.road import Selection
from freeway_asm.settings import CorridorSettings
from freeway_asm.store.reader import reading

FOLDERS = {
    DATA / "i24-west": "America/Chicago",
    DATA / "i5-north": "America/Los_Angeles",
    DATA.parent / "cases/real/prague-ring": "Europe/Prague",
    DATA.parent / "cases/real/pems-web-contours": "America/Los_Angeles",
}
# For each freeway, how many days are calibrated on, and up to which day the next ones are scored.
SPLITS = {"I24": [(1, 2), (2, 3)], "I5": [(1, 2), (2, 3)], "R1": [(7, 15)], "405": [(5, 11)]}
OUTAGES = {"2 dead": (2, None), "3 dead": (3, None), "6 dead": (6, None), "1 dead for 2 h": (1, 7200)}


def stored(folder):
    for road, zone in FOLDERS.items():
        flags = "--stations", next(road.glob("*stations.csv")), "--timezone", zone, "--store", folder
        command = sys.executable, "-m", "freeway_asm", "run", *sorted(road.glob("*.csv.?z")), *flags
        subprocess.run(command, check=True, capture_output=True)
    return folder


def by_the_scheme(days, calibration):
    """RMSE by quantity and method, over all the days."""
    sums, model = defaultdict(lambda: np.zeros(2)), Model.from_dict(calibration.model)
    for key, samples in days.items():
        history = dead_stations.with_history(samples, key.day, calibration)
        for row in validation.validate(key, "UTC", samples, model, CorridorSettings(), history).scores:
            if (row.scheme, row.regime) == (validation.DEAD_STATION, "all") and row.n:
                sums[row.quantity, "plain" if row.method == model.method else row.method] += row.n * row.rmse**2, row.n
    return {name: np.sqrt(squares / count) for name, (squares, count) in sums.items()}


def hidden_runs(samples, width, duration_s):
    """Masks of (station, time) that give each inner station a turn, with four that work between any two runs."""
    speed = samples.values[SPEED]
    inner = np.flatnonzero(np.isfinite(speed).any(axis=1))[1:-1]
    slowest_s = samples.time_s[np.argmax((speed < 60).sum(axis=0))]
    during = np.abs(samples.time_s - slowest_s) < (duration_s or np.inf) / 2
    for shift in range(0, width + 4, width):
        hidden = np.zeros(speed.shape, bool)
        hidden[inner[(np.arange(len(inner)) - shift) % (width + 4) < width]] = during
        yield hidden


def without(samples, hidden):
    return replace(samples, values={name: np.where(hidden, np.nan, array) for name, array in samples.values.items()})


def in_outages(days, calibration, width, duration_s, lane=None):
    """With history over without: the error of the hidden speeds, and how far the outage shifts the grid's pace."""
    model, grid, squares = Model.from_dict(calibration.model), CorridorSettings().grid, np.zeros((2, 2))
    for key, samples in days.items():

        def pace(given, completed):
            return 1 / gridding.reconstruct(given, model, grid, completed).values["travel_speed_kmh"]

        own_whole = pace(samples, dead_stations.completed(samples, key.day, calibration, lane))
        plain_whole = pace(samples, None)
        for hidden in hidden_runs(samples, width, duration_s):
            rest = without(samples, hidden)
            completed = dead_stations.completed(rest, key.day, calibration, lane)
            plain = own = model.predict(*rest.arguments(), rest.along_km, rest.time_s).speed_kmh
            if completed:
                own = np.where(np.isnan(completed.values[SPEED]), plain, completed.values[SPEED])
            scored = hidden & samples.measured[SPEED]
            squares[0] += [np.nansum((found - samples.values[SPEED])[scored] ** 2) for found in (own, plain)]
            squares[1] += [
                np.nansum(shift**2) for shift in (pace(rest, completed) - own_whole, pace(rest, None) - plain_whole)
            ]
    return np.sqrt(squares[:, 0] / squares[:, 1])


def measure(days, earlier, stop):
    """A row of each table."""
    first, later = ({day.key: day.samples() for day in part} for part in (days[:earlier], days[earlier:stop]))
    calibration = calibrate(first, None)
    title = [str(days[0].key.corridor), str(earlier), " to ".join(sorted({str(min(later).day), str(max(later).day)}))]
    errors, scheme = by_the_scheme(later, calibration), []
    for quantity, digits in ((SPEED, 2), ("flow_vph", 0)):
        regression, plain, own = (errors[quantity, method] for method in ("regression", "plain", "history"))
        scheme += [*(f"{rmse:.{digits}f}" for rmse in (regression, plain, own)), f"{own / plain:.3f}"]
    ratios = [in_outages(later, calibration, *outage) for outage in ((1, None), *OUTAGES.values())]
    outages = [f"{speed:.2f} / {pace:.2f}" for speed, pace in ratios]
    lanes = {key: lane for key, samples in later.items() if (lane := samples.by_lane().get("1"))}
    outages.append("{:.2f} / {:.2f}".format(*in_outages(lanes, calibration, 1, None, "1")) if lanes else "")
    return title + scheme, title + outages


def table(heads, rows):
    heads = ["Road", "Days learned", "Scored", *heads]
    print("".join(f"| {' | '.join(row)} |\n" for row in (heads, ["---"] * len(heads), *rows)))


def main(stores):
    rows = []
    for store in stores:
        with reading(Path(store)) as catalog:
            everything = with_results(catalog, Selection())
            for freeway, splits in SPLITS.items():
                if days := [day for day in everything if day.key.freeway == freeway]:
                    rows += [measure(days, *split) for split in splits]
    methods = ["plain", "history", "Ratio"]
    table(["Speed: regression", *methods, "Flow: regression", *methods], [scheme for scheme, _ in rows])
    table(["1 dead", *OUTAGES, "Lane 1, 1 dead"], [outages for _, outages in rows])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1:] or [stored(Path(scratch) / "store")])
