"""The flows against a real Prefect server on loopback, with a real worker and a real Dask cluster."""

import json
import os
import signal
import socket
import sqlite3
import subprocess
import sys
import urllib.request
from contextlib import closing, contextmanager, suppress
from itertools import pairwise

import httpx
import psutil
import pytest
import yaml
from project import STATIONS, Project, records, wait_for

from freeway_asm.proxies import exempt_loopback

pytestmark = pytest.mark.skipif(os.name == "nt", reason="uses process groups")

SCHEDULES = 'schedule = "0 3 29 2 *"\ncalibration_schedule = "0 5 29 2 *"\nalerts.urls = "${KEPT_SECRET}"'
DAYS = records("2024-05-06 23:30", 60)
TWO_DAYS = ("A1 N 2024-05-06", "A1 N 2024-05-07")
STAGES = ("ingest", "contracts", "health", "aggregate", "smooth", "validate", "store")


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
    def __init__(self, project, port, process, proxies):
        self.project, self.url = project, f"http://127.0.0.1:{port}/api"
        self.process, self.proxies = process, proxies
        self.env = os.environ | {"PREFECT_API_URL": self.url}

    def post(self, path, **body):
        def answer():  # 503 means that the server's database is busy, and Prefect's own client also asks again
            response = httpx.post(f"{self.url}/{path}", json=body, trust_env=False, verify=False, timeout=60)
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
    """`freeway-asm serve`, whose server the other tests use too. Its schedule is for a day that is far off.

    It runs behind a proxy that never answers.
    """
    project, port = Project(tmp_path_factory.mktemp("served"), SCHEDULES), free_port()
    project.write("flows.py", "raise RuntimeError('a module of the user')")
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        at = f"127.0.0.1:{proxy.getsockname()[1]}"
        proxies = {"HTTP_PROXY": f"http://{at}", "https_proxy": f"http://{at}", "ALL_PROXY": f"socks5://{at}"}
        proxies |= {"no_proxy": "", "NO_PROXY": ""}
        env = os.environ | proxies | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
        with running(project.folder, "freeway_asm", "serve", "--port", port, env=env) as process:
            server = Server(project, port, process, proxies)
            wait_for(lambda: process.poll() is not None or len(server.deployments(None)) == 4, pause=0.5)
            assert process.poll() is None, (project.folder / "freeway_asm.log").read_text()
            yield server
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):
            proxy.accept()


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("reference"))
    project.run(DAYS)
    return project.contents()


def test_serve_runs_a_late_night_for_its_scheduled_day(server, reference):
    nightly = server.deployments(None)["nightly"]
    schedule = nightly["schedules"][0]["schedule"]
    assert (schedule["cron"], schedule["timezone"]) == ("0 3 29 2 *", "Europe/Amsterdam")
    assert server.deployments(None)["calibrate"]["schedules"][0]["schedule"]["cron"] == "0 5 29 2 *"
    server.project.deliver("day.csv", DAYS)
    server.project.write("stations.csv", STATIONS + "z,B2,S,1,2\n")
    run = server.submit(nightly, "2024-05-07T22:30:00Z")  # already 8 May in Amsterdam
    state = server.final_state(run)
    assert state["type"] == "FAILED" and state["message"].startswith("B2 S 2024-05-07: no records arrived")
    assert server.project.contents() == reference
    assert server.post("flow_runs/filter", flow_runs={"id": {"any_": [run]}})[0]["name"] == "nightly 2024-05-07"
    errors = server.post("logs/filter", logs={"flow_run_id": {"any_": [run]}, "level": {"ge_": 40}})
    assert any(row["message"].startswith("B2 S 2024-05-07: no records arrived") for row in errors)
    artifacts = {
        row["type"]: row["data"] for row in server.post("artifacts/filter", artifacts={"flow_run_id": {"any_": [run]}})
    }
    assert "| A1 N 2024-05-07 | 240 |" in artifacts["markdown"] and artifacts["image"].startswith("data:image/png")
    log = server.project.folder / "freeway_asm.log"
    wait_for(lambda: "no records arrived" in log.read_text(), 30)
    assert "The alert was not sent to URL 1: the environment variable KEPT_SECRET" in log.read_text()
    assert "KEPT_SECRET" not in str(server.post("flow_runs/filter") + server.project.rows("from runs"))


def graph(server, run):
    """The names of the tasks that feed each task."""
    tasks = server.post("task_runs/filter", flow_runs={"id": {"any_": [run]}})
    names = {task["id"]: task["name"] for task in tasks}
    return {
        task["name"]: {names.get(source["id"]) for sources in task["task_inputs"].values() for source in sources}
        for task in tasks
        if not task["name"].endswith("on a worker")
    }


def diagram(file, days):
    """For two days that meet at midnight."""
    edges = {f"ingest {file}": set(), "report latest.html": {f"store {day}" for day in days}}
    for day in days:
        edges |= {f"{later} {day}": {f"{earlier} {day}"} for earlier, later in pairwise(STAGES)}
        edges[f"ingest {day}"] = {f"ingest {file}"}
        edges[f"smooth {day}"] = {f"aggregate {either}" for either in days}
    return edges


def test_each_stage_is_a_task_with_edges_a_log_line_and_artifacts(server, project, reference):
    project.write("flows.py", "raise RuntimeError('a module of the user')")
    process = project.start(
        "run", project.deliver("day.csv", DAYS + "rubbish\n"), env=server.env | server.proxies, stdout=subprocess.PIPE
    )
    out, err = process.communicate()
    assert process.returncode == 0 and "Computed 2 freeway-days" in out, err
    assert project.contents(["grid", "raw_records"]).items() <= reference.items()
    run = server.post("flow_runs/filter", flows={"name": {"any_": ["run"]}})[0]
    assert run["name"] == "run 2024-05-06 to 2024-05-07"
    expected = diagram("day.csv", TWO_DAYS)
    wait_for(lambda: graph(server, run["id"]).keys() == expected.keys(), 60, 0.5)
    assert graph(server, run["id"]) == expected

    of_run = {"flow_run_id": {"any_": [run["id"]]}}
    logs = [row for row in server.post("logs/filter", logs=of_run) if row["task_run_id"]]
    substance = [row["message"] for row in logs if not row["message"].startswith("Finished")]
    assert len(substance) == len(expected)
    for words in ("Read 480 records", "wrong_number_of_cells 1", "broken: none", "0 of 8 lanes", "km/h: asm "):
        assert any(words in message for message in substance), words
    tables = {
        row["key"]: json.loads(row["data"])
        for row in server.post("artifacts/filter", artifacts=of_run)
        if row["type"] == "table"
    }
    assert len(tables["contract-results"]) == project.value("select count(*) from contract_results")
    assert tables["scores"][0]["rmse"] == project.value(
        "select round(rmse, 2) from validation_scores "
        "where (day, method, quantity, regime) = ('2024-05-07', 'asm', 'speed_kmh', 'all')"
    )


@pytest.mark.slow
def test_prefect_yaml_deploys_to_a_process_worker(server, project, reference):
    project.call("init", "fresh")
    deployments = (project.folder / "fresh" / "prefect.yaml").read_text()
    pool = "freeway-asm"
    project.write("prefect.yaml", deployments.replace("freeway_asm.flows.backfill", "flows.backfill"))  # as released
    project.write("flows/tasks.py", "raise RuntimeError('a module of the user')")
    project.deliver("day.csv", DAYS)
    worker = "prefect", "worker", "start", "--pool", pool, "--type", "process", "--install-policy", "never"
    with running(project.folder, *worker, env=server.env | {"PREFECT_WORKER_QUERY_SECONDS": "1"}):
        wait_for(lambda: server.post("work_pools/filter"), pause=0.5)
        subprocess.run(
            [sys.executable, "-m", "prefect", "--no-prompt", "deploy", "--all"],
            cwd=project.folder,
            env=server.env,
            check=True,
        )
        deployed = {name.split("-fresh-")[0]: row for name, row in server.deployments(pool).items()}
        assert set(deployed) == set(server.deployments(None)) == {"nightly", "backfill", "calibrate", "quality-report"}
        backfill = server.submit(deployed["backfill"], first="2024-05-06", last="2024-05-07")
        assert server.final_state(backfill)["type"] == "COMPLETED"

        def pictures(**which):
            return server.post("artifacts/count", artifacts={"type": {"any_": ["image"]}}, flow_runs=which)

        of_others = pictures(id={"not_any_": [backfill]})
        for _ in range(98):  # with its own two, as many as are kept
            server.post("artifacts/", type="image", key="speed-field", data="older", flow_run_id=backfill)
        report = server.submit(deployed["quality-report"])
        for run in (report, server.submit(deployed["calibrate"], freeway="A1")):
            state = server.final_state(run)
            assert state["type"] == "COMPLETED", state["message"]
    assert (pictures(id={"any_": [backfill]}), pictures(id={"any_": [report]})) == (98, 2)
    assert pictures(id={"not_any_": [backfill, report]}) == of_others
    assert project.contents() == reference
    (summary,) = server.post("artifacts/filter", artifacts={"key": {"any_": ["calibrate-summary"]}})
    assert summary["data"].startswith("A1 N: on 2024-05-07, a new model errs by")
    assert "A1 N" in (project.store / "reports" / "quality.html").read_text()


@pytest.mark.slow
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
                or (list(shared.store.glob("tables/_delivered/*")) and client.processing()[victim])
            )
        )
        doomed.kill()
        assert backfill.poll() is None and backfill.wait(240) == 0, (tmp_path / "backfill.log").read_text()
    assert shared.contents() == local.contents()
    run = server.post("flow_runs/filter", flow_runs={"name": {"any_": ["backfill 2024-05-06 to 2024-05-11"]}})[0]["id"]
    wait_for(lambda: "report latest.html" in graph(server, run), 60, 0.5)
    assert "store A1 N 2024-05-11" in graph(server, run)["report latest.html"]


def test_a_second_serve_of_a_project_is_refused(server):
    before = signal.getsignal(signal.SIGTERM)
    refused = server.project.call("serve", "--port", free_port(), expect=2)
    signal.signal(signal.SIGTERM, before)
    assert "Another `freeway-asm serve` runs the nights of" in " ".join(refused.err.split())


def have_ended(processes):
    def is_alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    return wait_for(lambda: not any(map(is_alive, processes)), 30)


def test_serve_ends_in_a_sentence_when_its_server_dies(server):
    """The last test that may use the server."""
    children = psutil.Process(server.process.pid).children(recursive=True)
    log = server.project.folder / "freeway_asm.log"
    assert "RunFailed" not in log.read_text()  # the failed night has left no traceback
    earlier = len(log.read_text())
    next(child for child in children if "server" in child.cmdline()).kill()
    assert server.process.wait(30) == 1 and have_ended(children)
    said = log.read_text()[earlier:]
    assert "The Prefect server was killed by signal 9" in said and "Traceback" not in said


def test_a_tethered_process_and_its_children_go_with_a_killed_parent(project):
    project.write("child.py", "import subprocess; subprocess.run(['sleep', '600'])")
    project.write(
        "parent.py",
        "import os; from flows.tethered import tethered\nwith tethered('child', env=os.environ) as child: child.wait()",
    )
    with running(project.folder, "parent") as parent:
        family = psutil.Process(parent.pid).children
        wait_for(lambda: "sleep" in [process.name() for process in family(recursive=True)], 60)
        descendants = family(recursive=True)
        parent.kill()
        assert have_ended(descendants)


def test_each_project_has_its_own_database_and_an_upgraded_one_keeps_its_history(tmp_path):
    from flows.local_server import database_of

    first, second = (tmp_path / place / "traffic" / "freeway-asm.toml" for place in "ab")
    default = tmp_path / "prefect.db"
    assert len({database_of(first, tmp_path), database_of(second, tmp_path), default}) == 3
    with closing(sqlite3.connect(default)) as released, released:
        released.execute("create table deployment (name, work_queue_id, parameters)")
        released.execute("insert into deployment values ('nightly', null, ?)", [json.dumps({"config": str(first)})])
    assert database_of(first, tmp_path) == default != database_of(second, tmp_path)


def test_init_gives_like_folders_their_own_deployments_and_queue_in_the_roads_zone(project):
    names = []
    for folder in ("a/Ring: Süd", "b/Ring: Süd"):
        project.call("init", folder, "--timezone", "America/Chicago")
        deployments = yaml.safe_load((project.folder / folder / "prefect.yaml").read_text())["deployments"]
        assert [plan["timezone"] for row in deployments for plan in row.get("schedules", [])] == ["America/Chicago"] * 2
        names += {name for row in deployments for name in (row["name"], row["work_pool"]["work_queue_name"])}
    assert len(set(names)) == 10


@pytest.mark.parametrize(
    ("given", "exempt"),
    [({}, []), ({"NO_PROXY": "a.example"}, ["a.example"]), ({"no_proxy": "*"}, ["a.example", "b.example"])],
)
def test_a_proxy_stays_in_force_for_other_hosts(given, exempt):
    environment = {"HTTP_PROXY": "http://proxy.example"} | given
    exempt_loopback(environment)
    hosts = ["127.0.0.1:4200", "localhost", "a.example", "b.example"]
    direct = [host for host in hosts if urllib.request.proxy_bypass_environment(host, {"no": environment["no_proxy"]})]
    assert direct == [*hosts[:2], *exempt] and environment["NO_PROXY"] == environment["no_proxy"]
