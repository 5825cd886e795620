"""Rebuilding what `verify` finds damaged: from the rest of the store, or else from the delivered files."""

from dataclasses import dataclass

from .. import files
from ..ingest.inbox import InputFile
from ..road import FreewayDay, days_in_words
from ..settings import Settings
from ..store import integrity
from ..store.catalog import Catalog
from ..store.entries import Delivery
from ..store.integrity import Damage, Findings
from ..store.reader import reading
from ..store.writer import writing
from .executing import execute_in
from .jobs import Job
from .planning import is_frozen
from .running import Runner


@dataclass(frozen=True)
class Repair:
    mended: list[Damage]
    left: Findings
    advice: list[str]  # for what is left


def verify(settings: Settings) -> Findings:
    findings = integrity.check(settings.store_path())
    integrity.remember(settings.store_path(), findings.damages)
    return findings


def _deliveries_behind(catalog: Catalog, damages: list[Damage]) -> list[Delivery]:
    ids = {part.delivery for damage in damages for part in damage.parts if part.state == "kept"}
    ids |= {delivery.id for damage in damages for delivery in damage.deliveries}
    return sorted(filter(None, map(catalog.delivery, ids)), key=lambda delivery: (delivery.identity, delivery.sequence))


def _is_at_hand(delivery: Delivery, settings: Settings) -> bool:
    path = InputFile.known_as(delivery.identity, settings).path
    return path.is_absolute() and path.is_file() and files.checksum(path) == delivery.sha256


def _job(catalog: Catalog, damages: list[Damage], settings: Settings) -> Job:
    at_hand = [delivery for delivery in _deliveries_behind(catalog, damages) if _is_at_hand(delivery, settings)]
    return Job(
        "verify",
        settings,
        paths=[InputFile.known_as(delivery.identity, settings).path for delivery in at_hand],
        days=frozenset(key for damage in damages for key in damage.days),
        lost_parts=frozenset(part.id for damage in damages for part in damage.parts if part.state == "kept"),
    )


def _advice(catalog: Catalog, damages: list[Damage]) -> list[str]:
    advice = [
        f"Cannot be rebuilt without {delivery.identity}, with the content that was delivered "
        f"(SHA-256 {delivery.sha256[:12]}). Put that file back and repair again, or accept "
        "the loss with `freeway-asm forget` or `prune`."
        for delivery in _deliveries_behind(catalog, damages)
    ]
    days: set[FreewayDay] = {key for damage in damages if not damage.parts for key in damage.days}
    if lost := {
        key for key in days if is_frozen(catalog.parts(key)) or ((entry := catalog.day(key)) and entry.failure)
    }:
        advice.append(
            f"Cannot be rebuilt, because their records have been pruned or give no result: {days_in_words(lost)}. "
            "Name their files in `freeway-asm run --force`, or accept the loss with `freeway-asm forget --day`."
        )
    return advice


def repair(settings: Settings, runner: Runner) -> Repair:
    root, found = settings.store_path(), verify(settings)
    integrity.restore_catalog(root, runner.say)
    with writing(root, runner.say) as store:
        now = Findings()
        integrity.check_tables(store.catalog, now)
        integrity.restore_derived(store, now.damages)
        job = _job(store.catalog, now.damages, settings)
        problems = execute_in(store, job, runner).problems if job.paths or job.days else []
        store.tidy(thorough=True)
    left = integrity.check(root)
    with reading(root) as catalog:
        advice = _advice(catalog, left.damages)
    still_damaged = {damage.name for damage in left.damages}
    mended = {damage.name: damage for damage in now.damages + found.damages if damage.name not in still_damaged}
    return Repair(list(mended.values()), left, [*problems, *advice] if left.damages else [])
