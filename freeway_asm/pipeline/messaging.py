"""Sending a message through Apprise. Its URLs hold secrets, so no part of one gets into what is said or logged."""

import logging
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from logging.handlers import BufferingHandler
from urllib.parse import unquote

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_WORD = re.compile(r"\w+")
_LOGGERS = ("apprise", "urllib3")  # both write addresses into their logs


@dataclass(frozen=True)
class Message:
    title: str
    body: str
    is_failure: bool = False


@dataclass(frozen=True)
class Attempt:
    number: int  # of the URL, from 1
    service: str | None
    failure: str | None = None

    def __str__(self) -> str:
        recipient = f"URL {self.number}" + (f" ({self.service})" if self.service else "")
        return f"{recipient}: {self.failure}" if self.failure else f"{recipient}."


@contextmanager
def _held_back_logs() -> Iterator[list[logging.LogRecord]]:
    handler, loggers = BufferingHandler(capacity=10_000), list(map(logging.getLogger, _LOGGERS))
    before = [(logger.handlers, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.handlers, logger.propagate = [handler], False
    try:
        yield handler.buffer
    finally:
        for logger, (handlers, propagate) in zip(loggers, before):
            logger.handlers, logger.propagate = handlers, propagate


def _without_secrets(text: str, url: str) -> str:
    """Any word of the URL may be one, also as a part of a longer word."""
    rest = url.partition("://")[2] or url
    secrets = {word.casefold() for word in _WORD.findall(f"{rest} {unquote(rest)}")}

    def is_secret(word: str) -> bool:
        return word in secrets or any(len(secret) > 5 and secret in word for secret in secrets)

    return _WORD.sub(lambda word: "*" if is_secret(word[0].casefold()) else word[0], text)


def _send_to(number: int, written: str, message: Message) -> Attempt:
    import apprise

    if unset := [name for name in _VARIABLE.findall(written) if not os.environ.get(name)]:
        return Attempt(number, None, f"the environment variable {unset[0]} is not set. Set it where the night runs.")
    url = _VARIABLE.sub(lambda variable: os.environ[variable[1]], written).strip()
    asset = apprise.AppriseAsset(app_id="freeway-asm", app_desc="freeway-asm", async_mode=False)
    asset.app_url = asset.image_url_mask = asset.image_url_logo = ""  # or the message would load pictures from outside
    notifier = apprise.Apprise(asset=asset)
    with _held_back_logs() as logged:
        if not notifier.add([url]):
            return Attempt(number, None, "Apprise does not understand it. See the examples in docs/alerts.md.")
        service = str(notifier[0].service_name)
        kind = apprise.NotifyType.FAILURE if message.is_failure else apprise.NotifyType.WARNING
        if notifier.notify(message.body, message.title, kind, body_format=apprise.NotifyFormat.TEXT):
            return Attempt(number, service)
    warnings = [record.getMessage() for record in logged if record.levelno >= logging.WARNING]
    cause = _without_secrets(warnings[0], url).rstrip(".") if warnings else "it did not take the message"
    return Attempt(number, service, f"{cause}. Check the URL and the network with `freeway-asm test-alert`.")


def send(message: Message, urls: Sequence[str]) -> list[Attempt]:
    """A URL that fails stops no other. ${NAME} in one stands for that environment variable."""
    return [_send_to(number, url, message) for number, url in enumerate(urls, 1)]
