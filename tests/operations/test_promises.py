"""What a release has promised stays true. Add to these; never take away."""

import inspect
import zipfile
from pathlib import Path

import pytest
from project import records

import asm_core
import freeway_asm
from freeway_asm.store.layout import FORMAT_VERSION

DATA = "position_km time_s speed_kmh"
ARGUMENTS = {
    asm_core.Parameters: "sigma_km tau_s c_free_kmh c_cong_kmh v_crit_kmh v_width_kmh",
    asm_core.smooth: f"{DATA} at_km at_s parameters others details",
    asm_core.leave_one_out: f"{DATA} parameters others details",
    asm_core.fit: f"{DATA} others method",
    asm_core.Model.predict: f"self {DATA} at_km at_s others details",
    asm_core.wave_speeds: DATA,
    asm_core.forecast: f"{DATA} at_km at_s c_cong_kmh",
    asm_core.find_jams: "at_km at_s speed_kmh flow_vph detectors",
    asm_core.travel_time: "at_km at_s speed_kmh from_km to_km depart_s",
    asm_core.compare: "at_km at_s first_kmh second_kmh congested_kmh",
    freeway_asm.Store.grid: "self freeway direction day first last lane",
    freeway_asm.Store.table: "self name freeway direction day first last",
}


@pytest.mark.parametrize("function", ARGUMENTS, ids=lambda function: function.__name__)
def test_public_functions_keep_their_arguments(function):
    promised = ARGUMENTS[function].split()
    assert list(inspect.signature(function).parameters)[: len(promised)] == promised


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_store_of_each_format_opens_whole_and_carries_on(project, version):
    """Each holds the simulated `records("2024-05-06 23:30")` and one bad line, calibrated, without its input file."""
    zipfile.ZipFile(Path(__file__).parent / "stores" / f"format-{version}.zip").extractall(project.store)
    store = freeway_asm.open_store(project.store)
    counts = {name: len(store.table(name)) for name in ("raw_records", "rejected_records", "station_intervals", "grid")}
    assert counts == {"raw_records": 240, "rejected_records": 1, "station_intervals": 120, "grid": 630}
    assert store.grid().method == "kriging"
    project.deliver("7.csv", records("2024-05-07 00:00"))
    project.call("nightly", "--day", "2024-05-07")
    assert project.rows("select count(*), count(speed_low_kmh) from grid") == [(1260, 1260)]
