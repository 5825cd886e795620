"""The Prefect server of one project, on loopback."""

import os
import socket
import sqlite3
import subprocess
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx
from prefect.settings import get_current_settings

from freeway_asm import files
from freeway_asm.errors import DataError, UsageError
from freeway_asm.pipeline.projects import plain_name

from .tethered import tethered

_START_S = 180


@dataclass(frozen=True)
class Server:
    process: subprocess.Popen[bytes]
    url: str  # of its API

    def ask(self, path: str) -> httpx.Response | None:
        password = get_current_settings().api.auth_string
        user, _, secret = password.get_secret_value().partition(":") if password else ("", "", "")
        with suppress(httpx.HTTPError):
            auth = (user, secret) if password else None
            return httpx.get(f"{self.url}/{path}", auth=auth, trust_env=False, verify=False, timeout=5)
        return None


def _holds_nights_of(database: Path, config: Path) -> bool:
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True)) as connection:
        served = (
            "select 1 from deployment "
            "where name = 'nightly' and work_queue_id is null and json_extract(parameters, '$.config') = ?"
        )
        return connection.execute(served, [str(config)]).fetchone() is not None
    return False


def database_of(config: Path, home: Path) -> Path:
    """A database that holds no other project's nights. Release 0.1.0 served from Prefect's default one: the project
    that it served last stays there, with its history."""
    own = home / "freeway-asm" / f"{plain_name(config.parent)}-{files.digest(config)[:8]}" / "prefect.db"
    default = home / "prefect.db"
    return default if not own.exists() and _holds_nights_of(default, config) else own


def _port_in_use(port: int) -> UsageError:
    return UsageError(f"Port {port} is in use. Stop what listens there, or choose another with --port.")


@contextmanager
def local_server(config: Path, port: int) -> Iterator[Server]:
    """Yields once it answers."""
    with socket.socket() as probe:
        if probe.connect_ex(("127.0.0.1", port)) == 0:
            raise _port_in_use(port)
    home = get_current_settings().home.resolve()
    database, url = database_of(config, home), f"http://127.0.0.1:{port}/api"
    database.parent.mkdir(parents=True, exist_ok=True)
    memo = str(database.with_name("memo_store.toml"))
    forgetting = {} if database.parent == home else {"PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs"}
    env = {
        **forgetting,
        **os.environ,
        "PREFECT_API_URL": url,
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{database}",
        "PREFECT_SERVER_MEMO_STORE_PATH": memo,
    }
    with tethered("prefect", "server", "start", "--host", "127.0.0.1", "--port", str(port), env=env) as process:
        server, deadline = Server(process, url), time.monotonic() + _START_S
        while not (answer := server.ask("admin/settings")) or not answer.is_success:
            if process.poll() is not None or time.monotonic() > deadline:
                raise DataError(f"The Prefect server did not start on port {port}, with the database {database}.")
            time.sleep(0.3)
        if answer.json()["server"]["memo_store_path"] != memo:  # another project, started with us, got the port
            raise _port_in_use(port)
        yield server
