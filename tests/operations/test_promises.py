"""What a release has promised stays true. Add to these; never take away."""

import dataclasses
import inspect
import pkgutil
import zipfile
from pathlib import Path

import pytest
import typer
import yaml
from project import records

import asm_core
import freeway_asm
from freeway_asm import cli, settings
from freeway_asm.store.layout import FORMAT_VERSION

RELEASES = [yaml.safe_load(path.read_text()) for path in sorted(Path(__file__).parent.glob("release-*.yml"))]
DATA = "position_km time_s speed_kmh"
ARGUMENTS = {
    asm_core.Parameters: "sigma_km tau_s c_free_kmh c_cong_kmh v_crit_kmh v_width_kmh",
    asm_core.smooth: f"{DATA} at_km at_s parameters others details",
    asm_core.leave_one_out: f"{DATA} parameters others details",
    asm_core.smooth_points: f"{DATA} at_km at_s parameters weights others details",
    asm_core.fuse: "at_km at_s detectors probes segments",
    asm_core.conserve: f"{DATA} flow_vph at_km at_s parameters density_vpkm",
    asm_core.fit: f"{DATA} others method",
    asm_core.Model.predict: f"self {DATA} at_km at_s others details",
    asm_core.wave_speeds: DATA,
    asm_core.forecast: f"{DATA} at_km at_s c_cong_kmh",
    asm_core.find_jams: "at_km at_s speed_kmh flow_vph detectors travel_speed_kmh congested_kmh free_speed_kmh "
    "min_duration_s",
    asm_core.travel_time: "at_km at_s speed_kmh from_km to_km depart_s",
    asm_core.compare: "at_km at_s first_kmh second_kmh congested_kmh",
    asm_core.Model.to_dict: "self",
    asm_core.Model.from_dict: "values",
    freeway_asm.open_store: "path",
    freeway_asm.Store.sql: "self query parameters",
    freeway_asm.Store.grid: "self freeway direction day first last lane",
    freeway_asm.Store.table: "self name freeway direction day first last",
}


def each_promise(kind):
    return pytest.mark.parametrize(
        ("name", "promise"),
        [pytest.param(*item, id=item[0]) for release in RELEASES for item in release[kind].items()],
    )


@pytest.mark.parametrize("function", ARGUMENTS, ids=lambda function: function.__name__)
def test_public_functions_keep_their_arguments(function):
    promised = ARGUMENTS[function].split()
    assert list(inspect.signature(function).parameters)[: len(promised)] == promised


@each_promise("records")
def test_results_keep_their_fields(name, promise):
    assert set(promise.split()) <= {field.name for field in dataclasses.fields(getattr(asm_core, name))}


@each_promise("commands")
def test_commands_keep_their_flags_and_need_no_more(name, promise):
    parameters = typer.main.get_command(cli.app).commands[name].params
    promised = set(promise.split())
    assert promised <= {flag for parameter in parameters for flag in parameter.opts}
    assert {parameter.opts[0] for parameter in parameters if parameter.required} <= promised


@each_promise("settings")
def test_settings_keep_their_keys(name, promise):
    every = settings.Settings(detectors=[{"station": "a", "action": "keep"}], corridors={"A1 N": {}}).model_dump()
    sections = every | {"top": every, "detectors": every["detectors"][0], "corridors": every["corridors"]["A1 N"]}
    assert set(promise.split()) <= set(sections[name])


@each_promise("tables")
def test_tables_keep_their_columns_in_order_with_their_types(simulated_store, name, promise):
    promised = promise.replace("TIMESTAMPTZ", "TIMESTAMP WITH TIME ZONE").split(", ")
    through_python = freeway_asm.open_store(simulated_store.store).sql(f"describe {name}").to_numpy()
    for described in (simulated_store.rows(f"describe {name}"), through_python):
        assert [f"{column} {kind}" for column, kind, *_ in described][: len(promised)] == promised


@each_promise("flows")
def test_flows_keep_their_entrypoints_names_and_parameters(name, promise):
    flow_name, *promised = promise.split()
    flow = pkgutil.resolve_name(name)
    assert flow.name == flow_name and not flow.parameters.required
    assert list(inspect.signature(flow.fn).parameters)[: len(promised)] == promised


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_store_of_each_format_opens_whole_and_carries_on(project, version):
    """Each holds the simulated `records("2024-05-06 23:30")` and one bad line, calibrated, without its input file.

    From format 2 on, it also has a day of probes and segments.
    """
    zipfile.ZipFile(Path(__file__).parent / "stores" / f"format-{version}.zip").extractall(project.store)
    store = freeway_asm.open_store(project.store)
    counts = {name: len(store.table(name)) for name in ("raw_records", "rejected_records", "station_intervals")}
    assert counts == {"raw_records": 240, "rejected_records": 1, "station_intervals": 120}
    assert len(store.table("grid", day="2024-05-06")) == 630 and store.grid(day="2024-05-06").method == "kriging"
    if version >= 2:
        assert [len(store.table(name)) for name in ("probe_records", "segment_records")] == [36, 8]
        assert store.grid(day="2024-05-02").method == "fused"
    project.deliver("7.csv", records("2024-05-07 00:00"))
    project.call("nightly", "--day", "2024-05-07")
    assert project.rows("select count(*), count(speed_low_kmh) from grid where day >= '2024-05-06'") == [(1260, 1260)]
