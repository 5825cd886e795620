"""Nothing slips between nights, and a bad one tells somebody."""

import json
import logging
import shutil
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from project import HEADER, Project, records

SECRET = "s3cr3tT0ken"


class Webhook(HTTPServer):
    def __init__(self):
        self.messages, self.status = [], 200
        webhook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                if webhook.status == 200:
                    webhook.messages.append(message | {"path": self.path})
                self.send_response(webhook.status)
                self.end_headers()

            def log_message(self, *_):
                pass

        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"json://127.0.0.1:{self.server_port}/{SECRET}"


@pytest.fixture
def webhook():
    with Webhook() as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def first_night(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("first_night"))
    project.deliver("6.csv", records("2024-05-06 08:00", 120))
    assert " good " in project.call("nightly", "--day", "2024-05-06").out
    project.archive()
    return project


@pytest.fixture
def running(project, first_night):
    shutil.copytree(first_night.store, project.store)
    return project


def night(project, day, expect=0):
    return project.call("nightly", "--day", f"2024-05-{day:02}", expect=expect)


def test_a_night_checks_each_day_since_the_last_one(running):
    night(running, 6)
    assert "A1 N 2024-05-07 to 2024-05-09: no records arrived" in night(running, 9, expect=1).err
    assert "A1 N 2024-05-10: no records arrived" in night(running, 10, expect=1).err
    assert "A1 N 2024-05-10: no records arrived" in night(running, 10, expect=1).err


def test_a_mistyped_day_does_not_switch_that_off(running):
    running.call("nightly", "--day", "2024-08-06", expect=1)
    night(running, 6)
    assert "2024-05-07 to 2024-05-08: no records" in night(running, 8, expect=1).err


def test_a_night_that_broke_off_has_not_checked_its_day(running):
    (running.folder / "inbox").rmdir()
    night(running, 7, expect=2)
    (running.folder / "inbox").mkdir()
    assert "2024-05-07 to 2024-05-08: no records" in night(running, 8, expect=1).err


@pytest.mark.parametrize("lines", ["\0\1\2", records().replace(":00,", ":00 o'clock,")], ids=["binary", "rejected"])
def test_a_file_without_records_stays_a_problem_until_it_is_forgotten(running, lines):
    path = running.deliver("bad.csv", lines, header="" if "\0" in lines else HEADER)
    night(running, 6, expect=1)
    assert "Error: Still unread: bad.csv" in night(running, 6, expect=1).err
    assert "bad.csv" in (running.store / "reports/latest.html").read_text()
    running.call("forget", "bad.csv")
    path.touch()
    night(running, 6)
    running.call("backfill")
    path.write_bytes(path.read_bytes() + b"\0\n")
    night(running, 6, expect=1)


def test_an_unreadable_file_that_is_taken_away_is_mentioned_once_more(running):
    path = running.deliver("bad.csv", "\0\1\2", header="")
    night(running, 6, expect=1)
    path.unlink()
    assert "bad.csv has left the inbox unread" in night(running, 6).err
    assert "bad.csv" not in night(running, 6).err


def test_only_a_bad_night_sends_a_message_and_the_url_is_kept_nowhere(running, webhook, caplog):
    caplog.set_level(logging.DEBUG)
    running.configure(f'name = "ring road"\n[alerts]\nurls = ["{webhook.url}"]')
    night(running, 6)
    assert not webhook.messages
    running.deliver("bad.csv", "\0\1\2", header="")
    result = night(running, 7, expect=1)
    (message,) = webhook.messages
    assert (message["title"], message["type"]) == ("ring road: the night for 2024-05-07 failed", "failure")
    for part in ("bad.csv", "A1 N 2024-05-07: no records arrived", str(running.store / "reports" / "latest.html")):
        assert part in message["message"]
    assert SECRET not in result.out + result.err + caplog.text + str(running.rows("from runs"))
    assert not [path for path in running.store.rglob("*.*") if path.is_file() and SECRET.encode() in path.read_bytes()]


def test_a_day_to_check_is_told_once(running, webhook, monkeypatch):
    monkeypatch.setenv("FREEWAY_ASM_ALERT_URLS", webhook.url)
    running.deliver("7.csv", records("2024-05-07 22:00", 120, stations="a"))
    running.call("nightly", "--day", "2024-05-07")
    (message,) = webhook.messages
    assert message["title"].endswith("has 1 freeway-day to check") and "- A1 N 2024-05-07: " in message["message"]
    running.deliver("8.csv", records("2024-05-08 00:00", 120))
    assert "Computed 2 " in night(running, 8).out
    assert len(webhook.messages) == 1


def test_an_alert_that_reaches_nobody_goes_out_with_the_next_night(running, webhook, monkeypatch):
    monkeypatch.setenv("HOOK", webhook.url)
    running.configure('[alerts]\nurls = ["${HOOK}", "${UNSET}", "nonsense://' + SECRET + '"]')
    webhook.status = 500
    said = night(running, 7, expect=1).err
    assert SECRET not in said and "Traceback" not in said
    for part in ("URL 1 (JSON): ", "500", "URL 2: the environment variable UNSET", "URL 3: Apprise does not"):
        assert part in said
    webhook.status = 200
    night(running, 6), night(running, 6)
    (message,) = webhook.messages
    assert "A1 N 2024-05-07: no records arrived" in message["message"]


@pytest.mark.parametrize(
    ("mistake", "told"), [("wrokers = 2", "Did you mean workers"), ("workers = = 2", "Write TOML")]
)
def test_a_mistake_in_the_settings_is_told_too(project, webhook, mistake, told):
    project.configure(f'{mistake}\n[alerts]\nurls = [\n  "{webhook.url}",\n]\n[report]\nunits = "us"')
    night(project, 6, expect=2)
    assert told in webhook.messages[0]["message"]


def test_the_test_message(project, webhook):
    assert "No alert URL is set" in project.call("test-alert", expect=2).err
    project.configure(f'[alerts]\nurls = "{webhook.url}"')
    assert project.call("test-alert").out == "Sent to URL 1 (JSON).\n"
    assert webhook.messages[0]["path"] == f"/{SECRET}"
    webhook.status = 403
    assert "403" in project.call("test-alert", expect=1).err
