"""Running a job to its end, and keeping the record of it."""

import json
import uuid
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime

from .. import __version__
from ..errors import PASSING_FAULTS, DataError, describe
from ..road import FreewayDay
from ..store import runs
from ..store.entries import RunEntry
from ..store.writer import Writer, drafting, writing
from .intake import Intake
from .jobs import Job, Run
from .order import ingest_file, run_stages
from .outcome import Outcome
from .rounds import DayRounds
from .running import Runner

_WORTH_MENTIONING_BYTES = 100_000_000


def _record(store: Writer, entry: RunEntry) -> None:
    with store.transaction(bookkeeping=True) as transaction:
        runs.record(transaction, store.workspace, entry)


def _ended(entry: RunEntry, outcome: Outcome) -> RunEntry:
    return replace(
        entry,
        finished=datetime.now(UTC),
        status="failed" if outcome.problems else "succeeded",
        inputs=tuple(outcome.files),
        message="\n".join(outcome.problems) or None,
    )


def started(job: Job) -> RunEntry:
    settings = json.dumps(job.settings.model_dump(mode="json", exclude_defaults=True))
    return RunEntry(uuid.uuid4().hex, datetime.now(UTC), settings, __version__, job.command)


def space_note(store: Writer) -> list[str]:
    size = store.bytes_awaiting_deletion()
    if size < _WORTH_MENTIONING_BYTES:
        return []
    return [
        f"{size / 1e6:,.0f} MB of replaced files stay on the disk, because a client has the store open. "
        "The first run after it has closed deletes them."
    ]


def execute_in(store: Writer, job: Job, runner: Runner) -> Outcome:
    outcome, entry = Outcome(), started(job)
    _record(store, entry)
    try:
        with runner:
            run_stages(Run(job, store, runner, outcome))
    except BaseException as error:
        outcome.problems.append(describe(error))
        with suppress(DataError, *PASSING_FAULTS):  # a full disk takes no note either
            _record(store, _ended(entry, outcome))
        raise
    try:
        _record(store, _ended(entry, outcome))
        store.tidy()
    except PASSING_FAULTS as fault:
        outcome.problems.append(f"Tidying the store: {describe(fault)}")
    outcome.notes += space_note(store)
    return outcome


def execute(job: Job, runner: Runner) -> Outcome:
    """A file or freeway-day that fails is listed in the outcome, and stops no other."""
    with writing(job.settings.store_path(), runner.say, patient=job.command != "nightly") as store:
        return execute_in(store, job, runner)


def preview(job: Job, runner: Runner) -> tuple[dict[FreewayDay, str], Outcome]:
    """The freeway-days that a job would compute, and why. Nothing is written to the store."""
    with drafting(job.settings.store_path()) as draft, runner:
        run = Run(job, draft, runner, Outcome())
        intake = Intake(run)
        for files in intake.rounds():
            intake.commit(runner.map(ingest_file, files))
        days = DayRounds(run, intake)
        return {key: "; ".join(days.plan.changes(key)) or "forced" for key in days.stale}, run.outcome
