"""Telling people about a night that failed, or that has days to be checked. One night is one message."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

from .. import files, settings
from ..errors import UserError, describe
from ..road import span_in_words
from ..screening.limits import sentences
from ..store.layout import Layout
from . import messaging
from .messaging import Message
from .outcome import Outcome
from .summary import counted

_MOST_LINES, _LONGEST_LINE = 12, 500
_LONGEST_BACKLOG = 6000  # characters; the summary of each run has the rest

_is_watched: ContextVar[bool] = ContextVar("is_watched", default=False)


@dataclass
class Night:
    """What is known of a night so far. Its settings may turn out to be unreadable."""

    config: Path | None
    due: date | datetime | None
    store: Path | None = None
    outcome: Outcome | None = None

    def in_words(self) -> str:
        if self.outcome and (days := [key.day for key in self.outcome.due]):
            return f"the night for {span_in_words(min(days), max(days))}"
        if isinstance(self.due, datetime):
            return f"the night of {self.due:%Y-%m-%d %H:%M %Z}"
        return f"the night for {self.due}" if self.due else "the night"


def _listed(heading: str, lines: list[str]) -> list[str]:
    if not lines:
        return []
    shown = [f"- {line[:_LONGEST_LINE]}{'...' if len(line) > _LONGEST_LINE else ''}" for line in lines[:_MOST_LINES]]
    rest = [f"- And {len(lines) - _MOST_LINES:,} more."] if len(lines) > _MOST_LINES else []
    return ["\n".join([heading, *shown, *rest])]


def _compose(night: Night, project: str, breakdown: str | None = None) -> Message | None:
    """None for a night with nothing to tell. The report's path comes first, since some services cut a message short."""
    outcome = night.outcome or Outcome()
    problems = [breakdown] if breakdown else outcome.problems
    doubts = [
        f"{key}: {sentences(reasons)}"
        for key, reasons in outcome.doubts.items()
        if key in outcome.due or key not in outcome.refreshed  # those were told of in their own night
    ]
    if not (problems or doubts):
        return None
    what = "failed" if problems else f"has {counted(len(doubts), 'freeway-day')} to check"
    where = f"Report: {outcome.report}" if outcome.report else "This night wrote no report."
    blocks = [where, *_listed("Problems:", problems), *_listed("Marked check:", doubts)]
    return Message(f"{project}: {night.in_words()} {what}", "\n\n".join(blocks), is_failure=bool(problems))


def _backlog_path(store: Path | None) -> Path | None:
    return Layout(store).unsent_alerts if store and Layout(store).exists() else None


def _with_backlog(message: Message | None, backlog: str, project: str) -> Message | None:
    if not backlog:
        return message
    earlier = f"Earlier alerts that could not be sent:\n\n{backlog}"
    if message is None:
        return Message(f"{project}: alerts of earlier nights", earlier, is_failure=True)
    return Message(message.title, f"{message.body}\n\n{earlier}", message.is_failure)


def _tell(night: Night, warn: Callable[[str], object], breakdown: str | None = None) -> None:
    """A message that reaches nobody waits in the store, and goes out with the next night's. This never raises."""
    try:
        recipients = settings.load_recipients(night.config)
        if not recipients.urls:
            return
        path = _backlog_path(night.store)
        backlog = path.read_text("utf-8", "replace") if path and path.exists() else ""
        own = _compose(night, recipients.project, breakdown)
        if (message := _with_backlog(own, backlog, recipients.project)) is None:
            return
        attempts = messaging.send(message, recipients.urls)
        for attempt in attempts:
            if attempt.failure:
                warn(f"The alert was not sent to {attempt}")
        if path and any(not attempt.failure for attempt in attempts):
            files.remove(path)
        elif path and own:
            files.write_text(path, f"{own.title}\n{own.body}\n\n{backlog}"[:_LONGEST_BACKLOG])
            warn(f"The alert waits in {path}, and the next night sends it.")
    except Exception as error:
        if describe(error) != breakdown:
            warn(f"No alert could be sent or kept: {describe(error)}")


@contextmanager
def watching(night: Night, warn: Callable[[str], object]) -> Iterator[None]:
    """Tells of the night once the block has ended, however. A flow that the command line starts leaves it to that."""
    if _is_watched.get():
        yield
        return
    token = _is_watched.set(True)
    try:
        yield
    except Exception as error:
        _tell(night, warn, None if night.outcome else describe(error))
        raise
    else:
        _tell(night, warn)
    finally:
        _is_watched.reset(token)


def tell_of_crash(night: Night, cause: str, warn: Callable[[str], object]) -> None:
    """For whoever outlives the night's process."""
    with suppress(UserError):
        night.store = settings.load(night.config).store
    _tell(night, warn, f"The run was cut off: {cause} The next night finishes its work.")


def send_test(config: Path | None) -> list[messaging.Attempt]:
    recipients = settings.load_recipients(config, required=True)
    body = "Alerts arrive here. One is sent for each night that fails, or has a day marked check."
    return messaging.send(Message(f"{recipients.project}: test of the alerts", body), recipients.urls)
