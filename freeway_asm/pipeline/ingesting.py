"""The stage `ingest` for files, as a worker does it: reading them, or rerouting the records that they gave."""

import threading
from contextlib import nullcontext
from dataclasses import replace

from .. import database, files
from ..errors import DataError
from ..ingest import rerouting
from ..ingest.deliveries import Reading, ReadWith
from ..ingest.part_files import SharedFiles
from ..ingest.readers.source import Source
from ..ingest.reading import read_among_others
from ..screening import contracts
from .work import FileWork, Ingested, MoveWork, ReadManyWork, ReadWork, RejoinWork

_LONG_READ_BYTES = 4_000_000  # while such a file is being read, there is time to import Great Expectations
# Reading files below this size is all Python. Two threads that do so take longer than one, so they take turns.
_TINY_BYTES, _READING_TINY_FILES = 100_000, threading.Lock()


def _read_one(work: ReadWork, read_with: ReadWith, shared: SharedFiles) -> Ingested:
    path, signature = work.file.path, files.signature(work.file.path)
    sha256 = reading = error = None
    try:
        Source(path, work.settings.input, work.file.name)  # says why, if it cannot be opened
        sha256 = files.checksum(path)
        if sha256 != work.known_sha256:
            if path.stat().st_size > _LONG_READ_BYTES:
                contracts.load_ahead()
            reading = read_among_others(
                work.file, sha256, work.stations, read_with, shared, work.earlier, roads=work.roads
            )
    except DataError as refusal:
        error = str(refusal)
    if files.signature(path) != signature:
        return Ingested(still_being_written=True)
    return Ingested(reading, signature, sha256, error)


def _read(*works: ReadWork) -> tuple[Ingested, ...]:
    with database.connect() as connection:
        shared = SharedFiles(connection, works[0].workspace, many=len(works) > 1)
        read_with, found = ReadWith.of(works[0].settings), []
        for work in works:
            if work.settings is not read_with.settings:  # a repair reads each file as it was read
                read_with = ReadWith.of(work.settings)
            found.append(_read_one(work, read_with, shared))
        return tuple(replace(own, reading=shared.completed(own.reading)) if own.reading else own for own in found)


def ingest(work: FileWork) -> Ingested:
    """Read a file; or, without it, give its stored records the places that the stations now call for."""
    match work:
        case ReadWork():
            return _read(work)[0]
        case ReadManyWork():
            are_tiny = sum(own.size or 0 for own in work.each) < _TINY_BYTES * len(work.each)
            with _READING_TINY_FILES if are_tiny else nullcontext():
                return Ingested(each=_read(*work.each))
        case RejoinWork():
            return Ingested(rerouting.rejoin(work.delivery, work.pieces, work.inventory, work.settings, work.workspace))
        case MoveWork():
            return Ingested(Reading(work.delivery, tuple(rerouting.split(work.move, work.workspace)), ()))
