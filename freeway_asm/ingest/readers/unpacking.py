"""The tables in a user's file: the file itself, the sheets of a workbook, or the files in a zip."""

import io
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from ..inbox import is_data
from .source import Member, Source

_DEEPEST = 2  # a workbook in a zip in a zip


def _open_member(archive: zipfile.ZipFile, item: zipfile.ZipInfo) -> IO[bytes]:
    try:
        return archive.open(item)
    except ValueError as error:  # a name that cannot be decoded, or an offset before the start
        raise zipfile.BadZipFile(error) from None


def _members(source: Source, archive: zipfile.ZipFile) -> list[Member]:
    """In the order of their names, so that the last name wins among duplicates, as among files."""
    items = [item for item in archive.infolist() if item.file_size and "__MACOSX" not in item.filename]
    if len(items) > 1:
        items = [item for item in items if is_data(PurePosixPath(item.filename).name)]
    if any(item.flag_bits & 1 for item in items):
        raise source.error("the archive has a password. Unpack it first.")
    items.sort(key=lambda item: item.filename)
    return [Member(item.filename, partial(_open_member, archive, item)) for item in items]


def _unpacked(source: Source, stack: ExitStack, depth: int) -> list[Source]:
    if not source.is_zip:
        if not source.is_parquet and "\0ustar" in source.start[:263]:
            raise source.error("it is a tar archive. Unpack it first, or pack its files as a zip.")
        return [source]
    if depth > _DEEPEST:
        raise source.error("it is an archive within archives. Unpack it first.")
    with source.reporting_damage():
        try:
            archive = stack.enter_context(zipfile.ZipFile(source.for_random_access()))
        except ValueError as error:
            raise source.damaged(error) from None
        source.check_size(sum(item.file_size for item in archive.infolist()))
        if "xl/workbook.xml" in archive.namelist() and not any(item.flag_bits & 1 for item in archive.infolist()):
            from .workbook import sheets

            members = sheets(source, archive, Path(stack.enter_context(tempfile.TemporaryDirectory())))
            if len(members) == 1:  # its file's name says more than "Sheet1"
                members = [replace(members[0], name=f"{source.own_name} {members[0].name}")]
        else:
            members = _members(source, archive)
    if not members:
        raise source.error("the file is empty. Fetch it again, or take it away.")
    inner = [source.within(member, alone=len(members) == 1) for member in members]
    for table in inner if members[0].is_sheet else []:
        table.siblings = inner
    return [table for member in inner for table in _unpacked(member, stack, depth + 1)]


def continued(sheet: Source, header_line: str) -> Source:
    """A sheet that goes on where the one before it was full, under that one's header."""
    assert sheet.member is not None
    with sheet.member.open() as file:
        text = f"{header_line}\n".encode() + file.read()
    longer = sheet.within(replace(sheet.member, open=partial(io.BytesIO, text)), alone=True)
    longer.siblings, longer.added_lines = sheet.siblings, 1
    return longer


@contextmanager
def tables(source: Source) -> Iterator[list[Source]]:
    with ExitStack() as stack:
        yield _unpacked(source, stack, 0)
