"""Figures, exports and the Python interface."""

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from project import STATIONS, records

import freeway_asm
from freeway_asm.analysis import stored_days
from freeway_asm.report import plotting
from freeway_asm.road import Selection
from freeway_asm.store.reader import reading


@pytest.mark.parametrize(
    ("name", "start", "flags"),
    [
        ("map.png", b"\x89PNG", ["--quantity", "flow", "--lane", "2", "--units", "us"]),
        ("surface.pdf", b"%PDF", ["--kind", "surface", "--start", "8:00", "--end", "8:40", "--from-km", "6"]),
        ("beside.svg", b"<?xml", ["--kind", "isotropic", "--quantity", "1/V"]),
        ("series.png", b"\x89PNG", ["--kind", "series", "--station", "S12", "--quantity", "density"]),
        ("diagram.pdf", b"%PDF", ["--kind", "diagram"]),
    ],
)
def test_each_kind_of_figure_is_written(simulated, name, start, flags):
    simulated.call("plot", "--out", name, *flags)
    content = (simulated.folder / name).read_bytes()
    assert content.startswith(start) and len(content) > 10_000


def test_a_map_shows_the_window_of_the_stored_grid(simulated_store):
    with reading(simulated_store.store) as catalog:
        subject = plotting.Subject(stored_days.one_corridor(catalog, Selection()), units="us", stretch_km=(2, 4))
        image = plotting.KINDS["map"](subject).axes[0].images[0]
    stored = simulated_store.rows(
        "select speed_kmh / 1.609344 from grid where position_km between 2 and 4 order by position_km, time"
    )
    np.testing.assert_allclose(image.get_array().ravel(), np.ravel(stored), rtol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["plot", "--out", "a.gif"], ".png"),
        (["plot", "--out", "a.png", "--lane", "9"], "Its lanes are: 1, 2, 3"),
        (["plot", "--out", "a.png", "--start", "20:00"], "no data in that window"),
        (["plot", "--out", "a.png", "--kind", "series"], "--station"),
        (["export", "--out", "a.csv", "--table", "grid; drop"], "not a table"),
        (["report", "--out", "stations.csv"], ".html"),
    ],
)
def test_wrong_calls_are_explained(simulated, arguments, message):
    assert message in simulated.call(*arguments, expect=2).err


def test_exports_and_the_python_interface_hold_the_stored_grid(project):
    project.write(
        "stations.csv",
        STATIONS.replace(",2\n", ",2,decreasing\n").replace("lanes", "lanes,travel").replace("A1", "=A1"),
    )
    project.run(records("2024-05-06 23:50"))
    stored = np.array(project.rows("select position_km, epoch(time), speed_kmh from grid order by all"))
    for name in ("grid.nc", "grid.parquet", "grid.csv"):
        project.call("export", "--out", name)
    store = freeway_asm.open_store(project.store)
    with xr.open_dataset(project.folder / "grid.nc") as written:
        for grid in (written, store.grid()):
            cells = grid.speed_kmh.to_dataframe().reset_index()
            np.testing.assert_allclose(
                np.column_stack([cells.position_km, cells.time.astype("datetime64[s]").astype(int), cells.speed_kmh]),
                stored,
                rtol=0,
                atol=1e-4,
            )
            assert (
                grid.speed_kmh.units == "km h-1" and grid.Conventions.startswith("CF-") and grid.travel == "decreasing"
            )
    with h5py.File(project.folder / "grid.nc") as raw:
        assert raw["time"].attrs["units"].startswith("seconds since 1970") and raw["time"][0] == stored[0, 1]
    for frame, freeway in (
        (pd.read_parquet(project.folder / "grid.parquet"), "=A1"),
        (pd.read_csv(project.folder / "grid.csv"), "'=A1"),
        (store.table("grid"), "=A1"),
    ):
        np.testing.assert_allclose(frame.sort_values(["position_km", "time"]).speed_kmh, stored[:, 2])
        assert set(frame.freeway) == {freeway}

    assert dict(store.grid(day="2024-05-07", lane=1).sizes) == {"position_km": 21, "time": 20}
    assert (
        len(store.table("raw_records", "=a1", day="2024-05-06"))
        == store.sql("select count(*) as n from raw_records where day < ?", ["2024-05-07"]).n[0]
        == 80
    )
    project.call("export", "--out", "lane.csv", "--lane", "2")
    assert len(pd.read_csv(project.folder / "lane.csv")) == len(stored)
    with pytest.raises(freeway_asm.UserError, match="The store has: =A1 N"):
        store.grid("A2")
