"""The flows against a real Prefect server on loopback, with a real worker and a real Dask cluster."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress

import httpx
import psutil
import pytest
from project import STATIONS, Project, records, wait_for

pytestmark = [
    pytest.mark.xdist_group("server"),
    pytest.mark.skipif(os.name == "nt", reason="uses process groups"),
]

DAYS = records("2024-05-06 23:30", 60)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def running(folder, *arguments, env=None):
    with (folder / f"{arguments[0]}.log").open("a") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", *map(str, arguments)],
            cwd=folder,
            env=env,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


class Server:
    def __init__(self, project, port):
        self.project, self.url = project, f"http://127.0.0.1:{port}/api"
        self.env = os.environ | {"PREFECT_API_URL": self.url}

    def post(self, path, **body):
        def answer():  # 503 means that the server's database is busy, and Prefect's own client also asks again
            response = httpx.post(f"{self.url}/{path}", json=body, trust_env=False, timeout=60)
            return response.status_code != 503 and response

        try:
            return wait_for(answer, pause=0.5).raise_for_status().json()
        except httpx.ConnectError:
            return []

    def deployments(self, pool):
        return {row["name"]: row for row in self.post("deployments/filter") if row["work_pool_name"] == pool}

    def submit(self, deployment, scheduled="2024-05-08T01:00:00Z", **parameters):
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": scheduled}}
        return self.post(f"deployments/{deployment['id']}/create_flow_run", state=state, parameters=parameters)["id"]

    def final_state(self, run):
        def ended():
            state = self.post("flow_runs/filter", flow_runs={"id": {"any_": [run]}})[0]["state"]
            return state["type"] in ("COMPLETED", "FAILED", "CRASHED") and state

        return wait_for(ended, pause=0.5)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """`freeway-asm serve`, whose server the other tests use too. Its schedule is for a day that is far off."""
    project, port = Project(tmp_path_factory.mktemp("served"), 'schedule = "0 3 29 2 *"'), free_port()
    env = os.environ | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    with running(project.folder, "freeway_asm", "serve", "--port", port, env=env) as process:
        server = Server(project, port)
        wait_for(lambda: len(server.deployments(None)) == 3, pause=0.5)
        yield server
        children = psutil.Process(process.pid).children(recursive=True)
        process.terminate()
        process.wait(60)
        assert not psutil.wait_procs(children, 30)[1], "stopping serve must stop its server"


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("reference"))
    project.run(DAYS)
    return project.contents()


def test_serve_runs_a_late_night_for_its_scheduled_day(server, reference):
    nightly = server.deployments(None)["nightly"]
    schedule = nightly["schedules"][0]["schedule"]
    assert (schedule["cron"], schedule["timezone"]) == ("0 3 29 2 *", "Europe/Amsterdam")
    server.project.deliver("day.csv", DAYS)
    server.project.write("stations.csv", STATIONS + "z,B2,S,1,2\n")
    run = server.submit(nightly, "2024-05-07T22:30:00Z")  # already 8 May in Amsterdam
    state = server.final_state(run)
    assert state["type"] == "FAILED" and state["message"].startswith("B2 S 2024-05-07: no records arrived")
    assert server.project.contents() == reference
    artifacts = {
        row["type"]: row["data"] for row in server.post("artifacts/filter", artifacts={"flow_run_id": {"any_": [run]}})
    }
    assert "| A1 N 2024-05-07 | 240 |" in artifacts["markdown"] and artifacts["image"].startswith("data:image/png")


def test_the_command_line_runs_the_same_steps_as_tasks(server, project, reference):
    process = project.start("run", project.deliver("day.csv", DAYS), env=server.env, stdout=subprocess.PIPE)
    out, err = process.communicate()
    assert process.returncode == 0 and "Computed 2 freeway-days" in out, err
    assert project.contents() == reference
    run = server.post("flow_runs/filter", flows={"name": {"any_": ["run"]}})[0]
    assert wait_for(lambda: server.post("task_runs/count", flow_runs={"id": {"any_": [run["id"]]}}) == 5, pause=0.5)


def test_prefect_yaml_deploys_to_a_process_worker(server, project, reference):
    project.call("init", "fresh")
    (project.folder / "fresh" / "prefect.yaml").rename(project.folder / "prefect.yaml")
    project.deliver("day.csv", DAYS)
    worker = (
        "prefect",
        "worker",
        "start",
        "--pool",
        "freeway-asm",
        "--type",
        "process",
        "--install-policy",
        "never",
    )
    with running(project.folder, *worker, env=server.env | {"PREFECT_WORKER_QUERY_SECONDS": "1"}):
        wait_for(lambda: server.post("work_pools/filter"), pause=0.5)
        subprocess.run(
            [sys.executable, "-m", "prefect", "--no-prompt", "deploy", "--all"],
            cwd=project.folder,
            env=server.env,
            check=True,
        )
        deployed = server.deployments("freeway-asm")
        assert set(deployed) == {"nightly", "backfill", "quality-report"}
        for name, parameters in (
            ("backfill", {"first": "2024-05-06", "last": "2024-05-07"}),
            ("quality-report", {}),
        ):
            assert server.final_state(server.submit(deployed[name], **parameters))["type"] == "COMPLETED"
    assert project.contents() == reference
    assert "A1 N" in (project.store / "reports" / "quality.html").read_text()


def test_a_dask_backfill_survives_the_death_of_a_worker(server, tmp_path):
    from distributed import Client

    local, shared = Project(tmp_path / "local"), Project(tmp_path / "shared")
    for project in (local, shared):
        project.deliver("days.csv", DAYS + records("2024-05-09") + records("2024-05-11"))
    local.call("backfill")
    port, quiet = free_port(), ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    address = f"tcp://127.0.0.1:{port}"
    worker = "distributed.cli.dask_worker", address, "--nthreads", "1", "--no-nanny", *quiet
    with (
        running(tmp_path, "distributed.cli.dask_scheduler", "--port", port, *quiet),
        running(tmp_path, *worker, "--name", "doomed", env=server.env) as doomed,
        running(tmp_path, *worker, env=server.env),
        Client(address, timeout=120) as client,
        (tmp_path / "backfill.log").open("w") as log,
    ):
        client.wait_for_workers(2, timeout=120)
        victim = next(at for at, row in client.scheduler_info()["workers"].items() if row["name"] == "doomed")
        backfill = shared.start("backfill", "--dask", address, env=server.env, stderr=log)
        wait_for(
            lambda: (
                backfill.poll() is not None
                or (list(shared.store.glob("days/A*/*/*.json")) and client.processing()[victim])
            )
        )
        doomed.kill()
        assert backfill.poll() is None and backfill.wait(240) == 0, (tmp_path / "backfill.log").read_text()
    assert shared.contents() == local.contents()
