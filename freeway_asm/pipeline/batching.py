"""Putting small files into batches, so that a task, a Parquet file and a commit serve many of them."""

from collections.abc import Iterator
from itertools import groupby

from .work import ReadManyWork, ReadWork

_SMALL_BYTES = 2_000_000
_BATCH_BYTES, _BATCH_FILES = 8_000_000, 400  # a few seconds of reading
_FEWEST_FILES = 8  # for each worker. Fewer are left as they are, each with a task of its own name.


def _is_small(work: ReadWork) -> bool:
    return work.size is not None and work.size <= _SMALL_BYTES


def _split(works: list[ReadWork], most_files: int) -> Iterator[list[ReadWork]]:
    batch, size = list[ReadWork](), 0
    for work in works:
        if len(batch) == most_files or size + (work.size or 0) > _BATCH_BYTES:
            yield batch
            batch, size = [], 0
        batch.append(work)
        size += work.size or 0
    yield batch


def _as_one(works: list[ReadWork]) -> ReadWork | ReadManyWork:
    if len(works) == 1:
        return works[0]
    subject = f"{works[0].subject} to {works[-1].subject}"
    return ReadManyWork(subject=subject, workspace=works[0].workspace, each=tuple(works))


def in_batches(works: list[ReadWork], workers: int) -> list[ReadWork | ReadManyWork]:
    """The files keep their order, and there is a batch for every worker."""
    found: list[ReadWork | ReadManyWork] = []
    for are_small, group in groupby(works, _is_small):
        own = list(group)
        for_each_worker = -(-len(own) // workers)
        if are_small and for_each_worker >= _FEWEST_FILES:
            found += map(_as_one, _split(own, min(for_each_worker, _BATCH_FILES)))
        else:
            found += own
    return found


def files_of(works: list[ReadWork | ReadManyWork]) -> list[ReadWork]:
    return [own for work in works for own in (work.each if isinstance(work, ReadManyWork) else [work])]
