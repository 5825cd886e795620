import gc
import os
import shutil
import tempfile

os.environ["PREFECT_HOME"] = tempfile.mkdtemp(prefix="prefect-home-")
os.environ["PREFECT_SERVER_UI_ENABLED"] = "false"
os.environ.pop("PREFECT_API_URL", None)

import numpy as np
import pandas as pd
import pytest
from killing import Killer
from project import REAL_DATA, Project

from freeway_asm import demo
from freeway_asm.demo.simulation import simulate

gc.set_threshold(200_000, 10, 100)  # as the command does: Great Expectations makes millions of objects to look through

# Two workers start with the first two of these. The long ones come early, so that no worker is left alone with one.
FIRST = ("tests/core/", "tests/operations/test_flows.py", "tests/store/test_any_history.py", "tests/store/")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A worker takes a whole file, so that its fixtures are made once.

    One takes all tests of the core, and so compiles the kernels for both, while the other starts Prefect.
    """
    items.sort(key=lambda item: [*map(item.nodeid.startswith, FIRST), True].index(True))
    for item in items:
        item.add_marker(pytest.mark.xdist_group("core" if item.nodeid.startswith(FIRST[0]) else item.path.stem))


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture(scope="session")
def killer():
    with Killer() as started:
        yield started


@pytest.fixture(scope="session")
def real_data():
    if not REAL_DATA.is_dir():
        pytest.skip("the real detector data are not on this machine")
    return REAL_DATA


@pytest.fixture(scope="session")
def rush_hour():
    """Three simulated hours with stop-and-go waves, seen by a station every 500 m."""
    demand = np.interp(np.arange(180), [0, 20, 110, 130], [1300, 1720, 1720, 900])
    return simulate(demand, np.arange(0.5, 11.6, 0.5), seed=1)


@pytest.fixture(scope="session")
def simulated_store(tmp_path_factory, rush_hour):
    """A project that has run the rush hour, from 07:00. Not to be changed."""
    project = Project(tmp_path_factory.mktemp("simulated"))
    project.write("stations.csv", demo.as_stations(rush_hour).to_csv(index=False))
    project.run(demo.as_records(rush_hour, pd.Timestamp("2024-05-06 07:00")).to_csv(index=False), header="")
    return project


@pytest.fixture
def simulated(project, simulated_store):
    shutil.copytree(simulated_store.folder, project.folder, dirs_exist_ok=True)
    return project
